"""A cell of an experiment: one scenario or dataset, at one combination of the swept values."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from ..core import registry, seeds
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.errors import InputError
from ..core.problem import Problem
from ..metrics.scoring import Chosen
from ..running.settings import MODEL
from ..running.simulation import Source, draw_dataset, keys_of, seed_name
from ..running.trained import Trained
from ..running.training import training_seeds
from .definition import Experiment
from .fingerprints.files import FileHasher
from .packing import DataHashes, hash_tables
from .rivals import naming
from .rivals.methods import ResultFolder
from .sources import is_recording

SCENARIO_TRIALS = 20


class Training(NamedTuple):
    """The training of a learned method: its key, and the numbers of the cells whose training draws it gets."""

    key: str
    cells: list[int]


@dataclass(frozen=True)
class ConfiguredMethod:
    """A method with its options. The fingerprint covers all that its estimates depend on, except the trial's seed.

    A learned method has a `training`, and once that is done, it is `trained`. A folder of results has
    `file_hashes`: those of each trial's own files, by its seed.
    """

    method: registry.Method
    options: dict[str, Any]
    fingerprint: str = ""
    training: Training | None = None
    trained: Trained | None = None
    file_hashes: dict[int, str] = field(default_factory=dict)

    def estimate_key(self, seed: int) -> str:
        return digest(self.fingerprint, seed, self.file_hashes.get(seed))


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

    @property
    def data_settings(self) -> dict[str, Any]:
        """Those that bear on its data, or on what methods are told of them. A file counts wherever it lies."""
        given = self.experiment.set | self.swept
        values = {key: self.parameters.get(key) for key in keys_of(self.source) if key in given}
        if not isinstance(self.source, Dataset):
            values = FileHasher().with_hashes(self.source, values)
        return values | {f"{MODEL}.{key}": value for key, value in self.told.items()}

    @cached_property
    def folder_stem(self) -> str:
        """What the names of its trials' folders begin with. Cells that have the same data share it."""
        conditions = self.data_settings
        if not is_recording(self.source) or self.dataset(self.seed(0)) is not self.source:
            conditions["the experiment's seed"] = self.experiment.seed
        return naming.stem_of(self.source.name, conditions)

    @cached_property
    def folders(self) -> dict[int, str]:
        """The name of each trial's folder, by its seed."""
        recording = is_recording(self.source)
        trials = range(self.trials)
        return {self.seed(trial): naming.folder_name(self.folder_stem, trial, recording=recording) for trial in trials}

    def result_files(self) -> Iterator[Path]:
        """Those that its folders of results are read from."""
        for configured in self.methods:
            rival = configured.method.function
            if isinstance(rival, ResultFolder):
                yield from (file for folder in self.folders.values() for file in rival.files_of(folder))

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


def check_folder_names(cells: Iterable[Cell]) -> None:
    """Refuse two sources whose trials would share a folder, also on a file system that ignores case."""
    sources: dict[str, str] = {}
    for cell in cells:
        for folder in cell.folders.values():
            first = sources.setdefault(folder.casefold(), cell.source.name)
            if first != cell.source.name:
                raise InputError(f"trials of {first} and of {cell.source.name} would share the folder {folder}")
