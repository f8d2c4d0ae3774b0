"""The table across sources for a paper: `ranks.tex` and `ranks-wide.tex`."""

import math

from ..experiments.results import Results
from .across import DEVELOPED_ON, Part, Score, scores_part, tests_part
from .booktabs import Column, Entry, Grid, tabular, text_entry
from .journal import NOTES, ONE_COLUMN, TWO_COLUMNS, latex_file, marked_entry, round_to_interval
from .names import Names

# An online run has no mark here, since most are.
ACROSS_NOTES = NOTES | {r"\mathrm{(": "In brackets: the run's lag, in scans, where it was not online."}


def latex_tables(results: Results, *, wide: bool) -> str:
    """The text of a LaTeX file with the scores and the tests of each problem. `wide` is as for `journal_tables`."""
    record = results.record
    names = Names(record)
    width = TWO_COLUMNS if wide else ONE_COLUMN
    tables = []
    for across in results._across:
        tables += _tabulars(scores_part(record, across, names), width)
        tables += _tabulars(tests_part(record, across, names), width)
    return latex_file(tables, wide=wide)


def _tabulars(part: Part, width: float) -> list[str]:
    """As many tables as it takes to fit the width. The sentences stand below the last."""
    head_lines = range(len(part.strips[0].heading))
    used_lines = [line for line in head_lines if any(strip.heading[line] for strip in part.strips)]
    columns = []
    for strip in part.strips:
        entries = {part.methods[method]: _entry(entry) for method, entry in strip.entries.items()}
        columns.append(Column([strip.heading[line] for line in used_lines], entries, narrow=True))
    head_names = [""] * (len(used_lines) - 1) + ["method"]
    grids = Grid(head_names, list(part.methods.values()), columns).split(width)

    # A float may end up pages away from the last, so the mark in its headings is explained below each.
    on_headings = [sentence for sentence in part.sentences if sentence.startswith(DEVELOPED_ON)]
    tables = []
    for number, grid in enumerate(grids, 1):
        title = part.title if len(grids) == 1 else f"{part.title} ({number} of {len(grids)})"
        is_marked = any(column.heading[0].endswith(DEVELOPED_ON) for column in grid.columns)
        sentences = on_headings if is_marked else []
        tables.append(tabular(title, grid, ACROSS_NOTES, part.sentences if grid is grids[-1] else sentences))
    return tables


def _entry(entry: Score | str) -> Entry:
    if isinstance(entry, str):
        return text_entry(entry)
    if math.isinf(entry.mean):
        return text_entry(str(entry.mean))
    return marked_entry(round_to_interval(entry.mean, math.nan, math.nan), entry.marks, entry.lag)
