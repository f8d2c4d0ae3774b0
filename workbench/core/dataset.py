"""A recording or a simulation: its tables, its model values and, if known, the truth."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pydantic import BaseModel

from . import consistency, registry, seeds
from .arrays import Bools, Ints
from .cells import blank_cells
from .clock import Clock, seconds
from .errors import InputError, RunError, unknown
from .options import validate
from .problem import Problem
from .rules import checked_rules
from .screening import Screened, restore_rows, screen, screen_tracks, select_rows, trusted_rows
from .space import Space
from .tables import Table, conform, reject
from .world import Drawn, World, checked_simulate, stated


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

    def save(self, folder: Path) -> None:
        """Write it as a part of a dataset folder.

        Args:
            folder: The folder, which exists.
        """

    def fingerprint(self) -> str:
        """A text that changes whenever the contents do."""


class Dataset:
    """A problem's tables, checked. Bad ones raise an `InputError`.

    A row that holds no measurement, repeats another or is far from all the rest stays in `tables` and `labels`. It is
    left out of `usable`, from which the observations are made.

    A dataset with `simulate` is a scenario. It needs no observations, since each trial draws its own from the truth.

    Args:
        problem: A problem, or its name.
        tables: The problem's tables by name, with the columns of their files.
        model: The values of `[model]`, as a dict or as another dataset's `model`.
        truth: The true tracks: `track, time` and position.
        labels: The observation rows with their true `label`.
        name: What messages, reports and a run's folder call it.
        sources: The file that each table and "model" came from, for messages.
        attachments: Its parts that are not tables, by name.
        scoring: The values of `[scoring]`, such as `{"axes": "x,y,z"}`, which a user's settings override.
        simulate: The values of `[simulate]`, which may be `{}`, to make it a scenario.
        units: `length_unit` and `time_unit`, where known, for messages and exports. Nothing is converted.

    Attributes:
        tables: The problem's tables by name, such as "arrivals".
        model: The values of `[model]`, as attributes.
        truth: The true tracks, or None.
        labels: The observation rows with their true `label`, or None.
        attachments: Its parts that are not tables, by name.
        scoring: The values of `[scoring]` that are stated, by name.
        simulate: The values of `[simulate]`, as attributes; None unless it is a scenario.
        observations: What a method receives; None for a scenario.
        sources: The file that each table and "model" came from, if any.
        collection: The name in the catalogue of which it is one part among several, such as "mot"; or None.
        location: What `load` was given, and its other arguments, if it was loaded.
        catalogue_name: Its `data:NAME` or `data:NAME/PART`, if it is from the catalogue or drawn from such a one.
        units: `length_unit` and `time_unit`, as far as `[files]` states them.
        simulation: The scenario, seed and parameters that made it, if any.
        warnings: What the user should know about the tables.
        kept: For each table that has rows which are left out, (rows,) whether each row is used.
        skipped: The rows without a measurement, by table.
    """

    def __init__(
        self,
        problem: str | Problem,
        tables: Mapping[str, pd.DataFrame],
        model: Mapping[str, Any] | BaseModel | None = None,
        *,
        truth: pd.DataFrame | None = None,
        labels: pd.DataFrame | None = None,
        name: str = "dataset",
        sources: Mapping[str, Path] | None = None,
        attachments: Mapping[str, Attachment] | None = None,
        scoring: Mapping[str, Any] | None = None,
        simulate: Mapping[str, Any] | BaseModel | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        self.problem = problem if isinstance(problem, Problem) else registry.problems[problem]
        self.name = name
        self.sources = dict(sources or {})
        self.attachments = dict(attachments or {})
        self.simulation: dict[str, Any] | None = None
        self.location: tuple[Any, dict[str, Any]] | None = None
        self.collection: str | None = None
        self.catalogue_name: str | None = None
        self.units = dict(units or {})
        self.warnings: list[str] = []
        self.model: Any = self._validated_model(model)
        self.scoring = checked_rules(scoring, f"{self.sources.get('model', name)}, [scoring]")
        self.simulate: Any = None if simulate is None else checked_simulate(self.problem, simulate, self.where("model"))

        # Each table by itself.
        self.tables: dict[str, pd.DataFrame] = {}
        self.kept: dict[str, Bools] = {}
        self.skipped: dict[str, pd.DataFrame] = {}
        self._check_table_names(tables)
        self._add_tables(tables)
        self.truth = None if truth is None else screen_tracks(truth, self.where("truth"))

        # The tables against each other.
        self.labels: pd.DataFrame | None = None
        if labels is not None and self.problem.tables[0].name in self.tables:
            self.labels = consistency.aligned_labels(self, labels)
        self.space: Space = consistency.common_space(self)
        usable = self.usable
        consistency.check_for_duplicates(usable)
        consistency.check_for_swapped_axes(usable)
        self.clock: Clock = consistency.common_clock(usable, tables)
        usable.clock = self.clock

        self.observations: Any = None if self.is_scenario else self.problem.observe(usable)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{len(table)} {name}" for name, table in self.tables.items())
        return f"<Dataset {self.name!r} of problem {self.problem.name}: {sizes}>"

    @property
    def is_scenario(self) -> bool:
        """Whether each trial draws its own observations."""
        return self.simulate is not None

    @property
    def has_answers(self) -> bool:
        """Whether a trial has a truth or labels."""
        return self.is_scenario or self.truth is not None or self.labels is not None

    @property
    def value_keys(self) -> set[str]:
        """The keys of the values that can be set: those of `[model]`, and for a scenario those of `[simulate]`."""
        model_keys = set(self.problem.model_keys)
        return model_keys | self.problem.simulate_keys if self.is_scenario else model_keys

    @property
    def observed(self) -> pd.DataFrame:
        """The table whose rows a method labels."""
        return self.tables[self.problem.tables[0].name]

    @property
    def usable(self) -> "Dataset":
        """The dataset without the skipped rows, as a problem's functions, its metrics and its picture get it."""
        if not self.kept:
            return self
        usable = copy(self)
        usable.tables = dict(self.tables)
        for name, has_measurement in self.kept.items():
            usable.tables[name] = select_rows(self.tables[name], has_measurement)
        usable.labels = None if self.labels is None else self.usable_rows(self.labels)
        usable.kept = {}
        return usable

    def usable_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows that go with `usable.observed`, and so with the observations.

        Args:
            table: A row for each of `observed`, as a run's associations have.
        """
        has_measurement = self.kept.get(self.problem.tables[0].name)
        if has_measurement is None:
            return table
        return select_rows(table, has_measurement).reset_index(drop=True)

    def all_rows(self, table: pd.DataFrame) -> pd.DataFrame:
        """The inverse of `usable_rows`, with blanks for the rows that are skipped.

        Args:
            table: A row for each of `usable.observed`.
        """
        has_measurement = self.kept.get(self.problem.tables[0].name)
        if has_measurement is None:
            return table
        return restore_rows(table, has_measurement)

    def where(self, table: str) -> str:
        """How a message names a table: by its file, if it has one.

        Args:
            table: A table's name, or "model".
        """
        return str(self.sources.get(table, f"{self.name}: {table}"))

    def reject(self, table: str, column: str, bad: Any, cause: str | Callable[[Any], str]) -> None:
        """Raise an `InputError` for the first bad row of a table, if there is one.

        Args:
            table: The table's name.
            column: The column that is at fault.
            bad: (rows,) whether each row is bad.
            cause: The message, in which `{}` stands for the cell; or a function that makes it from the cell.
        """
        if np.any(bad):
            cells = self.clock.text(self.tables[table][column])
            reject(self.where(table), cells, bad, cause)

    def unused(self, table: str, column: str, why: str) -> None:
        """Warn that a column is not used, if the dataset has it and it is not blank throughout.

        Args:
            table: The table's name.
            column: The column's.
            why: The end of the sentence "It is not used, since ...".
        """
        if table not in self.tables or column not in self.tables[table]:
            return
        warning = f"{self.where(table)}: {column} is not used, since {why}"
        if not blank_cells(self.tables[table][column], words=True).all() and warning not in self.warnings:
            self.warnings.append(warning)

    def look_up(self, table: str, column: str, listing: str) -> Ints:
        """For each row of `table`, the index of the row of `listing` that it names.

        Args:
            table: The table that refers, such as "arrivals".
            column: The column of names, which both have, such as "sensor".
            listing: The table that lists each name once, such as "sensors".
        """
        listed = self.tables[listing][column]
        names = self.tables[table][column]
        if listed.empty:
            raise InputError(f"{self.where(listing)}: it lists no {column}")
        self.reject(listing, column, listed.duplicated(), f"the {column} {{}} is listed twice")

        # Each distinct name is looked up once, since a long table has few of them.
        codes, distinct_names = pd.factorize(np.asarray(names.array))
        distinct_indices = pd.Index(listed).get_indexer(pd.Index(distinct_names))
        indices: Ints = distinct_indices.astype(np.int64)[codes]
        self.reject(table, column, indices < 0, lambda cell: unknown(column, cell, listed))
        return indices

    def with_model(self, **values: Any) -> "Dataset":
        """The same tables, with some model values replaced.

        Args:
            **values: The new ones, by their keys in `[model]`.
        """
        model = self.model.model_dump(exclude_unset=True) | values
        validate(self.problem.model, model, f"{self.where('model')} with {', '.join(values)} set", "model value")
        return self._with(model, self.simulate)

    def with_simulate(self, **values: Any) -> "Dataset":
        """The same tables as a scenario, with some values of `[simulate]` replaced.

        Args:
            **values: The new ones, by their keys.
        """
        scenario = self._with(self.model, stated(self.simulate or {}) | values)
        if not self.is_scenario:  # its files give a recording
            scenario.location = None
        return scenario

    def _with(self, model: Mapping[str, Any] | BaseModel, simulate: Mapping[str, Any] | BaseModel | None) -> "Dataset":
        changed = Dataset(
            self.problem,
            self.tables,
            model,
            truth=self.truth,
            labels=self.labels,
            name=self.name,
            sources=self.sources,
            attachments=self.attachments,
            scoring=self.scoring,
            simulate=simulate,
            units=self.units,
        )
        changed.clock = self.clock
        changed.location = self.location
        changed.catalogue_name = self.catalogue_name
        changed.collection = self.collection
        return changed

    def for_trial(self, seed: int) -> "Dataset":
        """The dataset that a trial gets. That is this one, unless it is a scenario or the problem varies it.

        Args:
            seed: The trial's.
        """
        if self.is_scenario:
            return self.draw(seed).for_trial(seed)
        if self.problem.vary is None:
            return self
        usable = self.usable
        varied: Dataset = self.problem.vary(usable, seeds.generator(seed, "dataset"))
        if varied is usable:
            return self
        varied.scoring = self.scoring | varied.scoring
        varied.simulation = self.simulation
        varied.catalogue_name = self.catalogue_name
        return varied

    def draw(self, seed: int) -> "Dataset":
        """The truth, observed afresh by the dataset's own sensors and model.

        Args:
            seed: The same seed gives the same dataset.
        """
        world = World(
            self.problem,
            self.usable.tables,
            self.model,
            truth=self.truth,
            simulate=self.simulate,
            name=self.name,
            sources=self.sources,
        )
        world.clock = self.clock
        failed = f"the simulator of {self.problem.name} failed on {self.name}"
        rng = seeds.generator(seed, "scenario")
        try:
            drawn = world.observe(rng)
        except (InputError, RunError):
            raise
        except Exception as error:
            raise RunError(f"{failed}: {type(error).__name__}: {error}") from error
        if not isinstance(drawn, Drawn):
            raise RunError(f"{failed}: it must return a Drawn")

        # A message names the file of a table only if the table is still that file's.
        undrawn = {name for name, table in drawn.tables.items() if table is world.tables.get(name)}
        sources = {name: file for name, file in self.sources.items() if name in undrawn or name == "model"}
        dataset = Dataset(
            self.problem,
            drawn.tables,
            self.model,
            truth=drawn.truth,
            labels=drawn.labels,
            name=self.name,
            sources=sources,
            scoring=self.scoring,
            units=self.units,
        )
        if self.clock.dated:
            dataset.clock = self.clock
        dataset.warnings = list(dict.fromkeys([*self.warnings, *world.warnings, *dataset.warnings]))
        dataset.catalogue_name = self.catalogue_name
        dataset.simulation = {
            "dataset": self.name,
            "seed": seed,
            "parameters": stated(world.simulate) | stated(self.model),
        }
        return dataset

    def reveal(self) -> Truth:
        """The truth and the labels, as an oracle gets them."""
        tracks = None
        if self.truth is not None:
            tracks = self.truth.assign(time=seconds(self.truth["time"]))
        labels = None
        if self.labels is not None:
            labels = self.usable_rows(self.labels)["label"].reset_index(drop=True)
        return Truth(tracks, labels)

    def _validated_model(self, model: Mapping[str, Any] | BaseModel | None) -> Any:
        values = model.model_dump(exclude_unset=True) if isinstance(model, BaseModel) else model or {}
        if not isinstance(values, Mapping):
            kind = type(model).__name__
            raise InputError(f"{self.name}: the model must be a dict or another dataset's model, not {kind}")
        return validate(self.problem.model, values, self.where("model"), "model value")

    def _check_table_names(self, given: Mapping[str, pd.DataFrame]) -> None:
        """Refuse a table that the problem does not have, and the absence of one that it needs."""
        known = [layout.name for layout in self.problem.tables]
        for name in given:
            if name not in known:
                raise InputError(f"{self.name}: {unknown('table', name, known)}")
        drawn = self.problem.drawn_tables if self.is_scenario else set()
        for layout in self.problem.tables:
            if layout.name not in given and layout.name not in drawn and not layout.optional:
                raise InputError(f"{self.name}: the table {layout.name!r} is missing")

    def _add_tables(self, given: Mapping[str, pd.DataFrame]) -> None:
        """Convert each table. Only a table of measurements may have rows that are skipped."""
        measured: list[tuple[Table, Screened]] = []
        for layout in self.problem.tables:
            name = layout.name
            if name not in given:
                continue
            holds_measurements = layout.measured or layout is self.problem.tables[0]
            if not holds_measurements:
                self.tables[name] = conform(given[name], layout, self.where(name))
                continue

            screened = screen(given[name], layout, self.where(name))
            self.tables[name] = screened.table
            if screened.warning:
                self.skipped[name] = screened.table[~screened.has_measurement]
                self.warnings.append(screened.warning)
            measured.append((layout, screened))

        for layout, screened in measured:  # only now, since limits may be stated in any table
            is_kept, warnings = trusted_rows(screened, layout, self.where(layout.name), self._within_limits)
            self.warnings += warnings
            if not is_kept.all():
                self.kept[layout.name] = is_kept

    def _within_limits(self, rows: pd.DataFrame) -> Mapping[str, Bools]:
        return {} if self.problem.within_limits is None else self.problem.within_limits(self, rows)
