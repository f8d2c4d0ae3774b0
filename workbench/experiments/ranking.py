"""Ranking the methods of a cell, or the swept values of a method, and testing each against a reference."""

import math
from collections.abc import Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.arrays import Floats
from .statistics import carried_by, mean_interval, paired_tests

Row = dict[Any, Any]


def measured_in(record: dict[str, Any], trials: pd.DataFrame) -> list[str]:
    present = trials.notna().any()
    return [name for name in record["metrics"] if present.get(name, False)]


def choose_ranking(record: dict[str, Any], headline: list[str], measured: list[str]) -> tuple[str, str]:
    """The metric that a table is of, and the one that ranks it. They differ if the user asked for a one-sided one."""
    about = record["metrics"]
    asked = record["choices"]["metric"]
    metric = next((name for name in (asked, *headline, *measured) if name in measured and about[name]["better"]), None)
    if metric is None:
        return "seconds", "seconds"
    ranking = about[metric]["ranked_by"] if about[metric]["ranked_by"] in measured else metric
    return metric if metric == asked else ranking, ranking


def is_higher(record: dict[str, Any], metric: str) -> bool:
    """Whether more of it is better."""
    return bool(record["metrics"].get(metric, {}).get("better") == "higher")


def bounds_of(record: dict[str, Any], metric: str, trials: pd.DataFrame) -> tuple[float, float]:
    """Where a metric states none, values that are all positive, or all shares, are taken to stay so."""
    if (stated := record["metrics"].get(metric, {}).get("bounds")) is None:
        least = trials[metric].min()
        most = trials[metric].max()
        return 0 if least >= 0 else -math.inf, 1 if least >= 0 and most <= 1 and metric != "seconds" else math.inf
    low, high = stated
    high = (trials["cutoff"].max() if "cutoff" in trials else None) if high == "cutoff" else high
    return -math.inf if low is None else low, math.inf if high is None else high


def scores_of(groups: Mapping[Any, pd.DataFrame], metric: str) -> Floats:
    """(trials, groups), with NaN for a trial that failed. The groups are indexed by trial."""
    trials = reduce(pd.Index.union, (own.index for own in groups.values()))
    scores = np.full((len(trials), len(groups)), np.nan)
    for place, own in enumerate(groups.values()):
        values = np.where(own["status"].to_numpy() == "ok", own[metric].to_numpy(np.float64), np.nan)
        scores[trials.get_indexer(own.index), place] = values
    return scores


def held_back(costs: Floats, silence: Floats) -> Floats:
    """`costs` (trials, groups), but none is lower than that of a rival who left less of the same trial unanswered.

    Metrics such as MOTA and GOSPA charge a wrong guess twice, as a miss and as a false point, and silence only once.
    """
    rivals = (np.where(silence < own[:, None], costs, np.nan) for own in silence.T)
    floors = np.column_stack([np.fmax.reduce(own, axis=1) for own in rivals])
    return np.where(costs < floors, floors, costs)


def describe(scores: ArrayLike, bounds: tuple[float, float]) -> Row:
    row: Row = dict(zip(("mean", "low", "high"), mean_interval(scores, bounds), strict=True))
    known = np.asarray(scores, np.float64)
    known = known[~np.isnan(known)]
    return row | {"median": float(np.median(known)) if len(known) else math.nan, "carried_by": carried_by(scores)}


def rank(
    groups: Mapping[Any, pd.DataFrame],
    metric: str,
    higher: bool,
    bounds: tuple[float, float],
    reference: Any = None,
    oracles: Collection[Any] = (),
) -> dict[Any, Row]:
    """Each group's standing against the `reference`, by default the best. They come best first, and oracles last.

    One that lacks scores ranks behind those that have more, so that failing on hard trials never pays.
    """
    sign = -1 if higher else 1
    names = list(groups)
    stated = sign * scores_of(groups, metric)
    answered = metric != "seconds" and all("unanswered" in own for own in groups.values())
    silence = scores_of(groups, "unanswered") if answered else np.zeros_like(stated)
    costs = held_back(stated, silence)
    held = dict(zip(names, (costs > stated).sum(axis=0), strict=True))
    counts = (~np.isnan(costs)).sum(axis=0)

    def standing(n: int) -> tuple[bool, bool, int, float, float, Any]:
        mean = np.nansum(costs[:, n]) / max(counts[n], 1)
        return counts[n] == 0, names[n] in oracles, -counts[n], mean, np.nansum(silence[:, n]), names[n]

    places = sorted(range(len(names)), key=standing)
    chosen = reference in groups
    order = [names[n] for n in places]
    unscored = {names[n] for n in places if not counts[n]}
    reference = reference if chosen else order[0]
    tests = paired_tests(costs[:, places], order.index(reference), chosen=chosen)
    rows = {}
    widest = bounds[1] - bounds[0]
    for name, test in zip(order, tests, strict=True):
        low, high = np.clip([-test.high, -test.low] if higher else [test.low, test.high], -widest, widest) + 0.0
        verdict = ("no clear difference", "worse", "better")[test.sign]
        if name in unscored or name == reference:
            verdict = "no score" if name in unscored else "reference" if chosen else "best"
        rows[name] = {
            "best": order[0],
            "reference": reference,
            "difference": sign * test.difference + 0.0,
            "difference_low": low,
            "difference_high": high,
            "p": test.p,
            "wins": test.wins,
            "losses": test.losses,
            "verdict": verdict,
            "held_back": int(held[name]),
        }
    return rows
