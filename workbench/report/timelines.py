"""The charts of error and of cardinality over time: each method's mean over all the trials, in its 95% interval.

The posterior Cramér-Rao bound is a bound on `rmse`, so it is drawn only there. It does not bound OSPA or GOSPA, which
stop at the cutoff and may swap two targets that are close.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..core.clock import Clock, is_dated
from ..core.errors import warn
from ..experiments.over_time import Sample, Timeline
from ..experiments.ranking import bounds_of
from ..experiments.results import Results
from ..experiments.summary import paired_column
from ..metrics.bounds import BOUND_COLUMNS
from ..metrics.curves import ESTIMATED_COUNT, TRUE_COUNT
from ..plots.style import TRUTH, colour, dashes, marker
from .curves import BAND_OPACITY, LOG_SCALE_RATIO, in_order_of_rank, set_log_ticks
from .formatting import comma_separated, method_labels, settings_text, trials_text
from .names import names_for_charts
from .panels import panels

ERROR = "error-over-time"
CARDINALITY = "cardinality-over-time"
BOUNDED = "rmse"
MARKERS_ON_A_CURVE = 6
OPACITY_OF_ALL_BANDS = 0.45  # where many overlap, so that the lines still show
LOG_SCALE_RATIO_WITH_BOUND = 3

# The black lines, by their columns in a table of points: each one's label and style. The truth lies under
# the methods' lines, which often follow it exactly.
REFERENCES: dict[str, dict[str, Any]] = {
    TRUE_COUNT: {"label": "Truth", "drawstyle": "steps-mid", "zorder": 1.9},
    "pcrb": {"label": "PCRB, filter"},
    "pcrb_smoothed": {"label": "PCRB, smoother", "linestyle": (0, (4, 1.5))},
}


def timeline_charts(
    results: Results, number: int, metric: str | None, width: float
) -> Iterator[tuple[str, Figure, pd.DataFrame]]:
    """The subject, the figure and the points of each such chart that the cell of that number has."""
    cell = results.record["cells"][number]
    if number not in results._curves:
        was_scored = "ospa" in results.summary and results.summary.loc[[number], "ospa"].gt(0).any()
        if was_scored and "pools" not in cell:
            warn(f"{cell['scenario']} has no charts over time, since its store lacks them; run its experiment again")
        return
    timeline = Timeline(results._curves[number])
    if len(timeline.times) < 2:
        return

    errors = _errors_to_draw(results, number, timeline, metric)
    for subject, scores in ((ERROR, errors), (CARDINALITY, [ESTIMATED_COUNT])):
        tables = [_points(results, number, timeline, name) for name in scores]
        tables = [table for table in tables if np.isfinite(table["mean"]).any()]
        if tables:
            points = pd.concat(tables, ignore_index=True)
            title = _title(results, number, points)
            yield subject, _draw(points, results.record, title, width), points.assign(held=settings_text(cell["swept"]))


def _errors_to_draw(results: Results, number: int, timeline: Timeline, metric: str | None) -> list[str]:
    """The `metric` that was asked for. Or else the one that ranks, and beside it `rmse` if that has a bound.

    A metric of whole tracks, such as `hota`, has no value at a time. If it ranks, OSPA takes its place.
    """
    summary = results.summary.loc[[number]]
    if metric is not None:
        is_measured = metric in summary and summary[metric].notna().any()
        return [metric] if is_measured and metric not in BOUND_COLUMNS else []

    ranking_metric = summary["metric"].iloc[0]
    available = timeline.of_data([ranking_metric, *BOUND_COLUMNS])
    errors = [ranking_metric if ranking_metric in available else "ospa"]
    if BOUNDED not in errors and not available.keys().isdisjoint(BOUND_COLUMNS):
        errors.append(BOUNDED)
    return errors


def _points(results: Results, number: int, timeline: Timeline, name: str) -> pd.DataFrame:
    """A row for each method and time. A method that has no score then keeps its row, which counts no trials."""
    record = results.record
    is_count = name == ESTIMATED_COUNT
    bounds = (0, math.inf) if is_count else bounds_of(record, name, results.trials.loc[[number]])
    times = Clock(dated=timeline.dated, whole=not timeline.dated).column(timeline.times)
    no_trials = Sample(np.empty((0, len(times))), power=1)

    reference_names = {ESTIMATED_COUNT: [TRUE_COUNT], BOUNDED: list(BOUND_COLUMNS)}.get(name, [])
    references = {column: sample.means() for column, sample in timeline.of_data(reference_names).items()}

    tables = []
    for row in results.summary.loc[[number]].to_dict("records"):
        sample = timeline.of_method(row["method"], [name]).get(name, no_trials)
        low, high = sample.intervals(bounds, repeats=record["cells"][number]["recording"]).T
        columns = {"method": row["method"], "time": times, "metric": name, "mean": sample.means()}
        columns |= {"low": low, "high": high}
        if is_count:  # Vo and Vo draw this about the mean
            columns["sd"] = pd.DataFrame(sample.powers).std()
        columns |= references | {"trials": sample.counts(), "failures": row["failures"]}
        columns |= {"oracle": row["oracle"], "lag": row[paired_column(record, "lag")]}
        trained_on = row[paired_column(record, "trained_on")]
        if isinstance(trained_on, str):
            columns["trained_on"] = trained_on
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def _title(results: Results, number: int, points: pd.DataFrame) -> str:
    cell = results.record["cells"][number]
    trial_count = results.summary.loc[[number], "trials"].max()
    means = f"Mean of {trials_text(cell, trial_count)}" if trial_count > 1 else ""
    bands = "with 95% intervals" if points["low"].notna().any() else ""
    held = settings_text(names_for_charts(results.record).swept(cell))
    return comma_separated(means, bands, f"at {held}" if held else "")


def _draw(points: pd.DataFrame, record: dict[str, Any], title: str, width: float) -> Figure:
    names = names_for_charts(record)
    method_rows = points.drop_duplicates("method").to_dict("records")
    labels = method_labels(method_rows, names.method)
    for row in method_rows:
        if row["failures"]:
            labels[row["method"]] += f", {row['failures']} failed"

    by_metric = list(points.groupby("metric", sort=False))
    with panels(len(by_metric), width, title) as figure:
        for axes, (name, rows) in zip(figure.axes, by_metric, strict=True):
            _draw_methods(axes, rows, labels, record["methods"])
            _draw_references(axes, rows.drop_duplicates("time"))
            axes.set_xlabel("Time (UTC)" if is_dated(rows["time"]) else "Time")
            axes.margins(x=0.01)
            if name == ESTIMATED_COUNT:
                axes.set_ylabel("Number of targets")
                axes.set_ylim(0, max(1.05 * axes.dataLim.ymax, 1))
                axes.yaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
            else:
                axes.set_ylabel(names.metric(str(name)))
                _scale_errors(axes, rows)
    return figure


def _draw_methods(axes: Axes, points: pd.DataFrame, labels: dict[str, str], methods: dict[str, Any]) -> None:
    """Each has its own dashes and marker, to be told apart in grey. The markers of different methods take turns."""
    opacity = min(BAND_OPACITY, OPACITY_OF_ALL_BANDS / len(labels))
    for place, name in enumerate(in_order_of_rank(points, methods)):
        rows = points[points["method"] == name]
        rank = methods[name]["rank"]
        has_value = np.flatnonzero(rows["mean"].notna())
        spacing = max(len(has_value) // MARKERS_ON_A_CURVE, 1)
        axes.plot(
            rows["time"],
            rows["mean"],
            color=colour(rank),
            linestyle=dashes(rank),
            linewidth=0.9,
            marker=marker(rank),
            markersize=3.5,
            markevery=has_value[spacing * place // len(labels) :: spacing].tolist(),
            markerfacecolor="white" if methods[name]["oracle"] else colour(rank),
            label=labels[name],
        )
        axes.fill_between(rows["time"], rows["low"], rows["high"], color=colour(rank), alpha=opacity, linewidth=0)


def _draw_references(axes: Axes, points: pd.DataFrame) -> None:
    for column, style in REFERENCES.items():
        if column in points and points[column].notna().any():
            axes.plot(points["time"], points[column], color=TRUTH, linewidth=1.1, **style)


def _scale_errors(axes: Axes, points: pd.DataFrame) -> None:
    """From 0; or logarithmic, where the largest errors would flatten the best method's, or hide its gap to a bound."""
    values = points.filter(["mean", *BOUND_COLUMNS]).to_numpy()
    finite = values[np.isfinite(values)]
    least = finite.min()
    most = finite.max()
    best_usual = points.dropna(subset="mean").groupby("method")["mean"].median().min()
    has_bound = points.filter(list(BOUND_COLUMNS)).notna().any(axis=None)
    if least > 0 and most >= best_usual * (LOG_SCALE_RATIO_WITH_BOUND if has_bound else LOG_SCALE_RATIO):
        axes.set(yscale="log", ylim=(least / 1.3, 1.3 * most))  # a band may reach down to 0
        set_log_ticks(axes.yaxis, least, most)
    else:
        axes.set_ylim(0, min(axes.get_ylim()[1], 1.5 * most) or None)
