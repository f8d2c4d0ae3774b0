"""`check` tells a method that is online from one that only says so."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Estimate
from workbench.running.causality import up_to

CLAUSE = "uses no later data"
SMALL = {
    "binary": {"steps": 12},
    "cooperative": {"robots": 3, "steps": 12},
    "linking": {"frames": 12},
    "multitarget": {},
    "ranked": {"steps": 12},
    "toa": {},
}


def verdict(function, problem="ranked", **options):
    """The finding for a method that reports `function(times)` as x, at each time of its observations."""

    def method(data, rng):
        times = np.unique(data.times)
        result = function(times) if len(times) else times
        if isinstance(result, Estimate):
            return result
        estimate = Estimate.from_arrays(data.space, times, np.column_stack([result, np.zeros(len(times))]))
        for name, value in options.items():
            setattr(estimate, name, value)
        return estimate

    workbench.method("claims-online", problem=problem, online=True)(method)
    return workbench.check("claims-online", set=SMALL[problem]).set_index("clause").loc[CLAUSE]


def ahead(scans):
    return lambda times: times[np.minimum(np.arange(len(times)) + scans, len(times) - 1)]


def rows(times, track=0):
    return Estimate(pd.DataFrame({"track": track, "time": times, "x": 0.0, "y": 0.0}))


@pytest.mark.filterwarnings("ignore:no track of the run")
@pytest.mark.parametrize("problem", SMALL)
@pytest.mark.parametrize(("function", "passes"), [(np.cumsum, True), (ahead(1), False)])
def test_a_look_one_scan_ahead_is_caught_in_every_problem(problem, function, passes):
    finding = verdict(function, problem)
    assert finding["passed"] == passes
    assert finding["cause"].startswith("tried at" if passes else "it uses later data"), finding["cause"]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda times: times - times.mean(), "cut after time 0, x of track 0 at time 0 is 0, not -5.5"),
        (lambda times: np.full(len(times), times[:3].sum()), "x of track 0 at time 0 is 0, not 3"),
        (lambda times: np.where(times < 9, times, ahead(1)(times)), "x of track 0 at time 10 is 10, not 11"),
        (lambda times: rows(times[:-1]), "the row of track 0 at time 0 is lost"),
        (lambda times: rows(times[-1:]), "a row of track 0 at time 0 is added"),
        (lambda times: rows(times, len(times)), "track 12 at time 0 is renamed: there is a track 1 in its place"),
    ],
)
def test_the_cause_names_the_time_and_the_change(function, cause):
    finding = verdict(function)
    assert not finding["passed"] and cause in finding["cause"], finding["cause"]


def test_rounding_is_no_change():
    assert verdict(lambda times: times + 1 + 1e-12 * len(times))["passed"]


@pytest.mark.parametrize(("lag", "passes"), [(1, False), (2, True)])
def test_a_lag_allows_just_so_many_scans(lag, passes):
    assert verdict(ahead(2), lag=lag)["passed"] == passes


@pytest.mark.parametrize(
    ("options", "note"), [({"hindsight": ["sigma"]}, "took sigma from the whole"), ({"lag": math.inf}, "not online")]
)
def test_a_run_that_is_not_online_gets_a_note(options, note):
    finding = verdict(ahead(1), **options)
    assert finding["passed"] and note in finding["cause"]


def test_every_table_of_measurements_is_cut_and_no_other():
    robots = workbench.simulate("robots-odometry", steps=10)
    prefix = up_to(robots, 4)
    assert prefix.tables["ranges"]["time"].max() == prefix.tables["odometry"]["time"].max() == 4
    assert prefix.tables["anchors"].equals(robots.tables["anchors"])


def test_an_end_that_is_dated_back_is_caught():
    """Track 1 is seen up to time 4, and coasts for two scans, which are taken back once it has ended."""

    def trimmed(times):
        last = 4 if times[-1] > 6 else 6
        return Estimate(pd.concat([rows(times).tracks, rows(times[times <= last], 1).tracks]))

    assert "a row of track 1 at time 5 is added" in verdict(trimmed)["cause"]


@pytest.mark.parametrize("column", ["radius95", "existence"])
def test_any_column_counts(column):
    finding = verdict(lambda times: Estimate(rows(times).tracks.assign(**{column: 1 - 1e-4 * len(times)})))
    assert not finding["passed"] and f"{column} of track 0" in finding["cause"]


@pytest.mark.parametrize(("shape", "passes"), [((-1, 2), True), ((2, -1), False)])
def test_draws_must_not_depend_on_the_length_of_the_record(shape, passes):
    def draws(times):
        return np.random.default_rng(0).normal(size=2 * len(times)).reshape(shape).sum(axis=shape.index(2))

    assert verdict(draws)["passed"] == passes


def honest(data, rng):
    return lambda count, scan: ((count or 0) + 1, {"track": 0, "x": count or 0, "y": rng.spawn(1)[0].normal()})


def reads_the_rows(data, rng):
    return lambda state, scan: (state, {"track": 0, "x": len(data.times), "y": 0})


def counts_outside_its_state(data, rng):
    counter = itertools.count()
    return lambda state, scan: (state, {"track": 0, "x": next(counter), "y": 0})


def keeps_a_lambda(data, rng):
    return lambda state, scan: (lambda: 0, {"track": 0, "x": 0, "y": 0})


@pytest.mark.parametrize(
    ("function", "failed"),
    [
        (honest, []),
        (reads_the_rows, [CLAUSE, "gives the same rows live"]),
        (counts_outside_its_state, ["goes on after a pickle"]),
        (keeps_a_lambda, ["goes on after a pickle"]),
    ],
)
def test_a_step_must_run_live_and_survive_a_pickle(function, failed):
    workbench.stepper("a-step", problem="ranked")(function)
    clauses = workbench.check("a-step", set=SMALL["ranked"])
    assert clauses["clause"][~clauses["passed"]].tolist() == failed


@pytest.mark.slow
@pytest.mark.parametrize("problem", ["multitarget", "ranked"])
def test_a_new_step_meets_the_contract(cli, problem):
    assert cli("new-method", "my-step", "--problem", problem, "--step").status == 0
    outcome = cli("check", "my-step")
    assert outcome.status == 0
    assert "ok      gives the same rows live" in outcome.out


def test_not_every_problem_has_a_step_to_start_from(refused):
    assert "no step to start from for toa" in refused("new-method", "my-step", "--problem", "toa", "--step")
