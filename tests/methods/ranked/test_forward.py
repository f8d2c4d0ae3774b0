import numpy as np
import pytest
from scipy.stats import ks_2samp

import workbench
from workbench import World
from workbench.problems import ranked


@pytest.mark.parametrize("ranking", ["earliest", "strongest"])
def test_a_simulated_cycle_is_like_one_of_the_problems_simulator(ranking):
    line = workbench.simulate("ranked-line", steps=3000, beacons=4, clutter_rate=1)
    model = line.model.model_dump(exclude_unset=True) | {"ranking": ranking, "keep": 3}
    rng = np.random.default_rng(0)
    world = World("ranked", {"beacons": line.tables["beacons"]}, model, truth=line.truth.assign(x=0.3, y=0.6))
    data = workbench.Dataset("ranked", world.observe(rng).tables, model).observations

    expected = np.tile(np.linalg.norm(data.beacons - [0.3, 0.6], axis=1), (3000, 1))
    drawn = ranked.draw_stored(expected, data.model, rng)
    stored = np.nan_to_num(data.arrivals, nan=data.model.window[1])
    assert ks_2samp(drawn, stored).pvalue.min() > 0.001


@pytest.mark.slow
def test_tempering_beats_the_filter_that_is_blind_to_the_ranking():
    """Even with two fifths of its usual draws."""
    settings = {"abc-pt.particles": 2000, "abc-pt.tolerance": "2%"}
    methods = ["abc-pt", "unranked"]
    trials = workbench.compare("ranked-line", methods, trials=8, set=settings, jobs=0, progress=False).trials
    errors = trials.groupby("method")["charged_rmse"].mean()
    assert errors["abc-pt"] < errors["unranked"]


@pytest.mark.parametrize(("method", "scenario"), [("abc-rej", "ranked-float"), ("abc-pt", "ranked-line")])
def test_a_sampler_meets_the_contract_and_is_causal(method, scenario):
    clauses = workbench.check(method, scenario=scenario, set={"steps": 12}, particles=200).set_index("clause")
    assert clauses["passed"].all(), clauses.to_string()
    assert clauses.loc["uses no later data", "cause"].startswith("tried at")


def test_a_sampler_moves_by_a_stated_motion():
    dataset = workbench.simulate("ranked-line", steps=30, clutter_rate=0, p_detect=1)
    motion = {"model.motion": "constant-velocity", "model.sigma_a": 0.002}
    run = workbench.track(dataset, "abc-rw", set=motion, carry="spread")
    assert workbench.score(run, dataset)["rmse"] < 0.03 and run.lag == 0
