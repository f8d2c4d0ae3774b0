"""The tables of an experiment: a row for each trial, and means with their intervals."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..metrics.scoring import BROKEN
from .replay import replay_command
from .statistics import mean_interval, paired_intervals

FIXED = [
    "cell", "scenario", "trial", "method", "status", "seconds", "error", "seed", "warnings", "replay", "oracle",
    "trials", "failures", "unscored", "metric", "mean", "low", "high", "median", "lost", "best", "difference",
    "verdict",
]  # fmt: skip


def swept_columns(record: dict[str, Any]) -> dict[str, str]:
    """The column of each swept key: the key itself, unless a metric or a fixed column has that name."""
    keys = dict.fromkeys(key for cell in record["cells"] for key in cell["swept"])
    return {key: f"sweep.{key}" if key in (*FIXED, *record["metrics"]) else key for key in keys}


def trial_table(record: dict[str, Any], stored: pd.DataFrame) -> pd.DataFrame:
    """`trials.csv`, with the number of each row's cell as its index. The parts of metrics join the record's."""
    metrics, diagnostics = (_unpacked(stored[name]) for name in ("metrics", "diagnostics"))
    for name in metrics.columns.difference(list(record["metrics"]), sort=False):
        record["metrics"][name] = record["metrics"][name.partition(".")[0]]
    cells = _cell_table(record).iloc[stored["cell"]].reset_index(drop=True)
    failed = stored.loc[stored["status"] != "ok", ["cell", "method", "seed"]]
    commands = [replay_command(record, *row) for row in failed.to_numpy().tolist()]
    parts = [
        cells[["scenario"]],
        stored[["trial", "method", "status", "seconds", "error"]].astype({"seconds": float}),
        cells.drop(columns="scenario"),
        metrics[[name for name in record["metrics"] if name in metrics]],
        diagnostics.add_prefix("diagnostics."),
        stored[["seed"]].assign(
            warnings=[" | ".join(json.loads(text)) for text in stored["warnings"]],
            replay=pd.Series(commands, failed.index, str).reindex(stored.index, fill_value=""),
        ),
    ]
    return pd.concat(parts, axis=1).set_index(stored["cell"])


def summary_table(record: dict[str, Any], trials: pd.DataFrame) -> pd.DataFrame:
    """`summary.csv`: a row for each cell and method, best first and oracles last, indexed by the cell's number."""
    cells = _cell_table(record)
    by_cell: dict[Any, pd.DataFrame] = dict(list(trials.groupby(level=0)))
    rows = []
    for number, cell in enumerate(record["cells"]):
        here = _pooled([by_cell[n] for n in cell["pools"]]) if "pools" in cell else by_cell[number]
        leading = {"cell": number} | {column: cells[column].iloc[number] for column in cells}
        rows += [leading | row for row in _summarize(record, cell["headline"], here)]
    return pd.DataFrame(rows).set_index("cell")


def missing_scores(trials: pd.DataFrame, summary: pd.DataFrame, metric: str | None) -> Iterator[str]:
    """Why scores are absent from trials that ran, in a few sentences. `metric` is the one that was asked to rank."""
    warnings = dict.fromkeys(part for text in trials["warnings"].unique() for part in text.split(" | "))
    yield from [warning for warning in warnings if warning.startswith(BROKEN)][:3]
    if metric is not None and (summary["metric"] != metric).all():
        yield f"{metric} gave no value here, so {summary['metric'].iloc[0]} ranks the methods"
    unscored = summary.loc[summary["unscored"] == summary["trials"], ["method", "metric"]].drop_duplicates()
    for method, name in unscored.to_numpy():
        yield f"{method} has no {name}; does its Estimate lack the tracks or the associations that it needs?"


def _pooled(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Each dataset as one trial: its trials share their data, so they are not independent."""
    groups = pd.concat(part.assign(trial=n) for n, part in enumerate(parts)).groupby(["method", "trial"], sort=False)
    status = groups["status"].agg(lambda own: "ok" if (own == "ok").all() else "failed")
    return groups.mean(numeric_only=True).assign(status=status).reset_index()


def _summarize(record: dict[str, Any], headline: list[str], trials: pd.DataFrame) -> list[dict[Any, Any]]:
    measured = [name for name in record["metrics"] if name in trials and trials[name].notna().any()]
    ranking = next((name for name in (*headline, *measured) if name in measured), "seconds")
    by_method = {str(name): group.set_index("trial") for name, group in trials.groupby("method", sort=False)}
    scores = pd.DataFrame({name: group[ranking].where(group["status"] == "ok") for name, group in by_method.items()})
    sign = -1 if record["metrics"].get(ranking, {}).get("better") == "higher" else 1
    order = _ranked(scores, record, sign)
    # In the order of their names, so that the resamples do not depend on the order in which the methods were given.
    names, rows = sorted(order), []
    differences = dict(
        zip(names, paired_intervals(scores[names].to_numpy(np.float64))[:, names.index(order[0])], strict=True)
    )
    for name in order:
        group, failed = by_method[name], by_method[name]["status"] != "ok"
        row: dict[Any, Any] = {"method": name, "oracle": record["methods"][name]["oracle"], "trials": len(group)}
        row |= {"failures": int(failed.sum()), "unscored": int(scores[name].isna().sum() - failed.sum())}
        row |= {"seconds": group["seconds"].mean(), "metric": ranking}
        row |= dict(zip(("mean", "low", "high"), mean_interval(scores[name]), strict=True))
        row["median"] = scores[name].dropna().median()
        row["lost"] = group["lost_tracks"].mask(failed, 1).mean() if "lost_tracks" in measured else math.nan
        row |= {"best": order[0], **dict(zip(_names("difference"), differences[name], strict=True))}
        row["verdict"] = _verdict(sign * differences[name], name == order[0], math.isnan(row["mean"]))
        for metric in measured:
            row |= dict(zip(_names(metric), mean_interval(group[metric]), strict=True))
        rows.append(row)
    return rows


def _verdict(difference: np.ndarray, best: bool, unscored: bool) -> str:
    if unscored or best:
        return "no score" if unscored else "best"
    return "worse" if difference.min() > 0 else "better" if difference.max() < 0 else "no clear difference"


def _ranked(scores: pd.DataFrame, record: dict[str, Any], sign: int) -> list[str]:
    """A method that lacks scores ranks behind those that have more, so that failing on hard trials never pays."""

    def standing(name: str) -> tuple[bool, bool, int, float, str]:
        count = scores[name].count()
        return count == 0, record["methods"][name]["oracle"], -count, sign * scores[name].mean() if count else 0, name

    return sorted(scores.columns, key=standing)


def _cell_table(record: dict[str, Any]) -> pd.DataFrame:
    rows = [{"scenario": cell["scenario"], **cell["swept"]} for cell in record["cells"]]
    return pd.DataFrame(rows).rename(columns=swept_columns(record))


def _names(stem: str) -> tuple[str, str, str]:
    return stem, f"{stem}_low", f"{stem}_high"


def _unpacked(texts: pd.Series) -> pd.DataFrame:
    """A column of JSON objects as a table, in pieces: as dicts they take many times the memory."""
    pieces = [texts.iloc[start : start + 5000] for start in range(0, len(texts), 5000)]
    return pd.concat([pd.DataFrame([json.loads(text) for text in piece], piece.index) for piece in pieces])
