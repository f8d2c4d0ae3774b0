"""A cell of an experiment: one source at one set of swept values, and the hashes that its results are filed under."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.problem import LateDrawing, Problem
from ..metrics.scoring import Chosen, evaluate, prepare, rules_among
from ..running.simulation import draw_dataset
from .code.hashes import CodeHashes
from .definition import Experiment
from .packing import hash_tables
from .sources import Source

SCENARIO_TRIALS = 20


@dataclass(frozen=True)
class Entrant:
    """A method with its options. The fingerprint covers everything but the trial that its estimates depend on."""

    method: registry.Method
    options: dict[str, Any]
    fingerprint: str

    def key(self, seed: int) -> str:
        return digest(self.fingerprint, seed)


@dataclass(frozen=True)
class Cell:
    """All that a worker needs in order to run any trial of one source at one set of swept values.

    Attributes:
        told: The model values that the methods get in place of the data's own.
        scoring: The hash of each of `metrics` that is to be computed, by its name.
        illustrated: Whether it stands for its source in the report: it has the middle of each sweep.
        drawing: The hash of the code that draws its first trial, or None if that is not drawn.
    """

    source: Source
    parameters: dict[str, Any]
    told: dict[str, Any]
    swept: dict[str, Any]
    entrants: list[Entrant]
    metrics: Chosen
    scoring: dict[str, str]
    experiment: Experiment
    problem: Problem
    illustrated: bool = False
    drawing: str | None = None

    @property
    def trials(self) -> int:
        return self.experiment.trials or (1 if isinstance(self.source, Dataset) else SCENARIO_TRIALS)

    def seed(self, trial: int) -> int:
        """The swept values play no part, so that the points of a curve share their random numbers."""
        return seeds.derive(self.experiment.seed, self.source.name, trial)

    def dataset(self, seed: int) -> Dataset:
        if isinstance(self.source, Dataset):
            return self.source.for_trial(seed)
        return draw_dataset(self.source, seed, self.parameters)

    def hash_of(self, dataset: Dataset) -> str:
        """That of a trial's tables, by which a stored estimate is known to be of them."""
        return self.tables if dataset is self.source else hash_tables(dataset)

    @cached_property
    def tables(self) -> str:
        """The hash of the source's own tables, if it is a dataset."""
        return hash_tables(self.source) if isinstance(self.source, Dataset) else ""

    def result_key(self, earlier: str) -> str:
        """For the scores of the run, or the further scores of the result, whose key is `earlier`."""
        return digest(earlier, self._scored)

    def picture_key(self, run: str, method: str, trial: int) -> str | None:
        return None if trial or self.drawing is None else digest(run, method, self.drawing)

    @cached_property
    def _scored(self) -> str:
        return digest(self.scoring)


def hash_metrics(metrics: Chosen, problem: Problem, experiment: Experiment, code: CodeHashes) -> dict[str, str]:
    """Each metric's hash covers all that its scores depend on, but for the estimate and the data."""
    functions = prepare, evaluate, problem.cutoff, problem.time_cutoff, problem.schedule, problem.observe
    settings = experiment.cutoff, experiment.order, rules_among(metrics), problem.named_tracks, problem.named_labels
    common = digest([code(function) for function in functions], settings, problem.tables)
    return {metric.name: digest(common, code(metric.function), options)[:16] for metric, options in metrics}


def hash_drawing(problem: Problem, experiment: Experiment, code: CodeHashes) -> str:
    """Where no tracks are kept, a picture stays as it was drawn, since a new one would cost a run."""
    if not experiment.keep_tracks:
        return ""
    modules = ["workbench.plots.pictures", "workbench.plots.style"]
    maps = code.of_drawing(problem.marks, "workbench.plots.viewer.scenes")
    if isinstance(problem.draw, LateDrawing):
        return digest(maps, code.of_drawing(None, *modules, problem.draw.module))
    return digest(maps, code.of_drawing(problem.draw, *modules))
