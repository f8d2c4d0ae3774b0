"""The files of a comparison's folder, other than its store."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..files.staging import staged
from ..files.writer import write_table
from .charts import charts_of
from .markup import as_latex, as_markdown
from .page import render
from .style import check_formats, encode
from .tables import ranking_tables

if TYPE_CHECKING:
    from ..experiments.comparison import Comparison


def write_folder(comparison: Comparison, folder: Path, *, definition: bool, formats: Sequence[str]) -> None:
    check_formats(formats)
    charts = charts_of(comparison)
    tables = ranking_tables(comparison, others=True)
    flat = [
        pd.DataFrame(table.rows, columns=table.header).assign(case=table.title)[["case", *table.header]]
        for table in tables
    ]
    with staged(folder) as scratch:
        write_table(comparison.trials, scratch / "trials.csv")
        write_table(comparison.summary, scratch / "summary.csv")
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
