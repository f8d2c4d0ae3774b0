"""The files of a comparison's folder, other than its store."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..experiments.results import Results
from ..experiments.summary import contests_of
from ..files.staging import staged
from ..files.writer import write_table
from ..plots.style import FORMATS, encode
from .charts import chart_names, charts_of
from .journal import journal_tables
from .markup import as_markdown
from .page import report_page
from .tables import ranking_tables

PRINT_DPI = 300


def write_folder(results: Results, folder: Path, *, definition: bool, formats: Sequence[str]) -> None:
    """Charts that were exported for any experiment in the folder are written again, or deleted if they are gone."""
    names = {name for record in results.history for name in chart_names(record)}
    exported = [path for path in folder.glob("chart-*") if path.stem in names and path.suffix[1:] in FORMATS]
    formats = list({*formats, *(path.suffix[1:] for path in exported)})
    charts = list(charts_of(results)) if formats else []
    contests = list(contests_of(results.record, results.trials))
    flat = [
        pd.DataFrame(table.rows, columns=table.header).assign(case=table.title)[["case", *table.header]]
        for table in ranking_tables(results, others=True)
    ]
    texts = {
        "summary.md": "\n\n".join(as_markdown(table, literal=True) for table in flat) + "\n",
        "summary.tex": journal_tables(results, contests, wide=False),
        "summary-wide.tex": journal_tables(results, contests, wide=True),
        "report.html": report_page(results, contests),
    } | ({"experiment.toml": results.record["definition"]} if definition else {})
    outdated = [name for path in exported for name in (path.name, f"{path.stem}.csv")]
    with staged(folder, ["sweeps.csv", *outdated]) as scratch:
        write_table(results.trials, scratch / "trials.csv")
        write_table(results.summary, scratch / "summary.csv")
        if not results.sweeps.empty:
            write_table(results.sweeps, scratch / "sweeps.csv")
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
        for chart in charts:
            write_table(chart.data, scratch / f"{chart.name}.csv")
            for format in formats:
                (scratch / f"{chart.name}.{format}").write_bytes(encode(chart.figure, format, PRINT_DPI))
