"""index.html and the files beside it. The page needs no server and no network."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import pnpbench
from pnpbench.io.atomic import refresh_text
from pnpbench.report import columns, frontier, outside, ranking, sentences
from pnpbench.report.export import write_exports
from pnpbench.report.figures import method_colours
from pnpbench.report.overview import overviews
from pnpbench.report.ranking import Board
from pnpbench.report.side_files import SideFiles
from pnpbench.report.standings import text
from pnpbench.report.views import make_views

_HERE = Path(__file__).parent
_CELL_COLUMNS = [
    *("board", "image", "label", "status", "psnr", "ssim", "lpips", "crps", "nfe", "seconds"),
    *("seed", "message", "command", "params", "versions", "device", "cpu", "precision"),
    *("threads", "finished", "cell", "image_hash", "weights_hash", "code_hash"),
]


def write_page(
    rows: pd.DataFrame, curves: pd.DataFrame, acf: pd.DataFrame, out: Path, public: bool
) -> Path:
    boards = ranking.make_boards(rows)
    colours = method_colours(
        rows.sort_values(["kind", "method"], ascending=[False, True])["method"]
    )
    files = SideFiles(out)
    views = make_views(boards, curves, acf, colours, files, public)
    cells = pd.concat([view.board.rows.assign(board=view.name) for view in views])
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
        links={view.board.key: view.name for view in views},
        overviews=overviews(boards),
        colours=colours,
        data={
            "cells": _packed(cells[_CELL_COLUMNS]),
            "sheets": {view.name: list(map(asdict, view.sheets)) for view in views if view.sheets},
        },
        statuses=cells["status"].value_counts().to_dict(),
        paper=outside.paper_rows(boards),
        fmd=outside.fmd_rows(boards),
        frame=frontier,
        hardware=_hardware,
        known=pd.notna,
        columns=columns,
        sentences=sentences,
        text=text,
    )
    write_exports(boards, out)
    refresh_text(out / "index.html", html)
    files.finish()
    return out / "index.html"


def _packed(cells: pd.DataFrame) -> dict[str, Any]:
    """Each column as its distinct values and an index a row, since most values repeat."""
    packed = {}
    for name, values in cells.items():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        listed = json.loads(pd.Series(distinct).to_json(orient="values", double_precision=5))
        packed[str(name)] = [listed, codes.tolist()]
    return packed


def _hardware(board: Board) -> list[str]:
    used = board.rows[["device", "cpu", "threads"]].dropna().drop_duplicates()
    return sorted(
        f"{cpu}, {threads:.0f} thread{'s' * (threads > 1)}" if device == "cpu" else device
        for device, cpu, threads in used.values
    )
