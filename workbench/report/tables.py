"""A comparison's table as text, the same in the terminal and on the page."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..experiments.ranking import Row
from ..experiments.results import Results
from ..experiments.summary import YIELDING, paired_column, shown_cells


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]


def number(value: float, sign: str = "", digits: int = 3) -> str:
    """With that many significant digits, and without an exponent for the usual sizes."""
    if math.isnan(value):
        return "-"
    if value == 0:
        return "0"
    if not 1e-4 <= abs(value) < 1e9:
        return f"{value:{sign}.{digits}g}"
    return f"{value:{sign}.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"


def interval(mean: float, low: float, high: float, sign: str = "") -> str:
    """Three digits, or as many more as tell its ends apart."""
    digits = next((own for own in range(3, 7) if number(low, sign, own) != number(high, sign, own)), 3)
    mean_text, *ends = (number(value, sign, digits) for value in (mean, low, high))
    return mean_text if math.isnan(low) else f"{mean_text} [{', '.join(ends)}]"


def method_label(name: str, methods: dict[str, Any]) -> str:
    """`methods` is the record's entry."""
    return name + "".join(f" ({mark})" for mark in ("oracle", "online") if methods[name].get(mark))


def counted(count: int, thing: str) -> str:
    return f"{count} {thing}{'s' * (count != 1)}"


def spelt(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def settings(values: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {spelt(value)}" for key, value in values.items() if value is not None)


def ranking_tables(results: Results, *, others: bool) -> list[TextTable]:
    """Those of the cells, and then those of the swept options."""
    record = results.record
    shown = shown_cells(results.record)
    tables = [ranking_table(record, cell, results.summary.loc[[n]], others=others) for n, cell in shown.items()]
    return tables + sweep_tables(results, shown)


def ranking_table(
    record: dict[str, Any], cell: dict[str, Any], summary: pd.DataFrame, *, others: bool, rows: list[Row] | None = None
) -> TextTable:
    """The methods of one cell. With `others`, the rest of the problem's headline metrics come too.

    `rows` are a `Contest`'s, for another metric than the summary's.
    """
    if rows is None:
        rows = [own | {key: own[paired_column(record, key)] for key in YIELDING} for own in summary.to_dict("records")]
    metric, ranking, reference = (rows[0][name] for name in ("metric", "ranked_by", "reference"))
    extra = [name for name in cell["headline"] if others and name not in (metric, ranking) and name in summary]
    places = pd.Index(summary["method"]).get_indexer(pd.Index([row["method"] for row in rows]))
    means = {name: summary[name].to_numpy(float)[places] for name in (ranking, *extra)}
    columns = {"method": [method_label(row["method"], record["methods"]) for row in rows]} | _means(rows)
    if ranking != metric:
        columns[f"ranked by {ranking}"] = list(map(number, means[ranking]))
    against = reference if reference == record["choices"].get("reference") else "the best"
    columns |= _tests(rows, f"paired difference{f' in {ranking}' * (ranking != metric)} from {against}")
    columns |= {name: list(map(number, means[name])) for name in extra if pd.notna(means[name]).any()}
    columns |= {
        "lost": ["-" if math.isnan(row["lost"]) else f"{row['lost']:.0%}" for row in rows],
        "failures": [f"{row['failures']}{f' (+{n} unscored)' if (n := row['unscored']) else ''}" for row in rows],
        "CPU s": [number(row["seconds"]) for row in rows],
    }
    title = ", ".join(filter(None, [cell["scenario"], settings(cell["swept"]), counted(rows[0]["trials"], "trial")]))
    if summary["metric"].iloc[0] == "seconds" and summary["mean"].notna().any():
        title += " (no truth to score against)"
    if "scoring.trackeval" in summary and summary["scoring.trackeval"].notna().any():
        title += ", by TrackEval's conventions"
    return _table(title, columns | _notes(rows))


def sweep_tables(results: Results, numbers: Collection[int]) -> list[TextTable]:
    """For the cells of `numbers`, a table for each swept option of each method."""
    if results.sweeps.empty:
        return []
    tables = []
    sweeps = results.sweeps[results.sweeps.index.isin(list(numbers))]
    for _, line in sweeps.groupby(["scenario", "method", "key", "held"], sort=False):
        rows = line.to_dict("records")
        scenario, method, key, held, trials = (rows[0][own] for own in ("scenario", "method", "key", "held", "trials"))
        columns = {key: [spelt(row["value"]) for row in rows]}
        columns |= _means(rows) | _tests(rows, "paired difference from the best") | _notes(rows)
        tables.append(
            _table(
                ", ".join(filter(None, [scenario, held, f"{method} along {key}", counted(trials, "trial")])), columns
            )
        )
    return tables


def _means(rows: list[Row]) -> dict[str, list[str]]:
    return {
        f"{rows[0]['metric']} [95% CI]": [interval(row["mean"], row["low"], row["high"]) for row in rows],
        "median": [number(row["median"]) for row in rows],
    }


def _tests(rows: list[Row], heading: str) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {heading: [], "wins:losses": []}
    for row in rows:
        paired = interval(row["difference"], row["difference_low"], row["difference_high"], "+")
        untested = row["verdict"] in ("best", "reference", "no score")
        columns[heading].append(row["verdict"] if untested else f"{paired} {row['verdict']}")
        columns["wins:losses"].append("-" if untested else f"{row['wins']}:{row['losses']}")
    return columns


def _notes(rows: list[Row]) -> dict[str, list[str]]:
    def note(carried_by: int, held_back: int) -> str:
        few = f"{counted(carried_by, 'trial')} {'carry' if carried_by > 1 else 'carries'} the mean"
        silent = f"held back in {counted(held_back, 'trial')} for answering less"
        return "; ".join([few] * bool(carried_by) + [silent] * bool(held_back))

    notes = [note(row["carried_by"], row["held_back"]) for row in rows]
    return {"note": notes} if any(notes) else {}


def _table(title: str, columns: dict[str, list[str]]) -> TextTable:
    return TextTable(title, list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def metrics_table(record: dict[str, Any], summary: pd.DataFrame, title: str) -> TextTable:
    """Every metric of one cell: a row for each metric and a column for each method."""
    names = [name for name in record["metrics"] if name in summary and summary[name].notna().any()]
    methods = summary.to_dict("records")
    rows = [[name, *(interval(m[name], m[f"{name}_low"], m[f"{name}_high"]) for m in methods)] for name in names]
    return TextTable(title, ["metric", *summary["method"]], rows)
