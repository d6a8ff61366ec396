"""A dataset's images, checked."""

import numpy as np

from pnpbench.errors import InputError, Unavailable
from pnpbench.io import limits
from pnpbench.io.hashing import array_digest, digest
from pnpbench.model.dataset import Dataset, Image, Measurement


def load_images(dataset: Dataset) -> list[Image]:
    if reason := dataset.unavailable():
        raise Unavailable(f"the dataset {dataset.name} is unavailable: {reason}")
    images: dict[str, Image] = {}
    values = 0
    for image in dataset.images():
        where = f"{dataset.name}: {image.name}"
        pixels = np.ascontiguousarray(image.pixels, dtype=np.float32)
        if pixels.ndim != 3 or not (pixels.min() >= 0 and pixels.max() <= 1):
            raise InputError(f"{where} must be a C×H×W array in [0, 1]")
        if image.name in images:
            raise InputError(f"{where} is the name of two images")
        limits.check_total(values := values + pixels.size, dataset.name)
        measurement = _checked(getattr(image, "measurement", None), where)
        images[image.name] = Image(image.name, pixels, getattr(image, "group", None), measurement)
    if not images:
        raise InputError(f"the dataset {dataset.name} holds no images")
    if len({image.measurement is None for image in images.values()}) > 1:
        raise InputError(f"{dataset.name}: either every image has a measurement, or none")
    return list(images.values())


def image_hash(image: Image) -> str:
    """Captures of one scene share a reference image, and differ in their counts."""
    hashed, own = array_digest(image.pixels), image.measurement
    if own is None:
        return hashed
    return digest([hashed, array_digest(own.counts), own.alpha, own.background, own.black])


def _checked(measurement: Measurement | None, where: str) -> Measurement | None:
    if measurement is None:
        return None
    counts = np.ascontiguousarray(measurement.counts, dtype=np.float32)
    alpha, background, black = map(
        float, (measurement.alpha, measurement.background, measurement.black)
    )
    if not (np.isfinite(counts).all() and counts.sum() > 0):
        raise InputError(f"{where}: its counts must be finite, and have a positive sum")
    if not (0 < alpha < np.inf and 0 <= background < np.inf and 0 <= black < 1):
        raise InputError(f"{where} needs alpha > 0, background ≥ 0 and 0 ≤ black < 1")
    return Measurement(counts, alpha, background, black)
