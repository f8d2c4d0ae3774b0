"""A recording or a simulation: its tables, its model values and, if known, the truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd

from . import registry, seeds
from .arrays import Ints
from .clock import Clock, is_dated, seconds
from .errors import InputError, unknown
from .options import validate
from .problem import Problem
from .space import PLANE, Space
from .tables import conform, conform_tracks, labelled, reject


@dataclass(frozen=True)
class Truth:
    """What an oracle gets. Either part is None if the dataset lacks it.

    Attributes:
        tracks: The true positions, with times as floats, like the observations'.
        labels: The true label of each observation row; "" for clutter.
    """

    tracks: pd.DataFrame | None
    labels: pd.Series | None


class Attachment(Protocol):
    """A part of a dataset that is not a table, such as a stack of grids."""

    def save(self, folder: Path) -> None: ...

    def fingerprint(self) -> str:
        """A text that changes whenever the contents do."""


class Dataset:
    """A problem's tables, checked. Bad ones raise an `InputError`.

    Attributes:
        tables: The problem's tables by name, such as "arrivals".
        model: The values of `[model]`, as attributes.
        truth: The true tracks, or None.
        labels: The observation rows with their true `label`, or None.
        attachments: Its parts that are not tables, by name.
        observations: What a method receives.
        sources: The file that each table and "model" came from, if any.
        location: What `load` was given, and its other arguments, if it was loaded.
        simulation: The scenario, seed and parameters that made it, if any.
        warnings: What the problem found doubtful in the tables.
    """

    def __init__(
        self,
        problem: str,
        tables: Mapping[str, pd.DataFrame],
        model: Mapping[str, Any] | None = None,
        *,
        truth: pd.DataFrame | None = None,
        labels: pd.DataFrame | None = None,
        name: str = "dataset",
        sources: Mapping[str, Path] | None = None,
        attachments: Mapping[str, Attachment] | None = None,
    ) -> None:
        self.problem: Problem = registry.problems[problem]
        self.name = name
        self.sources = dict(sources or {})
        self.attachments = dict(attachments or {})
        self.simulation: dict[str, Any] | None = None
        self.location: tuple[Any, dict[str, Any]] | None = None
        self.warnings: list[str] = []
        self.model: Any = validate(self.problem.model, model or {}, self.where("model"), "model value")
        self.tables = self._conformed(tables)
        self.truth = None if truth is None else conform_tracks(truth, self.where("truth"))
        self.labels = None if labels is None else self._aligned(labels)
        self.space = self._common_space()
        self._check_places()
        self.clock = self._common_clock(tables)
        self.observations: Any = self.problem.observe(self)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(table)} {name}" for name, table in self.tables.items())
        return f"<Dataset {self.name!r} of problem {self.problem.name}: {sizes}>"

    @property
    def observed(self) -> pd.DataFrame:
        """The table whose rows a method labels."""
        return self.tables[self.problem.tables[0].name]

    def where(self, table: str) -> str:
        """How a message names a table, or "model"."""
        return str(self.sources.get(table, f"{self.name}: {table}"))

    def reject(self, table: str, column: str, bad: Any, cause: str | Callable[[Any], str]) -> None:
        """Raise an `InputError` for the first row of `table` in which `bad` holds; `{}` stands for its cell."""
        reject(
            self.where(table),
            self.clock.text(self.tables[table][column]) if np.any(bad) else pd.Series(),
            bad,
            cause,
        )

    def look_up(self, table: str, column: str, listing: str) -> Ints:
        """For each row of `table`, the place in `listing` of the row that its `column` names. Both have that column."""
        listed, names = self.tables[listing][column], self.tables[table][column]
        if listed.empty:
            raise InputError(f"{self.where(listing)}: it lists no {column}")
        self.reject(listing, column, listed.duplicated(), f"the {column} {{}} is listed twice")
        places: Ints = pd.Index(listed).get_indexer(pd.Index(names)).astype(np.int64)
        self.reject(table, column, places < 0, lambda cell: unknown(column, cell, listed))
        return places

    def with_model(self, **values: Any) -> "Dataset":
        """The same tables, with some model values replaced."""
        model = self.model.model_dump(exclude_unset=True) | values
        validate(self.problem.model, model, f"{self.where('model')} with {', '.join(values)} set", "model value")
        other = Dataset(
            self.problem.name,
            self.tables,
            model,
            truth=self.truth,
            labels=self.labels,
            name=self.name,
            sources=self.sources,
            attachments=self.attachments,
        )
        other.clock, other.location = self.clock, self.location
        return other

    def for_trial(self, seed: int) -> "Dataset":
        """Itself, unless the problem varies a dataset from trial to trial."""
        return self if self.problem.vary is None else self.problem.vary(self, seeds.generator(seed, "dataset"))

    def reveal(self) -> Truth:
        tracks = None if self.truth is None else self.truth.assign(time=seconds(self.truth["time"]))
        return Truth(tracks, None if self.labels is None else self.labels["label"].reset_index(drop=True))

    def _conformed(self, given: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        layouts = {table.name: table for table in self.problem.tables}
        for name in given:
            if name not in layouts:
                raise InputError(f"{self.name}: {unknown('table', name, layouts)}")
        for name, layout in layouts.items():
            if name not in given and not layout.optional:
                raise InputError(f"{self.name}: the table {name!r} is missing")
        return {name: conform(given[name], layouts[name], self.where(name)) for name in layouts if name in given}

    def _aligned(self, given: pd.DataFrame) -> pd.DataFrame:
        """The labels in the order of the observation rows, whatever order they came in."""
        layout, where = self.problem.tables[0], self.where("labels")
        labels = conform(given, labelled(layout), where)
        keys = [column.name for column in layout.columns if not column.optional]
        keys += space.columns if layout.position and (space := Space.of(labels.columns)) else ()
        if len(labels) != len(self.observed):
            sizes = f"{len(labels)} rows, but {self.where(layout.name)} has {len(self.observed)}"
            raise InputError(f"{where}: it has {sizes}; it needs one row for each observation")
        if all(np.array_equal(labels[key], self.observed[key]) for key in keys):
            return labels
        # Equal rows pair up in their order.
        ours, theirs = (
            pd.MultiIndex.from_frame(table[keys].assign(_repeat=table.groupby(keys).cumcount()))
            for table in (self.observed, labels)
        )
        reject(where, labels["label"], ~theirs.isin(ours), f"no such row is in {self.where(layout.name)}")
        return labels.iloc[theirs.get_indexer(ours)]

    def _common_space(self) -> Space:
        placed = {t.name: self.tables[t.name] for t in self.problem.tables if t.position and t.name in self.tables}
        if self.truth is not None:
            placed["truth"] = self.truth
        spaces = {name: Space.of(table.columns) or PLANE for name, table in placed.items()}
        first = next(iter(spaces), "")
        for name, space in spaces.items():
            if space is not spaces[first]:
                here, there = ", ".join(space.columns), ", ".join(spaces[first].columns)
                raise InputError(f"{self.where(name)}: positions are {here}, but {self.where(first)} has {there}")
        return spaces.get(first, PLANE)

    def _check_places(self) -> None:
        """Look for one thing listed twice, and for a table whose latitudes are the others' longitudes."""
        placed = {
            t: self.space.positions(self.tables[t.name])
            for t in self.problem.tables
            if t.position and len(self.tables.get(t.name, ()))
        }
        for table, places in placed.items():
            if table.unordered and table.columns[0].kind == "name" and not table.optional:
                rows = self.tables[table.name]
                same = rows.duplicated([name for name in rows.columns if name != table.columns[0].name], keep=False)
                if same.any():
                    names = ", ".join(rows.loc[same, table.columns[0].name].head(6))
                    self.warnings.append(f"{self.where(table.name)}: {names} differ only in name; is one listed twice?")
            for other, theirs in placed.items() if self.space.geographic and np.abs(places).max() <= 90 else ():
                given, swapped = (self.space.distance(own[:1], theirs).min() for own in (places, places[:, ::-1]))
                if given > 3000e3 and swapped < given / 4:
                    cause = (
                        f"it is {given / 1e3:.0f} km from {self.where(other.name)}; are lat and lon swapped in "
                        "one of them?"
                    )
                    raise InputError(f"{self.where(table.name)}: {cause}")

    def _common_clock(self, given: Mapping[str, pd.DataFrame]) -> Clock:
        timed = [
            (table.name, self.tables[table.name][column.name])
            for table in self.problem.tables
            for column in table.columns
            if column.kind == "time" and column.name in self.tables.get(table.name, ())
        ]
        timed += [] if self.truth is None else [("truth", self.truth["time"])]
        timed = [(name, times) for name, times in timed if times.notna().any()]
        if not timed:
            return Clock()
        first, model = timed[0]
        for name, times in timed:
            if is_dated(times) != is_dated(model):
                kinds = ("a date", "numbers") if is_dated(times) else ("a number", "dates")
                cause = f"{times.name} is {kinds[0]}, but the times in {self.where(first)} are {kinds[1]}"
                reject(self.where(name), times, times.notna(), cause)
        return Clock.of(model, given[first][model.name].iloc[0] if first in given else None)
