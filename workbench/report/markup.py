"""Tables as Markdown and HTML, and text as LaTeX. Names come from users' files, so any markup in them is escaped."""

import html
import re
import unicodedata

import pandas as pd

from .tables import TextTable

LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "°": r"$^\circ$", "µ": r"$\mu$"}
LATEX |= {mark: f"\\{mark}" for mark in "&%$#_{}"}
LATEX |= {
    letter: rf"\{name}{{}}" for letter, name in zip("øØæÆßłŁ", ("o", "O", "ae", "AE", "ss", "l", "L"), strict=True)
}
GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
LATEX |= {
    unicodedata.lookup(f"greek small letter {name.replace('lambda', 'lamda')}"): rf"$\{name}$" for name in GREEK.split()
}
ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def as_markdown(table: pd.DataFrame, *, literal: bool = False) -> str:
    """With `literal`, no cell is taken for Markdown; otherwise only what would break the table is escaped."""
    special = r"([\\`*_\[\]<>|&$~])" if literal else r"([|])"
    rows = [[re.sub(special, r"\\\1", cell).replace("\n", " ") for cell in row] for row in _cells(table)]
    return "\n".join(f"| {' | '.join(row)} |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def latex_text(text: str) -> str:
    """What pdflatex sets as that text with no package. A letter that its fonts lack is written as its code point."""
    return "".join(map(_latex_letter, unicodedata.normalize("NFC", text))).replace("--", "-{}-")


def _latex_letter(letter: str) -> str:
    if letter in LATEX or (letter.isascii() and letter.isprintable()):
        return LATEX.get(letter, letter)
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(accents) == 1 and accents[0] in ACCENTS:
        return rf"\{ACCENTS[accents[0]]}{{{base}}}"
    return " " if letter.isspace() else rf"{{[}}U+{ord(letter):04X}{{]}}"


def _cells(table: pd.DataFrame) -> list[list[str]]:
    return [list(map(str, row)) for row in [list(table.columns), *table.to_numpy(object).tolist()]]


def as_html(table: TextTable) -> str:
    rows = pd.DataFrame(table.rows, columns=table.header).to_html(index=False)
    return f"<p><b>{html.escape(table.title)}</b></p>{rows}"
