"""`report.html`: one page that needs no other file and no network."""

from __future__ import annotations

from base64 import b64encode
from importlib.resources import files
from typing import TYPE_CHECKING, Any

import pandas as pd
from jinja2 import Environment, StrictUndefined

from ..experiments.summary import swept_columns
from .curves import draw_sweep
from .style import canvas, png
from .tables import metrics_table, ranking_table, settings

if TYPE_CHECKING:
    from ..experiments.comparison import Comparison


def render(comparison: Comparison) -> str:
    record = comparison.record
    scenarios: dict[str, list[int]] = {}
    for number, cell in enumerate(record["cells"]):
        scenarios.setdefault(cell["scenario"], []).append(number)
    failures = comparison.failures.groupby(["scenario", "method", "error"], sort=False)["trial"].agg(["size", "first"])
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        record=record,
        sections=[_section(comparison, numbers) for numbers in scenarios.values()],
        failures=failures.reset_index().to_dict("records"),
        metrics={name: about for name, about in record["metrics"].items() if name in comparison.summary},
    )


def _section(comparison: Comparison, numbers: list[int]) -> dict[str, Any]:
    record, summary = comparison.record, comparison.summary
    cells = {number: record["cells"][number] for number in numbers}
    shown, example = next((number, cell) for number, cell in cells.items() if cell["illustrated"])
    rankings = [ranking_table(cell, summary.loc[[number]], others=True) for number, cell in cells.items()]
    name, swept = example["scenario"], example["swept"]
    return {
        "name": name,
        "summary": example["summary"],
        "parameters": settings({key: value for key, value in example["parameters"].items() if key not in swept}),
        "rankings": rankings,
        "details": [
            metrics_table(record, summary.loc[[n]], table.title) for n, table in zip(numbers, rankings, strict=True)
        ],
        "curves": [curve for key in swept if (curve := _curve(record, summary, cells, example, key))],
        "example": settings(swept),
        "methods": [
            {
                "name": method,
                **record["methods"][method],
                "options": settings(example["options"][method]),
                "picture": _inline(comparison.pictures.get((name, method))),
            }
            for method in summary.loc[[shown], "method"]
        ],
    }


def _curve(
    record: dict[str, Any], summary: pd.DataFrame, cells: dict[int, Any], example: dict[str, Any], key: str
) -> dict[str, Any] | None:
    """The headline metrics along one swept key, with the other keys at their middle values."""
    held = {other: value for other, value in example["swept"].items() if other != key}
    along = [n for n, cell in cells.items() if all(cell["swept"][other] == value for other, value in held.items())]
    rows = summary.loc[along]
    metrics = [name for name in dict.fromkeys([*rows["metric"], *example["headline"]]) if f"{name}_low" in rows]
    metrics = [name for name in metrics if rows[name].notna().any()][:3]
    if len(along) < 2 or not metrics:
        return None
    with canvas(max(4.0 * len(metrics), 6.5), 3.8) as figure:
        for axes, metric in zip(figure.subplots(1, len(metrics), squeeze=False)[0], metrics, strict=True):
            draw_sweep(axes, rows, swept_columns(record)[key], metric, record["methods"])
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2 * len(metrics))
    return {"key": key, "held": settings(held), "picture": _inline(png(figure))}


def _inline(picture: bytes | None) -> str | None:
    return None if picture is None else f"data:image/png;base64,{b64encode(picture).decode()}"
