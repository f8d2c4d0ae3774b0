"""A comparison's figures for a paper: accuracy against CPU time, the metrics along each swept key, and over time."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from ..core.errors import InputError, unknown
from ..experiments.results import Results
from ..experiments.summary import paired_column, shown_cells, swept_columns
from ..plots.style import COLUMN
from ..running.settings import owner_of
from .curves import draw_cost, draw_sweep
from .formatting import comma_separated, method_labels, settings_text, value_text
from .names import Names, names_for_charts
from .panels import panels
from .timelines import CARDINALITY, ERROR, timeline_charts

MOST_PANELS = 3


@dataclass(frozen=True)
class Chart:
    """A figure, with the stem of its files' names and a table that has a row for each of its points."""

    name: str
    figure: Figure
    data: pd.DataFrame


@dataclass(frozen=True)
class _Plan:
    """What a chart shows.

    Attributes:
        cell: A cell of its scenario.
        key: The swept key whose values are the points of a curve; None if each method has one point.
        held: The values at which the other swept keys are held.
        against_cpu: Whether the x axis is the CPU time, and not the key's value.
    """

    cell: dict[str, Any]
    key: str | None
    held: dict[str, Any]
    against_cpu: bool


def chart_names(record: dict[str, Any]) -> set[str]:
    """The names of all the charts that an experiment may have."""
    names = set()
    for cell in record["cells"]:
        for subject in ("cpu", ERROR, CARDINALITY, *cell["swept"]):
            names.add(_file_name(cell["scenario"], subject))
    return names


def charts_of(
    results: Results, metric: str | None = None, at: Mapping[str, Any] | None = None, width: float = COLUMN
) -> Iterator[Chart]:
    """Every chart that has points to compare. The arguments are those of `Comparison.figures`."""
    at = at or {}
    cells = list(shown_cells(results.record).values())
    _check_metric(results, metric)
    _check_held_values(cells, at)

    for cell in cells:
        if not cell["illustrated"]:
            continue
        for subject, plan in _plans(cell, at):
            points = _points(results, plan, metric)
            if not _is_worth_drawing(points, plan):
                continue
            figure = _draw(points, plan, results.record, width)
            if plan.key is None:
                points = points.drop(columns="value")
            data = points.assign(key=plan.key, held=settings_text(plan.held))
            yield Chart(_file_name(cell["scenario"], subject), figure, data)

    # Each dataset has its own times, so it has these charts even where a report shows only its pool.
    for number in _cells_at(results.record, at):
        for subject, figure, data in timeline_charts(results, number, metric, width):
            yield Chart(_file_name(results.record["cells"][number]["scenario"], subject), figure, data)


def _cells_at(record: dict[str, Any], at: Mapping[str, Any]) -> list[int]:
    """The number of each source's cell at those swept values, and at the middle ones of the other keys."""
    wanted = {cell["scenario"]: _held_values(cell, at) for cell in record["cells"] if cell["illustrated"]}
    return [number for number, cell in enumerate(record["cells"]) if cell["swept"] == wanted[cell["scenario"]]]


def _held_values(cell: dict[str, Any], at: Mapping[str, Any]) -> dict[str, Any]:
    return {key: at.get(key, value) for key, value in cell["swept"].items()}


def _check_metric(results: Results, metric: str | None) -> None:
    if metric is not None and f"{metric}_low" not in results.summary:
        measured = [name for name in results.record["metrics"] if name in results.summary]
        raise InputError(unknown("metric", metric, measured))


def _check_held_values(cells: list[dict[str, Any]], at: Mapping[str, Any]) -> None:
    for key, value in at.items():
        swept_values = [cell["swept"][key] for cell in cells if key in cell["swept"]]
        if value not in swept_values:
            distinct = dict.fromkeys(map(value_text, swept_values))
            hint = f"its values are {', '.join(distinct)}" if distinct else "it was not swept"
            raise InputError(f"there is no trial at {key} = {value!r}: {hint}")


def _file_name(scenario: str, subject: str) -> str:
    return re.sub(r"[^\w.-]+", "-", f"chart-{scenario}-{subject}")


def _plans(cell: dict[str, Any], at: Mapping[str, Any]) -> Iterator[tuple[str, _Plan]]:
    """A chart along each swept key and one against CPU time, each with the subject that its file is named for."""
    values = _held_values(cell, at)

    def all_but(varied: str | None) -> dict[str, Any]:
        return {key: value for key, value in values.items() if key != varied}

    for key in values:
        yield key, _Plan(cell, key, all_but(key), against_cpu=False)

    # A method's option trades accuracy for time, whereas a scenario's parameter changes the task.
    options = [key for key in values if owner_of(key) in cell["options"]]
    option = options[0] if options else None
    yield "cpu", _Plan(cell, option, all_but(option), against_cpu=True)


def _points(results: Results, plan: _Plan, metric: str | None) -> pd.DataFrame:
    """A row for each metric, method and value of the plan's key."""
    cell_numbers = [n for n, cell in enumerate(results.record["cells"]) if _is_in_chart(cell, plan)]
    summary = results.summary.loc[cell_numbers]
    values = None if plan.key is None else summary[swept_columns(results.record)[plan.key]]

    tables = []
    for name in _metrics_to_draw(summary, plan, metric):
        columns = {
            "method": summary["method"],
            "value": values,
            "metric": name,
            "mean": summary[name],
            "low": summary[f"{name}_low"],
            "high": summary[f"{name}_high"],
            "seconds": summary["seconds"],
            "trials": summary["trials"],
            "oracle": summary["oracle"],
            "lag": summary[paired_column(results.record, "lag")],
        }
        trained_on = summary[paired_column(results.record, "trained_on")]
        if trained_on.notna().any():
            columns["trained_on"] = trained_on
        tables.append(pd.DataFrame(columns))
    if not tables:
        return summary.iloc[:0]

    return pd.concat(tables, ignore_index=True).dropna(subset="mean")


def _is_in_chart(cell: dict[str, Any], plan: _Plan) -> bool:
    if cell["scenario"] != plan.cell["scenario"]:
        return False
    return all(cell["swept"].get(key) == value for key, value in plan.held.items())


def _metrics_to_draw(summary: pd.DataFrame, plan: _Plan, metric: str | None) -> list[str]:
    """The `metric` that was asked for, or else the one that ranks and then the problem's headline metrics."""
    candidates = [*summary["metric"], *plan.cell["headline"]] if metric is None else [metric]
    measured = [name for name in dict.fromkeys(candidates) if f"{name}_low" in summary and summary[name].notna().any()]
    return measured[:1] if plan.against_cpu else measured[:MOST_PANELS]


def _is_worth_drawing(points: pd.DataFrame, plan: _Plan) -> bool:
    if len(points) < 2:
        return False
    if plan.against_cpu:
        return bool((points["seconds"] > 0).any())
    return points["value"].map(value_text).nunique() > 1


def _draw(points: pd.DataFrame, plan: _Plan, record: dict[str, Any], width: float) -> Figure:
    """A panel for each metric."""
    names = names_for_charts(record)
    labels = method_labels(points.to_dict("records"), names.method)
    draw_panel = draw_cost if plan.against_cpu else draw_sweep
    x_label = "CPU seconds a trial" if plan.against_cpu else names.key(str(plan.key))

    by_metric = list(points.groupby("metric", sort=False))
    with panels(len(by_metric), width, _legend_title(plan, names)) as figure:
        for axes, (metric, rows) in zip(figure.axes, by_metric, strict=True):
            draw_panel(axes, rows, labels, record["methods"])
            axes.set(xlabel=x_label, ylabel=names.metric(str(metric)))
    return figure


def _legend_title(plan: _Plan, names: Names) -> str:
    held = settings_text(names.swept({"swept": plan.held}))
    along = f"along {names.key(plan.key)}" if plan.against_cpu and plan.key else ""
    at = f"at {held}" if held else ""
    return comma_separated(along, at)
