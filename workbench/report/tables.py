"""A comparison's tables as rows of text, which the terminal, the Markdown file and the page all show.

A cell is one setting of an experiment: a scenario or dataset, with one value for each swept key. A `Row` holds the
statistics of one method in one cell.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..experiments.lags import ALL, scans_of
from ..experiments.ranking import Row
from ..experiments.results import Results
from ..experiments.summary import ONE_RECORDING, YIELDING, paired_column, shown_cells
from .formatting import (
    comma_separated,
    counted,
    interval,
    lag_text,
    method_labels,
    number,
    settings_text,
    trials_text,
    value_text,
)
from .headlines import allows_test, among_online, caveats, has_two_contests, headlines, reference_row
from .training import training_column

Columns = dict[str, list[str]]  # each heading, with the entries below it
SHOWN_RATIOS = ("hota", "deta", "assa", "loca", "mota", "motp", "idf1")
SHOWN_COUNTS = ("switches", "fragmentations", "misses", "false_positives")


@dataclass(frozen=True)
class TextTable:
    """A table whose entries are already text, with any sentences that stand below it."""

    title: str
    header: list[str]
    rows: list[list[str]]
    sentences: list[str] = field(default_factory=list)

    @classmethod
    def from_columns(cls, title: str, columns: Columns, sentences: list[str]) -> "TextTable":
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return cls(title, list(columns), rows, sentences)


def ranking_tables(results: Results, *, others: bool) -> list[TextTable]:
    """A table for each cell that is shown, and then one for each swept option. `others` is as for `ranking_table`."""
    cells = shown_cells(results.record)
    tables = []
    for cell_number, cell in cells.items():
        summary = results.summary.loc[[cell_number]]
        tables.append(ranking_table(results.record, cell, summary, others=others))
        tables += combined_tables(results, cell_number)
    return tables + sweep_tables(results, cells)


def combined_tables(results: Results, cell_number: int) -> list[TextTable]:
    """TrackEval's combined figures of each method, if the cell pools recordings of boxes."""
    if cell_number not in results.combined.index:
        return []
    cell = results.record["cells"][cell_number]
    rows = results.combined.loc[[cell_number]].set_index("method").drop(columns=["scenario", *cell["swept"]])
    figures = {str(method): row.dropna().to_dict() for method, row in rows.iterrows()}
    title = comma_separated(cell["scenario"], settings_text(cell["swept"]), "combined as TrackEval does")
    return figure_tables(title, "method", figures)


def figure_tables(title: str, heading: str, figures: Mapping[str, Mapping[Any, float]]) -> list[TextTable]:
    """HOTA, CLEAR and IDF1 of some sequences or methods: a table for each class, or else one."""
    keys = [key for row in figures.values() for key in row]
    classes = dict.fromkeys(key.removeprefix("hota.") for key in keys if key.startswith("hota."))
    suffixes = {comma_separated(title, name): f".{name}" for name in classes}
    suffixes[comma_separated(title, "all classes" if classes else "")] = ""

    tables = []
    for class_title, suffix in suffixes.items():
        rows = {label: row for label, row in figures.items() if f"hota{suffix}" in row}
        columns = {heading: list(rows)}
        for name in SHOWN_RATIOS:
            columns[name] = [f"{row.get(name + suffix, math.nan):.4f}" for row in rows.values()]
        for name in SHOWN_COUNTS:
            columns[name] = [f"{row[name + suffix]:.0f}" for row in rows.values()]
        tables.append(TextTable.from_columns(class_title, columns, []))
    return tables


def ranking_table(
    record: dict[str, Any], cell: dict[str, Any], summary: pd.DataFrame, *, others: bool, rows: list[Row] | None = None
) -> TextTable:
    """The methods of one cell, best first.

    Args:
        record: The experiment's record.
        cell: The cell's entry in the record.
        summary: The cell's rows of the summary.
        others: Whether to add the means of the problem's other headline metrics.
        rows: A `Contest`'s rows, to rank by another metric than the summary's.
    """
    if rows is None:
        rows = rows_of_summary(record, summary)
    metric = rows[0]["metric"]
    ranking_metric = rows[0]["ranked_by"]
    methods = [row["method"] for row in rows]
    summary_order = pd.Index(summary["method"]).get_indexer(pd.Index(methods))

    def mean_column(name: str) -> list[str]:
        return [number(mean) for mean in summary[name].to_numpy(float)[summary_order]]

    columns = {"method": list(method_labels(rows).values())}
    columns |= _score_columns(rows)
    if ranking_metric != metric:
        columns[f"ranked by {ranking_metric}"] = mean_column(ranking_metric)
    columns |= _test_columns(rows, reference_row(rows), _test_heading(record, rows[0]))
    if has_two_contests(rows):
        columns["among online"] = [_online_verdict(row, among_online(rows)[0]) for row in rows]
    if others:
        for name in cell["headline"]:
            if name not in (metric, ranking_metric) and _has_values(summary, name):
                columns[name] = mean_column(name)
    columns["lost"] = [_percentage(row["lost"]) for row in rows]
    columns["failures"] = [_failures(row) for row in rows]
    columns["CPU s"] = [number(row["seconds"]) for row in rows]
    columns |= training_column(rows)
    columns |= _latency_columns(rows)
    columns |= _note_column(rows)
    title = _ranking_title(cell, summary, rows[0]["trials"])
    return TextTable.from_columns(title, columns, [*headlines(rows), *caveats(record, cell, rows)])


def sweep_tables(results: Results, cell_numbers: Collection[int]) -> list[TextTable]:
    """For those cells, a table for each swept option of each method, which ranks the option's values."""
    if results.sweeps.empty:
        return []
    sweeps = results.sweeps[results.sweeps.index.isin(list(cell_numbers))]

    tables = []
    for _, sweep in sweeps.groupby(["scenario", "method", "key", "held"], sort=False):
        rows = sweep.to_dict("records")
        first = rows[0]
        columns = {first["key"]: [value_text(row["value"]) for row in rows]}
        if any(row["lag"] not in (ALL, None) for row in rows):
            columns["runs"] = ["-" if row["lag"] is None else lag_text(row["lag"]) for row in rows]
        columns |= _score_columns(rows)
        columns |= _test_columns(rows, first, "paired difference from the best")
        columns |= _note_column(rows)

        subject = f"{first['method']} along {first['key']}"
        trials = trials_text(results.record["cells"][sweep.index[0]], first["trials"])
        title = comma_separated(first["scenario"], first["held"], subject, trials)
        tables.append(TextTable.from_columns(title, columns, []))
    return tables


def metrics_table(record: dict[str, Any], summary: pd.DataFrame, title: str) -> TextTable:
    """Every metric of one cell, with a row for each metric and a column for each method."""
    methods = summary.to_dict("records")
    rows = []
    for metric in record["metrics"]:
        if not _has_values(summary, metric):
            continue
        row = [metric]
        for scores in methods:
            row.append(interval(scores[metric], scores[f"{metric}_low"], scores[f"{metric}_high"]))
        rows.append(row)
    return TextTable(title, ["metric", *method_labels(rows_of_summary(record, summary)).values()], rows)


def rows_of_summary(record: dict[str, Any], summary: pd.DataFrame) -> list[Row]:
    """The summary's rows, with the usual name for any column that was renamed because a metric has that name."""
    rows = summary.to_dict("records")
    for row in rows:
        for name in YIELDING:
            row[name] = row[paired_column(record, name)]
    return rows


def _has_values(summary: pd.DataFrame, column: str) -> bool:
    return column in summary and bool(summary[column].notna().any())


def _ranking_title(cell: dict[str, Any], summary: pd.DataFrame, trials: int) -> str:
    title = comma_separated(cell["scenario"], settings_text(cell["swept"]), trials_text(cell, trials))
    if summary["metric"].iloc[0] == "seconds" and _has_values(summary, "mean"):
        title += " (no truth to score against)"
    if _has_values(summary, "scoring.trackeval"):
        title += ", by TrackEval's conventions"
    return title


def _test_heading(record: dict[str, Any], row: Row) -> str:
    user_chose_reference = row["reference"] == record["choices"].get("reference")
    reference = row["reference"] if user_chose_reference else "the best"
    if row["ranked_by"] == row["metric"]:
        return f"paired difference from {reference}"
    return f"paired difference in {row['ranked_by']} from {reference}"


def _score_columns(rows: list[Row]) -> Columns:
    means = [interval(row["mean"], row["low"], row["high"]) for row in rows]
    medians = [number(row["median"]) for row in rows]
    return {f"{rows[0]['metric']} [95% CI]": means, "median": medians}


def _test_columns(rows: list[Row], reference: Row, heading: str) -> Columns:
    verdicts = []
    tallies = []
    for row in rows:
        if row is reference or row["verdict"] == "no score":
            verdicts.append(row["verdict"])
            tallies.append("-")
        else:
            difference = interval(row["difference"], row["difference_low"], row["difference_high"], "+")
            verdicts.append(f"{difference} {verdict_text(row, reference)}")
            tallies.append(f"{row['wins']}:{row['losses']}")
    return {heading: verdicts, "wins:losses": tallies}


def verdict_text(row: Row, reference: Row) -> str:
    """A row's verdict, with whatever limits it."""
    text = _qualified(row["verdict"], row, was_tested=not math.isnan(row["p"]))
    if row["like_for_like"]:
        return text
    has_more = scans_of(row["lag"]) > scans_of(reference["lag"])
    return f"{text}, with {'more' if has_more else 'less'} hindsight"


def _online_verdict(row: Row, best_online: Row) -> str:
    if math.isnan(row["online_rank"]):
        return "-"
    return _qualified(row["online_verdict"], row, was_tested=allows_test(row, best_online))


def _qualified(verdict: str, row: Row, *, was_tested: bool) -> str:
    if verdict == "no clear difference" and not was_tested:
        return "no test"
    from_seeds_alone = verdict in ("better", "worse") and row["scope"] == ONE_RECORDING
    return f"{verdict} on this recording" if from_seeds_alone else verdict


def _latency_columns(rows: list[Row]) -> Columns:
    """The median and the 99th percentile of a step's time, or no columns if no method has a step."""
    if all(math.isnan(row["latency_median"]) for row in rows):
        return {}
    return {
        "step ms": [number(1000 * row["latency_median"]) for row in rows],
        "p99 ms": [number(1000 * row["latency_p99"]) for row in rows],
    }


def _note_column(rows: list[Row]) -> Columns:
    """The column of notes, or no column if no row has one."""
    notes = [_note(row) for row in rows]
    return {"note": notes} if any(notes) else {}


def _note(row: Row) -> str:
    remarks = []
    if row["carried_by"]:
        verb = "carry" if row["carried_by"] > 1 else "carries"
        remarks.append(f"{counted(row['carried_by'], 'trial')} {verb} the mean")
    if row["held_back"]:
        remarks.append(f"held back in {counted(row['held_back'], 'trial')} for answering less")
    return "; ".join(remarks)


def _percentage(share: float) -> str:
    return "-" if math.isnan(share) else f"{share:.0%}"


def _failures(row: Row) -> str:
    if row["unscored"]:
        return f"{row['failures']} (+{row['unscored']} unscored)"
    return str(row["failures"])
