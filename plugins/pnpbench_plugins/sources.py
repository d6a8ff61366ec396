"""The download registry: where each public file lives, and its hash."""

import csv
from functools import cache
from pathlib import Path
from urllib.parse import urlsplit

from pnpbench import Asset


@cache
def _registry() -> dict[str, Asset]:
    with Path(__file__).with_suffix(".csv").open(newline="") as stream:
        rows = list(csv.DictReader(stream))
    return {
        row["path"]: Asset(row["path"], row["sha256"], row["url"] or None, _archive(row))
        for row in rows
    }


def _archive(row: dict[str, str]) -> tuple[str, str] | None:
    """GitHub limits anonymous requests, so BSDS's 399 files come as one zip of their commit."""
    if not row["path"].startswith("bsds/train/"):
        return None
    owner, project, commit, path = urlsplit(row["url"]).path[1:].split("/", 3)
    return (
        f"https://codeload.github.com/{owner}/{project}/zip/{commit}",
        f"{project}-{commit}/{path}",
    )


def source(path: str) -> Asset:
    return _registry()[path]


def sources_under(folder: str) -> list[Asset]:
    return [asset for path, asset in _registry().items() if path.startswith(f"{folder}/")]


def first_at_hand(*paths: str) -> Asset:
    """Among files that serve alike, the first that is here, or else the last."""
    assets = [source(path) for path in paths]
    return next((asset for asset in assets if asset.find()), assets[-1])
