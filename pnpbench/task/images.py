"""A dataset's images, checked."""

import numpy as np

from pnpbench.errors import InputError, Unavailable
from pnpbench.io import limits
from pnpbench.model.dataset import Dataset, Image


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
        if (values := values + pixels.size) > limits.MAX_TASK_VALUES:
            raise InputError(
                f"{dataset.name} is over the limit of {limits.MAX_TASK_VALUES:,} values: "
                "set crop or limit"
            )
        images[image.name] = Image(image.name, pixels, getattr(image, "group", None))
    if not images:
        raise InputError(f"the dataset {dataset.name} holds no images")
    return list(images.values())
