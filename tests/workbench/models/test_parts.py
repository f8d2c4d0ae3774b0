"""The parts of a model, against closed forms, matrix exponentials and their own samples."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm

import workbench
from workbench import InputError
from workbench.models import Birth, Births, Detection, Pose, make_motion, make_sensor, relative_density
from workbench.toolkit import kalman

pytestmark = pytest.mark.xdist_group("multitarget")
VALUES = {"sigma_a": 0.7, "target_speed": 2.0, "memory": 4.0}
PLANE = ("x", "y", "vx", "vy")
BUILT_IN = workbench.list_plugins().query("kind == 'motion'")["name"].tolist()


@pytest.mark.parametrize(
    ("name", "drift", "intensity"),
    [
        ("random-walk", [[0]], 1.0),
        ("constant-velocity", [[0, 1], [0, 0]], 0.49),
        ("ornstein-uhlenbeck", [[0, 1], [0, -0.25]], 0.49),
        ("constant-acceleration", [[0, 1, 0], [0, 0, 1], [0, 0, 0]], 0.49 / 16),
        ("singer", [[0, 1, 0], [0, 0, 1], [0, 0, -0.25]], 0.49 / 16),
    ],
)
@pytest.mark.parametrize("gap", [1e-3, 1.0, 60.0])
def test_a_linear_motion_solves_its_differential_equation(name, drift, intensity, gap):
    drift = np.array(drift, float)
    d = 2 * len(drift)
    models = make_motion(name, VALUES).linearize(np.zeros((1, d)), np.eye(d)[None], gap)

    def spread(t):
        response = expm(drift * t)[:, -1]
        return intensity * np.outer(response, response)

    assert models.jacobians[0] == pytest.approx(np.kron(expm(drift * gap), np.eye(2)), abs=1e-9)
    assert models.residuals[0] == pytest.approx(np.kron(quad_vec(spread, 0, gap)[0], np.eye(2)), rel=1e-4, abs=0)


def test_a_turn_is_clockwise_in_degrees():
    means, noise = make_motion("coordinated-turn", VALUES | {"sigma_turn": 2}).move(np.array([[0, 0, 0, 1, 9.0]]), 10.0)
    radius = 20 / np.pi
    assert means[0] == pytest.approx([radius, radius, 1, 0, 9])
    assert noise[4, 4] == pytest.approx(40)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("name", [*BUILT_IN, "random-walk+coordinated-turn"])
def test_the_prediction_has_the_moments_of_the_samples(name, dimensions):
    motion = make_motion(name, VALUES, dimensions)
    d = len(motion.state)
    k = len(motion.modes)
    rng = np.random.default_rng(0)
    states = rng.normal(3, 1, (40_000, d))
    modes = motion.sample_modes(rng.integers(k, size=len(states)), 2.0, rng)
    drawn = motion.sample(states, 2.0, rng, modes)

    tracks = kalman.Mixtures(np.full((1, k), 1 / k), np.full((1, k, d), 3.0), np.tile(np.eye(d), (1, k, 1, 1)))
    for gaps in (2.0, np.array([2.0])):
        chances, means, covariances = motion.predict(tracks, gaps)
        mean, covariance = workbench.toolkit.gaussian.moments(means[0], chances[0], covariances[0])
        assert mean == pytest.approx(drawn.mean(axis=0), abs=0.1)
        assert covariance == pytest.approx(np.cov(drawn.T), rel=0.05, abs=0.3)


def test_a_negative_gap_undoes_a_positive_one():
    motion = make_motion("coordinated-turn", VALUES)
    start = np.array([[5, 6, 10, 0, 3.0]])
    back = motion.linearize(motion.move(start, 1.0)[0], 1e-6 * np.eye(5)[None], -1.0)
    assert back.values == pytest.approx(start, abs=1e-3)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        (lambda states: states, "must return two arrays"),
        (lambda states: (states[:, :2], np.eye(4)), r"its means must have the shape \(5, 4\)"),
        (lambda states: (states, np.ones(4)), "its noise must have the shape"),
        (lambda states: (states * np.nan, np.eye(4)), "NaN"),
        (lambda states: (states, -np.eye(4)), "must be a covariance"),
        (lambda states: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_faulty_motion_is_named(result, cause):
    workbench.motion("faulty", state=PLANE)(lambda states, dt: result(states))
    with pytest.raises(InputError, match=f"the motion faulty.*{cause}"):
        make_motion("faulty", {})


def test_a_state_in_another_order_is_refused():
    with pytest.raises(InputError, match="must begin with x, y, vx, vy"):
        workbench.motion("mixed", state=("x", "vx", "y", "vy"))


def test_the_built_in_readings_from_a_moving_pose():
    measures = ("range", "bearing", "elevation", "range_rate", "z")
    sensor = make_sensor(measures, make_motion("singer", VALUES, 3).state, {"sigma": 2})
    state = np.array([[4, 1, 14, 3, 0, 0, 9, 9, 9.0]])
    pose = np.array(Pose(x=1, y=5, z=2, vy=1))
    assert sensor.read(state, pose)[0] == pytest.approx([13, 143.1301, 67.3801, 1, 14], abs=1e-4)
    assert sensor.sigmas == pytest.approx([2, np.nan, np.nan, np.nan, 2], nan_ok=True)


def test_a_plugin_gets_one_pose_at_a_time_and_may_be_joined_by_built_in_readings():
    @workbench.sensor("detour", measures=("path",))
    def detour(states, pose, *, lamp_x: float = 0.0):
        return np.linalg.norm(states[:, :2] - [pose.x, pose.y], axis=1) + np.abs(states[:, 0] - lamp_x)

    sensor = make_sensor(("bearing", "path"), PLANE, {"lamp_x": 10, "sigma_path": 1, "sigma_bearing": 2}, "detour")
    poses = np.array([Pose(), Pose(x=6), Pose()])
    states = np.tile([3, 4, 0, 0.0], (3, 1))
    assert sensor.read(states, poses) == pytest.approx(np.array([[36.87, 12], [-36.87, 12], [36.87, 12]]), abs=0.01)
    density = np.exp(sensor.log_density(np.array([396.87, 12]), states[:1], poses[0]))
    assert density == pytest.approx(1 / (4 * np.pi), rel=1e-3)


def test_a_faulty_sensor_is_named():
    workbench.sensor("faulty", measures=("a", "b"))(lambda states, pose: states[:, :2].T)
    with pytest.raises(InputError, match="the sensor faulty: its readings must have the shape"):
        make_sensor(("a", "b"), PLANE, {}, "faulty").read(np.ones((3, 4)), np.zeros(7))


@pytest.mark.parametrize("mean", [(-17, 98), (34, 94), (0, 120), (0, 50), (0, -90)])
def test_the_chance_of_being_in_view_is_that_of_the_samples(mean):
    detection = Detection(0.9, 1.0, np.zeros((2, 2)), min_range=50, max_range=120, field_of_view=60)
    pose = np.array(Pose(heading=350))
    covariance = np.diag([16.0, 9.0])
    points = np.random.default_rng(0).multivariate_normal(mean, covariance, 20_000)
    ranges = np.hypot(*points.T)
    bearings = np.degrees(np.arctan2(*points.T))
    inside = (ranges > 50) & (ranges < 120) & (bearings > -40) & (bearings < 20)
    assert (detection.in_view(points, pose) == inside).all()
    chance = detection.chance_in_view(np.array([mean], float), covariance[None], pose)
    assert chance == pytest.approx(inside.mean(), abs=0.04)


def test_births_are_drawn_from_their_intensity_and_a_map_is_learned():
    places = Births(np.array([[20.0, 0.0]]), np.array([1.0]), np.array([5.0]), np.array([1.0]))
    birth = Birth(np.array([[0.0, 8.0], [0.0, 4.0]]), 3.0, places)
    rng = np.random.default_rng(0)
    states = birth.sample(20_000, make_motion("constant-velocity", VALUES), rng)
    at_place = states[:, 0] > 8
    assert (at_place.mean(), states[at_place, 2].std(), states[~at_place, 2].std()) == pytest.approx((0.25, 5, 2), 0.05)
    assert birth.intensity(np.array([[1, 1], [20, 0], [-5, 0.0]])) == pytest.approx([3 / 32, 1 / (2 * np.pi), 0])

    mapped = birth.learned(rng.uniform(0, [4, 2], (300, 2)))
    assert mapped.intensity(np.array([[1, 1], [7, 3.0]])) == pytest.approx([3 / 8, 0], abs=0.05)


def test_a_map_is_flat_for_even_points_and_finds_a_patch():
    rng = np.random.default_rng(0)
    even = rng.random((3000, 2))
    patch = 0.5 + rng.random((1000, 2)) / 16
    assert np.abs(relative_density(even, np.ones(3000, bool)) - 1).mean() < 0.1
    density = relative_density(np.concatenate([even, patch]), np.ones(4000, bool))
    assert np.median(density[3000:]) == pytest.approx(0.75 + 0.25 * 256, rel=0.1)
    assert np.median(density[:3000]) == pytest.approx(0.75, rel=0.1)
