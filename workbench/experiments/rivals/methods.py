"""The two kinds of rival. Each is the function of a method, and is called with a whole trial."""

import glob
import re
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from ...core import registry, seeds
from ...core.dataset import Dataset
from ...core.descriptions import digest
from ...core.errors import InputError, RunError
from ...running.runs import Run
from ..definition import Experiment
from ..fingerprints.files import hash_file
from .blinding import without_answers, write_trial
from .naming import NUMBERED
from .output import files_of_trial, read_output, track_files
from .programs import files_among, filled_in, find_executable, run_program, words_of

TRACK_FILES = "tracks.csv, tracks.txt or tracks.mat"
SETTINGS_ADVICE = re.compile(r" \(to use another header.*|, or set encoding .*")  # results have no [files] to set


class Trial(NamedTuple):
    """What a rival is asked about.

    Attributes:
        dataset: With its answers, which the rival does not get.
        folder: The name of its folder.
        seed: That of its data.
        told: The model values that methods get in place of the dataset's own.
        timed: Marks the stretch that counts towards a timeout.
        file_hash: The hash of the result files, under which their scores are to be stored.
    """

    dataset: Dataset
    folder: str
    seed: int
    told: Mapping[str, Any]
    timed: Callable[[], AbstractContextManager[Any]] = nullcontext
    file_hash: str | None = None


@dataclass(frozen=True)
class ResultFolder:
    """Results that were made elsewhere, from the whole record. Any CPU time is the one that they state."""

    name: str
    folder: Path

    def check(self) -> None:
        """Raise an `InputError` if no trial could succeed."""
        if not self.folder.is_dir():
            cause = "it must be a folder, with one folder for each trial" if self.folder.exists() else "no such folder"
            raise InputError(f"the results of {self.name}: {self.folder}: {cause}")

    def files_of(self, trial_folder: str) -> list[Path]:
        """Those that a trial is read from, whether or not they are there."""
        return files_of_trial(self.folder, trial_folder)

    def hash_of(self, trial_folder: str) -> str:
        """It changes if a file of that trial is edited, added or deleted."""
        return digest([(file, hash_file(file)) for file in self.files_of(trial_folder)])

    def __call__(self, trial: Trial) -> Run:
        if not track_files(self.folder, trial.folder):
            missing = f"{self.folder / trial.folder} has no {TRACK_FILES}"
            raise RunError(f"the results of {self.name} are missing: {missing}{self._hint(trial)}")
        try:
            with trial.timed():
                run = _read(self.name, self.folder, trial)
        except InputError as error:
            raise RunError(f"the results of {self.name} cannot be used: {error}") from None
        if trial.file_hash not in (None, self.hash_of(trial.folder)):
            raise RunError(f"the results of {self.name} for {trial.folder} changed during this run; run it again")
        return run

    def _hint(self, trial: Trial) -> str:
        """What to add if the folder has trials of this source, but none with this seed and these settings."""
        stem = trial.folder.rpartition("-")[0]
        if any(self.folder.glob(f"{glob.escape(stem)}-*")):
            return ""
        others = [path.stem for path in self.folder.glob(f"{glob.escape(trial.dataset.name)}-*")]
        first = min(filter(NUMBERED.fullmatch, others), default=None)
        return "" if first is None else f"; there is {first}, but that is of another seed or setting"


@dataclass(frozen=True)
class Program:
    """An outside program, which is given the whole record. Its CPU time includes its start.

    Attributes:
        words: Those of its command.
        folder: Where it runs.
        executable: The file of its first word, or None if there is none.
        file_hashes: Those of that file and of the ones that its arguments name, which thus count in its fingerprint.
    """

    name: str
    words: tuple[str, ...]
    folder: Path
    executable: Path | None
    file_hashes: tuple[str | None, ...]

    @classmethod
    def of(cls, name: str, command: str | list[str], folder: Path) -> "Program":
        """With its files as they now are."""
        words = words_of(command)
        executable = find_executable(words[0], folder)
        files = [] if executable is None else [executable, *files_among(words[1:], folder)]
        return cls(name, words, folder, executable, tuple(map(hash_file, files)))

    def check(self) -> None:
        """Raise an `InputError` if no trial could succeed."""
        if not self.folder.is_dir():
            raise InputError(f"the command of {self.name} is to run in {self.folder}: no such folder")
        if self.executable is not None:
            return
        word = self.words[0]
        cause = "no such program is found"
        if (self.folder / word).is_file():
            cause = f"name its interpreter before it, or make it executable and give it as {Path(self.folder, word)}"
        raise InputError(f"the command of {self.name}: {word} cannot be run; {cause}")

    def __call__(self, trial: Trial) -> Run:
        with TemporaryDirectory(prefix="workbench-", ignore_cleanup_errors=True) as scratch:
            dataset_folder = Path(scratch, "dataset", trial.folder)
            write_trial(without_answers(trial.dataset, trial.told), dataset_folder)
            out = Path(scratch, "out", trial.folder)
            out.mkdir(parents=True)
            seed = seeds.derive(trial.seed, "rival") % 2**31  # any language's generator takes it
            arguments = filled_in(self.words[1:], {"dataset": dataset_folder, "out": out, "seed": seed})
            try:
                with trial.timed():
                    seconds, last_words = run_program([str(self.executable), *arguments], self.folder, Path(scratch))
                if not track_files(out.parent, trial.folder):
                    ending = f"; its last output: {last_words}" if last_words else ""
                    raise RunError(f"it wrote no {TRACK_FILES} into the folder {{out}}{ending}")
                return replace(_read(self.name, out.parent, trial), seconds=seconds)
            except (InputError, RunError) as error:
                cause = str(error).replace(str(out), "{out}").replace(str(dataset_folder), "{dataset}")
                raise RunError(f"{self.name} failed on {trial.dataset.name}: {cause}") from None


Rival = ResultFolder | Program


def rivals_of(experiment: Experiment) -> dict[str, Rival]:
    """An experiment's rivals, by name."""
    rivals: dict[str, Rival] = {name: ResultFolder(name, Path(path)) for name, path in experiment.results.items()}
    for name, command in experiment.commands.items():
        if name in rivals:
            raise InputError(f"the name {name!r} is given to both results and a command")
        rivals[name] = Program.of(name, command.run, Path(command.folder))
    for name in rivals:
        registry.check_free_name("rival", name, "a rival")
    return rivals


def as_method(rival: Rival, problem: str) -> registry.Method:
    """It counts as a variant of itself, and so takes a colour that the problem's own methods have not."""
    return registry.Method(rival.name, rival, problem, oracle=False, variant_of=rival.name)


def _read(name: str, results: Path, trial: Trial) -> Run:
    try:
        return read_output(results, trial.folder, trial.dataset, method=name, seed=trial.seed, told=dict(trial.told))
    except InputError as error:
        raise InputError(SETTINGS_ADVICE.sub("", str(error))) from None
    except Exception as error:  # whatever a file holds, it costs only its own trial
        raise InputError(f"{results / trial.folder}: {type(error).__name__}: {error}") from error
