import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError

from workbench.compiled import inline, kernel, lean
from workbench.core.compiled import refresh


@lean
def add_up(values):
    total = 0.0
    for value in values:
        total += value
    return total


@inline
def padded(values):
    return np.concatenate((values, np.ones(2)))


@kernel
def ordinary(values):
    found = [padded(values)[1:] for _ in range(3)]
    return found[-1], {1: add_up(found[0])}[1], values[0] / 0


def test_a_kernel_takes_ordinary_numba_code():
    """It allocates, keeps a list and a dict, returns a view, and passes its own array to a lean kernel."""
    view, total, ratio = ordinary(np.array([3.0, 4.0]))
    assert (view.tolist(), total, ratio) == ([4, 1, 1], 6, np.inf)


def test_a_lean_kernel_cannot_allocate():
    with pytest.raises((TypingError, RuntimeError), match="NRT"):
        lean(lambda size: np.zeros(size).sum())(3)


def test_a_lean_kernel_runs_on_a_numba_without_the_private_setting():
    script = (
        "import numba.core.cpu as cpu, numpy as np\n"
        "del cpu.CPUTargetOptions.__bases__[0]._nrt\n"
        "from workbench.compiled import lean\n"
        "total = lean(lambda values: values[0] + values[1])\n"
        "print(total(np.ones(2)), '_nrt' in total.targetoptions)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "2.0 False\n"


@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


@kernel
def doubled(x):
    return 2 * x


def test_a_kernel_may_call_itself():
    assert factorial(5) == 120


def test_kernels_and_plain_numba_functions_call_each_other():
    plain = numba.njit(lambda x: doubled(x) + 1)
    assert kernel(lambda x: plain(x) + plain(x + 0.5))(1) == 7


def test_a_kernel_can_be_pickled_and_keeps_its_name():
    assert pickle.loads(pickle.dumps(doubled))(2) == 4
    assert doubled.py_func.__qualname__ == "doubled"


GAIN = 2
OFFSETS = np.zeros(1)


@kernel
def amplified(x):
    return GAIN * x + OFFSETS[0]


@kernel
def amplified_twice(x):
    return amplified(amplified(x))


def test_a_compiled_kernel_follows_a_constant_that_is_changed_in_the_process(monkeypatch):
    assert amplified_twice(1.0) == 4
    monkeypatch.setitem(globals(), "GAIN", 3)
    refresh()
    assert amplified_twice(1.0) == 9

    monkeypatch.undo()
    OFFSETS[0] = 1
    refresh()
    assert amplified_twice(1.0) == 7

    OFFSETS[0] = 0
    refresh()
    assert amplified_twice(1.0) == 4


def run(folder, script, *arguments, **environment):
    (folder / "script.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | environment
    return subprocess.check_output([sys.executable, folder / "script.py", *arguments], text=True, env=environment)


@pytest.mark.slow
def test_a_new_caller_is_not_cached_with_a_callee_that_holds_an_old_constant(tmp_path):
    script = """
import sys
from workbench.compiled import kernel
GAIN = 2
@kernel
def inner(x): return GAIN * x
@kernel
def outer(x): return inner(x) + 1
if sys.argv[1] == "after the callee":
    inner(1)
GAIN = 3
print(outer(1), len(outer.stats.cache_hits))
"""
    assert run(tmp_path, script, "after the callee") == "4 0\n"
    assert run(tmp_path, script, "alone") == "4 1\n"


@pytest.mark.slow
def test_two_cached_versions_of_a_kernel_do_not_share_machine_code(tmp_path):
    """Numba numbers its symbols in the order of compiling, so two processes give both versions the same number."""
    script = """
import sys
from workbench.compiled import kernel
from workbench.core.compiled import refresh
@kernel
def scaled(x): return GAIN * x
for GAIN in map(int, sys.argv[1:]):
    refresh()
    print(scaled(1))
"""
    assert run(tmp_path, script, "2") == "2\n"
    assert run(tmp_path, script, "3") == "3\n"
    assert run(tmp_path, script, "2", "3") == "2\n3\n"


@pytest.mark.slow
def test_numba_is_left_as_it_was(tmp_path):
    script = """
import sys
import numba
numba.njit(cache=True)(lambda x: x + 1)(1)

def definitions():
    found = {}
    for module_name, module in list(sys.modules.items()):
        if module_name.partition(".")[0] in ("numba", "llvmlite"):
            for name, value in vars(module).items():
                if callable(value) or name.isupper():
                    found[module_name, name] = value
                if isinstance(value, type):
                    found |= {(module_name, name, key): item for key, item in vars(value).items() if callable(item)}
    return found

before = definitions()
from workbench.compiled import kernel
kernel(lambda x: x + 2)(1)
after = definitions()
print([key for key in before if after[key] is not before[key]])
"""
    assert run(tmp_path, script) == "[]\n"


@pytest.mark.slow
def test_compiling_can_be_switched_off(tmp_path):
    script = "from workbench.compiled import kernel\nprint(type(kernel(lambda: 1)).__name__)"
    assert run(tmp_path, script, NUMBA_DISABLE_JIT="1") == "function\n"
