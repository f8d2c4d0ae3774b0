"""What there is before anything is observed: a truth, the sensors that watch it, and their model.

    world -> the problem's simulator -> observations, with their labels

A scenario makes a world in code, and a dataset folder states one in files. The same function then observes both.
"""

from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BaseModel, Field, field_validator

from . import registry
from .arrays import Floats
from .clock import Clock, seconds
from .errors import InputError, check_limit, unknown
from .options import STRICT, validate
from .paths import MOST_ROWS, Paths
from .problem import Problem, Simulator
from .space import PLANE, Space


class SimulateValues(BaseModel):
    """The values of `[simulate]` that every problem takes. A problem's schema derives from it."""

    model_config = STRICT

    tracks: list[str] | None = Field(None, min_length=1, description="The truth's tracks to observe; by default all.")

    @field_validator("tracks", mode="before")
    @classmethod
    def _as_names(cls, given: Any) -> Any:
        """A single name needs no brackets, and a number no quotes."""
        if given is None:
            return None
        return [str(name) for name in (given if isinstance(given, list | tuple) else [given])]


class Drawn(NamedTuple):
    """What a simulator returns.

    Attributes:
        tables: All the tables of the new dataset: the observations, and those of the world that still hold.
        truth: What was observed. It may have other times and more columns than the world's.
        labels: The observation rows with their true `label`, if the problem has labels.
    """

    tables: dict[str, pd.DataFrame]
    truth: pd.DataFrame
    labels: pd.DataFrame | None = None


class World:
    """The input of a problem's simulator. Its tables are taken as they are, so they must hold numbers and not text.

    Args:
        problem: A problem, or its name.
        tables: The problem's tables by name. Observations among them only tell when the sensors look.
        model: The values of `[model]` to draw from.
        truth: The true tracks: `track, time`, a position, and any further columns.
        simulate: The values of `[simulate]`.
        name: What messages call it.
        sources: The file that each table and "model" came from, for messages.

    Attributes:
        tables: As given.
        model: The values of `[model]`, as attributes.
        simulate: Those of `[simulate]`.
        truth: Its chosen `tracks`, or None. `needed_truth` insists on one.
        warnings: What the user should know about how the observations were drawn.
        space: The plane or the globe.
        clock: Its `column` turns floats into times of the kind that the tables have.
    """

    def __init__(
        self,
        problem: str | Problem,
        tables: Mapping[str, pd.DataFrame],
        model: Mapping[str, Any] | BaseModel,
        *,
        truth: pd.DataFrame | None = None,
        simulate: Mapping[str, Any] | BaseModel | None = None,
        name: str = "world",
        sources: Mapping[str, Path] | None = None,
    ) -> None:
        self.problem = problem if isinstance(problem, Problem) else registry.problems[problem]
        self.name = name
        self.sources = dict(sources or {})
        self.tables = dict(tables)
        self.warnings: list[str] = []
        self.model: Any = validate(self.problem.model, stated(model), self.where("model"), "model value")
        self.simulate: Any = checked_simulate(self.problem, simulate or {}, self.where("model"))
        self.truth = None if truth is None else self._chosen_tracks(truth)

        everything = [table for table in (truth, *self.tables.values()) if table is not None]
        spaces = [Space.of(table.columns) for table in everything]
        self.space: Space = next(filter(None, spaces), PLANE)
        times = [table["time"] for table in everything if "time" in table and len(table)]
        self.clock: Clock = Clock.of(times[0]) if times else Clock()

    def observe(self, rng: np.random.Generator) -> Drawn:
        """Draw observations of the truth, by the problem's simulator.

        Args:
            rng: The source of all randomness.
        """
        drawn: Drawn = simulator_of(self.problem, self.name).function(self, rng)
        return drawn

    def where(self, table: str) -> str:
        """How a message names a table: by its file, if it has one.

        Args:
            table: A table's name, "truth" or "model".
        """
        return str(self.sources.get(table, f"{self.name}: {table}"))

    def need(self, *keys: str) -> None:
        """Raise an `InputError` that names those model values that are None.

        Args:
            *keys: The keys of `[model]` that nothing can be drawn without.
        """
        missing = [key for key in keys if getattr(self.model, key) is None]
        if missing:
            raise InputError(f"{self.where('model')}: to draw observations, [model] needs {', '.join(missing)}")

    def need_rows(self, table: str) -> None:
        """Raise an `InputError` if a table is empty.

        Args:
            table: The name of one that lists the sensors.
        """
        if self.tables[table].empty:
            raise InputError(f"{self.where(table)}: it has no rows, so nothing can be observed")

    def draws(self, table: str, wanted: bool | None) -> bool:
        """Whether to draw an optional table.

        Args:
            table: Its name.
            wanted: What `[simulate]` says. If nothing, it is drawn if the world has it.
        """
        return table in self.tables if wanted is None else wanted

    def warn(self, table: str, message: str) -> None:
        """Add to the `warnings`, which the drawn dataset gets.

        Args:
            table: The one that it is about, as for `where`.
            message: What follows its name.
        """
        self.warnings.append(f"{self.where(table)}: {message}")

    def needed_truth(self) -> pd.DataFrame:
        """The truth. An `InputError` if there is none."""
        if self.truth is None:
            raise InputError(f"{self.name}: there is no truth.csv to observe")
        return self.truth

    @cached_property
    def paths(self) -> Paths:
        """The truth at any time."""
        return Paths(self.needed_truth(), self.space, self.clock)

    def times(self, step: float | None) -> Floats:
        """When the sensors look, as ascending floats: when they did in the observations, or else at the truth's times.

        Args:
            step: If given, they look at this interval instead, from the truth's first time to its last.
        """
        observed = self.tables.get(self.problem.tables[0].name)
        if step is None and observed is not None and len(observed):
            return np.unique(seconds(observed["time"]))

        truth_times = np.unique(seconds(self.needed_truth()["time"]))
        if step is None or not len(truth_times):
            return truth_times
        whole_steps = np.floor(np.ptp(truth_times) / step + 1e-6)  # rounding must not lose the last one
        check_limit(f"{self.where('model')}: the times at a step of {step:g}", whole_steps, MOST_ROWS)
        return np.asarray(truth_times[0] + step * np.arange(whole_steps + 1))

    def _chosen_tracks(self, truth: pd.DataFrame) -> pd.DataFrame:
        chosen = getattr(self.simulate, "tracks", None)
        if chosen is None:
            return truth
        names = truth["track"].astype(str)
        known = set(names.unique())
        for name in chosen:
            if name not in known:
                raise InputError(f"{self.where('truth')}: {unknown('track', name, known)}")
        return truth[names.isin(chosen)]


def stated(values: Mapping[str, Any] | BaseModel) -> dict[str, Any]:
    """The values that were given, without the defaults."""
    return values.model_dump(exclude_unset=True) if isinstance(values, BaseModel) else dict(values)


def simulator_of(problem: Problem, where: str) -> Simulator:
    """The problem's simulator. An `InputError` that starts with `where` if it has none."""
    if problem.simulator is None:
        raise InputError(f"{where}: the problem {problem.name} has no simulator, so it cannot observe a truth")
    return problem.simulator


def checked_simulate(problem: Problem, values: Mapping[str, Any] | BaseModel, where: str) -> BaseModel:
    """The values of `[simulate]`, validated. `where` names their file."""
    schema = simulator_of(problem, where).values
    given = stated(values)
    for key in given:
        if key in problem.model_keys and key not in schema.model_fields:
            raise InputError(f"{where}: {key} belongs under [model]")
    return validate(schema, given, f"{where}, [simulate]", "value")
