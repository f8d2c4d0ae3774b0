"""`check` tells a method that is online from one that only says so."""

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
