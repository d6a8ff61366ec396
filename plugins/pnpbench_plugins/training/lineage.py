"""What a weights file says of its origin."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pnpbench import Dataset, Image, toolkit

Record = dict[str, Any]
UNRECORDED: Record = {"name": "unrecorded"}


def data_record(dataset: Dataset, images: Sequence[Image]) -> Record:
    hashes = sorted(toolkit.array_digest(image.pixels) for image in images)
    return {"name": dataset.name, "images": len(images), "digest": toolkit.digest(hashes)}


def ancestry(parent: Path | None) -> list[Record]:
    """The weights that training started from, then theirs, back to a fresh network."""
    if parent is None:
        return []
    metadata = toolkit.read_metadata(parent)
    record: Record = {
        "file": toolkit.file_digest(parent),
        **{key: metadata[key] for key in ("recipe", "step", "seconds") if key in metadata},
        "settings": json.loads(metadata.get("settings", "{}")),
        "data": json.loads(metadata["data"]) if "data" in metadata else [UNRECORDED],
    }
    return [record, *json.loads(metadata.get("ancestry", "[]"))]
