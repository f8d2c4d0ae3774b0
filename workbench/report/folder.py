"""The files of a comparison's folder, other than its store."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..files.staging import staged
from ..files.writer import write_table
from .charts import chart_names, charts_of
from .markup import as_latex, as_markdown
from .page import render
from .style import FORMATS, encode
from .tables import ranking_tables

if TYPE_CHECKING:
    from ..experiments.comparison import Comparison


def write_folder(
    comparison: Comparison, folder: Path, records: Sequence[dict[str, Any]], *, definition: bool, formats: Sequence[str]
) -> None:
    """Charts that were exported for any of the folder's `records` are written again, or deleted if they are gone."""
    names = {name for record in records for name in chart_names(record)}
    exported = [path for path in folder.glob("chart-*") if path.stem in names and path.suffix[1:] in FORMATS]
    formats = list({*formats, *(path.suffix[1:] for path in exported)})
    charts = charts_of(comparison)
    tables = ranking_tables(comparison, others=True)
    flat = [
        pd.DataFrame(table.rows, columns=table.header).assign(case=table.title)[["case", *table.header]]
        for table in tables
    ]
    with staged(folder, ["sweeps.csv", *(path.name for path in exported)]) as scratch:
        write_table(comparison.trials, scratch / "trials.csv")
        write_table(comparison.summary, scratch / "summary.csv")
        if not comparison.sweeps.empty:
            write_table(comparison.sweeps, scratch / "sweeps.csv")
        (scratch / "summary.md").write_text(
            "\n\n".join(as_markdown(table, literal=True) for table in flat) + "\n", encoding="utf-8"
        )
        (scratch / "summary.tex").write_text("\n\n".join(map(as_latex, flat)) + "\n", encoding="utf-8")
        (scratch / "report.html").write_text(render(comparison, charts), encoding="utf-8")
        if definition:
            (scratch / "experiment.toml").write_text(comparison.record["definition"], encoding="utf-8")
        for chart in charts:
            for format in formats:
                (scratch / f"{chart.name}.{format}").write_bytes(encode(chart.figure, format))
