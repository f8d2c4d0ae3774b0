"""A method's run on a dataset, and the folder that `workbench track` writes for it."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..core.dataset import Dataset
from ..core.errors import warn
from ..core.versions import versions
from ..files.staging import staged
from ..files.text import plain, to_json
from ..files.writer import write_table
from .trained import Trained

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Run:
    """A method's estimate for a dataset, in the dataset's own terms, with the record of how it was made.

    Attributes:
        dataset: What the method ran on.
        method: The method's name.
        parameters: The value of each of its options.
        seed: What its `rng` was derived from.
        seconds: The method's CPU time, less compiling; NaN for a rival's results that state none.
        tracks: As in `tracks.csv`.
        associations: As in `associations.csv`, or None if the method labels nothing.
        fitted: Model values that the method estimated.
        warnings: What the user should know before trusting the result.
        diagnostics: Figures about the computation itself.
        tables: The estimate's other tables, by name.
        told: The model values that the method got in place of the dataset's own.
        scored_with: For a replay, its comparison's `cutoff`, `order` and `set`, which `score` then takes by default.
        lag: How many later scans a row has used: 0 if the run was online, and `math.inf` if it may have used all.
        latency: The `median` and the 99th percentile, `p99`, of a step's CPU seconds; empty if the method has no step.
        trained: The fitted state that a learned method ran with, and what that was trained on.
    """

    dataset: Dataset
    method: str
    parameters: dict[str, Any]
    seed: int
    seconds: float
    tracks: pd.DataFrame
    associations: pd.DataFrame | None
    fitted: dict[str, Any]
    warnings: list[str]
    diagnostics: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    told: dict[str, Any] = field(default_factory=dict)
    scored_with: dict[str, Any] = field(default_factory=dict)
    lag: float = math.inf
    latency: dict[str, float] = field(default_factory=dict)
    trained: Trained | None = None

    def __repr__(self) -> str:
        return f"<Run of {self.method} on {self.dataset.name!r}: {len(self.tracks)} positions>"

    @property
    def usable(self) -> Run:
        """The run without the input's rows that were skipped, as pictures show it."""
        labels = None if self.associations is None else self.dataset.usable_rows(self.associations)
        return replace(self, dataset=self.dataset.usable, associations=labels)

    def plot(self) -> Figure:
        """The picture of `tracks.png`."""
        from ..plots.pictures import draw_run

        return draw_run(self.usable)

    def save(self, out: str | Path, *, plot: bool = True) -> Path:
        """Write the run's files, and return their folder.

        Args:
            out: They go into `out/<the dataset's name>/`.
            plot: Whether to write `tracks.png` and the viewer, `tracks.html`.
        """
        folder = Path(out) / self.dataset.name
        record = _record(self)
        tables = {"tracks": self.tracks, "associations": self.associations, **self.tables}

        # Files that an earlier run wrote, and this one may not, must not outlive it.
        outdated = ["associations.csv", "tracks.png", "tracks.html", *recorded_tables(folder)]
        with staged(folder, outdated) as scratch:
            for name, table in tables.items():
                if table is not None:
                    write_table(table, scratch / f"{name}.csv", self.dataset.clock)
            (scratch / "run.json").write_text(to_json(record) + "\n", encoding="utf-8")
            if plot:
                _write_pictures(self, record, scratch)
        return folder


def recorded_simulation(folder: Path) -> dict[str, Any] | None:
    """How the data of the run in a folder were drawn, according to its `run.json`; None if that does not say."""
    try:
        return dict(json.loads((folder / "run.json").read_bytes())["simulation"])
    except (OSError, ValueError, KeyError, TypeError):
        return None


def recorded_camera(folder: Path) -> dict[str, Any]:
    """The rules `camera` and `image` of the dataset of the run in a folder, as far as its `run.json` has them."""
    try:
        return dict(json.loads((folder / "run.json").read_bytes())["view"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


def recorded_tables(folder: Path) -> list[str]:
    """The files of the other tables that the folder's last run wrote, according to its `run.json`."""
    try:
        record = json.loads((folder / "run.json").read_bytes())
        return [f"{Path(name).name}.csv" for name in record["tables"]]
    except (OSError, ValueError, KeyError, TypeError):
        return []


def _record(run: Run) -> dict[str, Any]:
    """What `run.json` holds. An export needs the `view` of any camera."""
    view = {name: run.dataset.scoring[name] for name in ("camera", "image") if name in run.dataset.scoring}
    record = {
        "dataset": run.dataset.name,
        "problem": run.dataset.problem.name,
        "model": run.dataset.model.model_dump(),
        "simulation": run.dataset.simulation,
        "told": run.told,
        "method": run.method,
        "parameters": run.parameters,
        "seed": run.seed,
        "seconds": run.seconds,
        "latency": run.latency,
        "lag": "all" if run.lag == math.inf else int(run.lag),
        "fitted": run.fitted,
        "diagnostics": run.diagnostics,
        "warnings": run.warnings,
        "tables": list(run.tables),
        "versions": versions(),
    }
    if run.dataset.catalogue_name is not None:
        record["source"] = run.dataset.catalogue_name
    if run.trained is not None:
        record |= {"trained_on": run.trained.trained_on, "train_seconds": run.trained.seconds}
    return record | {"view": view} if view else record


def _write_pictures(run: Run, record: dict[str, Any], folder: Path) -> None:
    """A picture that cannot be drawn only causes a warning, so that hours of computing are not lost with it."""
    from ..plots.style import png
    from ..plots.viewer.pages import recording_page

    drawings: dict[str, Callable[[], bytes]] = {
        "tracks.png": lambda: png(run.plot()),
        "tracks.html": lambda: recording_page(run.usable, plain(record)).encode(),
    }
    for name, draw in drawings.items():
        try:
            content = draw()
        except Exception as error:
            warn(f"{run.dataset.name}: {name} could not be drawn, and is left out: {type(error).__name__}: {error}")
        else:
            (folder / name).write_bytes(content)
