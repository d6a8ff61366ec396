"""What a weights file says of its origin."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pnpbench import Dataset, Image
from pnpbench.io.hashing import array_digest, digest, file_digest
from pnpbench.io.weights import read_metadata

Record = dict[str, Any]
UNRECORDED: Record = {"name": "unrecorded"}


def data_record(dataset: Dataset, images: Sequence[Image]) -> Record:
    hashes = sorted(array_digest(image.pixels) for image in images)
    return {"name": dataset.name, "images": len(images), "digest": digest(hashes)}


def ancestry(parent: Path | None) -> list[Record]:
    """The weights that training started from, then theirs, back to a fresh network."""
    if parent is None:
        return []
    metadata = read_metadata(parent)
    record = {
        "file": file_digest(parent),
        **{key: metadata[key] for key in ("recipe", "step", "seconds") if key in metadata},
        "settings": json.loads(metadata.get("settings", "{}")),
        "data": json.loads(metadata["data"]) if "data" in metadata else [UNRECORDED],
    }
    return [record, *json.loads(metadata.get("ancestry", "[]"))]
