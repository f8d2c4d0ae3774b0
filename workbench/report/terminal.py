"""Tables as plain text. Columns are never cut to fit, so a number is whole in a pipe as on a screen."""

from ..experiments.results import Results
from .across_text import terminal_tables
from .tables import TextTable, figure_tables, ranking_tables


def as_text(results: Results) -> str:
    """The tables that `workbench compare` prints."""
    tables = ranking_tables(results, others=False) + terminal_tables(results)
    return "\n\n".join(layout(table) for table in tables)


def layout(table: TextTable) -> str:
    """A table below its title, with each column as wide as its longest entry, and then its sentences.

    A heading may have several lines.
    """
    headings = [heading.split("\n") for heading in table.header]
    height = max(map(len, headings))
    filled = [[""] * (height - len(heading)) + heading for heading in headings]
    head = list(zip(*filled, strict=True))
    columns = zip(*head, *table.rows, strict=True)
    widths = [max(map(len, column)) for column in columns]
    rule = ["-" * width for width in widths]

    lines = [table.title]
    for row in [*head, rule, *table.rows]:
        padded = [entry.ljust(width) for entry, width in zip(row, widths, strict=True)]
        lines.append("  ".join(padded).rstrip())
    return "\n".join([*lines, *table.sentences])


def sequences_as_text(figures: dict[str, dict[str, float]]) -> str:
    """A line for each sequence, and one for all of them, as `workbench score` prints them."""
    return "\n\n".join(layout(table) for table in figure_tables("TrackEval's figures", "sequence", figures))


def scores_as_text(scores: dict[str, float]) -> str:
    """A line for each score, as `workbench score` prints them."""
    width = max([22, *map(len, scores)])
    return "\n".join(f"{name:<{width}} {value:.6g}" for name, value in scores.items())
