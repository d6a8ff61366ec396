"""glibc would hand each image-sized block back to the kernel, and fault it in at every step."""

import ctypes
import os
import platform

ALLOCATOR = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**29)}
_MALLOPT_NUMBERS = {"MALLOC_MMAP_THRESHOLD_": -3, "MALLOC_TRIM_THRESHOLD_": -1}


def keep_freed_blocks() -> None:
    """For a process that has already started. The user's own variables stand."""
    if platform.libc_ver()[0] == "glibc":
        for name in ALLOCATOR.keys() - os.environ.keys():
            ctypes.CDLL(None).mallopt(_MALLOPT_NUMBERS[name], int(ALLOCATOR[name]))
