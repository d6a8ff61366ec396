"""`pnpbench submit`."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from pnpbench import __version__
from pnpbench.commands.check import check
from pnpbench.commands.console import log
from pnpbench.commands.entry import Entry, shipped
from pnpbench.commands.invocation import listed, open_task
from pnpbench.commands.published import published, published_folders
from pnpbench.commands.report import writable, write_joined_report
from pnpbench.commands.run import run
from pnpbench.commands.tune import tune
from pnpbench.errors import InputError
from pnpbench.io.atomic import write_text
from pnpbench.registry import Plugin, load_registry
from pnpbench.report.roster import STANDARD, absent_entries
from pnpbench.report.verdicts import against_published
from pnpbench.task.selection import Selection

QUICK_IMAGES = 20


class Verdict(NamedTuple):
    sentences: list[str]
    comparisons: list[dict[str, Any]]
    """One `compare` result for each published entry, as in verdict.json."""
    rows: pd.DataFrame


def submit(
    plugin: Plugin | Iterable[Plugin],
    out: str | Path,
    *,
    method: str | None = None,
    denoiser: str | None = None,
    quick: bool = False,
    jobs: int | None = 1,
    device: str = "auto",
    progress: bool = False,
) -> Verdict:
    """Check a plugin's method, tune it as the others were, run it, and compare it with them all.

    `plugin` is a file or a class. With `quick`, nothing is tuned, and only the first 20 images are
    taken. All is written under `out`, and the same call carries on after an interruption.
    """
    plugins, folder = listed(plugin), writable(Path(out))
    entry = Entry.of(load_registry(plugins, notify=False), method, denoiser)
    steps = iter(range(1, 6))

    def step(what: str) -> None:
        log.info("Step %d of %d: %s.", next(steps), 4 + (not quick) - (not entry.samples), what)

    step(f"checking {entry}")
    _check(entry, plugins, device)
    standard, exact = entry.write_tasks(folder)
    common: dict[str, Any] = {
        "plugins": plugins,
        "jobs": jobs,
        "device": device,
        "progress": progress,
    }
    task, _ = open_task(standard, None, (), plugins, Selection())
    images = [image.name for image in task.images_of(task.datasets[0])]
    if not quick and entry.method.search:
        step("tuning it on validation images")
        tune(standard, folder / f"{STANDARD}-tuning", **common)
    elif not quick:
        step("no tuning, since it declares no `search`")
    step(f"running it on {STANDARD}")
    only = {"image": images[:QUICK_IMAGES]} if quick else None
    rows = run(standard, folder / STANDARD, only=only, page=False, **common)
    known = pd.DataFrame()
    if exact:
        step("running it on problems whose posterior is known")
        known = run(exact, folder / exact.stem, page=False, **common)
    step("comparing it with the published rows")
    theirs = [published(name) for name in (STANDARD, "exact") if name in published_folders()]
    rivals = pd.concat(theirs, ignore_index=True) if theirs else pd.DataFrame()
    comparisons, sentences = against_published(rows, rivals)
    sentences += [*_exactness(known, entry), *_limits(rows, rivals, quick)]
    sentences.append(
        f"This is version {task.header.version} of {STANDARD}, in pnpbench {__version__}."
    )
    write_text(folder / "verdict.json", json.dumps(comparisons, indent=2) + "\n")
    write_text(folder / "verdict.txt", "\n".join(sentences) + "\n")
    write_joined_report([folder / path.stem for path in (standard, exact) if path], rivals, folder)
    return Verdict(sentences, comparisons, pd.concat([rows, known], ignore_index=True))


def _check(entry: Entry, plugins: list[Plugin], device: str) -> None:
    findings = check(entry.own_names, plugins=plugins, device=device)
    if len(failed := findings[findings["status"] == "failed"]):
        faults = (f"{row.name} breaks `{row.rule}`: {row.message}" for row in failed.itertuples())
        raise InputError("\n".join(["mend the plugin first.", *faults]))


def _exactness(known: pd.DataFrame, entry: Entry) -> list[str]:
    if known.empty or (ran := known[known["status"] != "skipped"]).empty:
        return []
    settings = pd.Series("its defaults", ran.index)
    settings[ran["variant"].str.contains("tuned_for=")] = "its settings for PSNR"
    settings[ran["variant"].str.contains("objective=crps")] = "its settings for CRPS"
    return [
        f"At {setting}, {entry} matches a known posterior on "
        f"{rows['verdict'].fillna('').str.startswith('matches').sum()} of {len(rows)} problems."
        for setting, rows in ran.groupby(settings, sort=False)
    ]


def _limits(rows: pd.DataFrame, rivals: pd.DataFrame, quick: bool) -> list[str]:
    sentences = []
    if len(broken := rows[rows["status"] != "ok"]):
        first = broken.iloc[0]
        sentences.append(
            f"{len(broken)} cells have no scores. The first {first['status']}: {first['message']}"
        )
    there = rivals[rivals["task"] == STANDARD] if len(rivals) else rivals
    if absent := absent_entries(shipped(STANDARD), there):
        sentences.append(
            f"These entries of {STANDARD} have no published rows, so the verdict says nothing "
            f"of them: {'; '.join(absent)}."
        )
    if quick:
        sentences.append(
            f"This was a quick look, on {QUICK_IMAGES} images and with no tuning, against rivals "
            "that are tuned. Leave out --quick for a verdict to publish."
        )
    return sentences
