"""The data that `explorer.js` shows. Tests and intervals are made here, as for `summary.csv`, and not in the page.

The page has a view for each cell and metric: a table, an answer in words, and the scores of the first trials.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from ..experiments.examples import ERRORS
from ..experiments.over_time import Timeline
from ..experiments.ranking import Row
from ..experiments.results import Results
from ..experiments.summary import Contest, shown_cells
from ..files.text import plain
from ..plots.viewer.scenes import rounded
from ..running.settings import owner_of
from .answers import answers
from .formatting import method_labels, significant, value_text
from .headlines import caveats, reference_row
from .tables import metrics_table, ranking_table, rows_of_summary, verdict_text

MOST_VIEWS = 300  # cells times metrics; with more, the metrics after the problem's headline ones are left out
MOST_TESTED = 6_000_000  # the same limit for scores, since the tests of each view read all of its scores
MOST_DOTS = 200  # trials that a view draws singly
MOST_DOTS_IN_ALL = 120_000  # the same, in the whole page
MOST_CURVES = 300  # cells times methods; with more, only the middle of a sweep has its errors over time
STATISTICS = ("mean", "low", "high", "seconds", "difference", "difference_low", "difference_high")


def explore(results: Results, contests: list[Contest]) -> dict[str, Any]:
    """The page's data, in types that JSON has. Lists of pairs stand for dicts, whose order the page would lose."""
    record = results.record
    cells = shown_cells(record)

    metrics_per_cell = min(MOST_VIEWS // len(cells), MOST_TESTED // len(results.trials))
    metrics_per_cell = max(metrics_per_cell, 1)
    offered = {}
    series_count = 0
    for cell_number, cell in cells.items():
        contest = contests[cell_number]
        offered[cell_number] = _offered_metrics(contest, cell["headline"], metrics_per_cell)
        series_count += len(offered[cell_number]) * len(contest.groups)
    dots = min(MOST_DOTS, MOST_DOTS_IN_ALL // series_count)

    with_all_metrics = len(cells) <= MOST_VIEWS
    cell_data = [
        _cell_data(results, n, contests[n], offered[n], dots, with_all_metrics=with_all_metrics) for n in cells
    ]
    data = {"methods": _method_descriptions(record), "metrics": _metric_descriptions(record), "cells": cell_data}
    return dict(plain(data))


def _method_descriptions(record: dict[str, Any]) -> list[list[Any]]:
    pairs = []
    for name, method in record["methods"].items():
        pairs.append([name, {"rank": method["rank"], "oracle": method["oracle"]}])
    return pairs


def _metric_descriptions(record: dict[str, Any]) -> list[list[Any]]:
    metrics = {"seconds": {"summary": "CPU time a trial.", "better": "lower"}} | record["metrics"]
    return [[name, {"summary": metric["summary"], "better": metric["better"]}] for name, metric in metrics.items()]


def _offered_metrics(contest: Contest, headline: list[str], most: int) -> list[str]:
    """The `most` important metrics of a cell, and any others that rank in their place."""
    measured_headline = [name for name in headline if name in contest.measured]
    by_importance = dict.fromkeys([contest.metric, *measured_headline, "seconds", *contest.measured])
    chosen = list(by_importance)[:most]
    ranking_metrics = [contest.ranking_for(name) for name in chosen]
    return list(dict.fromkeys(chosen + ranking_metrics))


def _cell_data(
    results: Results, cell_number: int, contest: Contest, metrics: list[str], dots: int, *, with_all_metrics: bool
) -> dict[str, Any]:
    record = results.record
    cell = record["cells"][cell_number]
    summary = results.summary.loc[[cell_number]]

    trials = np.unique(np.concatenate([group.index for group in contest.groups.values()]))
    drawn_trials = pd.Index(trials[:dots])
    all_metrics = None
    if with_all_metrics:
        all_metrics = asdict(metrics_table(record, summary, "Means and 95% intervals"))

    return {
        "scenario": cell["scenario"],
        "swept": [[key, value, value_text(value)] for key, value in cell["swept"].items()],
        "options": [key for key in cell["swept"] if owner_of(key) in cell["options"]],
        "illustrated": cell["illustrated"],
        "labels": list(method_labels(rows_of_summary(record, summary)).items()),
        "trials": len(trials),
        "names": _trial_names(record, cell, drawn_trials),
        "views": [_view(record, cell, summary, contest, metric, drawn_trials) for metric in metrics],
        "all": all_metrics,
        "picks": _example_trials(results, cell_number),
        "absent": _why_no_maps(results, cell_number),
        "errors": _mean_errors(results, cell_number, contest),
    }


def _trial_names(record: dict[str, Any], cell: dict[str, Any], trials: pd.Index) -> list[str]:
    """In a cell that pools several datasets, each dataset is one trial."""
    if cell.get("pools"):
        datasets = [record["cells"][n]["scenario"] for n in cell["pools"]]
        return [datasets[trial] for trial in trials]
    return [f"trial {trial}" for trial in trials]


def _view(
    record: dict[str, Any],
    cell: dict[str, Any],
    summary: pd.DataFrame,
    contest: Contest,
    metric: str,
    drawn_trials: pd.Index,
) -> dict[str, Any]:
    reference = record["choices"].get("reference")
    rows = contest.rows(metric, reference)
    table = ranking_table(record, cell, summary, others=False, rows=rows)
    return {
        "metric": metric,
        "ranking": rows[0]["ranked_by"],
        "reference": rows[0]["reference"],
        "answers": answers(contest, metric, reference),
        "caveats": caveats(record, cell, rows),
        "table": asdict(replace(table, sentences=[])),  # the answers have them
        "rows": [_method_data(row, reference_row(rows), contest, drawn_trials) for row in rows],
    }


def _method_data(row: Row, reference: Row, contest: Contest, drawn_trials: pd.Index) -> dict[str, Any]:
    """A method's statistics, the box plot of all its scores, and its score in each trial that is drawn as a dot."""
    method = row["method"]
    data = {"method": method, "lag": row["lag"], "verdict": verdict_text(row, reference)}
    for name in STATISTICS:
        data[name] = significant(row[name], 6)

    scores = contest.scores(method, row["metric"])
    # The index of a trial that the method lacks is -1, which picks the appended NaN.
    indices = contest.groups[method].index.get_indexer(drawn_trials)
    dots = np.append(scores, np.nan)[indices]
    data["box"] = [significant(value, 5) for value in _five_number_summary(scores)]
    data["dots"] = [significant(value, 5) for value in dots]
    return data


def _five_number_summary(scores: Floats) -> Floats:
    """The extremes and quartiles of the finite scores; empty if there is none."""
    finite = scores[np.isfinite(scores)]
    if len(finite) == 0:
        return finite
    return np.quantile(finite, [0, 0.25, 0.5, 0.75, 1])


def _example_trials(results: Results, cell_number: int) -> list[list[Any]]:
    """Each method with its best, median and worst trial."""
    cells = results.record["cells"]
    pairs = []
    for method, picks in results._examples.picks.get(cell_number, {}).items():
        trials = [pick._asdict() | {"dataset": cells[pick.cell]["scenario"]} for pick in picks]
        pairs.append([method, trials])
    return pairs


def _why_no_maps(results: Results, cell_number: int) -> str:
    """The reason that a cell, or any cell that it pools, has no maps; empty if there is none."""
    reasons = results._examples.absent
    cell = results.record["cells"][cell_number]
    for member in cell.get("pools", [cell_number]):
        if member in reasons:
            return reasons[member]
    return ""


def _mean_errors(results: Results, cell_number: int, contest: Contest) -> dict[str, Any] | None:
    """Each method's errors over time, as the exported chart has them, and how many of its trials failed."""
    has_room = len(results.summary) <= MOST_CURVES or results.record["cells"][cell_number]["illustrated"]
    if cell_number not in results._curves or not has_room:
        return None

    timeline = Timeline(results._curves[cell_number])
    names = [name for name in ERRORS if name in contest.measured]
    runs = []
    failures = []
    for method, trials in contest.groups.items():
        errors = {name: rounded(sample.means()) for name, sample in timeline.of_method(method, names).items()}
        runs.append([method, errors])
        failure_count = (trials["status"] != "ok").sum()
        if failure_count:
            failures.append(f"{failure_count} of {method}")
    return {"time": timeline.times.tolist(), "dated": timeline.dated, "runs": runs, "failures": failures}
