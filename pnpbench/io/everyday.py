"""PNG, JPEG and the other formats that Pillow reads."""

import warnings
from functools import partial
from pathlib import Path

import imagecodecs
import numpy as np
from PIL import ExifTags, ImageSequence
from PIL import Image as Pillow

from pnpbench.io.stored import Stored
from pnpbench.io.tiff import looked_up

_PNG_SAMPLES = {0: 1, 2: 3, 4: 2, 6: 4}  # by colour type
_INCH = 2


def picture_array(path: Path, header: bytes) -> Stored:
    with warnings.catch_warnings(action="ignore"), Pillow.open(path) as image:
        # A camera's JPEG may carry a preview as a second frame.
        count = 1 if image.format in ("JPEG", "MPO") else getattr(image, "n_frames", 1)
        deep = image.format == "PNG" and header[24] == 16  # Pillow would cut colour to 8 bits
        mode = _mode(image, count)
        samples = _PNG_SAMPLES[header[25]] if deep else Pillow.getmodebands(mode)
        shape = (*[count] * (count > 1), image.height, image.width, *[samples] * (samples > 1))
        table = np.zeros((256, 3), np.uint8)
        if mode == "P":
            colours = np.reshape(image.getpalette() or [], (-1, 3))
            table[: len(colours)] = colours
        # Reading a PNG's tags would decode it, unless they came before its pixels.
        tagged = image.format != "PNG" or "exif" in image.info
        orientation = image.getexif().get(ExifTags.Base.Orientation, 1) if tagged else 1
        dots = tuple(map(float, image.info.get("dpi", (0, 0))))

    def load() -> np.ndarray:
        if deep:
            decode = imagecodecs.apng_decode if count > 1 else imagecodecs.png_decode
            values = decode(path.read_bytes())
            values = values.reshape(*shape[: 2 + (count > 1)], -1)  # transparency adds a sample
            return values[..., :samples].reshape(shape)
        with warnings.catch_warnings(action="ignore"), Pillow.open(path) as again:
            frames = zip(range(count), ImageSequence.Iterator(again), strict=False)
            return np.stack([np.asarray(frame.convert(mode)) for _, frame in frames]).reshape(shape)

    return Stored(
        "0",
        shape,
        load,
        "T" * (count > 1) + "YX" + "S" * (samples > 1),
        display=partial(looked_up, table) if mode == "P" else None,
        alpha=samples in (2, 4),
        orientation=orientation,
        scale={"resolution": dots, "resolutionunit": _INCH} if min(dots) > 0 else {},
    )


def _mode(image: Pillow.Image, count: int) -> str:
    """The mode to read it in. Each frame of a GIF may have a palette of its own."""
    if image.mode == "P" and not (count > 1 and image.format == "GIF"):
        return "P"
    if image.mode in ("L", "LA", "RGBA", "I", "F") or image.mode.startswith("I;"):
        return image.mode
    return "L" if image.mode == "1" else "RGB"
