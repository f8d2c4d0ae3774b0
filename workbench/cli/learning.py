"""The flags by which `workbench track` gets a learned method's fitted state."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..core import registry
from ..core.errors import InputError
from ..running.settings import Settings
from ..running.simulation import Source, keys_of
from ..running.trained import Trained, read_trained
from ..running.training import learned, train_on, training_sources


@dataclass
class Learning:
    """Where the state comes from: a training on some `sources`, or a `file`. With neither, there is none.

    Attributes:
        method: The name that was given, or else that in the file.
        save: The file to write a new state to.
    """

    method: str | None
    sources: list[Source] = field(default_factory=list)
    train_trials: int | None = None
    file: Path | None = None
    save: Path | None = None

    @classmethod
    def from_flags(
        cls,
        method: str | None,
        train: Sequence[str],
        *,
        train_trials: int | None,
        file: Path | None,
        save: Path | None,
        values: Mapping[str, Any],
        dialect: Mapping[str, Any],
    ) -> "Learning":
        """The training data are read, but nothing is trained yet."""
        if train and file is not None:
            raise InputError("give either --train or --fitted, and not both")
        if not train and (save is not None or train_trials is not None):
            raise InputError("--save-fitted and --train-trials need --train")
        if not train:
            return cls(method if method or file is None else _method_of(file), file=file)
        if method is None:
            raise InputError("--train needs --method, to name the learned method")
        sources = training_sources(learned(registry.find_method(method)), train, values, files=dialect)
        return cls(method, sources, train_trials, save=save)

    @property
    def keys(self) -> set[str]:
        """Those of `--set` that the training data take."""
        return {key for source in self.sources for key in keys_of(source)}

    def state(self, settings: Settings, seed: int) -> Trained | Path | None:
        """Train, if that was asked for. The message goes to standard error, since live tracks have standard output."""
        if not self.sources:
            return self.file
        trained = train_on(registry.find_method(str(self.method)), self.sources, settings, self.train_trials, seed)
        saved = "" if self.save is None else f", and saved as {trained.save(self.save)}"
        print(f"{self.method}: trained on {trained.trained_on} in {trained.seconds:.2f} s{saved}", file=sys.stderr)
        return trained


def _method_of(file: Path) -> str:
    name = read_trained(file).method
    if name not in registry.methods:
        raise InputError(f"{file}: this is the fitted state of {name}; load that method with --plugin")
    return name
