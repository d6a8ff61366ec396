"""Puts the published rows into the wheel. An editable install reads them from leaderboard/."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

# The curves of `standard` are for the figures that `submit` draws.
PATTERNS = ("*/results.parquet", "standard/curves.parquet")


class PublishedRows(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        folder = Path(self.root, "leaderboard")
        for path in (path for pattern in PATTERNS for path in folder.glob(pattern)):
            if version != "editable" and not path.parent.name.endswith("-tuning"):
                place = path.relative_to(folder).as_posix()
                build_data["force_include"][str(path)] = f"pnpbench/published/{place}"
