"""A comparison's figures for a paper: accuracy against CPU time, and the metrics along each swept key."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..core.errors import InputError, unknown
from ..experiments.results import Results
from ..experiments.summary import shown_cells, swept_columns
from ..plots.style import COLUMN, PRINT, canvas, colour, dashes, marker
from ..running.settings import owner_of
from .curves import draw_sweep
from .tables import method_label, settings, spelt

MOST_PANELS = 3
PANEL, LEGEND_ROW, LETTER = 1.55, 0.155, 0.062  # inches


@dataclass(frozen=True)
class Chart:
    """`data` has a row for each point of `figure`."""

    name: str
    figure: Figure
    data: pd.DataFrame


def chart_names(record: dict[str, Any]) -> set[str]:
    """Those of all the charts that an experiment may have."""
    return {_file_name(cell["scenario"], subject) for cell in record["cells"] for subject in ("cpu", *cell["swept"])}


def charts_of(
    results: Results, metric: str | None = None, at: Mapping[str, Any] | None = None, width: float = COLUMN
) -> Iterator[Chart]:
    """The arguments are those of `Comparison.figures`."""
    record = results.record
    cells = shown_cells(results.record)
    if metric is not None and f"{metric}_low" not in results.summary:
        raise InputError(unknown("metric", metric, [name for name in record["metrics"] if name in results.summary]))
    for name, value in (at or {}).items():
        if value not in (values := [cell["swept"][name] for cell in cells.values() if name in cell["swept"]]):
            known = f"its values are {', '.join(dict.fromkeys(map(spelt, values)))}" if values else "it was not swept"
            raise InputError(f"there is no trial at {name} = {value!r}: {known}")
    for cell in (cell for cell in cells.values() if cell["illustrated"]):
        held = {key: (at or {}).get(key, value) for key, value in cell["swept"].items()}
        # A method's option trades accuracy for time, whereas the scenario's parameters change the task.
        option = next((key for key in held if owner_of(key) in cell["options"]), None)
        for subject, key in [*zip(held, held, strict=True), ("cpu", option)]:
            others = {other: value for other, value in held.items() if other != key}
            data = _points(results, cell, key, others, metric, 1 if subject == "cpu" else MOST_PANELS)
            data = data[data["seconds"] > 0] if subject == "cpu" else data
            if len(data) > 1 and (subject == "cpu" or data["value"].map(spelt).nunique() > 1):
                figure = _draw(record, data, key, subject == "cpu", settings(others), width)
                table = data.drop(columns="value") if key is None else data
                yield Chart(_file_name(cell["scenario"], subject), figure, table.assign(key=key, held=settings(others)))


def _file_name(scenario: str, subject: str) -> str:
    return re.sub(r"[^\w.-]+", "-", f"chart-{scenario}-{subject}")


def _points(
    results: Results, example: dict[str, Any], key: str | None, held: dict[str, Any], metric: str | None, most: int
) -> pd.DataFrame:
    """A row for each metric, method and value of `key`. Without a `metric`, of the `most` that lead the tables."""
    along = [
        n
        for n, cell in enumerate(results.record["cells"])
        if cell["scenario"] == example["scenario"] and cell["swept"] | held == cell["swept"]
    ]
    rows = results.summary.loc[along]
    names = dict.fromkeys([*rows["metric"], *example["headline"]] if metric is None else [metric])
    metrics = [name for name in names if f"{name}_low" in rows and rows[name].notna().any()][:most]
    common = {"method": rows["method"], "value": None if key is None else rows[swept_columns(results.record)[key]]}
    parts = [
        pd.DataFrame(common | {"metric": name, "mean": rows[name], "low": rows[f"{name}_low"]}).assign(
            high=rows[f"{name}_high"], seconds=rows["seconds"], trials=rows["trials"]
        )
        for name in metrics
    ]
    return pd.concat(parts, ignore_index=True).dropna(subset="mean") if parts else rows.iloc[:0]


def _draw(record: dict[str, Any], data: pd.DataFrame, key: str | None, cost: bool, held: str, width: float) -> Figure:
    """A panel for each metric: one above the other in a column, and side by side in more room."""
    methods = record["methods"]
    panels = list(data.groupby("metric", sort=False))
    labels = [method_label(name, methods) for name in set(data["method"])]
    across = max(int(width / (0.5 + LETTER * max(map(len, labels)))), 1)
    shape = (1, len(panels)) if width > 1.5 * COLUMN else (len(panels), 1)
    height = 0.6 + PANEL * max(shape[0], 1.2) + LEGEND_ROW * (-(-len(labels) // across) + bool(held))
    with canvas(width, height, PRINT) as figure:
        grid = figure.subplots(*shape, sharex=True, squeeze=False)
        for axes, (metric, rows) in zip(grid.flat, panels, strict=True):
            if cost:
                _draw_cost(axes, rows, methods)
            else:
                draw_sweep(axes, rows, methods)
            axes.set(xlabel="CPU seconds a trial" if cost else key, ylabel=str(metric))
            axes.label_outer() if shape[0] > 1 else None
        along = f"along {key}" if cost and key else ""
        title = ", ".join(filter(None, [along, held and f"at {held}"])) or None
        entries = grid.flat[0].get_legend_handles_labels()
        figure.legend(*entries, loc="outside upper center", ncols=across, title=title, columnspacing=1)
    return figure


def _draw_cost(axes: Axes, data: pd.DataFrame, methods: dict[str, Any]) -> None:
    """A method whose option is swept has a curve, with the option's values at its points."""
    for name in sorted(set(data["method"]), key=lambda name: methods[name]["rank"]):
        rows = data[data["method"] == name].drop_duplicates(["seconds", "mean"])
        rank = methods[name]["rank"]
        rows = rows.sort_values("value") if rows["value"].dtype.kind in "iuf" else rows
        style: dict[str, Any] = {"marker": marker(rank), "color": colour(rank)}
        style["linestyle"] = dashes(rank) if len(rows) > 1 else "none"
        fill = "white" if methods[name]["oracle"] else colour(rank)
        axes.vlines(rows["seconds"], rows["low"], rows["high"], colour(rank), linewidth=0.8)
        axes.plot(rows["seconds"], rows["mean"], **style, markerfacecolor=fill, label=method_label(name, methods))
        for value, *place in rows[["value", "seconds", "mean"]].to_numpy() if len(rows) > 1 else ():
            axes.annotate(spelt(value), tuple(place), (3, 3), textcoords="offset points", fontsize=7)
    least, most = data["seconds"].agg(["min", "max"])
    axes.set(xscale="log", xlim=(least / 2, most * 2))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 20 * least else (1,)))
    axes.xaxis.set_minor_formatter("")
    axes.set_ylim(bottom=0 if data["mean"].min() >= 0 else None)
