"""What every reader shares: errors that name the file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from PIL import Image as Pillow

from pnpbench.errors import InputError
from pnpbench.io import limits


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a third-party reader raises into an error that names the file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Pillow.DecompressionBombError:
        raise InputError(f"{path}: over the limit of {limits.MAX_PIXELS:,} pixels") from None
    except Exception as error:
        raise InputError(f"{path} is damaged or in an unknown format: {error}") from error


def check_finite(values: np.ndarray, source: object) -> None:
    if bad := int(values.size - np.isfinite(values).sum()):
        raise InputError(f"{source}: {bad} of its values are NaN or infinite")
