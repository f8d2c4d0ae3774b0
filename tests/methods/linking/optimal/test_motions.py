"""`link-optimal` with the shared motions: chosen by the data, stated, and a user's own."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import workbench
from workbench.models import make_motion

pytestmark = pytest.mark.xdist_group("linking")


def drawn(name, values, tracks=60, frames=25, side=150, speed=1.0, sigma=0.02, dimensions=2, step=1.0):
    """Places (frames, tracks, dimensions) from the shared motion's own sampler."""
    rng = np.random.default_rng(0)
    motion = make_motion(name, values | {"target_speed": speed}, dimensions, step)
    states = [rng.normal(0, motion.spreads, (tracks, len(motion.state)))]
    states[0][:, :dimensions] = rng.uniform(0, side, (tracks, dimensions))
    for _ in range(frames - 1):
        states.append(motion.sample(states[-1], step, rng))
    return rng.normal(np.array(states)[..., :dimensions], sigma)


def dataset_of(places, step=1.0, **model):
    """Its truth is the detections themselves, which gives the labels."""
    frames, tracks, axes = places.shape
    truth = pd.DataFrame(places.reshape(-1, axes), columns=list("xyz")[:axes])
    truth = truth.assign(time=step * np.arange(frames).repeat(tracks), track=np.tile(np.arange(tracks), frames))
    max_speed = 1.2 * np.linalg.norm(np.diff(places, axis=0), axis=2).max() / step
    detections = truth.drop(columns="track").sample(frac=1, random_state=0)
    return workbench.Dataset("linking", {"detections": detections}, {"max_speed": max_speed} | model, truth=truth)


def recovered(run):
    return workbench.score(run, run.dataset)["tracks_recovered"]


def recovered_at_constant_velocity(places):
    """One assignment a frame, of each track's last step repeated."""
    order = np.arange(places.shape[1])
    is_whole = np.ones(len(order), bool)
    velocity = 0
    for before, after in pairwise(places):
        costs = np.sum(((before[order] + velocity)[:, None] - after) ** 2, axis=2)
        _, next_order = linear_sum_assignment(costs)
        velocity = after[next_order] - before[order]
        order = next_order
        is_whole &= order == np.arange(len(order))
    return is_whole.mean()


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("random-walk", {"sigma_walk": 0.3}),
        ("constant-velocity", {"sigma_a": 0.1}),
        ("ornstein-uhlenbeck", {"sigma_a": 0.4, "memory": 6.0}),
        ("singer", {"sigma_a": 0.2, "memory": 10.0}),
    ],
)
def test_the_motion_that_made_the_data_is_chosen(name, values):
    places = drawn(name, values, side=600, speed=0.7, step=2.0)
    fitted = workbench.track(dataset_of(places, step=2.0)).fitted
    assert fitted["motion"] == name
    assert {key: fitted[key] for key in values} == pytest.approx(values, rel=0.4)  # a scale of t is under a sigma


SCENES = {
    "dense": lambda: drawn("constant-velocity", {"sigma_a": 0.05}, tracks=100, frames=12, side=20),
    "fast": lambda: drawn("constant-velocity", {"sigma_a": 0.2}, side=60, speed=8),
    "on a line": lambda: drawn("constant-velocity", {"sigma_a": 0.05}, tracks=12, speed=2) * [1, 0],
    "short": lambda: drawn("constant-velocity", {"sigma_a": 0.1}, frames=3, side=80, speed=4),
    "flock": lambda: (
        drawn("singer", {"sigma_a": 0.2}, side=15, speed=0.3, dimensions=3, frames=12)
        + np.arange(12)[:, None, None] * [4, 1, 0]
    ),
}


@pytest.mark.parametrize("scene", SCENES)
def test_it_is_no_worse_than_a_baseline(scene):
    places = SCENES[scene]()
    dataset = dataset_of(places)
    ours = recovered(workbench.track(dataset))
    assert ours >= max(recovered_at_constant_velocity(places), recovered(workbench.track(dataset, "lnn")), 0.8)


@pytest.mark.parametrize("factor", [1 / 3, 1, 3])
def test_a_stated_motion_is_kept_and_its_noise_corrected(factor):
    places = drawn("constant-velocity", {"sigma_a": 0.1})
    run = workbench.track(dataset_of(places, motion="constant-velocity", sigma_a=0.1 * factor))
    assert run.fitted["motion"] == "constant-velocity" and "sigma_a" not in run.fitted
    assert run.fitted["noise_factor"] == pytest.approx(1 / factor, rel=0.3)
    assert recovered(run) > 0.95


@pytest.fixture
def whirl():
    """A vortex whose turn depends on the distance from the origin, so that the motion is not linear."""

    def move(states, dt, *, spin: float = 0.0):
        places = states @ [1, 1j]
        places = places * np.exp(1j * spin * dt / (1 + np.abs(places) / 20))
        return np.column_stack([places.real, places.imag]), 0.05**2 * dt * np.eye(2)

    workbench.motion("whirl", state=("x", "y"))(move)


def test_a_users_own_motion_links_what_no_built_in_one_does(whirl):
    dataset = dataset_of(drawn("whirl", {"spin": 2.0}, frames=8, side=20))
    assert recovered(workbench.track(dataset)) < 0.5
    run = workbench.track(dataset.with_model(motion="whirl", spin=2.0))
    assert run.fitted["motion"] == "whirl" and recovered(run) > 0.9


@pytest.mark.slow
def test_a_turn_rate_in_the_state_is_followed_across_gaps():
    values = {"sigma_a": 0.02, "sigma_turn": 1.0, "target_turn": 20.0}
    dataset = dataset_of(drawn("coordinated-turn", values, tracks=20, side=60, speed=2), motion="coordinated-turn")
    truth = dataset.truth.sample(frac=0.85, random_state=0)
    thinned = workbench.Dataset("linking", {"detections": truth.drop(columns="track")}, dataset.model, truth=truth)
    assert recovered(workbench.track(thinned)) >= 0.9


def test_a_motion_that_cannot_be_used_is_named():
    places = drawn("random-walk", {}, tracks=3, frames=4)
    with pytest.raises(workbench.InputError, match="constant-velocity"):
        dataset_of(places, motion="constant-velocty")
    with pytest.raises(workbench.InputError, match="no mixture"):
        workbench.track(dataset_of(places, motion="random-walk+singer"))
    assert "memory is not used" in dataset_of(places, motion="random-walk", memory=3).warnings[0]
    assert "does not use the model's motion" in workbench.track(dataset_of(places, motion="singer"), "lnn").warnings[0]


@pytest.mark.parametrize("copies", [2, 3])
def test_features_that_nearly_coincide_do_not_split_and_merge(copies):
    dataset = workbench.simulate("dividing-features", features=20, frames=12)
    table = pd.concat([dataset.observed] * copies)
    table[["x", "y"]] += np.random.default_rng(0).normal(0, 0.01, (len(table), 2))
    run = workbench.track(workbench.Dataset("linking", {"detections": table}, dataset.model))
    once = workbench.track(dataset).tracks["track"].nunique()
    assert run.tracks["track"].nunique() == pytest.approx(copies * once, rel=0.25)


@pytest.mark.parametrize(("flock", "link_f1"), [("mob_05_p2", 0.975), ("transit_06", 0.996)])
def test_real_flocks(data, flock, link_f1):
    run = workbench.track(data / "jackdaws" / flock)
    scores = workbench.score(run, run.dataset)
    assert scores["link_f1"] > link_f1 and scores["link_recall"] > 0.99
