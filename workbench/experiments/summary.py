"""The tables of an experiment: a row for each trial, and means with their intervals."""

import json
import math
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..metrics.scoring import BROKEN
from ..running.settings import MODEL, owner_of
from .commands import replay_command
from .ranking import Row, bounds_of, choose_ranking, describe, is_higher, measured_in, rank, scores_of
from .statistics import mean_interval

OF_TRIALS = ["scenario", "trial", "method", "status", "seconds", "error", "seed", "warnings", "replay"]
FIXED = [
    "cell",
    *OF_TRIALS,
    "oracle",
    "trials",
    "failures",
    "unscored",
    "metric",
    "mean",
    "low",
    "high",
    "median",
    "lost",
    "best",
    "difference",
    "verdict",
]
# Where a metric or a swept key has one of these names, it keeps it, and ours becomes `paired.<name>`.
YIELDING = ["carried_by", "ranked_by", "reference", "p", "wins", "losses", "held_back"]
MOST_DATASETS = 6  # with more, only their pooled table is shown; summary.csv has each


def shown_cells(record: dict[str, Any]) -> dict[int, dict[str, Any]]:
    """By number, with the pooled ones first."""
    cells = dict(enumerate(record["cells"]))
    hidden = {n for cell in cells.values() if len(cell.get("pools", ())) > MOST_DATASETS for n in cell["pools"]}
    return {n: cells[n] for n in sorted(cells.keys() - hidden, key=lambda n: ("pools" not in cells[n], n))}


def swept_columns(record: dict[str, Any]) -> dict[str, str]:
    """The column of each swept key: the key itself, unless a metric or a fixed column has that name."""
    keys = dict.fromkeys(key for cell in record["cells"] for key in cell["swept"])
    return {key: f"sweep.{key}" if key in (*FIXED, *record["metrics"]) else key for key in keys}


def trial_table(record: dict[str, Any], stored: pd.DataFrame, folder: Path | None) -> pd.DataFrame:
    """`trials.csv`, with the number of each row's cell as its index. The parts of metrics join the record's."""
    metrics, diagnostics = (_unpacked(stored[name]) for name in ("metrics", "diagnostics"))
    for name in metrics.columns.difference(list(record["metrics"]), sort=False):
        record["metrics"][name] = record["metrics"][name.partition(".")[0]]
    cells = _cell_table(record).iloc[stored["cell"]].reset_index(drop=True)
    around = cache(partial(replay_command, record, folder=folder))
    rows = zip(*(stored[name].tolist() for name in ("cell", "method", "seed")), strict=True)
    commands = [str(seed).join(around(cell, method)) for cell, method, seed in rows]
    parts = [
        cells[["scenario"]],
        stored[["trial", "method", "status", "seconds", "error"]].astype({"seconds": float}),
        cells.drop(columns="scenario"),
        metrics[[name for name in record["metrics"] if name in metrics]],
        diagnostics.add_prefix("diagnostics."),
        stored[["seed"]].assign(
            warnings=[" | ".join(json.loads(text)) for text in stored["warnings"]],
            replay=commands,
        ),
    ]
    return pd.concat(parts, axis=1).set_index(stored["cell"])


def paired_column(record: dict[str, Any], name: str) -> str:
    """What a column of the summary is called."""
    taken = name in YIELDING and (name in record["metrics"] or any(name in cell["swept"] for cell in record["cells"]))
    return f"paired.{name}" if taken else name


class Contest:
    """The methods of one cell, to be ranked by any metric that they have.

    Attributes:
        measured: The names of those metrics.
        groups: Each method's rows of `trials.csv`, by trial.
    """

    def __init__(self, record: dict[str, Any], headline: list[str], trials: pd.DataFrame) -> None:
        self._record = record
        self.measured = measured_in(record, trials)
        self.metric, self._ranking = choose_ranking(record, headline, self.measured)
        self.groups = {str(name): group.set_index("trial") for name, group in trials.groupby("method", sort=False)}
        self._bounds = cache(partial(bounds_of, record, trials=trials))
        self._failed = {name: own["status"].to_numpy() != "ok" for name, own in self.groups.items()}
        self._seconds = {name: own["seconds"].mean() for name, own in self.groups.items()}
        self._ranked, self._facts = cache(self._rank), cache(self._about)

    def ranking_for(self, metric: str) -> str:
        """A metric that is one-sided, or has no better direction, does not rank."""
        about = self._record["metrics"].get(metric, {"better": "lower", "ranked_by": None})
        if metric == self.metric or not about["better"]:
            return self._ranking
        return str(about["ranked_by"]) if about["ranked_by"] in self.measured else metric

    def rows(self, metric: str, reference: str | None) -> list[Row]:
        """The leading columns of `summary.csv`, under their usual names."""
        ranking = self.ranking_for(metric)
        rows = []
        for name, standing in self._ranked(ranking, reference).items():
            leading, lost = self._facts(name)
            unscored = int(np.isnan(self.scores(name, ranking)).sum()) - leading["failures"]
            row = leading | {"unscored": unscored, "seconds": self._seconds[name], "metric": metric}
            row |= describe(self.scores(name, metric), self._bounds(metric))
            rows.append(row | {"lost": lost, "ranked_by": ranking} | standing)
        return rows

    def scores(self, method: str, metric: str) -> Floats:
        """For each of its trials; NaN where it failed."""
        return np.where(self._failed[method], np.nan, self.groups[method][metric].to_numpy(np.float64))

    def intervals(self, method: str) -> Row:
        """The mean of every metric, with its interval."""
        row: Row = {}
        for own, values in zip(self.measured, self.groups[method][self.measured].to_numpy(float).T, strict=True):
            row |= dict(zip(_names(own), mean_interval(values, self._bounds(own)), strict=True))
        return row

    def _about(self, method: str) -> tuple[Row, float]:
        """What is the same under every metric: some columns, and the share of tracks that were lost."""
        group = self.groups[method]
        failed = self._failed[method]
        lost = group["lost_tracks"].mask(failed, 1).mean() if "lost_tracks" in self.measured else math.nan
        oracle = self._record["methods"][method]["oracle"]
        return {"method": method, "oracle": oracle, "trials": len(group), "failures": int(failed.sum())}, lost

    def _rank(self, metric: str, reference: str | None) -> dict[str, Row]:
        oracles = {name for name in self.groups if self._record["methods"][name]["oracle"]}
        return rank(self.groups, metric, is_higher(self._record, metric), self._bounds(metric), reference, oracles)


def contests_of(record: dict[str, Any], trials: pd.DataFrame) -> Iterator[Contest]:
    """One for each cell."""
    for cell, own in zip(record["cells"], _by_cell(record, trials), strict=True):
        yield Contest(record, cell["headline"], own)


def summary_table(record: dict[str, Any], trials: pd.DataFrame) -> pd.DataFrame:
    """`summary.csv`: a row for each cell and method, best first and oracles last, indexed by the cell's number."""
    cells = _cell_table(record)
    rows = []
    for number, contest in enumerate(contests_of(record, trials)):
        leading = {"cell": number} | {column: cells[column].iloc[number] for column in cells}
        for row in contest.rows(contest.metric, record["choices"].get("reference")):
            named = {paired_column(record, key): own for key, own in row.items()}
            rows.append(leading | named | contest.intervals(row["method"]))
    return pd.DataFrame(rows).set_index("cell")


def sweep_table(record: dict[str, Any], trials: pd.DataFrame) -> pd.DataFrame:
    """`sweeps.csv`: each swept value of a method's option, or of `model.KEY`, against the best, on the same data."""
    lines: dict[tuple[str, str, str, str], list[int]] = {}
    for number, cell in enumerate(record["cells"]):
        for method in cell["options"]:
            # Another method's option changes nothing for this one, so any one of its values will do.
            others = cell["options"].keys() - {method}
            swept = {key: own for key, own in cell["swept"].items() if owner_of(key) not in others}
            for key in (key for key in swept if owner_of(key) in (method, MODEL)):
                held = ", ".join(f"{other} = {own}" for other, own in swept.items() if other != key)
                line = lines.setdefault((cell["scenario"], method, key, held), [])
                line += [] if any(record["cells"][n]["swept"][key] == swept[key] for n in line) else [number]
    by_cell = _by_cell(record, trials) if lines else []
    rows = []
    for (scenario, method, key, held), line in (item for item in lines.items() if len(item[1]) > 1):
        groups = {n: by_cell[n][by_cell[n]["method"] == method].set_index("trial") for n in line}
        together = pd.concat(groups)
        values = {n: record["cells"][n]["swept"][key] for n in line}
        _, metric = choose_ranking(record, record["cells"][line[0]]["headline"], measured_in(record, together))
        scores = scores_of(groups, metric)
        bounds = bounds_of(record, metric, together)
        leading = {"scenario": scenario, "method": method, "key": key, "held": held}
        for n, row in rank(groups, metric, is_higher(record, metric), bounds).items():
            own = {"value": values[n], "trials": len(scores), "metric": metric} | describe(
                scores[:, line.index(n)], bounds
            )
            rows.append({"cell": n} | leading | own | row | {"best": values[row["best"]]})
    return pd.DataFrame(rows).drop(columns="reference").set_index("cell") if rows else pd.DataFrame()


def missing_scores(trials: pd.DataFrame, summary: pd.DataFrame, metric: str | None) -> Iterator[str]:
    """Why scores are absent from trials that ran, in a few sentences. `metric` is the one that was asked to rank."""
    warnings = dict.fromkeys(part for text in trials["warnings"].unique() for part in text.split(" | "))
    yield from [warning for warning in warnings if warning.startswith(BROKEN)][:3]
    if metric is not None and (summary["metric"] != metric).all():
        parts = [name for name in trials.columns if name.startswith(f"{metric}.")]
        cause = f"has parts, such as {parts[0]}, and one of those must be named" if parts else "gave no value here"
        yield f"{metric} {cause}, so {summary['metric'].iloc[0]} ranks the methods"
    unscored = summary.loc[summary["unscored"] == summary["trials"], ["method", "metric"]].drop_duplicates()
    for method, name in unscored.to_numpy():
        yield f"{method} has no {name}; does its Estimate lack the tracks or the associations that it needs?"


def _by_cell(record: dict[str, Any], trials: pd.DataFrame) -> list[pd.DataFrame]:
    own: dict[Any, pd.DataFrame] = dict(list(trials.groupby(level=0)))
    return [
        _pooled([own[n] for n in cell["pools"]]) if "pools" in cell else own[number]
        for number, cell in enumerate(record["cells"])
    ]


def _pooled(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Each dataset as one trial: its trials share their data, so they are not independent.

    A method that lacks a score in a trial in which another has one has none for that dataset.
    """
    joined = pd.concat([part.assign(dataset=n) for n, part in enumerate(parts)], ignore_index=True)
    numbers = joined.select_dtypes("number").drop(columns=["trial", "dataset"])
    due = numbers.notna().groupby([joined["dataset"], joined["trial"]]).transform("any")
    keys = [joined["method"], joined["dataset"].rename("trial")]
    means = numbers.groupby(keys, sort=False).mean().mask((due & numbers.isna()).groupby(keys, sort=False).any())
    fine = (joined["status"] == "ok").groupby(keys, sort=False).all()
    return means.assign(status=fine.map({True: "ok", False: "failed"})).reset_index()


def _cell_table(record: dict[str, Any]) -> pd.DataFrame:
    rows = [{"scenario": cell["scenario"], **cell["swept"]} for cell in record["cells"]]
    return pd.DataFrame(rows).rename(columns=swept_columns(record))


def _names(stem: str) -> tuple[str, str, str]:
    return stem, f"{stem}_low", f"{stem}_high"


def _unpacked(texts: pd.Series) -> pd.DataFrame:
    """A column of JSON objects as a table, in pieces: as dicts they take many times the memory."""
    pieces = [texts.iloc[start : start + 5000] for start in range(0, len(texts), 5000)]
    return pd.concat([pd.DataFrame([json.loads(text) for text in piece], piece.index) for piece in pieces])
