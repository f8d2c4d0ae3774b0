"""The data that `explorer.js` shows. Tests and intervals are made here, as for `summary.csv`, and not in the page."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats, Ints
from ..experiments.examples import MOST_POINTS
from ..experiments.results import Results
from ..experiments.summary import Contest, shown_cells
from ..files.text import plain
from ..plots.viewer.scenes import rounded
from ..running.settings import owner_of
from .answers import answer
from .tables import method_label, metrics_table, ranking_table, spelt

MOST_VIEWS = 300  # cells times metrics; with more, the metrics after the problem's headline ones are left out
MOST_TESTED = 6_000_000  # the same for scores, since each view's tests read all of its own
MOST_DOTS, MOST_DOTS_IN_ALL = 200, 120_000  # trials that are drawn singly in a view; their scores in the page
NUMBERS = ("mean", "low", "high", "seconds", "difference", "difference_low", "difference_high")


def explore(results: Results, contests: list[Contest]) -> dict[str, Any]:
    record = results.record
    cells = shown_cells(results.record)
    each = max(min(MOST_VIEWS // len(cells), MOST_TESTED // len(results.trials)), 1)
    offered = {n: _offered(contests[n], cell["headline"], each) for n, cell in cells.items()}
    series = sum(len(metrics) * len(contests[n].groups) for n, metrics in offered.items())
    dots = min(MOST_DOTS, MOST_DOTS_IN_ALL // series)
    methods = {
        name: {"label": method_label(name, record["methods"]), "rank": about["rank"], "oracle": about["oracle"]}
        for name, about in record["methods"].items()
    }
    metrics = {"seconds": {"summary": "CPU time a trial.", "better": "lower"}} | record["metrics"]
    data = {
        "methods": list(methods.items()),
        "metrics": [[name, {key: about[key] for key in ("summary", "better")}] for name, about in metrics.items()],
        "cells": [_cell(results, n, contests[n], offered[n], dots, len(cells) <= MOST_VIEWS) for n in cells],
    }
    return dict(plain(data))


def leaders(results: Results, numbers: list[int]) -> str:
    """Who ranks first how often, in the cells of a sweep."""
    rows = results.summary.loc[numbers]
    counts = Counter(rows.loc[rows["verdict"] != "no score", "best"].groupby(level=0).first())
    firsts = ", ".join(
        f"{name} {'ranks first ' * (not n)}in {own}" for n, (name, own) in enumerate(counts.most_common())
    )
    return f"Of the {len(numbers)} settings, {firsts}." if len(numbers) > 1 and counts else ""


def _offered(contest: Contest, headline: list[str], most: int) -> list[str]:
    names = [contest.metric, *(name for name in headline if name in contest.measured), "seconds", *contest.measured]
    chosen = list(dict.fromkeys(names))[:most]
    return list(dict.fromkeys([*chosen, *map(contest.ranking_for, chosen)]))


def _cell(results: Results, n: int, contest: Contest, metrics: list[str], dots: int, whole: bool) -> dict[str, Any]:
    record = results.record
    examples = results._examples
    cell = record["cells"][n]
    summary = results.summary.loc[[n]]
    reference = record["choices"].get("reference")
    trials = np.unique(np.concatenate([group.index for group in contest.groups.values()]))
    sample = {name: group.index.get_indexer(pd.Index(trials[:dots])) for name, group in contest.groups.items()}
    views = []
    for metric in metrics:
        rows = contest.rows(metric, reference)
        view = {"metric": metric, "ranking": rows[0]["ranked_by"], "reference": rows[0]["reference"]}
        view |= {"answer": answer(contest, metric, reference)}
        view |= {"table": asdict(ranking_table(record, cell, summary, others=False, rows=rows))}
        view["rows"] = [
            {"method": row["method"], "verdict": row["verdict"], **{key: float(f"{row[key]:.6g}") for key in NUMBERS}}
            | _spread(contest.scores(row["method"], metric), sample[row["method"]])
            for row in rows
        ]
        views.append(view)
    picks = [
        [method, [pick._asdict() | {"dataset": record["cells"][pick.cell]["scenario"]} for pick in own]]
        for method, own in examples.picks.get(n, {}).items()
    ]
    names = [record["cells"][own]["scenario"] for own in cell.get("pools", ())]
    return {
        "scenario": cell["scenario"],
        "swept": [[key, value, spelt(value)] for key, value in cell["swept"].items()],
        "options": [key for key in cell["swept"] if owner_of(key) in cell["options"]],
        "illustrated": cell["illustrated"],
        "trials": len(trials),
        "names": [names[own] if names else f"trial {own}" for own in trials[:dots]],
        "views": views,
        "all": asdict(metrics_table(record, summary, "Means and 95% intervals")) if whole else None,
        "picks": picks,
        "absent": next((examples.absent[own] for own in cell.get("pools", [n]) if own in examples.absent), ""),
        "errors": _mean_errors(examples.errors.get(n, [])),
    }


def _spread(scores: Floats, sample: Ints) -> dict[str, Any]:
    """The quartiles and extremes are of all the scores, and the dots of those in `sample`, where -1 is none."""
    known = scores[np.isfinite(scores)]
    box = np.quantile(known, [0, 0.25, 0.5, 0.75, 1]) if len(known) else known
    dots = np.append(scores, np.nan)[sample]
    return {key: [float(f"{value:.5g}") for value in own] for key, own in {"box": box, "dots": dots}.items()}


def _mean_errors(scenes: list[dict[str, Any]]) -> dict[str, Any] | None:
    """Each method's series, averaged over the trials. Where those differ in their times, that is over stretches."""
    parts = [pd.DataFrame(own, dtype=float).assign(method=name) for s in scenes for name, own in s["runs"].items()]
    if not parts or (table := pd.concat(parts, ignore_index=True)).empty:
        return None
    times = table["time"]
    scattered = times.nunique() > min(MOST_POINTS, 2 * max(map(len, parts)))
    stretch = pd.cut(times, min(MOST_POINTS, max(map(len, parts))), labels=False) if scattered else times
    means = table.groupby(["method", stretch.rename("stretch")]).mean()
    runs = [
        [name, {key: own[key].tolist() if key == "time" else rounded(own[key]) for key in own}]
        for name, own in means.groupby(level=0)
    ]
    return {"trials": len(scenes), "dated": scenes[0]["dated"], "runs": runs}
