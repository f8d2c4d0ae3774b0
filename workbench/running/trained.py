"""What training gives: a learned method's fitted state, with the record of how it came about.

Its bytes, in a file or in a store, are a line that says what they are, a line of JSON with that record, and zlib's
compression of the state's pickle. So the record can be read, and damage found, without unpickling anything.
"""

import json
import pickle
import re
import sys
import zlib
from dataclasses import dataclass, fields
from io import BytesIO
from pathlib import Path
from types import ModuleType
from typing import Any

from ..core import registry
from ..core.dataset import Dataset
from ..core.descriptions import Describer, digest
from ..core.errors import InputError
from ..core.options import innermost
from ..files.decoding import read_bytes
from ..files.staging import staged
from .sameness import marks_of

FIRST_LINE = b"tracking-workbench fitted state, format 1"
PLUGIN_MODULE = re.compile(r"workbench_plugin_[0-9a-f]+_(.+)")  # the hash is that of the file's path


@dataclass(frozen=True, repr=False)
class Trained:
    """A learned method's fitted state, as `train` returns it and as `track` and `tracker` take it.

    Attributes:
        method: The name of the method.
        trained_on: Its training data, in words.
        seconds: The CPU time of the training.
        options: Those of the training that were not at their defaults.
        code: A hash of the code that trained.
        marks: Hashes by which its training datasets are known again.
        one_truth: Whether there were several of those, and all had the same truth.
        pickled: The state.
    """

    method: str
    trained_on: str
    seconds: float
    options: dict[str, Any]
    code: str
    marks: list[str]
    one_truth: bool
    pickled: bytes

    def __repr__(self) -> str:
        return f"<{self.method}, trained on {self.trained_on}>"

    @property
    def fitted(self) -> Any:
        """What the training returned. Each call unpickles a new copy, so that no run can change another's."""
        try:
            return _Unpickler(BytesIO(self.pickled)).load()
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"the fitted state of {self.method} cannot be unpickled: {cause}") from error

    def save(self, file: str | Path) -> Path:
        """Write it, and return the path. The file holds a pickle, which whoever uses it must trust as they do code.

        Args:
            file: Any name will do.
        """
        path = Path(file)
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file for the fitted state")
        with staged(path.parent) as scratch:
            (scratch / path.name).write_bytes(pack_trained(self))
        return path


def pack_trained(trained: Trained) -> bytes:
    """Its bytes, for a file or a store."""
    record = {field.name: getattr(trained, field.name) for field in fields(Trained) if field.name != "pickled"}
    return b"\n".join([FIRST_LINE, json.dumps(record).encode(), zlib.compress(trained.pickled, level=1)])


def unpack_trained(packed: bytes, where: object) -> Trained:
    """The inverse of `pack_trained`. Nothing is unpickled."""
    first_line, _, rest = packed.partition(b"\n")
    if first_line != FIRST_LINE:
        raise InputError(f"{where}: this is not a fitted state, such as `workbench track --save-fitted` writes")
    record, _, compressed = rest.partition(b"\n")
    try:
        return Trained(**json.loads(record), pickled=zlib.decompress(compressed))
    except (ValueError, TypeError, zlib.error):
        raise InputError(f"{where}: the fitted state is damaged; train it again") from None


def read_trained(file: str | Path) -> Trained:
    """What `Trained.save` wrote."""
    return unpack_trained(read_bytes(Path(file)), file)


def warnings_of(trained: Trained | None, method: registry.Method, dataset: Dataset | None = None) -> list[str]:
    """Why a fitted state may mislead: its code has changed, or it has seen the answers of this dataset."""
    if trained is None:
        return []
    warnings = []
    if trained.code != hash_training_code(method):
        warnings.append(f"{method.name} was trained by other code than it has now; train it again")
    if dataset is not None and not set(trained.marks).isdisjoint(marks_of(dataset)):
        warnings.append(
            f"{method.name} was trained on this very dataset, or on one with the same truth, so its scores here say "
            "nothing of new data"
        )
    return warnings


def hash_training_code(method: registry.Method) -> str:
    """A hash of its `fit`, with the functions, classes and constants that this uses, other than those of libraries.

    It serves a warning, and so is finer than an experiment's fingerprint: a new comment does not change it.
    """
    assert method.fit is not None
    fit = innermost(method.fit)
    home = _package_of(fit)

    def is_users(value: Any) -> bool:
        package = _package_of(value)
        file = Path(getattr(sys.modules.get(package), "__file__", None) or "")
        is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
        return package == home or not (is_installed or package == "workbench" or package in sys.stdlib_module_names)

    return digest(Describer(is_users, lambda value, _: str(getattr(value, "__name__", "")))(fit))


def _package_of(value: Any) -> str:
    module = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", "")
    return str(module).partition(".")[0]


class _Unpickler(pickle.Unpickler):
    """Finds the classes of a plugin file that has moved, although its module then has another name."""

    def find_class(self, module: str, name: str) -> Any:
        wanted = PLUGIN_MODULE.fullmatch(module)
        if wanted and module not in sys.modules:
            for loaded in list(sys.modules):
                if (match := PLUGIN_MODULE.fullmatch(loaded)) and match[1] == wanted[1]:
                    module = loaded
        return super().find_class(module, name)
