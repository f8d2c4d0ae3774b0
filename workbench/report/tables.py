"""A comparison's table as text, the same in the terminal and on the page."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from ..experiments.comparison import Comparison

MOST_DATASETS = 6  # with more, only their pooled table is shown; summary.csv has each


@dataclass(frozen=True)
class TextTable:
    title: str
    header: list[str]
    rows: list[list[str]]


def number(value: float, sign: str = "") -> str:
    """Three significant digits, without an exponent for the usual sizes."""
    if math.isnan(value):
        return "-"
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:{sign}.3g}"
    return f"{value:{sign}.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def interval(mean: float, low: float, high: float, sign: str = "") -> str:
    return number(mean, sign) + ("" if math.isnan(low) else f" [{number(low, sign)}, {number(high, sign)}]")


def method_label(name: str, oracle: bool) -> str:
    return f"{name} (oracle)" if oracle else name


def settings(values: dict[str, Any]) -> str:
    shown = {key: f"{value:.6g}" if isinstance(value, float) else value for key, value in values.items()}
    return ", ".join(f"{key} = {value}" for key, value in shown.items() if value is not None)


def shown_cells(record: dict[str, Any]) -> dict[int, dict[str, Any]]:
    """By number, with the pooled ones first."""
    cells = dict(enumerate(record["cells"]))
    hidden = {n for cell in cells.values() if len(cell.get("pools", ())) > MOST_DATASETS for n in cell["pools"]}
    return {n: cells[n] for n in sorted(cells.keys() - hidden, key=lambda n: ("pools" not in cells[n], n))}


def ranking_tables(comparison: Comparison, *, others: bool) -> list[TextTable]:
    cells = shown_cells(comparison.record).items()
    return [ranking_table(cell, comparison.summary.loc[[n]], others=others) for n, cell in cells]


def ranking_table(cell: dict[str, Any], summary: pd.DataFrame, *, others: bool) -> TextTable:
    """The methods of one cell. With `others`, the rest of the problem's headline metrics come too."""
    first = summary.iloc[0]
    extra = [name for name in cell["headline"] if others and name != first["metric"] and name in summary]
    extra = [name for name in extra if summary[name].notna().any()]
    rows = []
    for row in summary.to_dict("records"):
        paired = interval(row["difference"], row["difference_low"], row["difference_high"], "+")
        rows.append(
            [
                method_label(row["method"], row["oracle"]),
                interval(row["mean"], row["low"], row["high"]),
                number(row["median"]),
                row["verdict"] if row["verdict"] in ("best", "no score") else f"{paired} {row['verdict']}",
                *(number(row[name]) for name in extra),
                "-" if math.isnan(row["lost"]) else f"{row['lost']:.0%}",
                f"{row['failures']} (+{row['unscored']} unscored)" if row["unscored"] else str(row["failures"]),
                number(row["seconds"]),
            ]
        )
    trials = "1 trial" if first["trials"] == 1 else f"{first['trials']} trials"
    title = ", ".join(filter(None, [cell["scenario"], settings(cell["swept"]), trials]))
    if first["metric"] == "seconds" and summary["mean"].notna().any():
        title += " (no truth to score against)"
    return TextTable(
        title,
        [
            "method",
            f"{first['metric']} [95% CI]",
            "median",
            "paired difference from the best",
            *extra,
            "lost",
            "failures",
            "CPU s",
        ],
        rows,
    )


def metrics_table(record: dict[str, Any], summary: pd.DataFrame, title: str) -> TextTable:
    """Every metric of one cell: a row for each metric and a column for each method."""
    names = [name for name in record["metrics"] if name in summary and summary[name].notna().any()]
    methods = summary.to_dict("records")
    rows = [[name, *(interval(m[name], m[f"{name}_low"], m[f"{name}_high"]) for m in methods)] for name in names]
    return TextTable(title, ["metric", *summary["method"]], rows)
