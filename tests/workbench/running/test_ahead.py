import subprocess
import sys

import pytest
from numba.core.caching import IndexDataCacheFile

import workbench
import workbench.compiled
from workbench.core.registry import find_method
from workbench.running.ahead import list_of, read_calls

PLUGIN = """
import time
from pathlib import Path

import workbench
from workbench.compiled import kernel

@kernel
def early(x):
    return x + 1

@kernel
def late(x):
    return x * 2

@workbench.method("slow", problem="linking")
def slow(data, rng):
    early(1)
    deadline = time.time() + 120
    while not list(Path("cache").rglob("*late*.nbc")) and time.time() < deadline:
        time.sleep(0.1)
    print(late(2.0), sum(late.stats.cache_hits.values()))
    return workbench.Estimate.from_arrays(data.space, data.times[:1], data.positions[:1], "a")
"""


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["targets-coalescing", "ranked-line", "robots-moving", "toa-inside"])
def test_the_lists_are_up_to_date(scenario):
    calls = read_calls(list_of(find_method(workbench.track(workbench.simulate(scenario)).method)))
    assert calls and all(types in kernel.signatures for kernel, types in calls), "run `make kernels`"


@pytest.mark.slow
def test_a_helper_compiles_what_the_run_needs_later(tmp_path, monkeypatch):
    (tmp_path / "slow.py").write_text(PLUGIN)
    (tmp_path / "slow.kernels").write_text('["slow:late", "float64"]\n')
    for name, value in {"PYTHONPATH": tmp_path, "NUMBA_CACHE_DIR": tmp_path / "cache", "OMP_NUM_THREADS": 2}.items():
        monkeypatch.setenv(name, str(value))
    script = "import slow, workbench; workbench.track(workbench.simulate('eddy-features', features=3), 'slow')"
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert printed.stdout == "4.0 1\n"


def test_code_that_was_cached_for_another_key_is_not_loaded(tmp_path):
    old, new = (IndexDataCacheFile(str(tmp_path), "kernel", stamp) for stamp in ("old", "new"))
    old.save("key", "old code")
    assert old.load("key") == "old code"
    new._save_index({"key": new._data_name(1)})  # as far as another process has got
    assert new.load("key") is None
