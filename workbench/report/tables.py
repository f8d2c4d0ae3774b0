"""A comparison's tables as rows of text, which the terminal, the Markdown file and the page all show.

A cell is one setting of an experiment: a scenario or dataset, with one value for each swept key. A `Row` holds the
statistics of one method in one cell.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..experiments.ranking import Row
from ..experiments.results import Results
from ..experiments.summary import YIELDING, paired_column, shown_cells
from .formatting import comma_separated, counted, interval, method_label, number, settings_text, value_text

Columns = dict[str, list[str]]  # each heading, with the entries below it
UNTESTED_VERDICTS = ("best", "reference", "no score")


@dataclass(frozen=True)
class TextTable:
    """A table whose entries are already text."""

    title: str
    header: list[str]
    rows: list[list[str]]

    @classmethod
    def from_columns(cls, title: str, columns: Columns) -> "TextTable":
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        return cls(title, list(columns), rows)


def ranking_tables(results: Results, *, others: bool) -> list[TextTable]:
    """A table for each cell that is shown, and then one for each swept option. `others` is as for `ranking_table`."""
    cells = shown_cells(results.record)
    tables = []
    for cell_number, cell in cells.items():
        summary = results.summary.loc[[cell_number]]
        tables.append(ranking_table(results.record, cell, summary, others=others))
    return tables + sweep_tables(results, cells)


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
        rows = _rows_of_summary(record, summary)
    metric = rows[0]["metric"]
    ranking_metric = rows[0]["ranked_by"]
    methods = [row["method"] for row in rows]
    summary_order = pd.Index(summary["method"]).get_indexer(pd.Index(methods))

    def mean_column(name: str) -> list[str]:
        return [number(mean) for mean in summary[name].to_numpy(float)[summary_order]]

    columns = {"method": [method_label(method, record["methods"]) for method in methods]}
    columns |= _score_columns(rows)
    if ranking_metric != metric:
        columns[f"ranked by {ranking_metric}"] = mean_column(ranking_metric)
    columns |= _test_columns(rows, _test_heading(record, rows[0]))
    if others:
        for name in cell["headline"]:
            if name not in (metric, ranking_metric) and _has_values(summary, name):
                columns[name] = mean_column(name)
    columns["lost"] = [_percentage(row["lost"]) for row in rows]
    columns["failures"] = [_failures(row) for row in rows]
    columns["CPU s"] = [number(row["seconds"]) for row in rows]
    columns |= _note_column(rows)
    return TextTable.from_columns(_ranking_title(cell, summary, rows[0]["trials"]), columns)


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
        columns |= _score_columns(rows)
        columns |= _test_columns(rows, "paired difference from the best")
        columns |= _note_column(rows)

        subject = f"{first['method']} along {first['key']}"
        title = comma_separated(first["scenario"], first["held"], subject, counted(first["trials"], "trial"))
        tables.append(TextTable.from_columns(title, columns))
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
    return TextTable(title, ["metric", *summary["method"]], rows)


def _rows_of_summary(record: dict[str, Any], summary: pd.DataFrame) -> list[Row]:
    """The summary's rows, with the usual name for any column that was renamed because a metric has that name."""
    rows = summary.to_dict("records")
    for row in rows:
        for name in YIELDING:
            row[name] = row[paired_column(record, name)]
    return rows


def _has_values(summary: pd.DataFrame, column: str) -> bool:
    return column in summary and bool(summary[column].notna().any())


def _ranking_title(cell: dict[str, Any], summary: pd.DataFrame, trials: int) -> str:
    title = comma_separated(cell["scenario"], settings_text(cell["swept"]), counted(trials, "trial"))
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


def _test_columns(rows: list[Row], heading: str) -> Columns:
    verdicts = []
    tallies = []
    for row in rows:
        if row["verdict"] in UNTESTED_VERDICTS:
            verdicts.append(row["verdict"])
            tallies.append("-")
        else:
            difference = interval(row["difference"], row["difference_low"], row["difference_high"], "+")
            verdicts.append(f"{difference} {row['verdict']}")
            tallies.append(f"{row['wins']}:{row['losses']}")
    return {heading: verdicts, "wins:losses": tallies}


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
