"""Kernels are compiled as whole programs, and still do all that Numba's own functions do."""

import os
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest

from workbench.compiled import kernel, lean
from workbench.core import compiled

recent = pytest.mark.skipif(numba.version_info.short < (0, 62), reason="this Numba compiles in its own way")


@lean
def shifted(x, by=1):
    return x + by


@kernel
def doubled(x):
    return 2 * x


@kernel
def halved(x):
    return x // 2


@kernel
def factorial(n):
    return 1 if n < 2 else n * factorial(n - 1)


@kernel
def is_even(n):
    return True if n == 0 else is_odd(n - 1)


@kernel
def is_odd(n):
    return False if n == 0 else is_even(n - 1)


@kernel
def item(values, index):
    return values[index]


@kernel
def checked(x):
    print("checking", x)
    if x < 0:
        raise ValueError("negative", x)
    return x


def fresh(function):
    """Never from the cache."""
    function = kernel(function)
    function._cache.disable()
    return function


@recent
def test_this_numba_is_supported():
    assert compiled._WHOLE is not None


@recent
def test_a_callee_is_translated_once_for_all_constants_and_gets_no_machine_code():
    step = lean(lambda x, by: x + by)
    assert fresh(lambda x: step(step(step(x, 1), 2), x))(10) == 23
    (result,) = step._body.overloads.values()
    assert not step.signatures and result.library._waiting
    assert step(1, 2) == 3 and len(step._body.overloads) == 1


def test_a_callee_may_need_a_constant_or_have_a_default():
    assert fresh(lambda x: item((x, "a"), 0) + shifted(x) + shifted(x, by=2))(1) == 6


def test_recursion():
    assert fresh(lambda n: (factorial(n), is_even(n), is_odd(n)))(5) == (120, False, True)


def test_a_generator():
    @fresh
    def countdown(n):
        while n:
            yield n
            n -= 1

    assert list(countdown(2)) == [2, 1] and fresh(lambda n: max(countdown(n)))(3) == 3


@pytest.mark.filterwarnings("ignore:First-class function")
def test_kernels_as_values():
    assert fresh(lambda function, x: function(x))(doubled, 4) == 8
    assert fresh(lambda x: (doubled if x > 9 else halved)(x))(4) == 2


def test_a_callee_may_print_and_raise(capsys):
    with pytest.raises(ValueError, match="negative"):
        fresh(lambda x: checked(x))(-1)
    assert capsys.readouterr().out == "checking -1\n"


@pytest.mark.slow
def test_kernels_and_numbas_own_functions_call_each_other():
    plain = numba.njit(lambda x: doubled(np.full(2, x)).sum())
    assert plain(1) == 4 and fresh(lambda x: plain(x) + plain(x + 0.5))(1) == 10
    assert numba.vectorize(lambda x: shifted(x))(np.arange(2)).tolist() == [1, 2]


def test_a_kernel_can_be_pickled():
    assert pickle.loads(pickle.dumps(doubled))(2) == 4
    assert pickle.loads(pickle.dumps(numba.typeof(doubled))) == numba.typeof(doubled)


def run(folder, script, **environment):
    (folder / "script.py").write_text(script)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder)} | environment
    return subprocess.check_output([sys.executable, folder / "script.py"], text=True, env=environment)


SCRIPT = """
from workbench.compiled import kernel
@kernel
def inner(x):
    print(x)
    return x + 1
@kernel
def outer(x): return 2 * inner(x)
print(outer(1), type(outer).__name__, len(outer.stats.cache_hits) if hasattr(outer, "stats") else None)
"""


@recent
@pytest.mark.slow
def test_only_what_python_calls_is_cached(tmp_path):
    assert [run(tmp_path, SCRIPT) for _ in range(2)] == ["1\n4 Kernel 0\n", "1\n4 Kernel 1\n"]
    assert [file.name.split("-")[0] for file in tmp_path.rglob("*.nbc")] == ["script.outer"]


@pytest.mark.slow
def test_a_kernel_comes_from_the_cache_after_one_that_calls_it(tmp_path):
    script = (
        "import numpy as np\nfrom workbench.compiled import kernel\n"
        "@kernel\ndef inner(n): return np.empty(n)\n"
        "@kernel\ndef outer(n): return len(inner(n))\n"
        "print(outer(2), inner(3).dtype)"
    )
    assert [run(tmp_path, script) for _ in range(2)] == ["2 float64\n"] * 2


@pytest.mark.slow
def test_a_numba_with_other_private_parts_compiles_in_its_own_way(tmp_path):
    change = (
        "from numba.core.codegen import CPUCodeLibrary as Library\n"
        "Library._optimize_functions = lambda self, module: None\n"
    )
    assert run(tmp_path, change + SCRIPT) == "1\n4 CPUDispatcher 0\n"


@pytest.mark.slow
def test_compiling_can_be_switched_off(tmp_path):
    assert run(tmp_path, SCRIPT, NUMBA_DISABLE_JIT="1") == "1\n4 function None\n"
