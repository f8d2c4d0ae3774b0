"""The tables of an experiment: a row for each trial, and each method's means with their intervals."""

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
from .combined import TALLIES
from .commands import replay_command
from .lags import ONLINE, Lag, are_alike, longest, spelt
from .ranking import Row, bounds_of, choose_ranking, describe, is_higher, mean_and_interval, measured_in, rank

TRIAL_COLUMNS = ["scenario", "trial", "method", "status", "seconds", "error", "seed", "warnings", "replay"]
# A swept key that has one of these names gives way, and its column becomes `sweep.<name>`.
FIXED_COLUMNS = [
    "cell",
    *TRIAL_COLUMNS,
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
LATENCIES = ["latency_median", "latency_p99"]
TRAINING = ["train_seconds", "trained_on"]
# A metric or a swept key that has one of these names keeps it, and our column becomes `paired.<name>`.
YIELDING = [
    "carried_by",
    "ranked_by",
    "reference",
    "p",
    "wins",
    "losses",
    "held_back",
    "rank",
    "scope",
    "lag",
    *LATENCIES,
    *TRAINING,
    "like_for_like",
    "best_online",
    "online_rank",
    "online_verdict",
]
ONE_RECORDING = "this recording only"
MOST_DATASETS = 6  # with more, only their pooled table is shown; summary.csv has each
ROWS_PER_CHUNK = 5000


def shown_cells(record: dict[str, Any]) -> dict[int, dict[str, Any]]:
    """The cells that a report shows, by their numbers, with the pooled ones first."""
    cells = dict(enumerate(record["cells"]))
    shown = {number: cell for number, cell in cells.items() if "pools" in cell}
    hidden = set()
    for pool in shown.values():
        if len(pool["pools"]) > MOST_DATASETS:
            hidden.update(pool["pools"])
    return shown | {number: cell for number, cell in cells.items() if number not in hidden}


def swept_columns(record: dict[str, Any]) -> dict[str, str]:
    """The column of each swept key: the key itself, unless a metric or a fixed column has that name."""
    taken = {*FIXED_COLUMNS, *record["metrics"]}
    keys = [key for cell in record["cells"] for key in cell["swept"]]
    return {key: f"sweep.{key}" if key in taken else key for key in keys}


def paired_column(record: dict[str, Any], name: str) -> str:
    """What a column of the summary is called in this experiment, given its usual name."""
    if name not in YIELDING:
        return name
    is_taken = name in record["metrics"] or any(name in cell["swept"] for cell in record["cells"])
    return f"paired.{name}" if is_taken else name


def scope_of(cell: dict[str, Any]) -> str:
    """What a cell's verdicts are about. Repeats on one recording differ only in their seeds."""
    if cell["recording"]:
        return ONE_RECORDING
    return "recordings like these" if "pools" in cell else "the scenario"


def lag_of(record: dict[str, Any], trials: pd.DataFrame) -> Lag:
    """The longest lag of these trials."""
    return longest(trials[paired_column(record, "lag")])


def trial_table(record: dict[str, Any], stored: pd.DataFrame, folder: Path | None) -> pd.DataFrame:
    """`trials.csv`, from the store's results, with the number of each row's cell as its index.

    A metric may have parts, such as `rmse_at.4`. Each of those is added to the record's metrics.
    """
    scores = _parse_json_column(stored["metrics"]).drop(columns=TALLIES, errors="ignore")
    diagnostics = _parse_json_column(stored["diagnostics"])
    for name in scores.columns.difference(list(record["metrics"]), sort=False):
        record["metrics"][name] = record["metrics"][name.partition(".")[0]]

    command_for = cache(partial(replay_command, record, folder=folder))
    rows = stored[["cell", "method", "seed"]].itertuples(index=False, name=None)
    commands = [command_for(cell, method).with_seed(seed) for cell, method, seed in rows]
    warnings = [" | ".join(json.loads(text)) for text in stored["warnings"]]

    cells = _cell_table(record).iloc[stored["cell"]].reset_index(drop=True)
    timing = stored[["lag", *LATENCIES]].assign(lag=spelt(stored["lag"]))
    parts = [
        cells[["scenario"]],
        stored[["trial", "method", "status", "seconds", "error"]].astype({"seconds": float}),
        cells.drop(columns="scenario"),
        timing.rename(columns=partial(paired_column, record)),
        _training_table(record, stored).rename(columns=partial(paired_column, record)),
        scores[[name for name in record["metrics"] if name in scores]],
        diagnostics.add_prefix("diagnostics."),
        stored[["seed"]].assign(warnings=warnings, replay=commands),
    ]
    return pd.concat(parts, axis=1).set_index(stored["cell"])


class Contest:
    """The methods of one cell, which can be ranked by any metric that they have.

    Attributes:
        measured: The names of those metrics.
        metric: The one that the cell's table shows.
        groups: Each method's rows of `trials.csv`, indexed by trial.
        lags: Each method's longest lag in those.
    """

    def __init__(self, record: dict[str, Any], cell: dict[str, Any], trials: pd.DataFrame) -> None:
        self._record = record
        self._cell = cell
        self.measured = measured_in(record, trials)
        self.metric, self._ranking_metric = choose_ranking(record, cell["headline"], self.measured)
        self.groups = {str(name): group.set_index("trial") for name, group in trials.groupby("method", sort=False)}
        self._failed = {name: group["status"].to_numpy() != "ok" for name, group in self.groups.items()}
        self._mean_seconds = {name: group["seconds"].mean() for name, group in self.groups.items()}
        self._lost_share = {name: self._share_of_lost_tracks(name) for name in self.groups}
        self._latencies = {name: self._median_latencies(name) for name in self.groups}
        self._oracles = {name for name in self.groups if record["methods"][name]["oracle"]}
        self.lags = {name: lag_of(record, group) for name, group in self.groups.items()}
        self._online = tuple(name for name, lag in self.lags.items() if lag == ONLINE and name not in self._oracles)

        # A report asks for the rows under many metrics, of which several are ranked by the same one.
        self._bounds = cache(partial(bounds_of, record, trials=trials))
        self._comparisons = cache(self._compare)

    def ranking_for(self, metric: str) -> str:
        """The metric that ranks a table of `metric`. That is another if it is one-sided, or has no better direction."""
        described = self._record["metrics"].get(metric, {"better": "lower", "ranked_by": None})  # as for "seconds"
        if metric == self.metric or not described["better"]:
            return self._ranking_metric
        return str(described["ranked_by"]) if described["ranked_by"] in self.measured else metric

    def rows(self, metric: str, reference: str | None) -> list[Row]:
        """For each method, best first, the leading columns of `summary.csv` under their usual names."""
        rows = self._rows(metric, reference, tuple(self.groups))
        online = self._comparisons(self.ranking_for(metric), None, self._online)
        for row in rows:
            standing = online.get(row["method"], {})
            row["best_online"] = next(iter(online), None)
            row["online_rank"] = standing.get("rank", math.nan)
            row["online_verdict"] = standing.get("verdict")
        return rows

    def online_rows(self, metric: str) -> list[Row]:
        """Like `rows`, for the contest of the online methods alone. They are tested against the best of them."""
        return self._rows(metric, None, self._online)

    def scores(self, method: str, metric: str) -> Floats:
        """(trials,) a method's scores, with NaN where it failed."""
        return np.where(self._failed[method], np.nan, self.groups[method][metric].to_numpy(np.float64))

    def intervals(self, method: str) -> Row:
        """A method's mean of every metric, with its interval."""
        scores = self.groups[method][self.measured].to_numpy(float)
        repeats = self._cell["recording"]
        row: Row = {}
        for column, metric in enumerate(self.measured):
            mean, low, high = mean_and_interval(scores[:, column], self._bounds(metric), repeats=repeats)
            row |= {metric: mean, f"{metric}_low": low, f"{metric}_high": high}
        return row

    def _rows(self, metric: str, reference: str | None, methods: tuple[str, ...]) -> list[Row]:
        ranking = self.ranking_for(metric)
        rows = []
        for method, comparison in self._comparisons(ranking, reference, methods).items():
            failures = int(self._failed[method].sum())
            missing = int(np.isnan(self.scores(method, ranking)).sum())
            row = {
                "method": method,
                "oracle": method in self._oracles,
                "lag": self.lags[method],
                "trials": len(self.groups[method]),
                "failures": failures,
                "unscored": missing - failures,
                "seconds": self._mean_seconds[method],
                **self._latencies[method],
                **_training_of(self._cell, method),
                "metric": metric,
                **describe(self.scores(method, metric), self._bounds(metric), repeats=self._cell["recording"]),
                "lost": self._lost_share[method],
                "ranked_by": ranking,
                **comparison,
                "scope": scope_of(self._cell),
                "like_for_like": are_alike(self.lags[method], self.lags[comparison["reference"]]),
            }
            rows.append(row)
        return rows

    def _median_latencies(self, method: str) -> dict[str, float]:
        """The median over the trials, which one trial on a busy machine does not move."""
        medians = {}
        for name in LATENCIES:
            seconds = self.groups[method][paired_column(self._record, name)].to_numpy(float)
            timed = seconds[~np.isnan(seconds)]
            medians[name] = float(np.median(timed)) if len(timed) else math.nan
        return medians

    def _share_of_lost_tracks(self, method: str) -> float:
        """A trial that failed has lost all its tracks."""
        if "lost_tracks" not in self.measured:
            return math.nan
        return float(self.groups[method]["lost_tracks"].mask(self._failed[method], 1).mean())

    def _compare(self, metric: str, reference: str | None, methods: tuple[str, ...]) -> dict[str, Row]:
        if not methods:
            return {}
        groups = {name: self.groups[name] for name in methods}
        higher = is_higher(self._record, metric)
        repeats = self._cell["recording"]
        return rank(groups, metric, higher, self._bounds(metric), reference, self._oracles, repeats=repeats)


def contests_of(record: dict[str, Any], trials: pd.DataFrame) -> Iterator[Contest]:
    """The contest of each cell."""
    for cell, cell_trials in zip(record["cells"], trials_by_cell(record, trials), strict=True):
        yield Contest(record, cell, cell_trials)


def summary_table(record: dict[str, Any], trials: pd.DataFrame) -> pd.DataFrame:
    """`summary.csv`: a row for each cell and method, best first and oracles last, indexed by the cell's number."""
    cells = _cell_table(record)
    reference = record["choices"].get("reference")
    rows = []
    for number, contest in enumerate(contests_of(record, trials)):
        cell_columns = {column: cells[column].iloc[number] for column in cells}
        for row in contest.rows(contest.metric, reference):
            renamed = {paired_column(record, name): value for name, value in row.items()}
            rows.append({"cell": number} | cell_columns | renamed | contest.intervals(row["method"]))
    return table_by_cell(rows, paired_column(record, "lag"))


def table_by_cell(rows: list[Row], lag_column: str) -> pd.DataFrame:
    """The rows as a table. Its lags stay as they are spelt, which pandas would turn into floats beside a blank."""
    table = pd.DataFrame(rows)
    table[lag_column] = pd.Series([row[lag_column] for row in rows], dtype=object)
    return table.set_index("cell")


def missing_scores(trials: pd.DataFrame, summary: pd.DataFrame, metric: str | None) -> Iterator[str]:
    """Why scores are absent from trials that ran, in a few sentences. `metric` is the one that was asked to rank."""
    warnings = dict.fromkeys(warning for text in trials["warnings"].unique() for warning in text.split(" | "))
    broken_metrics = [warning for warning in warnings if warning.startswith(BROKEN)]
    yield from broken_metrics[:3]

    if metric is not None and (summary["metric"] != metric).all():
        parts = [name for name in trials.columns if name.startswith(f"{metric}.")]
        cause = f"has parts, such as {parts[0]}, and one of those must be named" if parts else "gave no value here"
        yield f"{metric} {cause}, so {summary['metric'].iloc[0]} ranks the methods"

    never_scored = summary[(summary["unscored"] == summary["trials"]) & (summary["metric"] != "seconds")]
    for method, name in never_scored[["method", "metric"]].drop_duplicates().to_numpy():
        yield f"{method} has no {name}; does its Estimate lack the tracks or the associations that it needs?"


def trials_by_cell(record: dict[str, Any], trials: pd.DataFrame) -> list[pd.DataFrame]:
    """The rows of each cell of the record. Those of a pooled cell are made from its datasets'."""
    rows_of: dict[Any, pd.DataFrame] = dict(list(trials.groupby(level=0)))
    tables = []
    for number, cell in enumerate(record["cells"]):
        if "pools" in cell:
            tables.append(_pool([rows_of[member] for member in cell["pools"]], paired_column(record, "lag")))
        else:
            tables.append(rows_of[number])
    return tables


def _pool(dataset_tables: list[pd.DataFrame], lag_column: str) -> pd.DataFrame:
    """Each dataset's mean as one trial. A dataset's own trials share their data, so they are not independent.

    If a method lacks a score in a trial in which another method has one, it has none for that dataset.
    """
    numbered = [table.assign(dataset=number) for number, table in enumerate(dataset_tables)]
    rows = pd.concat(numbered, ignore_index=True)
    scores = rows.select_dtypes("number").drop(columns=["trial", "dataset"])
    any_method_scored = scores.notna().groupby([rows["dataset"], rows["trial"]]).transform("any")
    is_missing = any_method_scored & scores.isna()

    keys = [rows["method"], rows["dataset"].rename("trial")]
    means = scores.groupby(keys, sort=False).mean()
    means = means.mask(is_missing.groupby(keys, sort=False).any())
    all_succeeded = (rows["status"] == "ok").groupby(keys, sort=False).all()
    lags = rows[lag_column].groupby(keys, sort=False)
    means[lag_column] = pd.Series([longest(group) for _, group in lags], means.index, dtype=object)
    return means.assign(status=all_succeeded.map({True: "ok", False: "failed"})).reset_index()


def _cell_table(record: dict[str, Any]) -> pd.DataFrame:
    """A row for each cell, with its source's name and its swept values."""
    rows = [{"scenario": cell["scenario"], **cell["swept"]} for cell in record["cells"]]
    return pd.DataFrame(rows).rename(columns=swept_columns(record))


def _training_of(cell: dict[str, Any], method: str) -> Row:
    """The columns `TRAINING`, which are blank unless the method is learned."""
    training = cell.get("training", {}).get(method, {})
    seconds = training.get("seconds")
    return {"train_seconds": math.nan if seconds is None else seconds, "trained_on": training.get("on")}


def _training_table(record: dict[str, Any], stored: pd.DataFrame) -> pd.DataFrame:
    """The same for each stored row. The trials that share a training all show its time."""
    places = stored[["cell", "method"]]
    distinct = places.drop_duplicates()
    rows = [_training_of(record["cells"][cell], method) for cell, method in distinct.itertuples(index=False)]
    return places.merge(distinct.join(pd.DataFrame(rows, distinct.index, TRAINING)), how="left")[TRAINING]


def _parse_json_column(texts: pd.Series) -> pd.DataFrame:
    """A column of JSON objects as a table. It is read in chunks, since dicts take many times the memory."""
    tables = []
    for start in range(0, len(texts), ROWS_PER_CHUNK):
        chunk = texts.iloc[start : start + ROWS_PER_CHUNK]
        tables.append(pd.DataFrame([json.loads(text) for text in chunk], chunk.index))
    return pd.concat(tables)
