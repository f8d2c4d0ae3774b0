"""Setting a grid of entries as booktabs tables that are sure to fit a width, with no LaTeX at hand to measure."""

import math
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass

from .markup import latex_text

GAP, WIDEST_NAME, WIDEST_HEADING = 8, 100, 72  # points
MOST_ROWS = 30  # that a page holds
WIDTHS = {"fijlrtI.,:;()[]-/! ": 3.4, "MW": 8.8, "mw%&@=+#" + string.ascii_uppercase: 7.1}  # of letters at 8 points


@dataclass(frozen=True)
class Column:
    """`heading` has a text for each line of the table's head. `cells` has an entry and its width, by row."""

    heading: list[str]
    cells: dict[str, tuple[str, float]]

    @property
    def width(self) -> float:
        headings = (min(_width(text), WIDEST_HEADING) for text in self.heading)
        return max([*headings, *(width for _, width in self.cells.values())])


@dataclass(frozen=True)
class Grid:
    """`stubs` begin the lines of the head, and `rows` those of the body."""

    stubs: list[str]
    rows: list[str]
    columns: list[Column]

    @property
    def stub_width(self) -> float:
        return min(max(map(_width, [*self.stubs, *self.rows])), WIDEST_NAME)

    def turned(self) -> "Grid":
        """With its rows as the columns."""
        named = {", ".join(column.heading): column.cells for column in self.columns}
        columns = [Column([row], {key: own[row] for key, own in named.items() if row in own}) for row in self.rows]
        return Grid([", ".join(self.stubs)], list(named), columns)

    def split(self, width: float) -> list["Grid"]:
        """Into parts that fit that width, and a page."""
        pages = [self.rows[start : start + MOST_ROWS] for start in range(0, len(self.rows), MOST_ROWS)]
        return [Grid(self.stubs, rows, own) for rows in pages for own in _panels(self.columns, width - self.stub_width)]


def _panels(columns: Sequence[Column], room: float) -> list[list[Column]]:
    """As few as fit the `room`, and about equally full."""

    def split(most: int) -> list[list[Column]]:
        panels: list[list[Column]] = [[]]
        for column in columns:
            last = panels[-1]
            if last and (len(last) == most or sum(own.width + GAP for own in [*last, column]) > room):
                panels.append([])
            panels[-1].append(column)
        return panels

    fewest = split(len(columns))
    return min(split(math.ceil(len(columns) / len(fewest))), fewest, key=len)


def tabular(title: str, grid: Grid, notes: dict[str, str]) -> str:
    """Below it stands each of the `notes` whose key is in one of its entries."""
    columns = grid.columns

    def line(name: str, cells: list[str]) -> str:
        return " & ".join([_wrapped(name, grid.stub_width, "raggedright"), *cells]) + r" \\"

    head = [
        line(name, [_wrapped(column.heading[n], column.width, "raggedleft") for column in columns])
        for n, name in enumerate(grid.stubs)
    ]
    body = [line(row, [own.cells.get(row, ("--",))[0] for own in columns]) for row in grid.rows]
    foot = " ".join(dict.fromkeys(note for mark, note in notes.items() if any(mark in row for row in body)))
    return "\n".join(
        [
            r"\noindent\begin{minipage}{\linewidth}\fontsize{8}{10}\selectfont\raggedright",
            r"\renewcommand{\arraystretch}{1.4}\setlength{\tabcolsep}{4pt}",
            _breakable(title, 2 * WIDEST_NAME) + r"\par\smallskip",
            rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}l{'r' * len(columns)}@{{}}}}",
            r"\toprule",
            *head,
            r"\midrule",
            *body,
            r"\bottomrule",
            rf"\end{{tabular*}}\par\smallskip {foot}",
            r"\end{minipage}",
        ]
    )


def _wrapped(text: str, width: float, ragged: str) -> str:
    if _width(text) <= width:
        return "{}" * text.startswith("*") + latex_text(text)  # a star would belong to the line break before it
    return rf"\parbox[b]{{{width:.0f}pt}}{{\{ragged}\strut {_breakable(text, width)}\strut}}"


def _breakable(text: str, width: float) -> str:
    """A word that is wider than `width` may break after its hyphens and the like, or failing that anywhere."""

    def word(own: str) -> str:
        parts = re.split(r"(?<=[-_./])", own) if _width(own) > width else [own]
        pieces = [piece for part in parts for piece in (part if _width(part) > width else [part])]
        return r"\allowbreak{}".join(map(latex_text, pieces))

    return " ".join(map(word, text.split()))


def _width(text: str) -> float:
    """An upper bound, in points."""
    plain = re.sub(r"\\[a-zA-Z]+|[{}$\\]", "", latex_text(text))
    widths = (next((width for letters, width in WIDTHS.items() if c in letters), 4.7) for c in plain)
    return sum(widths) + 7.1 * sum(c in "\\~^|<>°" or not c.isascii() for c in text)
