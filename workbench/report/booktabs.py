"""Setting a grid of entries as LaTeX tables, in the style of the booktabs package, that are sure to fit a width.

No LaTeX is at hand to measure text, so its width is bounded from above, from the widths of the letters at 8 points.
Long names are wrapped, and a grid that is still too wide or too long is split. All widths are in points.
"""

import math
import re
import string
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .markup import latex_text

COLUMN_GAP = 8
WIDEST_ROW_NAME = 100
WIDEST_HEADING = 72
MOST_ROWS = 30  # that a page holds
AFTER_HYPHEN = r"(?<=[-_./])"  # or after the like

NARROW_LETTER = 3.4
USUAL_LETTER = 4.7
WIDE_LETTER = 7.1
WIDEST_LETTER = 8.8


class Entry(NamedTuple):
    """An entry of a table's body, as LaTeX, and an upper bound on its width."""

    latex: str
    width: float


MISSING = Entry("--", 10.0)


@dataclass(frozen=True)
class Column:
    """A column of a grid.

    Attributes:
        heading: A text for each line of the table's head.
        entries: By the name of their row.
        narrow: Whether its heading is wrapped at every space and hyphen that saves width, to fit many columns.
    """

    heading: list[str]
    entries: dict[str, Entry]
    narrow: bool = False

    @property
    def width(self) -> float:
        unbroken = self.heading
        if self.narrow:
            unbroken = [piece for word in " ".join(self.heading).split() for piece in re.split(AFTER_HYPHEN, word)]
        heading_widths = [min(math.ceil(_text_width(text)), WIDEST_HEADING) for text in unbroken]
        entry_widths = [entry.width for entry in self.entries.values()]
        return max(heading_widths + entry_widths)


@dataclass(frozen=True)
class Grid:
    """A table before it is set. Its first column, which printers call the stub, holds the names of its lines.

    Attributes:
        head_names: The name of each line of the head.
        row_names: The name of each line of the body.
        columns: The columns after the stub.
    """

    head_names: list[str]
    row_names: list[str]
    columns: list[Column]

    @property
    def stub_width(self) -> float:
        widest = max(_text_width(name) for name in self.head_names + self.row_names)
        return min(widest, WIDEST_ROW_NAME)

    def transposed(self) -> "Grid":
        """The grid with its rows as the columns. The lines of each heading are joined into a row's name."""
        new_rows = {", ".join(column.heading): column.entries for column in self.columns}
        new_columns = []
        for name in self.row_names:
            entries = {new_name: row[name] for new_name, row in new_rows.items() if name in row}
            new_columns.append(Column([name], entries))
        return Grid([", ".join(self.head_names)], list(new_rows), new_columns)

    def split(self, width: float) -> list["Grid"]:
        """Split the grid into parts that each fit that width, and the height of a page."""
        column_groups = _balanced_groups(self.columns, width - self.stub_width)
        parts = []
        for start in range(0, len(self.row_names), MOST_ROWS):
            row_names = self.row_names[start : start + MOST_ROWS]
            for columns in column_groups:
                parts.append(Grid(self.head_names, row_names, columns))
        return parts


def text_entry(text: str) -> Entry:
    """An entry of plain text."""
    return Entry(latex_text(text), _text_width(text))


def tabular(title: str, grid: Grid, notes: dict[str, str], sentences: Sequence[str]) -> str:
    """The LaTeX of a grid.

    Below it stands each of the `notes` whose key, a piece of LaTeX, occurs in its body, and then the `sentences`, which
    are plain text.
    """
    head = []
    for n, name in enumerate(grid.head_names):
        headings = [_wrapped(column.heading[n], column.width, "raggedleft") for column in grid.columns]
        head.append(_table_line(name, grid.stub_width, headings))

    body = []
    for name in grid.row_names:
        entries = [column.entries.get(name, MISSING).latex for column in grid.columns]
        body.append(_table_line(name, grid.stub_width, entries))

    body_text = "\n".join(body)
    needed_notes = [note for mark, note in notes.items() if mark in body_text]
    latex_sentences = [_breakable(sentence, 2 * WIDEST_ROW_NAME) for sentence in sentences]
    foot = " ".join([*dict.fromkeys(needed_notes), *latex_sentences])
    alignments = "l" + "r" * len(grid.columns)
    lines = [
        r"\noindent\begin{minipage}{\linewidth}\fontsize{8}{10}\selectfont\raggedright",
        r"\renewcommand{\arraystretch}{1.4}\setlength{\tabcolsep}{4pt}",
        _breakable(title, 2 * WIDEST_ROW_NAME) + r"\par\smallskip",
        r"\begin{tabular*}{\linewidth}{@{\extracolsep{\fill}}" + alignments + "@{}}",
        r"\toprule",
        *head,
        r"\midrule",
        *body,
        r"\bottomrule",
        r"\end{tabular*}\par\smallskip " + foot,
        r"\end{minipage}",
    ]
    return "\n".join(lines)


def _balanced_groups(columns: Sequence[Column], room: float) -> list[list[Column]]:
    """Group the columns into as few tables as fit the `room`, about equally full if that takes no more tables."""
    fewest = _greedy_groups(columns, room, len(columns))
    equal_share = math.ceil(len(columns) / len(fewest))
    balanced = _greedy_groups(columns, room, equal_share)
    return balanced if len(balanced) <= len(fewest) else fewest


def _greedy_groups(columns: Sequence[Column], room: float, most_columns: int) -> list[list[Column]]:
    groups: list[list[Column]] = [[]]
    used = 0.0
    for column in columns:
        needed = column.width + COLUMN_GAP
        is_full = len(groups[-1]) == most_columns or used + needed > room
        if groups[-1] and is_full:
            groups.append([])
            used = 0.0
        groups[-1].append(column)
        used += needed
    return groups


def _table_line(name: str, stub_width: float, entries: list[str]) -> str:
    stub = _wrapped(name, stub_width, "raggedright")
    return " & ".join([stub, *entries]) + r" \\"


def _wrapped(text: str, width: float, alignment: str) -> str:
    """Text as LaTeX, in a box of several lines if it is wider than `width`."""
    if _text_width(text) > width:
        return rf"\parbox[b]{{{width:.0f}pt}}{{\{alignment}\strut {_breakable(text, width)}\strut}}"
    if text.startswith("*"):  # LaTeX would read the star as a part of the line break before it.
        return "{}" + latex_text(text)
    return latex_text(text)


def _breakable(text: str, width: float) -> str:
    """Text as LaTeX that can be broken into lines of that width."""
    words = []
    for word in text.split():
        pieces = [latex_text(piece) for piece in _pieces_that_fit(word, width)]
        words.append(r"\allowbreak{}".join(pieces))
    return " ".join(words)


def _pieces_that_fit(word: str, width: float) -> list[str]:
    """A word that is too wide is cut after its hyphens and the like, and where that is not enough, into letters."""
    if _text_width(word) <= width:
        return [word]
    pieces = []
    for part in re.split(AFTER_HYPHEN, word):
        if _text_width(part) <= width:
            pieces.append(part)
        else:
            pieces.extend(part)
    return pieces


def _text_width(text: str) -> float:
    """An upper bound on the width of a text."""
    letters = re.sub(r"\\[a-zA-Z]+|[{}$\\]", "", latex_text(text))
    # These are set by commands, which the line above has removed.
    symbols = [character for character in text if character in "\\~^|<>°" or not character.isascii()]
    return sum(_letter_width(letter) for letter in letters) + WIDE_LETTER * len(symbols)


def _letter_width(letter: str) -> float:
    if letter in "fijlrtI.,:;()[]-/! ":
        return NARROW_LETTER
    if letter in "MW":
        return WIDEST_LETTER
    if letter in "mw%&@=+#" or letter in string.ascii_uppercase:
        return WIDE_LETTER
    return USUAL_LETTER
