"""A cell of an experiment: one scenario or dataset, at one combination of the swept values."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.problem import Problem
from ..metrics.scoring import Chosen
from ..running.simulation import Source, draw_dataset, seed_name
from ..running.trained import Trained
from ..running.training import training_seeds
from .definition import Experiment
from .packing import DataHashes, hash_tables
from .sources import is_recording

SCENARIO_TRIALS = 20


class Training(NamedTuple):
    """The training of a learned method: its key, and the numbers of the cells whose training draws it gets."""

    key: str
    cells: list[int]


@dataclass(frozen=True)
class ConfiguredMethod:
    """A method with its options. The fingerprint covers all that its estimates depend on, except the trial's seed.

    A learned method has a `training`, and once that is done, it is `trained`.
    """

    method: registry.Method
    options: dict[str, Any]
    fingerprint: str = ""
    training: Training | None = None
    trained: Trained | None = None

    def estimate_key(self, seed: int) -> str:
        return digest(self.fingerprint, seed)


@dataclass(frozen=True)
class Cell:
    """All that a worker needs in order to run any trial of a cell.

    Attributes:
        source: The scenario, or the dataset with the cell's model values.
        parameters: All of the scenario's parameters, or all of the dataset's values.
        told: The model values that the methods get in place of the data's own.
        swept: The cell's value of each swept key.
        metrics: Those that apply, with their options.
        metric_hashes: The hash of each of `metrics` that is to be computed, by its name.
        illustrated: Whether it stands for its source in the report. That is the cell in the middle of each sweep.
        drawing_hash: The hash of the code that draws its first trial, or None if that is not drawn.
        trains_on: If there are any, its task is no trial, but to train its one method on these cells' training draws.
    """

    experiment: Experiment
    problem: Problem
    source: Source
    parameters: dict[str, Any]
    told: dict[str, Any]
    swept: dict[str, Any]
    methods: list[ConfiguredMethod]
    metrics: Chosen
    metric_hashes: dict[str, str] = field(default_factory=dict)
    illustrated: bool = False
    drawing_hash: str | None = None
    trains_on: list["Cell"] = field(default_factory=list)

    @property
    def trials(self) -> int:
        if self.experiment.trials is not None:
            return self.experiment.trials
        return 1 if is_recording(self.source) else SCENARIO_TRIALS

    def seed(self, trial: int) -> int:
        """The swept values play no part, so that the points of a curve have common random numbers."""
        return seeds.derive(self.experiment.seed, seed_name(self.source), trial)

    def training_seeds(self) -> list[int]:
        """Those for which `dataset` gives the training draws. A recording has one, for the training of other cells."""
        return training_seeds(self.source, self.experiment.train_trials, self.experiment.seed)

    def dataset(self, seed: int) -> Dataset:
        """The data of the trial that has this seed."""
        if isinstance(self.source, Dataset):
            return self.source.for_trial(seed)
        return draw_dataset(self.source, seed, self.parameters)

    def hashes_of(self, dataset: Dataset) -> DataHashes:
        """The hashes of a trial's data. A scenario draws its truth with its observations, so both always count."""
        if dataset is self.source:
            return self.source_hashes
        if is_recording(self.source):
            return DataHashes.of(dataset)
        all_tables = hash_tables(dataset)
        return DataHashes(all_tables, all_tables)

    @cached_property
    def source_hashes(self) -> DataHashes:
        """The hashes of the source's tables. They are empty for a registered scenario."""
        return DataHashes.of(self.source) if isinstance(self.source, Dataset) else DataHashes("", "")

    def result_key(self, earlier_key: str) -> str:
        """The key of the scores of an estimate, or of an earlier result with further scores, given the key of that."""
        return digest(earlier_key, self._scoring_hash)

    def picture_key(self, estimate_key: str, method: str, trial: int) -> str | None:
        """The key of a trial's picture, which also shows the truth; None if the trial is not drawn."""
        if trial > 0 or self.drawing_hash is None:
            return None
        return digest(estimate_key, method, self.drawing_hash, self.source_hashes.all_tables)

    @cached_property
    def _scoring_hash(self) -> str:
        # A scenario's rules come from its code and parameters, which the estimate's key covers.
        declared_rules = self.source.scoring if isinstance(self.source, Dataset) else {}
        return digest(self.metric_hashes, self.source_hashes.all_tables, declared_rules)
