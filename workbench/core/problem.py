"""What the core needs to know about a problem in order to read, run, score and draw it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .options import keys_of

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure
    from numpy.random import Generator
    from pandas import DataFrame
    from pydantic import BaseModel

    from .arrays import Bools, Floats
    from .stepping import Stream
    from .tables import Table

# These classes depend on `Problem`, so importing them here would be circular. The aliases only document the hooks.
Dataset = Any
Reading = Any
Run = Any
World = Any
Drawn = Any


@dataclass(frozen=True)
class LateDrawing:
    """Calls the function `draw` of a module. It imports the module only then, since Matplotlib is slow to load."""

    module: str

    def __call__(self, figure: Figure, run: Run) -> None:
        import_module(self.module).draw(figure, run)


def picture_in(package: str) -> LateDrawing:
    """The function `draw` of the package's module `picture`, for a `Problem`."""
    return LateDrawing(f"{package}.picture")


@dataclass(frozen=True)
class Simulator:
    """How a problem's sensors observe any truth.

    Args:
        function: Draws the observations of a `World`, and returns them as a `Drawn`.
        values: The schema of `[simulate]` in `dataset.toml`. It derives from `SimulateValues`.
        draws: The required tables, beside the observations, that it draws, and that a scenario may therefore lack.
    """

    function: Callable[[World, Generator], Drawn]
    values: type[BaseModel]
    draws: tuple[str, ...] = ()


@dataclass(frozen=True)
class Problem:
    """A kind of observation. Register it with `add_problem`.

    Args:
        name: What `dataset.toml` and its plugins call it.
        summary: What is observed, in a line, for listings.
        tables: The files of a dataset. The first holds the observations that a method labels.
        model: The schema of `[model]` in `dataset.toml`.
        observe: Checks a dataset's tables against each other and returns what a method receives.
        default_method: The method that `track` runs when none is named, or a function that picks it.
        headline: The metrics that a comparison shows. The first that applies ranks the methods.
        cutoff: The distance at which an estimate counts as lost. Without one, a tenth of the truth's extent.
        draw: Draws a run into an empty figure. By default, a map of the tracks.
        named_tracks: Whether a track's name is an identity to get right, and not an arbitrary number.
        named_labels: The same for the observations' labels.
        time_cutoff: If the tracks are single events: how far apart in time two may be and still match.
        read: Reads what a dataset folder holds in other formats than plain tables, before those are read.
        suffixes: Files of these kinds are a dataset of this problem by themselves, with no `dataset.toml`.
        opens: Whether a file is a dataset of this problem by its contents. Such files of one name are one dataset.
        vary: Draws a trial's own version of a dataset, as when a model value asks for detections to be deleted.
        schedule: If the targets are there throughout: the ascending times at which estimates are wanted. Only the
            time that both they and the truth span is scored, and no gap wider than their step is bridged.
        markers: A folder that has a file at one of these paths is a dataset of this problem, with no `dataset.toml`.
        marks: Where the viewer's map has a run's observations, if not at their own positions: a table of `time`, a
            position that may be blank, and optionally a `label`, a `text` to write there, and a circle's `radius`
            or a box's `width` and `height`. One further column is plotted against time.
        row_times: The times to report for the rows of a method's tracks, if the method saw others than the tables'.
        simulator: How its sensors observe a truth. `workbench simulate FOLDER` and `[simulate]` need it.
        stream: Makes the `Stream` that turns live rows into observations. `tracker` and `track --follow` need it.
        annotate: Given a run's tracks, its associations and its lag, the tracks with what their observations say of
            them. It is not called for a method that is written as a step, whose rows must be the same live.
        within_limits: For any of a table's `strays`, which of some rows are inside limits that the dataset states.
            Those are never strays. The dataset has just its tables and its model.
        bound: Given a dataset and the scored axes, the least root mean squared error at each row of its truth: the
            columns `track`, `time`, `filtering`, `smoothing`, and `observed`, whether the row counts. It raises an
            `InputError` for a dataset that has none. The chart of error over time draws it against `rmse`.
    """

    name: str
    summary: str
    tables: tuple[Table, ...]
    model: type[BaseModel]
    observe: Callable[[Dataset], Any]
    default_method: str | Callable[[Dataset], str]
    headline: tuple[str, ...] = ("rmse", "gospa")
    cutoff: Callable[[Dataset], float | None] | None = None
    draw: Callable[[Figure, Run], None] | None = None
    named_tracks: bool = False
    named_labels: bool = False
    time_cutoff: Callable[[Dataset], float] | None = None
    read: Callable[[Reading], None] | None = None
    suffixes: tuple[str, ...] = ()
    vary: Callable[[Dataset, Generator], Dataset] | None = None
    schedule: Callable[[Dataset], Floats] | None = None
    markers: tuple[str, ...] = ()
    marks: Callable[[Run], DataFrame] | None = None
    row_times: Callable[[Dataset, DataFrame], Floats] | None = None
    simulator: Simulator | None = None
    stream: Callable[[Dataset], Stream] | None = None
    annotate: Callable[[DataFrame, DataFrame, float], DataFrame] | None = None
    opens: Callable[[Path], bool] | None = None
    within_limits: Callable[[Dataset, DataFrame], Mapping[str, Bools]] | None = None
    bound: Callable[[Dataset, Sequence[str]], DataFrame] | None = None

    @property
    def model_keys(self) -> list[str]:
        """Those that `[model]` may have."""
        return keys_of(self.model)

    @property
    def simulate_keys(self) -> set[str]:
        """The keys that `[simulate]` takes."""
        return set(self.simulator.values.model_fields) if self.simulator else set()

    @property
    def drawn_tables(self) -> set[str]:
        """The tables that a dataset with `[simulate]` need not have."""
        return {self.tables[0].name, *self.simulator.draws} if self.simulator else set()
