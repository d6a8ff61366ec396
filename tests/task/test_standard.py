"""The board that papers cite."""

from functools import cache

import pandas as pd

from pnpbench.io.hashing import digest
from pnpbench.registry import load_registry
from pnpbench.report.roster import absent_entries
from pnpbench.task import revisions
from pnpbench.task.file import read_toml, shipped_tasks
from pnpbench.task.loading import load_task
from pnpbench.task.plan import plan
from pnpbench.task.selection import Selection

# Each version's problems and scores. Add a line for a new version, and never change one.
FINGERPRINTS = {1: "659b41ed6193ce44"}


@cache
def planned(task):
    return plan(load_task(task, load_registry()), Selection())


def test_it_is_balanced_and_has_every_method_of_cbsd10(data):
    cells = planned("standard")
    slots = [cell.key.slot for cell in cells if cell.method.name == "wiener"]
    assert len({slot.image for slot in slots}) == len(slots) == 68
    assert {cell.image.pixels.shape for cell in cells} == {(3, 128, 128)}
    for key, counts in (("alpha", {22, 23}), ("kernel", {7, 8})):
        values = [getattr(slot, key) for slot in slots]
        assert {values.count(value) for value in values} == counts
    entries = {(cell.key.slot.method, cell.key.slot.denoiser) for cell in cells}
    older = {(cell.key.slot.method, cell.key.slot.denoiser) for cell in planned("cbsd10")}
    assert entries == older | {("root-langevin", "prox-base")}


def test_its_version_stands_for_its_problems_and_scores(data):
    task = load_task("standard", load_registry())
    problems = sorted({cell.key.problem.id for cell in planned("standard")})
    scores = sorted((metric.name, metric.revision) for metric in task.metrics)
    found = digest([problems, scores, revisions.SIMULATION, revisions.SCORING])
    assert found == FINGERPRINTS[task.header.version]
    assert len(set(FINGERPRINTS.values())) == len(FINGERPRINTS)


def test_each_entry_is_named_exactly_when_it_has_no_rows(data):
    document = read_toml(shipped_tasks()["standard"])
    rows = pd.DataFrame([cell.labels for cell in planned("standard")]).fillna({"denoiser": ""})
    table = rows["variant"].str.replace(r"(, )?objective=crps", "", regex=True)
    assert absent_entries(document, rows) == []
    named = [
        absent_entries(document, rows.drop(own.index))
        for _, own in rows.groupby(["method", "denoiser", table])
    ]
    assert {len(names) for names in named} == {1}
    assert len({names[0] for names in named}) == len(named) == 21
    for name in ("wiener", "pip + bm3d", "daps (with its ODE)", "latent-langevin + lite"):
        assert [name] in named
