"""Writing the files of a comparison's folder, other than its store."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ..experiments.results import Results
from ..experiments.summary import contests_of
from ..files.staging import staged
from ..files.writer import write_table
from ..plots.style import FORMATS, encode
from .across_latex import latex_tables
from .across_text import markdown_tables
from .charts import chart_names, charts_of
from .journal import journal_tables
from .markup import as_markdown, markdown_text
from .page import report_page
from .tables import ranking_tables

PRINT_DPI = 300


def write_folder(results: Results, folder: Path, *, definition: bool, formats: Sequence[str]) -> None:
    """Write the tables, the page and the charts.

    No chart in the folder may show older results. So those that were exported for any of its experiments are written
    again, or deleted if this experiment lacks them.

    Args:
        results: The experiment's.
        folder: Where the files go.
        definition: Whether to write `experiment.toml`.
        formats: Those in which to export the charts, beside any in which they were exported before.
    """
    earlier_charts = _exported_charts(results, folder)
    all_formats = set(formats)
    outdated = ["sweeps.csv", "combined.csv", "ranks.csv", "ranks.md", "ranks.tex"]
    for path in earlier_charts:
        all_formats.add(_format_of(path))
        outdated += [path.name, f"{path.stem}.csv"]
    charts = list(charts_of(results)) if all_formats else []

    texts = _text_files(results)
    if definition:
        texts["experiment.toml"] = results.record["definition"]

    with staged(folder, outdated) as scratch:
        write_table(results.trials, scratch / "trials.csv")
        write_table(results.summary, scratch / "summary.csv")
        if not results.sweeps.empty:
            write_table(results.sweeps, scratch / "sweeps.csv")
        if not results.combined.empty:
            write_table(results.combined, scratch / "combined.csv")
        if results._across:
            write_table(results.ranks, scratch / "ranks.csv")
        for name, text in texts.items():
            (scratch / name).write_text(text, encoding="utf-8")
        for chart in charts:
            write_table(chart.data, scratch / f"{chart.name}.csv")
            for format in all_formats:
                content = encode(chart.figure, format, PRINT_DPI)
                (scratch / f"{chart.name}.{format}").write_bytes(content)


def _exported_charts(results: Results, folder: Path) -> list[Path]:
    """The image files in the folder that are charts of one of its experiments, and not the user's own."""
    names: set[str] = set()
    for record in results.history:
        names |= chart_names(record)
    return [path for path in folder.glob("chart-*") if path.stem in names and _format_of(path) in FORMATS]


def _format_of(path: Path) -> str:
    return path.suffix.removeprefix(".")


def _text_files(results: Results) -> dict[str, str]:
    contests = list(contests_of(results.record, results.trials))
    texts = {
        "summary.md": _markdown_summary(results),
        "summary.tex": journal_tables(results, contests, wide=False),
        "summary-wide.tex": journal_tables(results, contests, wide=True),
        "report.html": report_page(results, contests),
    }
    if results._across:
        texts["ranks.md"] = markdown_tables(results)
        texts["ranks.tex"] = latex_tables(results)
    return texts


def _markdown_summary(results: Results) -> str:
    """A Markdown table has no title, so that becomes its first column, `case`."""
    blocks = []
    for table in ranking_tables(results, others=True):
        frame = pd.DataFrame(table.rows, columns=table.header).assign(case=table.title)
        blocks.append(as_markdown(frame[["case", *table.header]], literal=True))
        if table.sentences:
            blocks.append(markdown_text(" ".join(table.sentences)))
    return "\n\n".join(blocks) + "\n"
