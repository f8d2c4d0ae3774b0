"""Tables for a paper: methods against settings, in booktabs, each narrow enough for its column."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from ..experiments.ranking import Row
from ..experiments.results import Results
from ..experiments.summary import Contest
from .markup import latex_text
from .tables import counted, method_label, settings, shown_cells, spelt

# Points. The narrowest usual column is that of `article` in two; its whole line is 345, and others' are wider.
ONE_COLUMN, TWO_COLUMNS = 225, 340
GAP, WIDEST_NAME, WIDEST_HEADING = 8, 100, 72
NARROW, WIDE = "fijlrtI.,:;()[]-/!| ", "mw%&@<>=+#"  # letters, for an upper bound on a text's width at 8 pt
HEAD = "% Needs \\usepackage{{booktabs}}. Each table fits {}.\n"
FALLBACK = "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom"))


@dataclass(frozen=True)
class Column:
    """`cells` has each method's entry and its width. `heading` has a text for each line of the table's head."""

    heading: list[str]
    cells: dict[str, tuple[str, float]]

    @property
    def width(self) -> float:
        headings = (min(_width(text), WIDEST_HEADING) for text in self.heading)
        return max([*headings, *(width for _, width in self.cells.values())])


def journal_tables(results: Results, contests: list[Contest], *, wide: bool) -> str:
    """For one column they are bare, to go where they are put. For two, each is a `table*`."""
    record, tables = results.record, []
    cells = shown_cells(record)
    for numbers in _groups(cells, contests):
        title, stubs, columns = _lay_out(record, [cells[n] for n in numbers], [contests[n] for n in numbers])
        methods = list(dict.fromkeys(name for column in columns for name in column.cells))
        methods.sort(key=lambda name: record["methods"][name]["oracle"])
        labels = {name: method_label(name, record["methods"]) for name in methods}
        stub = min(max(map(_width, [*stubs, *labels.values()])), WIDEST_NAME)
        for panel in _panels(columns, (TWO_COLUMNS if wide else ONE_COLUMN) - stub):
            table = _tabular(title, stubs, labels, stub, panel)
            tables.append(f"\\begin{{table*}}\n{table}\n\\end{{table*}}" if wide else f"{table}\\par\\medskip")
    head = HEAD.format("two columns, or a page of one" if wide else "one column; put it into a float of your own")
    return head + "\n\n".join([FALLBACK, *tables]) + "\n"


def justified(mean: float, low: float, high: float) -> tuple[str, str, str, int]:
    """The mean, the interval's reach above and below it, and a power of ten that was taken out of all three.

    The last digit is the first of the interval's half-width, or its second if that begins with 1 or 2. With no
    interval there are three digits.
    """
    half = (high - low) / 2
    if half > 1e-9 * abs(mean) and math.isfinite(half):
        place = math.floor(math.log10(half / 3))
    else:
        place, half = math.floor(math.log10(abs(mean))) - 2 if mean else 0, 0
    size = max(abs(mean), half)
    power = math.floor(math.log10(size)) if size and not 1e-3 <= size < 1e6 else 0

    def text(value: float) -> str:
        return f"{round(value / 10.0**power, power - place) + 0.0:.{max(power - place, 0)}f}"

    return text(mean), text(high - mean) if half else "", text(mean - low) if half else "", power


def _groups(cells: dict[int, dict[str, Any]], contests: list[Contest]) -> Iterator[list[int]]:
    """The cells that share a table: those of one scenario's sweep, or else of one problem and metric."""

    def kind(n: int) -> tuple[str, str, str]:
        return cells[n]["problem"], contests[n].metric, cells[n]["scenario"] if cells[n]["swept"] else ""

    order = list(dict.fromkeys(map(kind, cells)))
    return (list(own) for _, own in groupby(sorted(cells, key=lambda n: order.index(kind(n))), kind))


def _lay_out(
    record: dict[str, Any], cells: list[dict[str, Any]], contests: list[Contest]
) -> tuple[str, list[str], list[Column]]:
    """The title, what the lines of the head are of, and the columns. A lone setting has a column for each metric."""
    first, contest = cells[0], contests[0]
    rows = [own.rows(own.metric, None) for own in contests]
    counts = sorted({own[0]["trials"] for own in rows})
    trials = " to ".join([*map(str, counts[:-1][:1]), counted(counts[-1], "trial")])
    if len(cells) == 1:
        metrics = dict.fromkeys([contest.metric, *(own for own in first["headline"] if own in contest.measured)])
        names = {**{name: name for name in metrics}, "seconds": "CPU (s)"}
        columns = [_column([name], contest.rows(metric, None)) for metric, name in names.items()]
        return ", ".join(filter(None, [first["scenario"], settings(first["swept"]), trials])), ["method"], columns
    better = record["metrics"].get(contest.metric, {}).get("better", "lower")
    title = (
        f"{first['scenario'] if first['swept'] else first['problem']}: {contest.metric} ({better} is better), {trials}"
    )
    headings = [[spelt(value) for value in cell["swept"].values()] or [cell["scenario"]] for cell in cells]
    return title, list(first["swept"]) or ["method"], list(map(_column, headings, rows))


def _column(heading: list[str], rows: list[Row]) -> Column:
    """`rows` are tested against the best. Nothing is marked under a metric that does not rank."""
    cells, ranks = {}, rows[0]["ranked_by"] == rows[0]["metric"] and len(rows) > 1
    for row in rows:
        if not math.isfinite(row["mean"]):
            cells[row["method"]] = "--", 10.0
            continue
        mean, above, below, power = justified(row["mean"], row["low"], row["high"])
        competes = ranks and not row["oracle"]
        equal = row["mean"] == rows[0]["mean"] and row["failures"] == rows[0]["failures"]
        tied = competes and not equal and row["verdict"] == "no clear difference" and row["trials"] > 1
        text = rf"\mathbf{{{mean}}}" if competes and equal else mean
        text += (
            "" if not above else rf"\,{{\scriptstyle\pm{above}}}" if above == below else f"^{{+{above}}}_{{-{below}}}"
        )
        text = text if not power else rf"{f'({text})' if above else text}{{\cdot}}10^{{{power}}}"
        marks = r"\dag" * tied + "*" * bool(row["failures"] or row["unscored"])
        width = 5 * len(mean) + 3.7 * max(len(above), len(below)) + 9 * bool(above) + 32 * bool(power)
        cells[row["method"]] = f"${text}$" + rf"\textsuperscript{{{marks}}}" * bool(marks), width + 8 * bool(marks) + 2
    return Column(heading, cells)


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


def _tabular(title: str, stubs: list[str], labels: dict[str, str], stub: float, columns: list[Column]) -> str:
    def across(text: str) -> str:
        return rf"\multicolumn{{{len(columns) + 1}}}{{@{{}}p{{\linewidth}}@{{}}}}{{\raggedright {text}}} \\"

    def line(name: str, cells: list[str]) -> str:
        return " & ".join([_wrapped(name, stub, "raggedright"), *cells]) + r" \\"

    head = [
        line(name, [_wrapped(column.heading[n], column.width, "raggedleft") for column in columns])
        for n, name in enumerate(stubs)
    ]
    body = [line(label, [own.cells.get(name, ("--",))[0] for own in columns]) for name, label in labels.items()]
    notes = {
        "scriptstyle": "Means with 95\\% intervals.", "^{+": "Means with 95\\% intervals.", "mathbf": "Bold: best.",
        r"\dag": r"\dag~No clear difference from the best.", "*}": "*~Some trials have no score.",
    }  # fmt: skip
    foot = " ".join(dict.fromkeys(note for mark, note in notes.items() if any(mark in row for row in body)))
    return "\n".join([
        r"\noindent{\fontsize{8}{10}\selectfont\renewcommand{\arraystretch}{1.25}\setlength{\tabcolsep}{4pt}%",
        rf"\begin{{tabular*}}{{\linewidth}}{{@{{\extracolsep{{\fill}}}}l{'r' * len(columns)}@{{}}}}",
        across(_breakable(title, ONE_COLUMN)), r"\toprule", *head, r"\midrule", *body, r"\bottomrule",
        *([across(foot)] if foot else []), r"\end{tabular*}}",
    ])  # fmt: skip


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
    return sum(
        3.4 if c in NARROW else 8.8 if c in "MW" else 7.1 if c in WIDE or c.isupper() else 4.7 if c.isascii() else 32
        if ord(c) > 0x3FF else 7.1
        for c in text
    )  # fmt: skip
