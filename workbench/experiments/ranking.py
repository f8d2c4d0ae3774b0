"""Ranking the methods of a cell, or the swept values of a method, and testing each against a reference."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .statistics import carried_by, mean_interval, paired_tests

Row = dict[Any, Any]


def measured_in(record: dict[str, Any], trials: pd.DataFrame) -> list[str]:
    present = trials.notna().any()
    return [name for name in record["metrics"] if present.get(name, False)]


def choose_ranking(record: dict[str, Any], headline: list[str], measured: list[str]) -> tuple[str, str]:
    """The metric that a table is of, and the one that ranks it. They differ if the user asked for a one-sided one."""
    about, asked = record["metrics"], record["choices"]["metric"]
    metric = next((name for name in (asked, *headline, *measured) if name in measured and about[name]["better"]), None)
    if metric is None:
        return "seconds", "seconds"
    ranking = about[metric]["ranked_by"] if about[metric]["ranked_by"] in measured else metric
    return metric if metric == asked else ranking, ranking


def bounds_of(record: dict[str, Any], metric: str, trials: pd.DataFrame) -> tuple[float, float]:
    """Where a metric states none, values that are all positive, or all shares, are taken to stay so."""
    if (stated := record["metrics"].get(metric, {}).get("bounds")) is None:
        least, most = trials[metric].min(), trials[metric].max()
        return 0 if least >= 0 else -math.inf, 1 if least >= 0 and most <= 1 and metric != "seconds" else math.inf
    low, high = stated
    high = (trials["cutoff"].max() if "cutoff" in trials else None) if high == "cutoff" else high
    return -math.inf if low is None else low, math.inf if high is None else high


def scores_of(groups: Mapping[Any, pd.DataFrame], metric: str) -> pd.DataFrame:
    """A row for each trial and a column for each group of them, with NaN for a trial that failed."""
    return pd.DataFrame({name: own[metric].where(own["status"] == "ok") for name, own in groups.items()})


def held_back(groups: Mapping[Any, pd.DataFrame], metric: str, higher: bool) -> pd.DataFrame:
    """`scores_of`, but none is better than that of a rival who answered more of the same trial.

    Metrics such as MOTA and GOSPA charge a wrong guess twice, as a miss and as a false point, and silence only once.
    """
    scores = scores_of(groups, metric)
    if not all("unanswered" in own for own in groups.values()):
        return scores
    silence, costs = scores_of(groups, "unanswered"), -scores if higher else scores
    if (silence.nunique(axis=1) < 2).all():
        return scores
    floors = pd.DataFrame({name: costs.where(silence.lt(silence[name], axis=0)).max(axis=1) for name in costs})
    return scores.mask(costs < floors, -floors if higher else floors)


def describe(scores: ArrayLike, bounds: tuple[float, float]) -> Row:
    row: Row = dict(zip(("mean", "low", "high"), mean_interval(scores, bounds), strict=True))
    known = np.asarray(scores, np.float64)
    known = known[~np.isnan(known)]
    return row | {"median": float(np.median(known)) if len(known) else math.nan, "carried_by": carried_by(scores)}


def rank(
    groups: Mapping[Any, pd.DataFrame], metric: str, higher: bool, bounds: tuple[float, float], reference: Any = None,
    oracles: Collection[Any] = (),
) -> dict[Any, Row]:  # fmt: skip
    """Each group's standing against the `reference`, by default the best. They come best first, and oracles last.

    One that lacks scores ranks behind those that have more, so that failing on hard trials never pays.
    """
    sign, scores = -1 if higher else 1, held_back(groups, metric, higher)
    held = (scores.notna() & (scores != scores_of(groups, metric))).sum()

    def standing(name: Any) -> tuple[bool, bool, int, float, float, Any]:
        count, silence = scores[name].count(), groups[name]["unanswered"].sum() if "unanswered" in groups[name] else 0
        return count == 0, name in oracles, -count, sign * scores[name].mean() if count else 0, silence, name

    order, chosen = sorted(scores.columns, key=standing), reference in scores.columns
    reference = reference if chosen else order[0]
    tests = paired_tests(sign * scores[order].to_numpy(np.float64), order.index(reference), chosen=chosen)
    rows, widest = {}, bounds[1] - bounds[0]
    for name, test in zip(order, tests, strict=True):
        low, high = np.clip([-test.high, -test.low] if higher else [test.low, test.high], -widest, widest) + 0.0
        verdict = ("no clear difference", "worse", "better")[test.sign]
        if not scores[name].count() or name == reference:
            verdict = "no score" if not scores[name].count() else "reference" if chosen else "best"
        rows[name] = {
            "best": order[0], "reference": reference, "difference": sign * test.difference + 0.0, "difference_low": low,
            "difference_high": high, "p": test.p, "wins": test.wins, "losses": test.losses, "verdict": verdict,
            "held_back": int(held[name]),
        }  # fmt: skip
    return rows
