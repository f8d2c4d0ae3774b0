"""A fingerprint changes with all that a function may depend on, and is otherwise the same in every process."""

import importlib
import os
import subprocess
import sys

import pytest

import workbench
from workbench.core import registry
from workbench.experiments.fingerprints.functions import Fingerprints

VALUES = """
import enum, functools, logging, re, threading
from dataclasses import dataclass
import numba, numpy as np, pandas as pd, pydantic
from scipy.linalg.lapack import dposv
from scipy.stats import norm

TABLE = {"a": 1}
EMPTY = []
WORDS = {"north", "south", "east", "west"}
ARRAY = np.ones(2000)
FRAME = pd.DataFrame({"name": ["a", "b"], "x": [1.0, 2.0]})
PATTERN = re.compile("a+")
NOISE = norm(0, 1)
LOCK = threading.Lock()
LOGGER = logging.getLogger("mine")

class Colour(enum.Enum):
    RED = 1

class Options(pydantic.BaseModel):
    gain: float = 1
    offset: float = 0

@dataclass
class Kind:
    size: int = 1
    _hidden = 1

    @classmethod
    def make(cls):
        return cls()

    @functools.cached_property
    def double(self):
        return 2 * self.size

instance = Kind()
instance.itself = instance
options = Options(gain=2, offset=3)
scaled = functools.partial(pow, 2)

@numba.njit
def compiled():
    return 1

def one(value=1):
    return value

def method():
    return TABLE, EMPTY, WORDS, ARRAY, FRAME, PATTERN, NOISE, LOCK, LOGGER, instance, options, scaled, compiled, one
"""
CHANGES = [
    "TABLE['a'] = 5",
    "EMPTY.append(5)",
    "WORDS.add('up')",
    "ARRAY[1000] = 5",
    "FRAME.loc[1, 'name'] = 'c'",
    "PATTERN = re.compile('b+')",
    "NOISE = norm(0, 5)",
    "Kind.size = 5",
    "Kind._hidden = 5",
    "Kind.make = classmethod(lambda cls: 5)",
    "instance.size = 5",
    "options.gain = 5",
    "scaled = functools.partial(pow, 5)",
    "compiled = numba.njit(lambda: 5)",
    "one.__defaults__ = (5,)",
    "one.gain = 5",
    "one = lambda: 5",
]
PRINT_ALL_FINGERPRINTS = """
import values
from workbench.core import registry
from workbench.experiments.fingerprints.functions import Fingerprints

fingerprints = Fingerprints()
print(fingerprints.of(values.method))
for plugins in (registry.methods, registry.scenarios, registry.metrics):
    for plugin in plugins:
        print(plugin.name, fingerprints.of(plugin.function))
assert not fingerprints.unhashable, fingerprints.unhashable
"""


def fingerprint(function):
    fingerprints = Fingerprints()
    result = fingerprints.of(function)
    assert not fingerprints.unhashable
    return result


def notebook_with(text):
    notebook = {"__name__": "__main__"}
    exec(text, notebook)
    return notebook


@pytest.mark.slow
@pytest.mark.parametrize("where", ["file", "notebook"])
def test_every_kind_of_value_counts(write_module, where):
    write_module("values", VALUES)
    namespace = vars(importlib.import_module("values")) if where == "file" else notebook_with(VALUES)
    before = fingerprint(namespace["method"])
    assert fingerprint(namespace["method"]) == before
    for change in CHANGES:
        exec(change, namespace)
        after = fingerprint(namespace["method"])
        assert after != before, change
        before = after


@pytest.mark.slow
def test_two_processes_agree_on_every_fingerprint(tmp_path):
    (tmp_path / "values.py").write_text(VALUES)
    printed = []
    for hash_seed in ("1", "2"):  # it decides the order of a set
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        command = [sys.executable, "-c", PRINT_ALL_FINGERPRINTS]
        printed.append(subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).splitlines())
    assert len(printed[0]) > 50
    assert printed[0] == printed[1]


@pytest.mark.slow
def test_running_a_built_in_method_changes_no_fingerprint():
    method = registry.methods["ranked-exact"].function
    before = fingerprint(method)
    workbench.compare("ranked-line", "ranked-exact", trials=1, set={"steps": 5}, jobs=0)
    assert fingerprint(method) == before


def test_a_notebooks_function_counts_by_what_it_reads_and_not_by_its_line():
    def fingerprint_after(text):
        return fingerprint(notebook_with(text + "\ndef method(): return helper() * GAIN")["method"])

    first = fingerprint_after("GAIN = 2\ndef helper(): return 1")
    assert fingerprint_after("\n\nOTHER = 3\nGAIN = 2\ndef helper(): return 1") == first
    assert fingerprint_after("GAIN = 3\ndef helper(): return 1") != first
    assert fingerprint_after("GAIN = 2\ndef helper(): return 4") != first


def test_a_closure_counts_by_what_it_closes_over():
    def scaling_by(gain):
        return lambda value: gain * value

    assert fingerprint(scaling_by(2)) == fingerprint(scaling_by(2))
    assert fingerprint(scaling_by(2)) != fingerprint(scaling_by(3))


@pytest.mark.parametrize("where", ["file", "notebook"])
def test_a_module_that_is_imported_late_counts_without_being_imported(write_module, where):
    text = "def method():\n    from late import value\n    return value"
    write_module("idea", text)
    method = importlib.import_module("idea").method if where == "file" else notebook_with(text)["method"]
    write_module("late", "from later import value")

    write_module("later", "value = 1")
    before = fingerprint(method)
    write_module("later", "value = 2")
    assert fingerprint(method) != before
    assert "late" not in sys.modules


@pytest.mark.parametrize("where", ["file", "notebook"])
@pytest.mark.parametrize("body", ["import shelved", "from shelved import thing", "helper()"])
def test_a_library_counts_by_its_version_wherever_it_is_imported(write_module, tmp_path, monkeypatch, where, body):
    shelf = tmp_path / "shelf"
    distribution = shelf / "on_the_shelf-1.dist-info"
    distribution.mkdir(parents=True)
    (distribution / "RECORD").write_text("shelved/__init__.py,,\n")
    (shelf / "shelved").mkdir()
    (shelf / "shelved/__init__.py").write_text("from .parts import thing")
    monkeypatch.syspath_prepend(shelf)

    text = f"def helper():\n    import shelved.parts\ndef method():\n    {body}\n"
    write_module("idea", text)
    method = importlib.import_module("idea").method if where == "file" else notebook_with(text)["method"]

    def fingerprint_with(version, parts):
        (distribution / "METADATA").write_text(f"Name: on-the-shelf\nVersion: {version}\n")
        (shelf / "shelved/parts.py").write_text(parts)
        return fingerprint(method)

    first = fingerprint_with("1.0", "thing = 1")
    assert fingerprint_with("1.0", "this is never read") == first
    assert fingerprint_with("1.1", "thing = 1") != first


@pytest.mark.slow
@pytest.mark.parametrize("where", ["file", "notebook"])
@pytest.mark.parametrize(
    ("imports", "call"), [("import workbench as wb", "wb.track"), ("from workbench import track as follow", "follow")]
)
def test_a_function_that_runs_methods_by_name_depends_on_them(write_module, where, imports, call):
    text = f"{imports}\ndef method(dataset): return {call}(dataset, 'inner')"
    write_module("idea", text)
    method = importlib.import_module("idea").method if where == "file" else notebook_with(text)["method"]

    workbench.method("inner", problem="toa")(lambda data, rng: 1)
    before = fingerprint(method)
    workbench.method("inner", problem="toa")(lambda data, rng: 2)
    assert fingerprint(method) != before
