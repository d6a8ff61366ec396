"""index.html and the files beside it. The page needs no server and no network."""

import csv
import json
import re
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

import pnpbench
from pnpbench.io.atomic import refresh_text
from pnpbench.io.hashing import digest
from pnpbench.report import columns, ranking, sentences
from pnpbench.report.export import write_exports
from pnpbench.report.figures import BoardFigures, method_colours
from pnpbench.report.gallery import Gallery
from pnpbench.report.light import LightSweep, light_sweeps
from pnpbench.report.overview import overviews
from pnpbench.report.ranking import Board
from pnpbench.report.standings import text

MOST_ILLUSTRATED_BOARDS = 30
MOST_SHEETS = 30
_HERE = Path(__file__).parent
_CELL_COLUMNS = [
    *("dataset", "image", "setting", "alpha", "label", "status", "psnr", "ssim", "lpips", "nfe"),
    *(
        "seconds",
        "method",
        "denoiser",
        "seed",
        "message",
        "command",
        "params",
        "versions",
        "device",
    ),
    *("cpu", "precision", "threads", "finished", "cell", "image_hash", "weights_hash", "code_hash"),
]


def write_page(
    rows: pd.DataFrame, curves: pd.DataFrame, acf: pd.DataFrame, out: Path, public: bool
) -> Path:
    boards = ranking.make_boards(rows)
    colours = method_colours(
        rows.sort_values(["kind", "method"], ascending=[False, True])["method"]
    )
    largest = sorted(boards, key=lambda board: -len(board.rows))[:MOST_ILLUSTRATED_BOARDS]
    gallery, most_images = Gallery(out, public), max(1, min(6, MOST_SHEETS // len(largest)))
    pictures = {
        board.key: {
            **_figures(BoardFigures(board, curves, acf, colours), out),
            "sheets": gallery.sheets(board, most_images),
        }
        for board in largest
    }
    cells = pd.concat([board.rows.assign(setting=board.operator) for board in boards])
    datasets = set(rows["dataset"])
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    html = environment.get_template("index.html").render(
        version=pnpbench.__version__,
        boards=boards,
        overviews=overviews(boards),
        pictures=pictures,
        colours=colours,
        cells=_packed(cells[_CELL_COLUMNS]),
        statuses=cells["status"].value_counts().to_dict(),
        filters=_filters(cells),
        sweeps=[(sweep, _sweep_figure(sweep, out)) for sweep in light_sweeps(boards, colours)],
        published=[row for row in _table("published.csv") if row["dataset"] in datasets],
        published_fmd=_table("published-fmd.csv") if "fmd" in datasets else [],
        hardware=_hardware,
        known=pd.notna,
        columns=columns,
        sentences=sentences,
        text=text,
    )
    write_exports(boards, out)
    refresh_text(out / "index.html", html)
    _remove_unused(out, html)
    return out / "index.html"


def _figures(figures: BoardFigures, out: Path) -> dict[str, Any]:
    """Files are named by what they show, so an unchanged board is not drawn again."""
    rows = figures.board.rows
    state = [
        rows[["cell", "entry", "psnr", "lpips", "seconds", "outdated", "group"]].to_json(
            orient="values"
        ),
        [figures.colours[method] for method in rows["method"].unique()],
        (_HERE / "figures.py").read_text("utf-8"),
    ]
    stem, plots = digest(state), []
    for plot in figures.plots():
        address = f"figures/{stem}-{plot.name}.svg"
        if not (out / address).exists():
            refresh_text(out / address, plot.svg())
        plots.append((plot.caption, address))
    return {"plots": plots, "looks": list(figures.looks.values())}


def _sweep_figure(sweep: LightSweep, out: Path) -> str:
    svg = sweep.plot().svg()
    refresh_text(out / (address := f"figures/{digest(svg)}-light.svg"), svg)
    return address


def _remove_unused(out: Path, html: str) -> None:
    """Only files that an earlier report wrote."""
    ours = r"(?:figures|gallery)/[0-9a-f]{16}[-\w]*\.(?:svg|webp)"
    used = set(re.findall(ours, html))
    for path in (*out.glob("figures/*"), *out.glob("gallery/*")):
        address = path.relative_to(out).as_posix()
        if re.fullmatch(ours, address) and address not in used:
            path.unlink(missing_ok=True)


def _packed(cells: pd.DataFrame) -> dict[str, Any]:
    """Each column as its distinct values and an index a row, since most values repeat."""
    packed = {}
    for name, values in cells.items():
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        listed = json.loads(pd.Series(distinct).to_json(orient="values", double_precision=5))
        packed[str(name)] = [listed, codes.tolist()]
    return packed


def _filters(cells: pd.DataFrame) -> list[tuple[str, str, list[str]]]:
    titles = {
        "dataset": "Dataset",
        "setting": "Operator",
        "method": "Method",
        "denoiser": "Denoiser",
    }
    filters = [(key, title, sorted(cells[key].dropna().unique())) for key, title in titles.items()]
    filters.insert(2, ("alpha", "α", [f"{alpha:g}" for alpha in sorted(cells["alpha"].unique())]))
    return filters


def _hardware(board: Board) -> list[str]:
    used = board.rows[["device", "cpu", "threads"]].dropna().drop_duplicates()
    return sorted(
        f"{cpu}, {threads:.0f} thread{'s' * (threads > 1)}" if device == "cpu" else device
        for device, cpu, threads in used.values
    )


def _table(name: str) -> list[dict[str, str]]:
    with (_HERE / name).open(newline="") as stream:
        return list(csv.DictReader(stream))
