"""The look of every figure. Nothing here touches pyplot or the user's own Matplotlib settings."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from io import BytesIO
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from ..core.errors import InputError, unknown

# Okabe and Ito's colour-blind-safe set, less its yellow, with darker tones of Paul Tol's.
COLOURS = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#882255",
    "#56B4E9",
    "#332288",
    "#999933",
    "#44AA99",
)
MARKERS = "os^Dv<>"
DASHES = ("solid", "dashed", "dotted", "dashdot")
COLUMN, TWO_COLUMNS = 3.3, 6.9  # inches, which most journals' columns hold
TRUTH, MUTED = "#222222", "#BBBBBB"
FORMATS: dict[str, dict[str, None]] = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}

SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "grid.color": "#EBEBEB",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "lines.linewidth": 1.4,
    "date.converter": "concise",
    "text.parse_math": False,  # names come from users' files, and may hold dollar signs
    "svg.hashsalt": "workbench",
    "text.usetex": False,
}
PRINT: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
}


class _Figure(Figure):
    def savefig(self, *args: Any, **keywords: Any) -> None:
        """With TrueType fonts, also when a user saves it: journals refuse Matplotlib's usual Type 3."""
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **keywords)


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    return MARKERS[index % len(MARKERS)]


def dashes(index: int) -> str:
    return DASHES[index % len(DASHES)]


@contextmanager
def canvas(width: float, height: float, style: Mapping[Any, Any] | None = None) -> Iterator[Figure]:
    """An empty figure, in inches. Draw inside the block, where the style holds."""
    with mpl.rc_context(SETTINGS | dict(style or {})):
        yield (figure := _Figure((width, height), layout="constrained"))
        for axes in figure.axes:  # ticks are made late, and would take the size that holds then
            axes.get_xticklabels(), axes.get_yticklabels()


def png(figure: Figure, dpi: int = 140) -> bytes:
    return encode(figure, "png", dpi)


def encode(figure: Figure, format: str, dpi: int = 140) -> bytes:
    """The same figure gives the same bytes: no date is written."""
    buffer = BytesIO()
    with mpl.rc_context(SETTINGS):
        figure.savefig(buffer, format=format, dpi=dpi, metadata=FORMATS[format])
    return buffer.getvalue()


def check_formats(formats: Iterable[str]) -> None:
    for format in formats:
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
