"""No stored score is given for code or data that did not produce it, however they were changed."""

import importlib
import os
import shutil
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import workbench
from workbench.core import registry
from workbench.core.versions import versions
from workbench.methods.multitarget.smoother import tuned

ROOT = Path(__file__).parents[3]
# A method that puts its track at {position}, and logs each of its runs in the file "calls".
PLACING_METHOD = """
from workbench import Estimate
{preamble}
def placing(data, rng):
    with open("calls", "a") as log:
        log.write("x")
    return Estimate.from_arrays(data.space, data.times, data.positions * 0 + {position})
"""


def run_python(script, folder, **environment):
    """The words that a script prints, in a new process."""
    command = [sys.executable, "-c", script]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def new_runs():
    """How often a method has run since this was last asked."""
    log = Path("calls")
    count = len(log.read_text()) if log.exists() else 0
    log.write_text("")
    return count


@pytest.fixture
def import_method(write_module):
    """Writes and imports the module `idea`, which has the method `placing`."""

    def write_and_import(preamble, position):
        write_module("idea", PLACING_METHOD.format(preamble=preamble, position=position))
        return importlib.import_module("idea")

    return write_and_import


@pytest.fixture
def place(tmp_path, sightings, monkeypatch):
    """Where a method puts its track, according to a comparison that is stored."""
    monkeypatch.chdir(tmp_path)
    workbench.metric("place", better=None)(lambda scoring: scoring.tracks["x"].mean())

    def compare(method, jobs=0):
        comparison = workbench.compare("sightings-walk", method, trials=1, set={"steps": 3}, jobs=jobs, out="out")
        return comparison.trials["place"].item()

    return compare


@pytest.fixture
def smoother_score(tmp_path):
    """The GOSPA of the built-in multi-target smoother, according to a comparison that is stored."""

    def compare():
        arguments = {"trials": 1, "set": {"scans": 15}, "jobs": 0, "out": tmp_path / "out"}
        return workbench.compare("targets-crowd", "multi-smoother", **arguments).trials[["gospa", "seconds"]].iloc[0]

    return compare


@pytest.mark.slow
def test_a_constant_that_is_set_in_memory_runs_a_built_in_method_again(smoother_score, monkeypatch):
    stock = smoother_score()
    with monkeypatch.context() as patched:
        patched.setattr(tuned, "LEAST_ODDS", 300)
        assert smoother_score()["gospa"] > stock["gospa"]
    assert smoother_score().equals(stock)  # with the very same CPU time, so it came from the store


@pytest.mark.slow
def test_the_stock_method_does_not_keep_the_score_of_a_changed_constant(smoother_score, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(tuned, "LEAST_ODDS", 300)
        changed = smoother_score()
    assert smoother_score()["gospa"] < changed["gospa"]


@pytest.mark.slow
def test_a_workers_result_is_filed_under_the_values_that_the_worker_had(import_method, place):
    idea = import_method("GAIN = 1", "GAIN")
    idea.GAIN = 5
    with pytest.warns(workbench.WorkbenchWarning, match=r"other values of idea\.GAIN; .* jobs = 0"):
        assert place(idea.placing, jobs=1) == 1
    assert place(idea.placing) == 5
    assert new_runs() == 2

    idea.GAIN = 1
    assert place(idea.placing) == 1
    assert new_runs() == 0


@pytest.mark.slow
def test_a_worker_runs_a_notebooks_function_with_its_present_values(place):
    notebook = {"__name__": "__main__"}
    exec(PLACING_METHOD.format(preamble="GAIN = 1", position="GAIN"), notebook)
    assert place(notebook["placing"]) == 1

    notebook["GAIN"] = 5
    with warnings.catch_warnings():
        warnings.simplefilter("error", workbench.WorkbenchWarning)
        assert place(notebook["placing"], jobs=1) == 5
    assert place(notebook["placing"]) == 5
    assert new_runs() == 2


@pytest.mark.slow
@pytest.mark.parametrize("compared_first", [True, False])
@pytest.mark.parametrize(
    "helper", ["def value(): return {}", "X = {}\ndef value(): return X", "X = float({})\ndef value(): return X"]
)
def test_old_code_in_memory_is_not_filed_under_the_edited_file(
    write_module, import_method, place, helper, compared_first, monkeypatch
):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    write_module("aid", helper.format(1))
    idea = import_method("import aid", "aid.value()")
    if compared_first:
        assert place(idea.placing) == 1

    write_module("aid", helper.format(22))
    with pytest.warns(workbench.WorkbenchWarning, match=r"aid\.py differs from the module in memory"):
        assert place(idea.placing) == 1
    importlib.reload(idea.aid)
    assert place(idea.placing) == 22


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
def test_a_function_that_a_reload_left_behind_counts(write_module, import_method, place):
    write_module("aid", "def value(): return 1")
    idea = import_method("from aid import value\nGAIN = 1", "GAIN * value()")
    write_module("aid", "def value(): return 22")
    importlib.reload(sys.modules["aid"])
    assert place(idea.placing) == 1
    assert place(idea.placing, jobs=1) == 22

    importlib.reload(idea)
    idea.GAIN = 2
    assert place(idea.placing) == 44


@pytest.mark.slow
def test_a_cache_does_not_carry_a_constants_old_value_into_a_new_result(import_method, place):
    idea = import_method("import functools\nGAIN = 1\ngain = functools.cache(lambda: GAIN)", "gain()")
    idea.GAIN = 5
    assert place(idea.placing) == 5
    idea.GAIN = 1
    assert place(idea.placing) == 1


@pytest.mark.slow
def test_a_constant_that_numba_has_compiled_in_is_not_filed_under_its_new_value(place):
    notebook = {"__name__": "__main__"}
    kernel = "import numba\n@numba.njit\ndef gain(): return GAIN"
    exec(PLACING_METHOD.format(preamble=f"GAIN = 1\n{kernel}", position="gain()"), notebook)
    assert place(notebook["placing"]) == 1

    notebook["GAIN"] = 5
    place(notebook["placing"])  # the compiled function may still return 1
    exec(kernel, notebook)
    assert place(notebook["placing"]) == 5


@pytest.mark.slow
def test_an_object_that_cannot_be_hashed_is_named_and_its_results_are_not_used_again(import_method, place):
    idea = import_method("numbers = (number for number in range(9))", "next(numbers)")
    for expected in (0, 1):
        with pytest.warns(workbench.WorkbenchWarning, match=r"idea\.numbers holds an object that cannot be pickled"):
            assert place(idea.placing) == expected


@pytest.mark.slow
@pytest.mark.parametrize("library", ["PuLP", "highspy", "pyproj"])
def test_the_solvers_and_the_geodesy_are_in_the_key(import_method, place, monkeypatch, library):
    idea = import_method("", "1")
    place(idea.placing)
    place(idea.placing)
    assert new_runs() == 1

    assert library in versions()
    monkeypatch.setitem(versions(), library, "another")
    place(idea.placing)
    assert new_runs() == 1


@pytest.fixture
def recording(import_method, sightings, tmp_path, monkeypatch):
    """A dataset's folder. The method "placing" puts its track at 0, and the oracle "peeking" on the truth."""
    monkeypatch.chdir(tmp_path)
    idea = import_method("", "0")
    workbench.method("placing", problem="sightings")(idea.placing)

    @workbench.method("peeking", problem="sightings", oracle=True)
    def peeking(data, rng, truth):
        return workbench.Estimate(truth.tracks)

    workbench.simulate("sightings-walk", steps=5, out="walk")
    return tmp_path / "walk"


def move_truth(folder, x):
    truth = pd.read_csv(folder / "truth.csv")
    truth.assign(x=x, y=0).to_csv(folder / "truth.csv", index=False)


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [0, 1])
def test_an_edited_truth_is_reported_and_then_scored_without_a_run(cli, recording, jobs):
    def compare():
        arguments = ["--method", "placing", "--cutoff", 99, "--jobs", jobs, "--out", "out"]
        assert cli("compare", recording, *arguments).status == 0
        return pd.read_csv("out/trials.csv")["rmse"].item()

    move_truth(recording, 3)
    assert compare() == 3
    assert cli("report", "out").err == ""
    assert new_runs() == 1

    move_truth(recording, 4)
    message = f"{recording / 'truth.csv'} has changed"
    assert message in cli("report", "out").err
    assert message in Path("out/report.html").read_text()

    assert compare() == 4
    assert cli("report", "out").err == ""
    assert cli("replay", "out", "--method", "placing", "--trial", 0, "--stored").status == 0
    assert new_runs() == 0


@pytest.mark.slow
def test_an_oracle_runs_again_on_an_edited_truth(recording):
    for x in (3, 4):
        move_truth(recording, x)
        assert workbench.compare(recording, "peeking", jobs=0, out="out").trials["rmse"].item() == 0


@pytest.mark.slow
def test_a_truth_that_comes_after_the_comparison_is_reported_and_scored(recording):
    move_truth(recording, 3)
    (recording / "truth.csv").rename("truth.csv")
    workbench.compare(recording, "placing", cutoff=99, jobs=0, out="out")

    Path("truth.csv").rename(recording / "truth.csv")
    with pytest.warns(workbench.WorkbenchWarning, match=r"truth\.csv has changed"):
        workbench.write_report("out", jobs=0)
    assert workbench.compare(recording, "placing", cutoff=99, jobs=0, out="out").trials["rmse"].item() == 3
    assert new_runs() == 1


@pytest.mark.slow
def test_a_method_runs_again_if_its_problem_shows_it_the_edited_truth(recording):
    problem = registry.problems["sightings"]

    def observe(dataset):
        return problem.observe(dataset)._replace(positions=dataset.space.positions(dataset.truth))

    registry.problems.entries["sightings"] = replace(problem, observe=observe)
    for x in (3, 4):
        move_truth(recording, x)
        assert workbench.compare(recording, "as-seen", jobs=0, out="out").trials["rmse"].item() == 0


def test_a_plugin_that_was_edited_is_loaded_again(tmp_path, sightings):
    for value in (1, 2):
        (tmp_path / "mine.py").write_text(f"import workbench\nworkbench.metric('mine')(lambda scoring: {value})")
        workbench.load_plugin(tmp_path / "mine.py")
        assert registry.metrics["mine"].function(None) == value


@pytest.fixture
def workbench_copy(tmp_path):
    """A folder with a copy of the workbench, laid out as it is installed, that can be edited."""
    without_kernels = shutil.ignore_patterns("*.nb?")
    for folder, target in (("workbench", ""), ("methods", "methods"), ("scenarios", "scenarios")):
        shutil.copytree(ROOT / folder, tmp_path / "copy/workbench" / target, ignore=without_kernels)
    return tmp_path / "copy"


def append_statement(file):
    file.write_text(file.read_text() + "\npass\n")


PRINT_KEYS = """
import workbench
from workbench.experiments.conducting import define
from workbench.experiments.fingerprints.functions import Fingerprints
from workbench.experiments.keys import with_keys
from workbench.experiments.plan import plan

def wrapper(data, rng):
    return workbench.track(workbench.simulate("toa-inside"), "toa-lp")

(planned,) = plan(*define("eddy-features", ["lnn", "mha", wrapper]), pictures=True)
cell = with_keys(planned, Fingerprints())
print(*(method.fingerprint for method in cell.methods), cell.metric_hashes["hota"], cell.drawing_hash)
"""


@pytest.mark.slow
def test_an_edit_of_the_workbench_itself_makes_stale_the_parts_that_depend_on_it(workbench_copy):
    parts = ["lnn", "mha", "wrapper", "hota", "picture"]
    stale_after = {
        "report/page.py": [],
        "plots/style.py": ["picture"],
        "metrics/hota.py": ["hota"],
        "methods/toa/__init__.py": parts,
        "toolkit/gaussian.py": parts,
    }
    before = run_python(PRINT_KEYS, workbench_copy)
    for file, stale in stale_after.items():
        append_statement(workbench_copy / "workbench" / file)
        after = run_python(PRINT_KEYS, workbench_copy)
        assert [part for part, old, new in zip(parts, before, after, strict=True) if old != new] == stale, file
        before = after


@pytest.mark.slow
def test_a_dask_worker_with_other_code_is_refused_by_name(tmp_path, workbench_copy):
    from distributed import LocalCluster

    append_statement(workbench_copy / "workbench/methods/linking/__init__.py")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False, "protocol": "tcp"}
    refusal = r"worker odd-one .* is refused.*linking/__init__\.py differs"
    with LocalCluster(n_workers=0, **local) as cluster:
        address = cluster.scheduler_address
        flags = "--name odd-one --host 127.0.0.1 --no-dashboard --no-nanny"
        command = [sys.executable, "-m", "dask", "worker", address, *flags.split()]
        with subprocess.Popen(command, cwd=workbench_copy, stderr=subprocess.DEVNULL) as worker:
            try:
                with pytest.raises(workbench.RunError, match=refusal):
                    workbench.compare("eddy-features", "lnn", trials=2, scheduler=address, out=tmp_path / "out")
            finally:
                worker.kill()


OUTER_KERNELS = """
import inner
from inner import step
from workbench.compiled import kernel

@kernel
def stepped(x):
    return step(x)

@kernel
def amplified(x):
    return inner.step(x) * inner.GAIN
"""
CALL_KERNELS = """
from outer import amplified, stepped
print(stepped(1), amplified(1), len(stepped.stats.cache_hits) + len(amplified.stats.cache_hits))
"""


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_what_it_calls_or_reads_changes_in_another_file(tmp_path):
    (tmp_path / "outer.py").write_text(OUTER_KERNELS)
    printed = []
    for step, gain in ((1, 10), (1, 10), (2, 10), (2, 100)):
        inner = f"import numba\nGAIN = {gain}\n@numba.njit\ndef step(x): return x + {step}\n"
        (tmp_path / "inner.py").write_text(inner)
        printed.append(" ".join(run_python(CALL_KERNELS, tmp_path, PYTHONDONTWRITEBYTECODE="1")))
    assert printed == ["2 20 0", "2 20 2", "3 30 0", "3 300 1"]


@pytest.mark.slow
def test_a_kernel_is_compiled_again_when_an_overload_changes(tmp_path):
    outer = "from workbench.compiled import kernel\nfrom inner import f\n@kernel\ndef g(): return f()"
    (tmp_path / "outer.py").write_text(outer)
    for value in ("1", "22"):
        inner = f"from numba.extending import overload\ndef f(): ...\n@overload(f)\ndef _(): return lambda: {value}"
        (tmp_path / "inner.py").write_text(inner)
        assert run_python("import outer; print(outer.g())", tmp_path) == [value]
