"""`list`, `check` and the templates serve motions and sensors."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest

import workbench
from workbench.core import registry

EXAMPLE = Path(__file__).parents[3] / "examples/spring_and_bistatic.py"
BUILT_IN = [part.name for part in (*registry.motions, *registry.sensors)]
EYE = np.eye(2)


def failures(name, **options):
    clauses = workbench.check(name, **options)
    return dict(clauses.loc[~clauses["passed"], ["clause", "cause"]].to_numpy())


def east_and_north(states, pose):
    return states[:, 0] - pose.x, states[:, 1] - pose.y


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_built_in_parts_meet_the_contract(name):
    assert failures(name) == {}


def test_the_example_is_short_and_meets_the_contract_without_a_note():
    workbench.load_plugin(EXAMPLE)
    assert len(EXAMPLE.read_text().splitlines()) < 30
    for name in ("spring", "bistatic"):
        assert set(workbench.check(name)["cause"]) == {""}

    spring = workbench.models.make_motion("spring", {"stiffness": 4})
    half_a_period_on, _ = spring.move(np.array([[1.0, 2, 3, 4]]), np.pi / 2)
    np.testing.assert_allclose(half_a_period_on, [[-1, -2, -3, -4]])


@pytest.mark.parametrize(
    ("function", "claims", "clause", "cause"),
    [
        (lambda s, dt: s, {}, "shapes", "must return two arrays"),
        (lambda s, dt: (s.T, EYE), {}, "shapes", "must have the shape"),
        (lambda s, dt: (np.where(s > 50, np.nan, s), EYE), {}, "shapes", "NaN"),
        (lambda s, dt: (s, np.array([[1, 0], [0.5, 1]])), {}, "covariance", "not symmetric"),
        (lambda s, dt: (s, np.diag([1, 2 - dt])), {}, "covariance", "at dt = 10 it has a variance of -8"),
        (lambda s, dt: (s + np.random.default_rng().normal(size=s.shape), EYE), {}, "each time", "draw no noise"),
        (lambda s, dt: (s / np.linalg.norm(s), EYE), {}, "by itself", "axis=1"),
        (lambda s, dt: (s, len(s) * EYE), {}, "by itself", "their number"),
        (lambda s, dt: (s.squeeze(), EYE), {}, "by itself", "must have the shape"),
        (lambda s, dt: (s + dt, EYE), {"linear": True}, "is linear", "nothing added"),
        (lambda s, dt: (s, s[:, :1, None] ** 2 * EYE), {"linear": True}, "is linear", "depends on the state"),
        (lambda s, dt: (s, dt * EYE), {"general": True}, "is general", "a dt for each state"),
        (lambda s, dt: (s, np.max(dt) * EYE), {"general": True}, "is general", "other results"),
        (lambda s, dt: (s, EYE), {"general": True}, "dt = 0", "noise in no time"),
    ],
)
def test_a_fault_of_a_motion_is_found(function, claims, clause, cause):
    workbench.motion("faulty", state=("x", "y"), **claims)(function)
    found = failures("faulty")
    assert any(clause in name and cause in text for name, text in found.items()), found


@pytest.mark.parametrize(
    ("function", "general", "cause"),
    [
        (lambda s, pose: s[:, :2], False, "must have the shape"),
        (lambda s, pose: np.arctan2(*east_and_north(s, pose)), False, "looks like radians"),
        (lambda s, pose: 90 * np.cos(pose.heading) + s[:, 0], False, "pose.heading is in degrees"),
        (lambda s, pose: s[:, 0] - s[:, 0].mean(), False, "axis=1"),
        (lambda s, pose: s[:, 0] - float(pose.x), True, "a pose for each state"),
        (lambda s, pose: s[:, 0] - np.mean(pose.x), True, "other readings"),
    ],
)
def test_a_fault_of_a_sensor_is_found(function, general, cause):
    workbench.sensor("faulty", measures="angle", angles="angle", general=general)(function)
    (found,) = failures("faulty").values()
    assert cause in found


def test_a_motion_for_even_steps_only_gets_notes():
    @workbench.motion("hop", state=("x", "y"))
    def hop(states, dt, *, size: float):
        return states, size * EYE

    clauses = workbench.check(hop)
    notes = " ".join(clauses["cause"])
    assert clauses["passed"].all()
    assert "size has no default" in notes and "noise in no time" in notes and "differs by 50%" in notes
    for options in ({"size": -1}, {"set": {"size": -1}}, {"set": {"hop.size": -1}}, {"set": {"model.size": -1}}):
        assert list(failures("hop", **options)) == ["has a noise that is a covariance"]


def test_a_sensor_that_needs_a_larger_state_is_tried_on_one():
    workbench.sensor("climb", measures="climb")(lambda states, pose: states[:, 5])
    assert failures("climb") == {}
    assert "tried on 6 entries" in workbench.check("climb")["cause"][0]


@pytest.mark.parametrize(("kind", "listed"), [("motion", "State: x, y, vx, vy"), ("sensor", "in degrees: angle")])
@pytest.mark.parametrize("name", ["my-idea", "np"])
def test_a_new_part_passes_its_check_and_is_listed(cli, refused, kind, listed, name):
    assert cli(f"new-{kind}", name, "--out", "here").status == 0
    plugin = ["--plugin", f"here/{name}.py"]
    checked = cli("check", name, *plugin)
    assert (checked.status, {line.split()[0] for line in checked.out.splitlines()}) == (0, {"ok"})
    runpy.run_path(f"here/test_{name.replace('-', '_')}.py")["test_it_meets_the_contract"]()

    assert listed in cli("list", name, *plugin).out
    (entry,) = json.loads(cli("list", name, "--json", *plugin).out)
    assert entry["kind"] == kind and entry["options"] and entry["state" if kind == "motion" else "measures"]
    assert "already" in refused(f"new-{kind}", name)
    assert "takes no scenario" in refused("check", name, "--scenario", "ranked-line")
