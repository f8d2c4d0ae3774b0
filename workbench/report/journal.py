"""Tables for a paper, `summary.tex` and `summary-wide.tex`: methods against settings, each narrow enough to fit."""

import math
from itertools import chain
from typing import Any, NamedTuple

from ..experiments.lags import Lag
from ..experiments.ranking import Row, is_higher
from ..experiments.results import Results
from ..experiments.summary import Contest, shown_cells
from .booktabs import MISSING, Column, Entry, Grid, tabular
from .development import development_mark, development_notes
from .formatting import LAG_VARIES, comma_separated, counted, method_labels, settings_text, trials_text, value_text
from .headlines import caveats, headlines, leaders
from .marks import Marks, limits_of_marks, marks_of
from .names import Names
from .training import training_sentences

# Points. The narrowest usual column is that of the class `article` in two columns. Its whole line is 345 points, and
# those of other classes are wider.
ONE_COLUMN = 225
TWO_COLUMNS = 340

# Upper bounds on the widths of the parts of an entry, in points.
DIGIT_WIDTH = 5
SMALL_DIGIT_WIDTH = 3.7
PLUS_MINUS_WIDTH = 9
POWER_OF_TEN_WIDTH = 32
FOOTNOTE_MARK_WIDTH = 4
ENTRY_MARGIN = 2

# With these, the tables also compile in a document that does not load booktabs.
FALLBACK_RULES = (
    r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}"
)
# Each note, by the LaTeX in a table's body that calls for it.
NOTES = {
    r"\pm": r"Means with 95\% intervals.",
    "^{+": r"Means with 95\% intervals.",
    r"\mathbf": "Bold: best.",
    r"\dagger": r"$\dagger$~No clear difference from the best.",
    r"\underline": "Underlined: best of the online methods.",
    r"\ddagger": r"$\ddagger$~No clear difference from the best of the online methods.",
    r"\mathrm{(": "In brackets: the run's lag, in scans; 0 is online.",
    "*}": "*~Some trials have no score.",
}


class RoundedMean(NamedTuple):
    """A mean with the digits that its interval justifies.

    Attributes:
        mean: Its digits.
        above: The distance from the mean to the upper end of the interval; empty if there is no interval.
        below: The same, to the lower end.
        power: A power of ten that was taken out of all three.
    """

    mean: str
    above: str
    below: str
    power: int


def journal_tables(results: Results, contests: list[Contest], *, wide: bool) -> str:
    """The text of a LaTeX file of tables.

    For one column they are bare, to go into a float of the user's. If `wide`, each is a `table*` for two columns.
    """
    record = results.record
    names = Names(record)
    cells = shown_cells(record)
    width = TWO_COLUMNS if wide else ONE_COLUMN

    tables = []
    for cell_numbers in _cells_by_table(cells, contests):
        table_cells = [cells[n] for n in cell_numbers]
        table_contests = [contests[n] for n in cell_numbers]
        if len(cell_numbers) == 1:
            title, grid = _methods_against_metrics(record, table_cells[0], table_contests[0], names)
            parts = grid.split(width)
        else:
            title, grid = _methods_against_settings(record, table_cells, table_contests, names)
            parts = min(grid.split(width), grid.transposed().split(width), key=len)

        # The winners are by the metric of the first part. A later part has others, whose best may be another method.
        rankings = [contest.rows(contest.metric, None) for contest in table_contests]
        tables.append(tabular(title, parts[0], NOTES, _outcome(record, table_cells, rankings, names)))
        limits = limits_of_marks(rankings) + development_notes(record, table_cells)
        tables += [tabular(title, part, NOTES, limits) for part in parts[1:]]

    if wide:
        room = "two columns, or a page of one"
        blocks = [f"\\begin{{table*}}\n{table}\n\\end{{table*}}" for table in tables]
    else:
        room = "one column; put it into a float of your own"
        blocks = [f"{table}\\par\\medskip" for table in tables]
    comment = f"% Needs \\usepackage{{booktabs}}. Each table fits {room}.\n"
    return comment + "\n\n".join([FALLBACK_RULES, *blocks]) + "\n"


def round_to_interval(mean: float, low: float, high: float) -> RoundedMean:
    """Round a mean at the first digit of its interval's half-width, or at the second if that begins with 1 or 2.

    So 3.14159 in [2.7, 3.6] is 3.1, and in [3.02, 3.26] it is 3.14. A mean with no interval keeps three digits.
    """
    half_width = (high - low) / 2
    has_interval = math.isfinite(half_width) and half_width > 1e-9 * abs(mean)
    if has_interval:
        last_place = _exponent(half_width / 3)
        size = max(abs(mean), half_width)
    else:
        last_place = _exponent(abs(mean)) - 2 if mean else 0
        size = abs(mean)

    needs_power = size > 0 and not 1e-3 <= size < 1e6
    power = _exponent(size) if needs_power else 0
    decimals = power - last_place

    def digits(value: float) -> str:
        rounded = round(value / 10.0**power, decimals) + 0.0  # Adding zero turns -0.0 into 0.0.
        return f"{rounded:.{max(decimals, 0)}f}"

    if not has_interval:
        return RoundedMean(digits(mean), "", "", power)
    return RoundedMean(digits(mean), digits(high - mean), digits(mean - low), power)


def marked_entry(rounded: RoundedMean, marks: Marks, lag: Lag) -> Entry:
    """A mean with its marks, and with a lag unless that is None."""
    raised = []
    if marks.undecided:
        raised.append(r"$\dagger$")
    if marks.undecided_online:
        raised.append(r"$\ddagger$")
    width = FOOTNOTE_MARK_WIDTH * len(raised) + ENTRY_MARGIN
    if lag is not None:
        raised.append(rf"$\mathrm{{({lag})}}$")
        width += FOOTNOTE_MARK_WIDTH * len(f"({lag})")
    if marks.lacks_scores:
        raised.append("*")
        width += FOOTNOTE_MARK_WIDTH

    latex = _formula(rounded, bold=marks.best, underlined=marks.best_online)
    if raised:
        latex += rf"\textsuperscript{{{''.join(raised)}}}"
    return Entry(latex, width + _formula_width(rounded))


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))


def _cells_by_table(cells: dict[int, dict[str, Any]], contests: list[Contest]) -> list[list[int]]:
    """The numbers of the cells that share a table: those of one scenario's sweep, or else of one problem and metric."""
    groups: dict[tuple[str, str, str], list[int]] = {}
    for cell_number, cell in cells.items():
        swept_scenario = cell["scenario"] if cell["swept"] else ""
        key = (cell["problem"], contests[cell_number].metric, swept_scenario)
        groups.setdefault(key, []).append(cell_number)
    return list(groups.values())


def _methods_against_metrics(
    record: dict[str, Any], cell: dict[str, Any], contest: Contest, names: Names
) -> tuple[str, Grid]:
    """The title and the grid of a lone cell, with a column for each headline metric and one for the CPU time."""
    headline = [metric for metric in cell["headline"] if metric in contest.measured]
    metrics = dict.fromkeys([contest.metric, *headline, "seconds"])
    rankings = [contest.rows(metric, None) for metric in metrics]
    grid = _grid(["method"], [[names.metric(metric)] for metric in metrics], rankings, names)
    trials = trials_text(cell, rankings[0][0]["trials"])
    source = names.source(cell) + development_mark(record, cell)
    return comma_separated(source, settings_text(names.swept(cell)), trials), grid


def _methods_against_settings(
    record: dict[str, Any], cells: list[dict[str, Any]], contests: list[Contest], names: Names
) -> tuple[str, Grid]:
    """The title and the grid of several cells that one metric ranks, with a column for each cell."""
    first = cells[0]
    if first["swept"]:
        subject = names.source(first) + development_mark(record, first)
        head_names = list(names.swept(first))
        headings = [list(map(value_text, cell["swept"].values())) for cell in cells]
    else:
        subject = first["problem"]
        head_names = [""]
        headings = [[names.source(cell) + development_mark(record, cell)] for cell in cells]

    metric = contests[0].metric
    rankings = [contest.rows(metric, None) for contest in contests]
    better = "higher" if is_higher(record, metric) else "lower"
    title = f"{subject}: {names.metric(metric)} ({better} is better), {_trial_counts(cells, rankings)}"
    return title, _grid(head_names, headings, rankings, names)


def _trial_counts(cells: list[dict[str, Any]], rankings: list[list[Row]]) -> str:
    """Such as `20 trials`, or `1 to 20 trials` if the columns differ."""
    counts = [rows[0]["trials"] for rows in rankings]
    texts = list(dict.fromkeys(map(trials_text, cells, counts)))
    if len(texts) <= 2:
        return ", or ".join(texts)
    return f"{min(counts)} to {counted(max(counts), 'trial')}"


def _outcome(record: dict[str, Any], cells: list[dict[str, Any]], rankings: list[list[Row]], names: Names) -> list[str]:
    """Who wins in the cells of a table, and what limits that."""
    named = [names.in_rows(rows) for rows in rankings]
    if len(cells) > 1:
        training = training_sentences(cells, list(chain.from_iterable(named)))
        return [leaders(named), *limits_of_marks(rankings), *development_notes(record, cells), *training]
    ranked_by = f"Ranked by {names.metric(rankings[0][0]['ranked_by'])}."
    return [ranked_by, *headlines(named[0]), *caveats(record, cells[0], named[0])]


def _grid(head_names: list[str], headings: list[list[str]], rankings: list[list[Row]], names: Names) -> Grid:
    """A grid with a column for each ranking, and a row for each method. Oracles come last."""
    all_rows = list(chain.from_iterable(rankings))
    all_rows.sort(key=lambda row: row["oracle"])
    labels = method_labels(all_rows, names.method)

    columns = []
    for heading, rows in zip(headings, rankings, strict=True):
        entries = {}
        for row in rows:
            label = labels[row["method"]]
            entries[label] = _entry(row, rows, with_lag=LAG_VARIES in label)
        columns.append(Column(heading, entries))
    return Grid(head_names, list(labels.values()), columns)


def _entry(row: Row, ranking: list[Row], *, with_lag: bool) -> Entry:
    """A method's mean with its marks. `ranking` has all the rows of the column, best first and tested against it."""
    if not math.isfinite(row["mean"]):
        return MISSING
    rounded = round_to_interval(row["mean"], row["low"], row["high"])
    return marked_entry(rounded, marks_of(row, ranking), row["lag"] if with_lag else None)


def _formula(rounded: RoundedMean, *, bold: bool, underlined: bool) -> str:
    text = rf"\mathbf{{{rounded.mean}}}" if bold else rounded.mean
    if underlined:
        text = rf"\underline{{{text}}}"
    if rounded.above:
        if rounded.above == rounded.below:
            text += rf"\,{{\scriptstyle\pm{rounded.above}}}"
        else:
            text += f"^{{+{rounded.above}}}_{{-{rounded.below}}}"
        if rounded.power:
            text = f"({text})"
    if rounded.power:
        text += rf"{{\cdot}}10^{{{rounded.power}}}"
    return f"${text}$"


def _formula_width(rounded: RoundedMean) -> float:
    width: float = DIGIT_WIDTH * len(rounded.mean)
    if rounded.above:
        width += SMALL_DIGIT_WIDTH * max(len(rounded.above), len(rounded.below))
        width += PLUS_MINUS_WIDTH
    if rounded.power:
        width += POWER_OF_TEN_WIDTH
    return width
