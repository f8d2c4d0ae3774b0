"""Tables as Markdown and HTML, and text as LaTeX. Names come from users' files, so any markup in them is escaped."""

import html
import re
import unicodedata

import pandas as pd

from .tables import TextTable

MARKDOWN_SPECIALS = re.compile(r"([\\`*_\[\]<>|&$~])")
COLUMN_SEPARATOR = re.compile(r"([|])")

LATEX_SYMBOLS = {
    "&": r"\&",
    "%": r"\%",
    "$": r"\$",
    "#": r"\#",
    "_": r"\_",
    "{": r"\{",
    "}": r"\}",
    "[": "{[}",
    "]": "{]}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "°": r"$^\circ$",
    "\N{MICRO SIGN}": r"$\mu$",
    "§": r"\textsuperscript{$\mathsection$}",
    "±": r"$\pm$",
    "²": r"$^2$",
    "³": r"$^3$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{EN DASH}": r"\textendash{}",
    "\N{EM DASH}": r"\textemdash{}",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "ß": r"\ss{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
CAPITAL_GREEK = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
LATEX_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}


def _greek_letter(name: str) -> str:
    case = "small" if name.islower() else "capital"
    unicode_name = name.lower().replace("lambda", "lamda")
    return unicodedata.lookup(f"greek {case} letter {unicode_name}")


LATEX_COMMANDS = LATEX_SYMBOLS | {_greek_letter(name): rf"$\{name}$" for name in f"{GREEK} {CAPITAL_GREEK}".split()}


def as_markdown(table: pd.DataFrame, *, literal: bool = False) -> str:
    """A Markdown table. With `literal`, all markup in it is escaped; otherwise only what would break the table is."""
    specials = MARKDOWN_SPECIALS if literal else COLUMN_SEPARATOR

    def line(entries: list[object]) -> str:
        escaped = [specials.sub(r"\\\1", str(entry)) for entry in entries]
        return f"| {' | '.join(escaped)} |".replace("\n", " ")

    header = line(list(table.columns))
    rule = line(["---"] * len(table.columns))
    body = [line(row) for row in table.to_numpy(object).tolist()]
    return "\n".join([header, rule, *body])


def markdown_text(text: str) -> str:
    """Text with all markup in it escaped."""
    return MARKDOWN_SPECIALS.sub(r"\\\1", text)


def as_html(table: TextTable) -> str:
    """A table below its title, for a notebook."""
    body = pd.DataFrame(table.rows, columns=table.header).to_html(index=False)
    sentences = html.escape(" ".join(table.sentences))
    return f"<p><b>{html.escape(table.title)}</b></p>{body}<p>{sentences}</p>"


def latex_text(text: str) -> str:
    """LaTeX that pdflatex sets as that text, with no package. A letter that its fonts lack becomes its code point."""
    composed = unicodedata.normalize("NFC", text)
    escaped = "".join(_latex_character(character) for character in composed)
    return escaped.replace("--", "-{}-")  # Two hyphens would be set as a dash.


def _latex_character(character: str) -> str:
    if character in LATEX_COMMANDS:
        return LATEX_COMMANDS[character]
    if character.isascii() and character.isprintable():
        return character

    decomposed = unicodedata.normalize("NFD", character)
    base = decomposed[0]
    accent = decomposed[1:]
    if base.isascii() and accent in LATEX_ACCENTS:
        return rf"\{LATEX_ACCENTS[accent]}{{{base}}}"
    if character.isspace():
        return " "
    return rf"{{[}}U+{ord(character):04X}{{]}}"
