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
MARKERS = "os^Dv<>PX*d"
DASHES = ("solid", "dashed", "dotted", "dashdot")
TRUTH = "#222222"
MUTED = "#BBBBBB"

# The widths, in inches, that the columns of most journals hold.
COLUMN = 3.3
TWO_COLUMNS = 6.9

# Each format, with the metadata that is left out of its files so that they are reproducible.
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
    "svg.hashsalt": "workbench",  # without a salt, the ids in an SVG file are random
    "text.usetex": False,
}
# What differs from SETTINGS in a figure that is drawn at its printed size.
PRINT: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4.5,
}


class _Figure(Figure):
    def savefig(self, *args: Any, **keywords: Any) -> None:
        """Save with TrueType fonts, also when a user calls this. Journals refuse Matplotlib's usual Type 3 fonts."""
        with mpl.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*args, **keywords)


def colour(index: int) -> str:
    """The colour of the series with that index. Colours repeat when they run out, as markers and dashes do."""
    return COLOURS[index % len(COLOURS)]


def marker(index: int) -> str:
    """The marker of the series with that index."""
    return MARKERS[index % len(MARKERS)]


def dashes(index: int) -> str:
    """The line style of the series with that index."""
    return DASHES[index % len(DASHES)]


@contextmanager
def canvas(width: float, height: float, style: Mapping[Any, Any] | None = None) -> Iterator[Figure]:
    """An empty figure of that size in inches. Draw inside the `with` block, where `SETTINGS` and `style` hold."""
    settings = SETTINGS | dict(style or {})
    with mpl.rc_context(settings):
        figure = _Figure((width, height), layout="constrained")
        yield figure

        # Matplotlib makes ticks when they are first asked for, with the font size that holds then.
        for axes in figure.axes:
            axes.get_xticklabels()
            axes.get_yticklabels()


def png(figure: Figure, dpi: int = 140) -> bytes:
    """The bytes of a figure's PNG file."""
    return encode(figure, "png", dpi)


def encode(figure: Figure, format: str, dpi: int = 140) -> bytes:
    """The bytes of a figure's file in one of the `FORMATS`. The same figure always gives the same bytes."""
    buffer = BytesIO()
    with mpl.rc_context(SETTINGS):
        figure.savefig(buffer, format=format, dpi=dpi, metadata=FORMATS[format])
    return buffer.getvalue()


def check_formats(formats: Iterable[str]) -> None:
    """Raise an `InputError` for any that is not one of the `FORMATS`."""
    for format in formats:
        if format not in FORMATS:
            raise InputError(unknown("format", format, FORMATS))
