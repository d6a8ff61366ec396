"""Size limits, checked before anything large is allocated."""

import math
from collections.abc import Sequence
from pathlib import Path

from pnpbench.errors import InputError

MAX_PIXELS = 4096 * 4096
MAX_STACK_VALUES = 2**27
MAX_IMAGE_BYTES = 512 * 2**20
MAX_KERNEL_BYTES = 32 * 2**20
MAX_TASK_BYTES = 2**20
MAX_TASK_VALUES = 2**30  # every image of a task is held in memory, as float32
MAX_CELLS = 200_000


def check_file(path: Path, most_bytes: int = MAX_IMAGE_BYTES) -> None:
    if not path.is_file():
        raise InputError(f"{path}: {'this is a folder' if path.is_dir() else 'no such file'}")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path}: the file is empty")
    if size > most_bytes:
        raise InputError(f"{path}: {size:,} bytes is over the limit of {most_bytes:,}")


def check_pixels(shape: Sequence[int], source: object) -> None:
    """Refuse an array of more than MAX_PIXELS pixels with up to four channels."""
    if math.prod(sorted(shape)[-2:]) > MAX_PIXELS or math.prod(shape) > 4 * MAX_PIXELS:
        size = "x".join(map(str, shape))
        raise InputError(f"{source}: {size} is over the limit of {MAX_PIXELS:,} pixels")


def check_stack(shape: Sequence[int], source: object) -> None:
    """Refuse planes of more than MAX_PIXELS pixels, or more than MAX_STACK_VALUES in all."""
    check_pixels(sorted(shape)[-2:], source)
    if math.prod(shape) > MAX_STACK_VALUES:
        size = "x".join(map(str, shape))
        raise InputError(f"{source}: {size} is over the limit of {MAX_STACK_VALUES:,} values")


def check_total(values: int, source: object) -> None:
    """Refuse a dataset of more than MAX_TASK_VALUES values."""
    if values > MAX_TASK_VALUES:
        raise InputError(
            f"{source} is over the limit of {MAX_TASK_VALUES:,} values: set crop or limit"
        )
