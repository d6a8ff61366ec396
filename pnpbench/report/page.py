"""index.html and the files beside it. The page needs no server and no network."""

import json
import os
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import pnpbench
from pnpbench.io.atomic import refresh_text
from pnpbench.report import (
    columns,
    export,
    frontier,
    glossary,
    outside,
    overall,
    ranking,
    sentences,
)
from pnpbench.report.gallery import Gallery
from pnpbench.report.looks import method_colours
from pnpbench.report.naming import text
from pnpbench.report.overview import overviews
from pnpbench.report.own import featuring
from pnpbench.report.paper import Paper
from pnpbench.report.side_files import SideFiles
from pnpbench.report.views import link_names, make_views

_HERE = Path(__file__).parent
_CELL_COLUMNS = [
    *("board", "image", "label", "status", "psnr", "ssim", "lpips", "crps", "nfe", "seconds"),
    *("seed", "message", "command", "params", "versions", "device", "cpu", "precision"),
    *("threads", "finished", "cell", "image_hash", "weights_hash", "code_hash", "remark"),
    *("revisions", "source_hash", "commit", "tuned", "alpha", "kernel", "heldout_gain"),
]


def write_page(
    rows: pd.DataFrame,
    curves: pd.DataFrame,
    acf: pd.DataFrame,
    out: Path,
    public: bool,
    paper: Paper | None = None,
    showcases: pd.DataFrame | None = None,
) -> Path:
    boards = featuring(ranking.make_boards(rows), paper.methods if paper else ())
    names, standing = link_names(boards), overall.overall(boards)
    if paper:
        for board in paper.chosen(boards, names):
            paper.write(board, names[board.key], curves, acf, out)
    methods = pd.concat([board.standings["family"] for board in boards])
    colours = method_colours(
        methods.value_counts().sort_index().sort_values(ascending=False, kind="stable").index
    )
    files = SideFiles(out)
    views = make_views(boards, curves, acf, colours, Gallery(files, public), showcases)
    packed = {view.name: view.packed() for view in views}
    used = {name for view in packed.values() for name in view["names"]}
    # A view by α shows the cells of its whole board, so that each is stored and counted once.
    cells = pd.concat([v.board.rows.assign(board=v.name) for v in views if not v.board.is_view])
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}  # keeps the keys' order
    html = environment.get_template("index.html").render(
        version=pnpbench.__version__,
        views=views,
        links=names,
        overall=standing,
        overall_columns=overall.COLUMNS,
        overviews=overviews(boards),
        colours=colours,
        data={
            "cells": _packed(cells[_CELL_COLUMNS]),
            "boards": packed,
            "names": {key: words for key, words in glossary.glossary().items() if key in used},
        },
        statuses=cells["status"].value_counts().to_dict(),
        paper=outside.paper_rows(boards),
        fmd=outside.fmd_rows(boards),
        frame=frontier,
        manual=_manual(out, public),
        meaning=glossary.meaning,
        hardware=sentences.hardware,
        known=pd.notna,
        columns=columns,
        sentences=sentences,
        text=text,
    )
    export.write_rankings(boards, names, files)
    export.write_overall(standing, out)
    refresh_text(out / "index.html", html)
    files.finish()
    return out / "index.html"


def _manual(out: Path, public: bool) -> str | None:
    """The address of the folder with README.md and docs/. A public page gives away no path of the
    machine that made it."""
    shipped = _HERE.parent / "manual"
    root = (shipped if shipped.is_dir() else _HERE.parents[1]).resolve()
    if out.resolve().is_relative_to(root):
        return Path(os.path.relpath(root, out.resolve())).as_posix()
    return None if public else root.as_uri()


def _packed(cells: pd.DataFrame) -> dict[str, Any]:
    """Each column as its distinct values and an index a row, since most values repeat."""
    packed = {}
    for name, values in cells.items():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        listed = json.loads(pd.Series(distinct).to_json(orient="values", double_precision=5))
        packed[str(name)] = [listed, codes.tolist()]
    return packed
