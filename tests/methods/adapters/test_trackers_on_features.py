import math

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import GLOBE, Dataset, InputError
from workbench.core import registry
from workbench.methods.adapters.zones import CHART_RADIUS, zones_of

pytestmark = pytest.mark.xdist_group("multitarget")

TRACKERS = [method.name for method in registry.methods if method.problem == "multitarget" and not method.suits]


@pytest.fixture(scope="module")
def eddies():
    return workbench.simulate("eddy-features", features=30, frames=15)


@pytest.mark.slow
@pytest.mark.parametrize("method", TRACKERS)
def test_every_tracker_links_features(eddies, method):
    run = workbench.track(eddies, method)
    assert workbench.score(run, eddies)["link_f1"] > 0.85
    assert run.tracks.groupby("track")["kind"].nunique().max() == 1
    assert sorted(run.tracks["x"]) == sorted(eddies.observed["x"])
    assert run.lag == math.inf


def test_stated_values_reach_the_tracker(eddies):
    assert "sigma" in workbench.track(eddies, "gnn").fitted["cyclonic"]
    assert "sigma" not in workbench.track(eddies, "gnn", set={"tracker": {"sigma": 1e4}}).fitted["cyclonic"]
    with pytest.raises(InputError, match="did you mean 'sigma'"):
        workbench.track(eddies, "gnn", set={"tracker": {"sigam": 1e4}})


def test_a_tracker_says_that_it_finds_no_splits():
    run = workbench.track(workbench.simulate("dividing-features", features=10, frames=5), "gnn")
    assert run.warnings[0].startswith("splits is not used")


def test_each_place_is_inside_one_zone_which_has_its_neighbours_and_fits_a_chart():
    rng = np.random.default_rng(0)
    positions = np.column_stack([np.degrees(np.arcsin(rng.uniform(-1, 1, 500))), rng.uniform(-180, 180, 500)])
    distances = GLOBE.distance(positions[:, None], positions)
    zones = zones_of(GLOBE, positions, margin=500e3)
    assert sorted(np.concatenate([zone.rows[zone.is_inside] for zone in zones])) == list(range(500))
    for zone in zones:
        neighbours = np.flatnonzero(distances[zone.rows[zone.is_inside]].min(axis=0) < 500e3)
        assert set(neighbours) <= set(zone.rows)
        assert distances[np.ix_(zone.rows, zone.rows)].max() < 2 * CHART_RADIUS


@pytest.mark.slow
def test_a_feature_that_goes_round_the_globe_is_one_track():
    table = pd.DataFrame({"time": range(180), "lat": 0.0, "lon": np.arange(180) * 2.0 - 179})
    values = {"sigma": 2e4, "sigma_a": 1e4, "target_speed": 2e5, "p_detect": 0.9, "p_survive": 0.99, "birth_rate": 0.1}
    dataset = Dataset("linking", {"detections": table}, {"max_speed": 3e5, "tracker": values})
    run = workbench.track(dataset, "gnn")
    assert len(run.fitted) > 4 and run.tracks["track"].nunique() == 1


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["cells/myoblasts", "eddies/mediterranean-atlas"])
def test_real_features_are_linked(data, folder):
    dataset = workbench.load(data / folder)
    assert workbench.score(workbench.track(dataset, "gnn"), dataset)["link_f1"] > 0.94
