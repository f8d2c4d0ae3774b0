"""The tables of an experiment: a row for each trial, and means with their intervals."""

import json
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit

FIXED = ("cell", "scenario", "trial", "method", "status", "seconds", "error", "seed", "warnings")


def mean_interval(values: ArrayLike) -> tuple[float, float, float]:
    """The mean of the values that are not NaN, and its 95% Student's t interval, which needs two of them."""
    known = np.asarray(values, np.float64)
    known = known[~np.isnan(known)]
    mean = float(known.mean()) if len(known) else math.nan
    if len(known) < 2 or not math.isfinite(mean):
        return mean, math.nan, math.nan
    half = float(stdtrit(len(known) - 1, 0.975) * known.std(ddof=1) / math.sqrt(len(known)))
    return mean, mean - half, mean + half


def swept_columns(record: dict[str, Any]) -> dict[str, str]:
    """The column of each swept key: the key itself, unless a metric or a fixed column has that name."""
    keys = dict.fromkeys(key for cell in record["cells"] for key in cell["swept"])
    taken = {
        *FIXED,
        *record["metrics"],
        "oracle",
        "trials",
        "failures",
        "unscored",
        "metric",
        "mean",
        "low",
        "high",
        "best",
    }
    return {key: f"sweep.{key}" if key in taken else key for key in keys}


def trial_table(record: dict[str, Any], stored: pd.DataFrame) -> pd.DataFrame:
    """`trials.csv`, with the number of each row's cell as its index."""
    cells = _cell_table(record).iloc[stored["cell"]].reset_index(drop=True)
    metrics = pd.DataFrame([json.loads(text) for text in stored["metrics"]], stored.index)
    for name in metrics.columns.difference(list(record["metrics"]), sort=False):  # the parts of a metric
        record["metrics"][name] = record["metrics"][name.partition(".")[0]]
    diagnostics = pd.DataFrame([_scalars(json.loads(text)) for text in stored["diagnostics"]], stored.index)
    parts = [
        cells[["scenario"]],
        stored[["trial", "method", "status", "seconds", "error"]].astype({"seconds": float}),
        cells.drop(columns="scenario"),
        metrics[[name for name in record["metrics"] if name in metrics]],
        diagnostics.add_prefix("diagnostics."),
        stored[["seed"]].assign(warnings=[" | ".join(json.loads(text)) for text in stored["warnings"]]),
    ]
    return pd.concat(parts, axis=1).set_index(stored["cell"])


def summary_table(record: dict[str, Any], trials: pd.DataFrame) -> pd.DataFrame:
    """`summary.csv`: a row for each cell and method, best first and oracles last, indexed by the cell's number."""
    cells = _cell_table(record)
    rows = []
    for number, cell in enumerate(record["cells"]):
        here = trials.loc[[number]]
        measured = [name for name in record["metrics"] if name in here and here[name].notna().any()]
        ranking = next((name for name in (*cell["headline"], *measured) if name in measured), "seconds")
        by_method = {str(name): group.set_index("trial") for name, group in here.groupby("method", sort=False)}
        scores = {name: group[ranking].where(group["status"] == "ok") for name, group in by_method.items()}
        order = _ranked(scores, record, ranking)
        for name in order:
            group, failed = by_method[name], int((by_method[name]["status"] != "ok").sum())
            row: dict[Any, Any] = {
                "cell": number,
                **{column: cells[column].iloc[number] for column in cells},
                "method": name,
            }
            row |= {"oracle": record["methods"][name]["oracle"], "trials": len(group), "failures": failed}
            row |= {"unscored": int(scores[name].isna().sum()) - failed, "seconds": group["seconds"].mean()}
            row |= {
                "metric": ranking,
                **_with_interval(("mean", "low", "high"), scores[name]),
                "best": order[0],
            }
            row |= _with_interval(_names("difference"), scores[name] - scores[order[0]])
            for metric in measured:
                row |= _with_interval(_names(metric), group[metric])
            rows.append(row)
    return pd.DataFrame(rows).set_index("cell")


def _ranked(scores: dict[str, pd.Series], record: dict[str, Any], metric: str) -> list[str]:
    """A method that lacks scores ranks behind those that have more, so that failing on hard trials never pays."""
    sign = -1 if record["metrics"].get(metric, {}).get("better") == "higher" else 1

    def standing(name: str) -> tuple[bool, bool, int, float, str]:
        count = scores[name].count()
        return (
            count == 0,
            record["methods"][name]["oracle"],
            -count,
            sign * scores[name].mean() if count else 0,
            name,
        )

    return sorted(scores, key=standing)


def _cell_table(record: dict[str, Any]) -> pd.DataFrame:
    rows = [{"scenario": cell["scenario"], **cell["swept"]} for cell in record["cells"]]
    return pd.DataFrame(rows).rename(columns=swept_columns(record))


def _names(stem: str) -> tuple[str, str, str]:
    return stem, f"{stem}_low", f"{stem}_high"


def _with_interval(names: tuple[str, str, str], values: pd.Series) -> dict[str, float]:
    return dict(zip(names, mean_interval(values), strict=True))


def _scalars(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if isinstance(value, int | float)}
