"""LaTeX tables that fit the text of a plain article, and need only booktabs.

The figures' widths are estimated from above, and the names wrap in what is left. Columns or rows
that would not fit go on in a further table.
"""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

PREAMBLE = "% Needs \\usepackage{booktabs}\n"
# In ems of \footnotesize, in which the text of a 10pt article is a little over 40 wide.
TEXT_WIDTH, LEAST_NAME_WIDTH, PADDING = 40.5, 10.0, 0.8
MOST_LINES = 44
MOST_WAITING = 8  # LaTeX stops if too many floats wait for a page
_SPECIAL = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "α": r"$\alpha$",
    "δ": r"$\delta$",
    "σ": r"$\sigma$",
    "·": r"$\cdot$",
    "×": r"$\times$",
    "±": r"$\pm$",
    "−": "$-$",
    "–": "--",
    "†": r"$\dagger$",
    "◊": r"$\diamond$",
}
_PLACES = ("{}", r"\textbf{{{}}}", r"\underline{{{}}}")


@dataclass(frozen=True)
class Value:
    text: str
    place: int = 0
    """1 for the best, and 2 for the second best."""
    spread: str = ""
    """Half the width of its interval."""


@dataclass(frozen=True)
class Row:
    rank: str
    name: str
    values: Sequence[Value]
    aside: str = ""
    """Goes under the row."""


def latex_text(text: str) -> str:
    """A letter that pdflatex may lack loses its accent, or becomes a question mark."""

    def safe(character: str) -> str:
        plain = unicodedata.normalize("NFKD", character)[0]
        known = plain if plain.isascii() and plain.isprintable() else "?"
        return _SPECIAL.get(character) or _SPECIAL.get(known, known)

    return "".join(map(safe, " ".join(text.split())))


def _breakable(text: str) -> str:
    """TeX cannot break a file's name by itself."""

    def parts(word: str) -> list[str]:
        long = max(map(_width, word.split("-"))) > LEAST_NAME_WIDTH - 1
        return re.findall(r".{1,8}", word) if long else [word]

    words = (r"\allowbreak{}".join(map(latex_text, parts(word))) for word in text.split())
    return " ".join(words)


def _width(text: str, bold: bool = False) -> float:
    def of(character: str) -> float:
        if character in " .,-il":
            return 0.34 if character in " -" else 0.28
        if character.isdigit():
            return 0.5
        wide = character.isupper() or character in "%+±−=mw&#<>@"
        return 1.03 if character in "MW" else 0.8 if wide else 0.56

    return sum(map(of, text)) * (1.15 if bold else 1)


def _heading_lines(heading: str) -> list[str]:
    first, per, rest = heading.partition(" per ")
    if per:
        return [first, f"per {rest}"]
    return textwrap.wrap(heading, 6, break_long_words=False) or [""]


def _column_width(heading: str, values: list[Value]) -> float:
    cells = (
        _width(_signed(v.text), v.place == 1) + _width(f"±{v.spread}") * bool(v.spread)
        for v in values
    )
    return max([*map(_width, _heading_lines(heading)), *cells]) + PADDING


def _heading(heading: str) -> str:
    first, *others = map(latex_text, _heading_lines(heading))
    return r"\shortstack[r]{" + r" \\{}".join([first, *others]) + "}" if others else first


def _signed(number: str) -> str:
    return re.sub(r"^-(?=[\d.])", "−", number)


def _value(value: Value) -> str:
    shown = _PLACES[value.place].format(latex_text(_signed(value.text)))
    return shown + (rf"{{\scriptsize$\pm${value.spread}}}" if value.spread else "")


def _runs(sizes: Sequence[float], room: float) -> Iterator[range]:
    """Consecutive items, as many at a time as fit."""
    start = 0
    for end in range(1, len(sizes) + 1):
        if end == len(sizes) or sum(sizes[start : end + 1]) > room:
            yield range(start, end)
            start = end


def tables(
    title: str,
    notes: str,
    label: str,
    headings: Sequence[str],
    rows: Sequence[Row],
    environment: str = "table",
) -> list[str]:
    """`headings` are those of the rank, the name, and then the values."""
    rank_width = _column_width(headings[0], [Value(row.rank) for row in rows])
    widths = [
        _column_width(heading, [row.values[k] for row in rows])
        for k, heading in enumerate(headings[2:])
    ]
    found: list[str] = []
    for columns in _runs(widths, TEXT_WIDTH - rank_width - LEAST_NAME_WIDTH):
        taken = rank_width + sum(widths[k] for k in columns)
        asides = [row.aside if columns[0] == 0 else "" for row in rows]
        heights = [
            _lines(row.name, TEXT_WIDTH - taken) + _lines(aside, TEXT_WIDTH - rank_width)
            for row, aside in zip(rows, asides, strict=True)
        ]
        heading = [*map(latex_text, headings[:2]), *(_heading(headings[2 + k]) for k in columns)]
        for run in _runs(heights, MOST_LINES):
            body = [line for k in run for line in _row(rows[k], columns, asides[k], rank_width)]
            caption = f"{title}, continued." if found else f"{title}. {notes}"
            lines = [
                rf"\begin{{{environment}}}[tp]",
                rf"\caption{{\sloppy {_breakable(caption)}}}",
                rf"\label{{{label}{f':{len(found) + 1}' if found else ''}}}",
                rf"\smallskip\centering\footnotesize\setlength{{\tabcolsep}}{{{PADDING / 2}em}}",
                rf"\begin{{tabular}}{{@{{}}l{_rest(taken)}{'r' * len(columns)}@{{}}}}",
                *(r"\toprule", " & ".join(heading) + r" \\", r"\midrule", *body),
                *(r"\bottomrule", r"\end{tabular}", rf"\end{{{environment}}}", ""),
            ]
            found.append("\n".join(lines))
    return found


def _row(row: Row, columns: range, aside: str, rank_width: float) -> Iterator[str]:
    ragged = r"\raggedright" if _width(row.name) > LEAST_NAME_WIDTH - 1 else ""
    values = (_value(row.values[k]) for k in columns)
    yield " & ".join([latex_text(row.rank), _breakable(row.name) + ragged, *values]) + r" \\"
    if aside:
        span = rf"\multicolumn{{{len(columns) + 1}}}{{{_rest(rank_width + PADDING)}@{{}}}}"
        yield rf" & {span}{{\raggedright\quad\itshape {_breakable(aside)}}} \\"


def _rest(taken: float) -> str:
    """A column as wide as what is left of the line."""
    return rf"p{{\dimexpr\linewidth-{taken + 0.1:.1f}em\relax}}"


def _lines(text: str, width: float) -> int:
    return math.ceil(1.15 * _width(text) / max(width, LEAST_NAME_WIDTH))


def document(floats: Sequence[str]) -> str:
    batches = (floats[k : k + MOST_WAITING] for k in range(0, len(floats), MOST_WAITING))
    return PREAMBLE + "\\clearpage\n\n".join("\n".join(batch) + "\n" for batch in batches)
