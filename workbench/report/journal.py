"""Tables for a paper: methods against settings, in booktabs, each narrow enough for its column."""

import math
from collections.abc import Iterator
from itertools import groupby
from typing import Any

from ..experiments.ranking import Row, is_higher
from ..experiments.results import Results
from ..experiments.summary import Contest, shown_cells
from .booktabs import Column, Grid, tabular
from .tables import counted, method_label, settings, spelt

# Points. The narrowest usual column is that of `article` in two; its whole line is 345, and others' are wider.
ONE_COLUMN = 225
TWO_COLUMNS = 340
HEAD = "% Needs \\usepackage{{booktabs}}. Each table fits {}.\n"
FALLBACK = "".join(rf"\providecommand{{\{rule}rule}}{{\hline}}" for rule in ("top", "mid", "bottom"))
NOTES = dict.fromkeys([r"\pm", "^{+"], r"Means with 95\% intervals.") | {
    r"\mathbf": "Bold: best.",
    r"\dagger": r"$\dagger$~No clear difference from the best.",
    "*}": "*~Some trials have no score.",
}


def journal_tables(results: Results, contests: list[Contest], *, wide: bool) -> str:
    """For one column they are bare, to go where they are put. For two, each is a `table*`."""
    record = results.record
    cells = shown_cells(results.record)
    tables = []
    for numbers in _groups(cells, contests):
        title, grid = _lay_out(record, [cells[n] for n in numbers], [contests[n] for n in numbers])
        ways = [grid, grid.turned()] if len(numbers) > 1 else [grid]
        for part in min((way.split(TWO_COLUMNS if wide else ONE_COLUMN) for way in ways), key=len):
            table = tabular(title, part, NOTES)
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
        place = math.floor(math.log10(abs(mean))) - 2 if mean else 0
        half = 0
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


def _lay_out(record: dict[str, Any], cells: list[dict[str, Any]], contests: list[Contest]) -> tuple[str, Grid]:
    """A title, and a row for each method. Each setting has a column, or a lone one has a column for each metric."""
    first = cells[0]
    contest = contests[0]
    rows = [own.rows(own.metric, None) for own in contests]
    counts = sorted({own[0]["trials"] for own in rows})
    trials = " to ".join([*map(str, counts[:-1][:1]), counted(counts[-1], "trial")])
    if len(cells) == 1:
        metrics = [contest.metric, *(own for own in first["headline"] if own in contest.measured)]
        names = {name: name for name in metrics} | {"seconds": "CPU (s)"}
        rows = [contest.rows(metric, None) for metric in names]
        headings = [[name] for name in names.values()]
        title = ", ".join(filter(None, [first["scenario"], settings(first["swept"])]))
        stubs = ["method"]
    else:
        better = "higher" if is_higher(record, contest.metric) else "lower"
        headings = [[spelt(value) for value in cell["swept"].values()] or [cell["scenario"]] for cell in cells]
        title = f"{first['scenario' if first['swept'] else 'problem']}: {contest.metric} ({better} is better)"
        stubs = list(first["swept"]) or [""]
    methods = sorted((row for own in rows for row in own), key=lambda row: row["oracle"])
    labels = {row["method"]: method_label(row["method"], record["methods"]) for row in methods}
    columns = [_column(heading, own, labels) for heading, own in zip(headings, rows, strict=True)]
    return f"{title}, {trials}", Grid(stubs, list(labels.values()), columns)


def _column(heading: list[str], rows: list[Row], labels: dict[str, str]) -> Column:
    """`rows` are tested against the best. Nothing is marked under a metric that does not rank."""
    cells = {}
    ranks = rows[0]["ranked_by"] == rows[0]["metric"] and len(rows) > 1
    for row in rows:
        if not math.isfinite(row["mean"]):
            cells[labels[row["method"]]] = "--", 10.0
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
        marks = r"$\dagger$" * tied + "*" * bool(row["failures"] or row["unscored"])
        width = 5 * len(mean) + 3.7 * max(len(above), len(below)) + 9 * bool(above) + 32 * bool(power)
        cells[labels[row["method"]]] = (
            f"${text}$" + rf"\textsuperscript{{{marks}}}" * bool(marks),
            width + 8 * bool(marks) + 2,
        )
    return Column(heading, cells)
