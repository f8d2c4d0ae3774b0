"""Ranking the methods of a cell, or the swept values of a method, and testing each against a reference.

Whatever is ranked comes as a group: its rows of `trials.csv`, indexed by trial. A cost is a score whose sign is such
that lower is better.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from .statistics import Paired, carried_by, is_one_number, mean_interval, paired_tests

Row = dict[Any, Any]  # of a table, by column

VERDICTS = {-1: "better", 0: "no clear difference", 1: "worse"}  # by the sign of a difference in cost
TIE_DIGITS = 10  # two means that agree in so many digits differ by rounding alone


class _Standing(NamedTuple):
    """The order of the groups is that of these tuples, and two that are equal share a rank."""

    has_no_score: bool
    is_oracle: bool
    always_answers_less: bool
    missing_scores: int
    mean_cost: float
    total_unanswered: float

    def ties_with(self, other: "_Standing") -> bool:
        return self.missing_scores == other.missing_scores and self.mean_cost == other.mean_cost


def measured_in(record: dict[str, Any], trials: pd.DataFrame) -> list[str]:
    """The metrics that have a value in any of these trials."""
    has_value = trials.notna().any()
    return [name for name in record["metrics"] if has_value.get(name, False)]


def choose_ranking(record: dict[str, Any], headline: list[str], measured: list[str]) -> tuple[str, str]:
    """The metric that a table shows, and the one that ranks it.

    They differ if the user asked for a metric on which a method could gain by saying less, such as precision.
    """
    metrics = record["metrics"]
    asked = record["choices"]["metric"]
    candidates = [name for name in (asked, *headline, *measured) if name in measured and metrics[name]["better"]]
    if not candidates:
        return "seconds", "seconds"

    metric = candidates[0]
    substitute = metrics[metric]["ranked_by"]
    ranking = substitute if substitute in measured else metric
    shown = metric if metric == asked else ranking
    return shown, ranking


def is_higher(record: dict[str, Any], metric: str) -> bool:
    """Whether more of a metric is better."""
    return bool(record["metrics"].get(metric, {}).get("better") == "higher")


def bounds_of(record: dict[str, Any], metric: str, trials: pd.DataFrame) -> tuple[float, float]:
    """The least and the greatest value that a metric can take."""
    stated = record["metrics"].get(metric, {}).get("bounds")
    if stated is None:
        return _apparent_bounds(metric, trials)

    low, high = stated  # JSON has None for an infinity
    if high == "cutoff":
        high = trials["cutoff"].max() if "cutoff" in trials else None
    return -math.inf if low is None else low, math.inf if high is None else high


def scores_of(groups: Mapping[Any, pd.DataFrame], metric: str) -> Floats:
    """(trials, groups) the scores, with NaN for a trial that failed or that a group lacks."""
    trials = reduce(pd.Index.union, (group.index for group in groups.values()))
    scores = np.full((len(trials), len(groups)), np.nan)
    for column, group in enumerate(groups.values()):
        succeeded = group["status"].to_numpy() == "ok"
        values = np.where(succeeded, group[metric].to_numpy(np.float64), np.nan)
        scores[trials.get_indexer(group.index), column] = values
    return scores


def held_back(costs: Floats, unanswered: Floats) -> Floats:
    """The `costs` (trials, groups), with none lower than that of a rival who left less of the same trial unanswered.

    Metrics such as MOTA and GOSPA charge a wrong guess twice, as a miss and as a false point, and silence only once.
    Without this, a method could win by saying less.
    """
    raised = costs.copy()
    for column in range(costs.shape[1]):
        answers_more = unanswered < unanswered[:, [column]]
        floor = np.fmax.reduce(np.where(answers_more, costs, np.nan), axis=1)
        raised[:, column] = np.where(costs[:, column] < floor, floor, costs[:, column])
    return raised


def costs_of(groups: Mapping[Any, pd.DataFrame], metric: str, *, higher: bool) -> tuple[Floats, Floats]:
    """(trials, groups) the costs, before any is held back, and how much each group left unanswered."""
    scores = scores_of(groups, metric)
    unanswered = np.zeros_like(scores)
    if metric != "seconds" and all("unanswered" in group for group in groups.values()):
        unanswered = scores_of(groups, "unanswered")
    return -scores if higher else scores, unanswered


def mean_and_interval(scores: Floats, bounds: tuple[float, float], *, repeats: bool) -> tuple[float, float, float]:
    """`mean_interval`. If the trials are `repeats` on one recording and all give one number, it has no interval."""
    mean, low, high = mean_interval(scores, bounds)
    if repeats and is_one_number(scores[~np.isnan(scores)]):
        return mean, math.nan, math.nan
    return mean, low, high


def describe(scores: Floats, bounds: tuple[float, float], *, repeats: bool) -> Row:
    """The columns that sum up one group's scores."""
    mean, low, high = mean_and_interval(scores, bounds, repeats=repeats)
    sample = scores[~np.isnan(scores)]
    median = float(np.median(sample)) if len(sample) else math.nan
    return {"mean": mean, "low": low, "high": high, "median": median, "carried_by": carried_by(scores)}


def rank(
    groups: Mapping[Any, pd.DataFrame],
    metric: str,
    higher: bool,
    bounds: tuple[float, float],
    reference: Any = None,
    oracles: Collection[Any] = (),
    *,
    repeats: bool = False,
) -> dict[Any, Row]:
    """Each group's comparison with the `reference`, by default the best. They come best first, and oracles last.

    A group that lacks scores ranks behind those that have more, so that failing on hard trials never pays. `repeats`
    is whether the trials are all of one recording.
    """
    plain_costs, unanswered = costs_of(groups, metric, higher=higher)
    costs = held_back(plain_costs, unanswered)
    trials_held_back = (costs > plain_costs).sum(axis=0)

    all_names = list(groups)
    standings = _standings(costs, unanswered, is_oracle=np.array([name in oracles for name in groups]))
    columns = sorted(range(len(groups)), key=lambda column: (standings[column], all_names[column]))
    names = [all_names[column] for column in columns]
    in_order = sorted(standings)
    ranks = [1 + bisect_left(in_order, standing) for standing in standings]

    is_chosen = reference in groups
    if not is_chosen:
        reference = names[0]
    tests = paired_tests(costs[:, columns], names.index(reference), chosen=is_chosen, repeats=repeats)
    reference_standing = standings[all_names.index(reference)]

    rows = {}
    for column, name, test in zip(columns, names, tests, strict=True):
        if standings[column].has_no_score:
            verdict = "no score"
        elif name == reference and is_chosen:
            verdict = "reference"
        elif name == reference and ranks.count(1) == 1:
            verdict = "best"
        elif standings[column].ties_with(reference_standing):
            verdict = "tie"
        else:
            verdict = VERDICTS[test.sign]
        rows[name] = {
            "rank": ranks[column],
            "best": names[0],
            "reference": reference,
            **_test_columns(test, higher, bounds),
            "verdict": verdict,
            "held_back": int(trials_held_back[column]),
        }
    return rows


def _standings(costs: Floats, unanswered: Floats, *, is_oracle: Bools) -> list[_Standing]:
    """That of each group. One that always answers less than some rival stays behind it, even if the rival fails."""
    rivals_unanswered = unanswered[:, ~is_oracle]
    standings = []
    for column in range(costs.shape[1]):
        surplus = unanswered[:, [column]] - rivals_unanswered  # NaN in a trial that either lacks
        always_answers_less = np.any(np.fmin.reduce(surplus, axis=0) > 0)
        scored = int(np.count_nonzero(~np.isnan(costs[:, column])))
        mean_cost = np.nansum(costs[:, column]) / max(scored, 1)
        standing = _Standing(
            has_no_score=scored == 0,
            is_oracle=bool(is_oracle[column]),
            always_answers_less=bool(always_answers_less),
            missing_scores=len(costs) - scored,
            mean_cost=float(f"{mean_cost:.{TIE_DIGITS}g}"),
            total_unanswered=np.nansum(unanswered[:, column]),
        )
        standings.append(standing)
    return standings


def _test_columns(test: Paired, higher: bool, bounds: tuple[float, float]) -> Row:
    """A test of costs, in the metric's own sign. No difference can be greater than the metric's range."""
    difference = -test.difference if higher else test.difference
    ends = [-test.high, -test.low] if higher else [test.low, test.high]
    widest = bounds[1] - bounds[0]
    low, high = np.clip(ends, -widest, widest)
    # Adding 0.0 turns -0.0 into 0.0.
    return {
        "difference": difference + 0.0,
        "difference_low": low + 0.0,
        "difference_high": high + 0.0,
        "p": test.p,
        "wins": test.wins,
        "losses": test.losses,
    }


def _apparent_bounds(metric: str, trials: pd.DataFrame) -> tuple[float, float]:
    """For a metric that states no bounds: values that are all positive, or all shares, are taken to stay so."""
    is_nonnegative = trials[metric].min() >= 0
    if not is_nonnegative:
        return -math.inf, math.inf
    is_share = trials[metric].max() <= 1 and metric != "seconds"
    return 0, 1 if is_share else math.inf
