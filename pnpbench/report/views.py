"""What the page shows of each board."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from pnpbench.report.figures import BoardFigures, Look, Plot, drawn_entries
from pnpbench.report.frontier import Frontier, frontier
from pnpbench.report.gallery import Gallery, Sheet
from pnpbench.report.light import light_sweeps
from pnpbench.report.overview import overviews
from pnpbench.report.ranking import Board
from pnpbench.report.side_files import Names, SideFiles, slug

MOST_ILLUSTRATED_BOARDS = 48
MOST_SHEETS, MOST_SHEETS_A_BOARD = 30, 6
_DRAWING_CODE = [
    (Path(__file__).parent / f"{n}.py").read_text("utf-8") for n in ("curves", "figures", "light")
]


@dataclass(frozen=True)
class Figure:
    caption: str
    reading: str
    address: str


@dataclass
class View:
    board: Board
    name: str
    """Its link, and the start of its files' names."""
    frontier: Frontier | None
    sheets: list[Sheet] = field(default_factory=list)
    lender: "View | None" = None
    """The board whose pictures stand in, if this one's may not be shown."""
    figures: list[Figure] = field(default_factory=list)
    looks: list[Look] = field(default_factory=list)
    light: tuple[Figure, list[Look]] | None = None


def link_names(boards: list[Board]) -> dict[str, str]:
    """By key, each board's name in links and in the names of files."""
    names = Names()
    return {b.key: names.unique(slug(b.subject, b.operator, b.light)) for b in boards}


def make_views(
    boards: list[Board],
    curves: pd.DataFrame,
    acf: pd.DataFrame,
    colours: dict[str, str],
    files: SideFiles,
    public: bool,
) -> list[View]:
    """The board that the page opens on comes first."""
    names = link_names(boards)
    views = {board.key: View(board, names[board.key], frontier(board)) for board in boards}
    largest = sorted(views.values(), key=lambda view: -len(view.board.rows))
    for view in _in_turns(largest)[:MOST_ILLUSTRATED_BOARDS]:
        drawn = drawn_entries(view.board.ranked)
        _add_figures(view, BoardFigures(view.board, curves, acf, colours, drawn), files)
    _add_pictures(largest, Gallery(files, public))
    for sweep in light_sweeps(boards, colours):
        state = [sweep.means.to_json(), repr(sweep.looks)]
        first = sweep.boards[0]
        figure = _figure(sweep.plot(), slug(first.subject, first.operator), state, files)
        for board in sweep.boards:
            views[board.key].light = (figure, sweep.looks)
    prominent = [board.key for overview in overviews(boards) for board in overview.boards]
    return [views[key] for key in dict.fromkeys([*prominent, *views])]


def _in_turns(views: list[View]) -> list[View]:
    """Each dataset's first board, then each one's second, so that a sweep crowds out no other."""
    seen: Counter[str] = Counter()
    turns = {}
    for view in views:
        turns[view.name] = seen[view.board.subject]
        seen[view.board.subject] += 1
    return sorted(views, key=lambda view: turns[view.name])


def _add_figures(view: View, figures: BoardFigures, files: SideFiles) -> None:
    shown = view.board.rows[["cell", "entry", "psnr", "lpips", "seconds", "outdated", "group"]]
    view.looks = list(figures.looks.values())
    state = [shown.to_json(orient="values"), repr(view.looks), len(figures.curves)]
    view.figures = [_figure(plot, view.name, state, files) for plot in figures.plots()]


def _figure(plot: Plot, name: str, state: object, files: SideFiles) -> Figure:
    stem = f"figures/{name}_{slug(plot.name)}"
    address = files.add(stem, ".svg", [state, _DRAWING_CODE], plot.write)
    return Figure(plot.caption, plot.reading, address)


def _add_pictures(views: list[View], gallery: Gallery) -> None:
    showable = [view for view in views if len(gallery.showable(view.board))][:MOST_SHEETS]
    for view in showable:
        count = min(MOST_SHEETS_A_BOARD, MOST_SHEETS // len(showable))
        view.sheets = gallery.sheets(view.board, view.name, count)
    lenders = [view for view in showable if view.sheets and gallery.public]
    for view in views:
        alike = [one for one in lenders if _operator(one) == _operator(view)]
        if alike and not view.sheets and view.board.alpha != 0 and view.frontier:
            view.lender = min(alike, key=lambda one: _unlikeness(one.board, view.board))


def _operator(view: View) -> str:
    return str(view.board.rows["operator"].iloc[0])


def _unlikeness(lender: Board, board: Board) -> tuple[bool, float]:
    """The demo's photographs stand in for others better than generated images do."""
    return "demo" not in lender.dataset, abs(math.log((_light(lender) or 1) / _light(board)))


def _light(board: Board) -> float:
    return float(board.rows["alpha"].median())
