"""Tuning, on methods whose best options are known."""

import logging
import math
import subprocess
import sys
from typing import Annotated, Literal

import numpy as np
import pytest
from pydantic import Field

import workbench
from workbench import Estimate, InputError, SearchRange, WorkbenchWarning
from workbench.core import registry
from workbench.core.options import search_range_of
from workbench.experiments.sampling import Sampler
from workbench.experiments.spaces import Choices, Interval, declared_space

pytestmark = pytest.mark.filterwarnings("ignore::workbench.WorkbenchWarning")
SMALL = {"tuning_trials": 1, "trials": 2, "set": {"steps": 5, "sigma": 1e-6}, "cutoff": 5, "jobs": 0, "progress": False}


def off_by(data, error):
    return Estimate.from_arrays(data.space, data.times, data.positions + np.array([error, 0]))


def test_datasets_of_one_recording_are_not_split_between_tuning_and_reporting(sightings):
    def seen(name, seed, shift):
        drawn = workbench.simulate("sightings-walk", seed=seed, steps=5)
        tables = {"sightings": drawn.observed.assign(x=drawn.observed["x"] + shift)}
        return workbench.Dataset("sightings", tables, drawn.model, truth=drawn.truth, name=name)

    datasets = [seen("a-radar", 0, 0), seen("a-lidar", 0, 1), seen("b", 1, 0)]
    tuned = workbench.tune(datasets, "moving-mean", budget=1, jobs=0, progress=False)
    assert set(tuned.comparison.trials["scenario"]) == {"b"}
    assert not any("share their truth" in warning for warning in tuned.warnings)

    only_twins = workbench.tune(datasets[:2], "moving-mean", budget=1, jobs=0, progress=False)
    assert any("share their truth" in warning for warning in only_twins.warnings)


def tries_of(space, defaults, loss, budget, seed=0):
    sampler = Sampler(space, defaults, budget, seed)
    tries = [defaults]
    for _ in range(budget - 1):
        sampler.tell(loss(**tries[-1]))
        tries.append(sampler.ask())
    return tries


@pytest.mark.parametrize(
    ("annotation", "default", "expected"),
    [
        (Annotated[float, SearchRange(1e-6, 0.1, log=True)], 0.01, (1e-6, 0.1, True)),
        (Annotated[int, Field(ge=1), SearchRange(2, 9)] | None, None, (2, 9, False)),
        (Annotated[float, Field(gt=0, lt=1)], 0.4, (0.01, 0.99, False)),
        (Annotated[float, Field(ge=0.001, le=1000)], 1.0, (0.001, 1000, True)),
        (Annotated[int, Field(gt=0, le=50)], 3, (1, 50, False)),
        (Annotated[int, Field(ge=10, le=2_000_000)], 4000, (1000, 16000, True)),
        (Annotated[float, Field(ge=0, le=1)], 0.004, (0.001, 1, True)),
        (Annotated[float, Field(ge=1)], 2.0, (1, 8, True)),
        (float, -2.0, (-8, -0.5, False)),
        (float, 0.0, (0, 1, False)),
        (bool, False, None),
        (float | None, None, None),
    ],
)
def test_an_options_range(annotation, default, expected):
    def method(data, rng, *, value: annotation = default): ...

    space = declared_space(registry.Method("method", method, "toa", oracle=False), ())
    if expected is None:
        assert space == {}
    else:
        ends = space["value"].ends
        assert (ends.low, ends.high, ends.log) == pytest.approx(expected, rel=1e-3)


def test_a_method_that_declares_ranges_has_no_other_number_varied():
    def method(data, rng, *, a: Annotated[float, SearchRange(0, 1)] = 0.5, b=3.0, c: Literal["x", "y"] = "x"): ...

    entry = registry.Method("method", method, "toa", oracle=False)
    assert list(declared_space(entry, ())) == ["a", "c"]
    assert list(declared_space(entry, {"a"})) == ["c"]


def test_a_bad_range_is_refused():
    for arguments in ((2, 1), (0, math.inf), (0, 1, True)):
        with pytest.raises(InputError, match="a search range"):
            SearchRange(*arguments)

    def method(data, rng, *, p: Annotated[float, Field(lt=1), SearchRange(0, 2)] = 0.5): ...

    with pytest.raises(InputError, match=r"method\.p cannot be tuned from 0 to 2: .*less than 1"):
        declared_space(registry.Method("method", method, "toa", oracle=False), ())


def test_the_first_tries_cover_each_range_whatever_the_seed():
    space = dict.fromkeys("abc", Interval(SearchRange(0, 1), whole=False))
    for seed in range(10):
        tries = tries_of(space, dict.fromkeys("abc", 0.4), lambda **_: 0, 5, seed)
        for name in "abc":
            values = sorted(options[name] for options in tries[1:])
            assert np.allclose(values, [0.125, 0.375, 0.625, 0.875], atol=0.126)


@pytest.mark.slow
def test_the_sampler_closes_in_on_the_best():
    def loss(a, b):
        return abs(a - 0.8) + abs(math.log10(b) + 5) / 6

    space = {"a": Interval(SearchRange(0, 1), whole=False), "b": Interval(SearchRange(1e-6, 1, log=True), whole=False)}
    late = [loss(**tried) for seed in range(4) for tried in tries_of(space, {"a": 0.1, "b": 0.1}, loss, 25, seed)[15:]]
    assert np.median(late) < 0.35  # a random try's mean loss is 0.34 + 0.36


@pytest.mark.parametrize("budget", [11, 12, 20])
def test_no_point_is_tried_twice_while_another_is_left(budget):
    space = {"a": Choices([[1], None, "x"]), "b": Interval(SearchRange(1, 4), whole=True)}
    tries = tries_of(space, {"a": None, "b": 2}, lambda a=None, b=2: b, budget)
    assert len({repr(options) for options in tries if options}) == min(budget, 12)


def test_every_built_in_method_is_searched_over_declared_ranges_that_hold_its_defaults():
    for method in registry.methods:
        if not method.function.__module__.startswith("workbench.methods"):
            continue
        space = declared_space(method, ())
        assert "lag" not in space
        for name, axis in space.items():
            field = method.options.model_fields[name]
            assert isinstance(axis, Choices) or search_range_of(field) == axis.ends, (method.name, name)
            assert field.default is None or axis.point_of(field.default) is not None, (method.name, name)


def test_a_budget_may_exceed_the_values_that_rounding_leaves():
    space = {"a": Interval(SearchRange(1.001, 1.009, log=True), whole=False)}
    assert len(tries_of(space, {"a": 1.005}, lambda a: a, 12)) == 12


@pytest.mark.slow
def test_a_search_is_quiet_and_resumes_from_its_store(sightings, tmp_path, caplog, capfd):
    import optuna

    def offset(data, rng, *, by: Annotated[float, SearchRange(-4, 4)] = -3.0):
        print("ran")
        return off_by(data, by - 1)

    verbosity = optuna.logging.get_verbosity()
    with caplog.at_level(logging.INFO):
        first = workbench.tune("sightings-walk", offset, budget=7, out=tmp_path, **SMALL)
    assert capfd.readouterr() == ("ran\n" * 9, "") and optuna.logging.get_verbosity() == verbosity
    longer = workbench.tune("sightings-walk", offset, budget=9, out=tmp_path, **SMALL)
    assert capfd.readouterr().out.count("ran") == (2 if longer.options == first.options else 4)

    values = [tuning.tries.sort_values("try")["offset.by"].tolist() for tuning in (first, longer)]
    assert values[0] == values[1][:7]
    assert abs(longer.options["offset.by"] - 1) < 1 and longer.warnings == []


@pytest.mark.slow
def test_an_edge_and_a_small_budget_are_warned_of(sightings, tmp_path):
    def offset(data, rng, *, by: Annotated[int, SearchRange(1, 3)] = 1):
        return off_by(data, 4 - by)

    def many(data, rng, *, a=1.0, b=1.0):
        return off_by(data, 1)

    with pytest.warns(WorkbenchWarning) as caught:
        tuning = workbench.tune("sightings-walk", [offset, many], budget=3, out=tmp_path, **SMALL)
    small, edge = tuning.warnings
    assert {small, edge} <= {str(warning.message) for warning in caught}
    assert "a budget of 3 is too small for many's options, a, b" in small and "at least 10" in small
    assert "the best offset.by, 3, is at the edge of its range, from 1 to 3" in edge
    assert edge in (tmp_path / "report.html").read_text()
    assert tuning.options == {"offset.by": 3}


@pytest.mark.slow
def test_tuning_buys_no_hindsight(sightings):
    @workbench.method("patient", problem="sightings", online=True)
    def patient(data, rng, *, lag: int = 1, schedule: Literal["filter", "smooth"] = "filter"):
        estimate = off_by(data, 0 if schedule == "smooth" else 1 / lag)
        estimate.lag = math.inf if schedule == "smooth" else lag
        return estimate

    tuning = workbench.tune("sightings-walk", "patient", budget=3, **SMALL)
    assert tuning.options == {} and "patient.lag" not in tuning.tries
    assert tuning.tries["lag"].tolist() == [1, 1, "all"]
    with pytest.raises(InputError, match=r"patient\.lag cannot be tuned"):
        workbench.tune("sightings-walk", "patient", space={"patient.lag": [1, 5]}, **SMALL)


def test_tuning_does_not_end_in_silence(sightings):
    def poor(data, rng, *, rows=5):
        return Estimate(off_by(data, 9).tracks[:rows])

    tuning = workbench.tune("sightings-walk", poor, budget=3, space={"poor.rows": [0, 1, 5]}, metric="gospa", **SMALL)
    assert tuning.tries["mean"].idxmin() != 0 and tuning.options == {}


@pytest.mark.slow
def test_optuna_is_imported_only_to_search():
    program = "import sys, workbench; workbench.tune; assert 'optuna' not in sys.modules"
    subprocess.run([sys.executable, "-c", program], check=True)
