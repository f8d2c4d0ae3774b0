"""The table across sources as text: for the terminal, for `ranks.md` and for the page."""

import html
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..experiments.results import Results
from .across import Part, Score, Strip, scores_part, tests_part
from .development import DEVELOPED_ON
from .formatting import comma_separated, lag_text, number
from .markup import markdown_text
from .names import Names, RegisteredNames
from .tables import TextTable

TERMINAL_WIDTH = 120
TERMINAL_GAP = 2
MOST_TERMINAL_COLUMNS = 24  # with more, the terminal has only the mean ranks and the tests


class Style(NamedTuple):
    """How a kind of text sets the marks.

    Attributes:
        escape: Makes plain text safe.
        marks: A format for each field of `Marks`, in their order.
    """

    escape: Callable[[str], str]
    marks: tuple[str, ...]


TERMINAL = Style(lambda text: text.replace(DEVELOPED_ON, "#"), ("[{}]", "<{}>", "{}~", "{}^", "{}*"))
MARKDOWN = Style(markdown_text, ("**{}**", "_{}_", "{}†", "{}‡", r"{}\*"))
HTML = Style(html.escape, ("<strong>{}</strong>", "<u>{}</u>", "{}†", "{}‡", "{}*"))
MEANINGS = (
    "the best of its column",
    "the best of the online methods",
    "no clear difference from the best",
    "no clear difference from the best of the online methods",
    "some trials have no score",
)


def terminal_tables(results: Results) -> list[TextTable]:
    """The scores, in as many tables as fit a terminal, and then the tests. Names are those that commands take."""
    names = RegisteredNames(results.record)
    tables = []
    for across in results._across:
        sources = len(across.columns)
        if sources <= MOST_TERMINAL_COLUMNS:
            scores = scores_part(results.record, across, names)
            without_mean_ranks = scores._replace(strips=scores.strips[:sources])  # which the tests have
            tables += _in_blocks(_terminal_table(without_mean_ranks))
        tables.append(_terminal_table(tests_part(results.record, across, names)))
    return tables


def html_tables(results: Results) -> list[str]:
    """Each table with its notes, for the page or a notebook. Names are those of the rest of the page."""
    names = RegisteredNames(results.record)
    parts = [make(results.record, across, names) for across in results._across for make in (scores_part, tests_part)]
    return [_html(_text_table(part, HTML, _stacked)) for part in parts]


def markdown_tables(results: Results) -> str:
    """The text of `ranks.md`, which can be read without the rest of its folder."""
    record = results.record
    names = Names(record)
    blocks = []
    for across in results._across:
        scores = scores_part(record, across, names)
        tests = tests_part(record, across, names)
        # A reader who wants to run a method needs its registered name.
        tests.strips.insert(0, Strip(["name"], {method: method for method in tests.methods}))
        for level, part in (("#", scores), ("##", tests)):
            table = _text_table(part, MARKDOWN, _stacked)
            rule = ["---"] * len(table.header)
            lines = [f"| {' | '.join(row)} |" for row in (table.header, rule, *table.rows)]
            notes = [f"- {sentence}" for sentence in table.sentences]
            blocks += [f"{level} {table.title}", "\n".join(lines), "\n".join(notes)]
    return "\n\n".join(blocks) + "\n"


def _html(table: TextTable) -> str:
    """The table's texts are HTML already."""
    head = "".join(f'<th scope="col">{heading}</th>' for heading in table.header)
    body = "".join(f"<tr><td>{'</td><td>'.join(row)}</td></tr>" for row in table.rows)
    return (
        f'<div class="scroll" tabindex="0"><table class="sortable"><caption>{table.title}</caption>'
        f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></div>"
        f'<p class="note">{" ".join(table.sentences)}</p>'
    )


def _stacked(lines: Sequence[str]) -> str:
    return "<br>".join(line for line in lines if line)


def _text_table(part: Part, style: Style, join_lines: Callable[[list[str]], str]) -> TextTable:
    header = ["method"] + [join_lines([style.escape(line) for line in strip.heading]) for strip in part.strips]
    rows = []
    for method, text in part.methods.items():
        rows.append([style.escape(text)] + [_entry(strip.entries.get(method, "-"), style) for strip in part.strips])
    sentences = _legend(part, style) + [style.escape(sentence) for sentence in part.sentences]
    return TextTable(style.escape(part.title), header, rows, sentences)


def _entry(entry: Score | str, style: Style) -> str:
    if isinstance(entry, str):
        return style.escape(entry)
    text = number(entry.mean)
    for is_marked, mark in zip(entry.marks, style.marks, strict=True):
        if is_marked:
            text = mark.format(text)
    return text if entry.lag is None else f"{text} ({lag_text(entry.lag)})"


def _legend(part: Part, style: Style) -> list[str]:
    """A sentence on each mark that is in use."""
    used = [entry.marks for strip in part.strips for entry in strip.entries.values() if isinstance(entry, Score)]
    sentences = []
    for place, (mark, meaning) in enumerate(zip(style.marks, MEANINGS, strict=True)):
        if any(marks[place] for marks in used):
            sentences.append(f"{mark.format('x')}: {meaning}.")
    return sentences


def _terminal_table(part: Part) -> TextTable:
    table = _text_table(part, TERMINAL, "\n".join)
    return replace(table, sentences=textwrap.wrap(" ".join(table.sentences), TERMINAL_WIDTH, break_on_hyphens=False))


def _in_blocks(table: TextTable) -> list[TextTable]:
    """The table in blocks of columns that each fit a terminal. Each has the methods, and the last has the sentences."""
    columns = list(zip(table.header, *table.rows, strict=True))
    widths = [max(len(line) for entry in column for line in entry.split("\n")) for column in columns]
    groups = [[0]]
    for place in range(1, len(columns)):
        used = sum(widths[taken] + TERMINAL_GAP for taken in groups[-1])
        if len(groups[-1]) > 1 and used + widths[place] > TERMINAL_WIDTH:
            groups.append([0])
        groups[-1].append(place)

    blocks = []
    for group in groups:
        title = comma_separated(table.title, "" if group is groups[0] else "continued")
        rows = [[row[place] for place in group] for row in table.rows]
        sentences = table.sentences if group is groups[-1] else []
        blocks.append(TextTable(title, [table.header[place] for place in group], rows, sentences))
    return blocks
