"""Tables as Markdown and LaTeX. Cells may hold names from users' files, so whatever would be markup is escaped."""

import html
import re

import pandas as pd

from .tables import TextTable

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "\n": " "} | {
    c: "\\" + c for c in "&%$#_{}"
}


def as_markdown(table: pd.DataFrame, *, literal: bool = False) -> str:
    """With `literal`, no cell is taken for Markdown; otherwise only what would break the table is escaped."""
    special = r"([\\`*_\[\]<>|&$~])" if literal else r"([|])"
    rows = [[re.sub(special, r"\\\1", cell).replace("\n", " ") for cell in row] for row in _cells(table)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def as_latex(table: pd.DataFrame) -> str:
    """A `tabular`, which needs no package."""
    header, *rows = (" & ".join(cell.translate(str.maketrans(LATEX)) for cell in row) + r" \\" for row in _cells(table))
    start = rf"\begin{{tabular}}{{{'l' * len(table.columns)}}}"
    return "\n".join([start, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}"])


def _cells(table: pd.DataFrame) -> list[list[str]]:
    return [list(map(str, row)) for row in [list(table.columns), *table.to_numpy(object).tolist()]]


def as_html(table: TextTable) -> str:
    rows = pd.DataFrame(table.rows, columns=table.header).to_html(index=False)
    return f"<p><b>{html.escape(table.title)}</b></p>{rows}"
