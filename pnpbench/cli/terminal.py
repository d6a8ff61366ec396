"""Consoles and tables. Names and messages are printed as plain text, never as markup."""

from rich import box
from rich.console import Console
from rich.table import Table

PIPE_WIDTH = 160


def new_console() -> Console:
    width = None if Console().is_terminal else PIPE_WIDTH
    return Console(markup=False, highlight=False, emoji=False, width=width)


def new_table(*headings: str, right: tuple[str, ...] = ()) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for heading in right:
        table.add_column(heading, justify="right", overflow="fold")
    return table
