"""`motion` under `[model]`, in the ranked and the cooperative problem."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError

CENTRE = np.array([300.0, -200.0])  # of the scene and the spring, so that a shifted origin would show
CORNERS = CENTRE + 60 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
STEP = 0.5
TIMES = STEP * np.arange(80)
RATE = 0.6  # radians in a unit of time
SPEED = 30 * RATE
SPRING = {"motion": "spring", "home": CENTRE.tolist()}
TURN = {"motion": "coordinated-turn", "sigma_a": 1, "sigma_turn": 2, "target_turn": 40}


@pytest.fixture(autouse=True)
def _spring():
    @workbench.motion("spring", state=("x", "y", "vx", "vy"))
    def spring(states, dt, *, home: tuple[float, float] = (0, 0)):
        cos, sin = np.cos(RATE * dt), np.sin(RATE * dt)
        rest = np.array([*home, 0, 0])
        transition = np.kron([[cos, sin / RATE], [-RATE * sin, cos]], np.eye(2))
        return rest + (states - rest) @ transition.T, np.diag([0.1, 0.1, 0.3, 0.3]) * dt


def circle(phase=0.0):
    angles = RATE * TIMES + phase
    return CENTRE + 30 * np.column_stack([np.cos(angles), np.sin(angles)])


def table(points, **columns):
    return pd.DataFrame({**columns, "x": points[:, 0], "y": points[:, 1]})


def receiver():
    path = circle()
    transmit = 200.0 * np.arange(4)
    arrivals = (
        transmit + np.linalg.norm(path[:, None] - CORNERS, axis=2) + np.random.default_rng(0).normal(0, 3, (80, 4))
    )
    tables = {
        "arrivals": pd.DataFrame({"time": np.repeat(TIMES, 4), "arrival": arrivals.ravel()}),
        "beacons": table(CORNERS, beacon=list("abcd"), transmit=transmit),
        "fixes": table(path[:1], time=0.0),
    }
    model = {"signal_speed": 1, "sigma": 3, "target_speed": SPEED, "window": (0, 800), "clutter_rate": 0.01}
    model |= {"keep": 4, "step": STEP}
    return Dataset("ranked", tables, model, truth=table(path, track=0, time=TIMES))


def robots():
    paths = {"r": circle(), "s": circle(2), "t": circle(4)}
    nodes = paths | dict(zip("abcd", CORNERS, strict=True))
    rng = np.random.default_rng(0)
    ranges = [
        pd.DataFrame({"time": TIMES, "a": a, "b": b, "range": rng.normal(np.hypot(*(nodes[a] - nodes[b]).T), 3)})
        for a, b in combinations(nodes, 2)
        if a in paths
    ]
    tables = {"ranges": pd.concat(ranges, ignore_index=True), "anchors": table(CORNERS, node=list("abcd"))}
    truth = pd.concat([table(path, track=name, time=TIMES) for name, path in paths.items()], ignore_index=True)
    return Dataset("cooperative", tables, {"sigma": 3, "target_speed": SPEED, "step": STEP}, truth=truth)


def on_the_globe(dataset, origin):
    """The same in metres, across the date line, with `origin` at its centre and the times as dates."""

    def converted(given):
        if "time" in given:
            given = given.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(given["time"], "s"))
        if "x" not in given:
            return given
        lat, lon = workbench.GLOBE.move(np.array([60.0, 179.9999]), given[["x", "y"]].to_numpy() - origin).T
        return given.drop(columns=["x", "y"]).assign(lat=lat, lon=lon)

    tables = {name: converted(given) for name, given in dataset.tables.items()}
    return Dataset(dataset.problem, tables, dataset.model, truth=converted(dataset.truth))


def scores(dataset, method, model):
    run = workbench.track(dataset, method, set=model)
    assert run.warnings == []
    return workbench.score(run, dataset)


FILTERS = pytest.mark.parametrize(("make", "method"), [(receiver, "ranked-bp"), (robots, "coop-ekf")])


@FILTERS
@pytest.mark.parametrize("model", [SPRING, TURN], ids=["spring", "turn"])
def test_the_true_motion_beats_the_default_and_is_honest(make, method, model):
    true = scores(make(), method, model)
    assert true["rmse"] < 0.8 * scores(make(), method, {})["rmse"]
    assert true["coverage"] > 0.85


@FILTERS
def test_on_the_globe_a_motion_gets_metres_and_seconds(make, method):
    origin = circle()[0] if make is receiver else CENTRE
    curved = scores(on_the_globe(make(), origin), method, SPRING | {"home": (CENTRE - origin).tolist()})
    assert curved["rmse"] == pytest.approx(scores(make(), method, SPRING)["rmse"], rel=0.1)


def test_a_plugin_that_restates_the_random_walk_gives_the_default_numbers():
    @workbench.motion("walk", state=("x", "y"))
    def walk(states, dt):
        return states, (2 * SPEED * dt) ** 2 * np.eye(2)

    restated = workbench.track(receiver(), "ranked-bp", set={"motion": "walk"})
    pd.testing.assert_frame_equal(restated.tracks, workbench.track(receiver(), "ranked-bp").tracks, rtol=1e-9)


def test_a_plugin_that_takes_the_random_walks_name_leaves_the_default_alone():
    before = workbench.track(receiver(), "ranked-bp").tracks
    workbench.motion("random-walk", state=("x", "y"))(lambda states, dt: (states, np.eye(2)))
    pd.testing.assert_frame_equal(workbench.track(receiver(), "ranked-bp").tracks, before)


def test_a_plugin_that_restates_the_robots_motion_gives_the_default_numbers():
    @workbench.motion("fading", state=("x", "y", "vx", "vy"))
    def fading(states, dt):
        decay = np.exp(-0.1)
        variances = SPEED**2 / 2 * np.repeat([dt**2, 1 - decay**2], 2)
        return states @ np.kron([[1, dt], [0, decay]], np.eye(2)).T, np.diag(variances)

    restated = workbench.track(robots(), "coop-ekf", set={"motion": "fading"})
    pd.testing.assert_frame_equal(restated.tracks, workbench.track(robots(), "coop-ekf").tracks, rtol=1e-9)


def test_particles_find_the_right_mode_of_a_mixture_and_the_kalman_filter_refuses_one():
    wrong = {"name": "steady-turn", "turn_rate": np.degrees(RATE)}
    model = {"motion": [wrong, wrong | {"turn_rate": -np.degrees(RATE)}], "sigma_a": 2, "p_stay": 0.98}
    assert scores(receiver(), "ranked-bp", model)["rmse"] < 0.8 * scores(receiver(), "ranked-bp", {})["rmse"]
    with pytest.raises(InputError, match="cannot take the mixture"):
        workbench.track(robots(), "coop-ekf", set=model)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "method", "options"),
    [
        (receiver, "ranked-smoother", {"sweeps": 4}),
        (robots, "coop-smoother", {"starts": 1}),
        (robots, "nbp", {"samples": 10, "iterations": 1}),
    ],
)
def test_a_method_that_keeps_its_own_motion_says_so(make, method, options):
    warnings = workbench.track(make(), method, set=SPRING, **options).warnings
    assert any("does not use the motion spring" in warning for warning in warnings)


@FILTERS
def test_values_that_are_not_used_are_named(make, method):
    run = workbench.track(make(), method, set=SPRING | {"sigma_a": 1}, agility=3)
    assert [warning.rpartition(": ")[2].partition(",")[0] for warning in run.warnings] == [
        "sigma_a is not used",
        "agility is not used",
    ]
    assert "no motion is stated" in make().with_model(motion="none", p_stay=0.9).warnings[0]


def test_robots_with_odometry_keep_to_it_whatever_the_size_of_the_motions_state():
    dataset = workbench.simulate("robots-odometry", steps=20)
    run = workbench.track(dataset, "coop-ekf", set=TURN)
    pd.testing.assert_frame_equal(run.tracks, workbench.track(dataset, "coop-ekf").tracks)
    assert any("move by their odometry" in warning for warning in run.warnings)


@pytest.mark.parametrize("make", [receiver, robots])
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"motion": "sprung"}, "unknown motion 'sprung'"),
        ({"motion": "flying"}, "only a horizontal motion"),
        ({"motion": "singer"}, "'sigma_a' is missing"),
        ({"motion": "singer", "sigma_a": -1}, "sigma_a = -1"),
        ({"motion": [{"sigma_a": 1}]}, "needs a name"),
        ({"motion": "spring", "hom": 1}, "home"),
        ({"motion": "drag", "pull": 1}, "load that with --plugin"),
    ],
)
def test_a_bad_motion_is_refused(make, model, cause):
    workbench.motion("flying", state=("x", "y", "z"))(lambda states, dt: (states, np.eye(3)))
    with pytest.raises(InputError, match=cause):
        make().with_model(**model)
