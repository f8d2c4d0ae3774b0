"""The table across sources for a paper: `ranks.tex`."""

import math

from ..experiments.results import Results
from .across import Part, Score, scores_part, tests_part
from .booktabs import Column, Entry, Grid, tabular, text_entry
from .development import DEVELOPED_ON
from .journal import FALLBACK_RULES, NOTES, TWO_COLUMNS, marked_entry, round_to_interval
from .names import Names

BROAD_PAGE = 465  # points. Pages of two columns have more, from the class `article` to IEEE's.
# An online run has no mark here, since most are.
ACROSS_NOTES = NOTES | {r"\mathrm{(": "In brackets: the run's lag, in scans, where it was not online; all is offline."}


def latex_tables(results: Results) -> str:
    """The text of a LaTeX file with the scores and the tests of each problem, each as a `table*`."""
    record = results.record
    names = Names(record)
    blocks = []
    for across in results._across:
        blocks.append(_floats_that_fit(scores_part(record, across, names)))
        blocks.append(_floats_that_fit(tests_part(record, across, names, with_verdicts=False)))
    comment = "% Needs \\usepackage{booktabs}. Each table fits two columns, or a page of one.\n"
    return comment + "\n\n".join([FALLBACK_RULES, *blocks]) + "\n"


def _floats_that_fit(part: Part) -> str:
    """A table that takes fewer pieces on a broad page is written both ways, and LaTeX picks one."""
    narrow = _tabulars(part, TWO_COLUMNS)
    broad = _tabulars(part, BROAD_PAGE)
    if len(narrow) == len(broad):
        return _floats(narrow)
    return "\n".join([rf"\ifdim\textwidth>{BROAD_PAGE}pt", _floats(broad), r"\else", _floats(narrow), r"\fi"])


def _floats(tables: list[str]) -> str:
    return "\n".join(f"\\begin{{table*}}\n{table}\n\\end{{table*}}" for table in tables)


def _tabulars(part: Part, width: float) -> list[str]:
    """As many tables as it takes to fit the width. The sentences stand below the last."""
    columns = []
    for strip in part.strips:
        entries = {part.methods[method]: _entry(entry) for method, entry in strip.entries.items()}
        columns.append(Column(strip.heading, entries, narrow=True))
    head_names = [""] * (len(columns[0].heading) - 1) + ["method"]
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
