"""What the tables say of the sensors: their readings, poses, noise and views. And what cannot be."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import InputError

radars = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "radars.py")))
POLAR = ["range", "bearing"]
SITE = radars.sites(a=(0, 0))
STATE = ("x", "y", "vx", "vy")


def observed(sensors=SITE, **columns):
    detections = pd.DataFrame(columns)
    return workbench.Dataset("multitarget", {"detections": detections, "sensors": sensors}, {"sigma": 1}).observations


def test_an_elevation_is_an_angle_from_the_sensors_height():
    data = observed(radars.sites(a=(10, 20, 5)), time=[0], range=100, bearing=90, elevation=30)
    assert data.points[0] == pytest.approx([10 + 50 * np.sqrt(3), 20, 55])


def test_a_relative_bearing_follows_a_ship_that_turns_through_north():
    ship = pd.DataFrame({"sensor": "a", "time": [0, 10], "x": [0, 100], "y": 0, "heading": [350, 10]})
    data = observed(ship, time=[5], range=30, relative_bearing=90)
    assert data.points[0] == pytest.approx([80, 0])


def test_a_range_rate_is_positive_when_receding_and_counts_the_sensors_motion():
    ship = pd.DataFrame({"sensor": "a", "time": [0, 10], "x": [0, 100], "y": 0})
    data = observed(ship, time=[0], range=30, bearing=90, range_rate=1).with_values({"sigma_a": 1})
    target = np.array([[30.0, 0, 14, 5]])
    assert data.parts().sensors[0].read(target, data.readings.poses)[0] == pytest.approx([30, 90, 4])


def test_a_row_may_state_its_noise():
    nothing = np.nan
    data = observed(
        time=[0, 1, 2],
        x=0,
        y=0,
        sigma=[nothing, 2, nothing],
        var_x=[nothing, nothing, 9],
        cov_xy=[nothing, nothing, 3],
        var_y=[nothing, nothing, 4],
    )
    assert data.noise() == pytest.approx(np.array([np.eye(2), 4 * np.eye(2), [[9, 3], [3, 4]]]))


def test_a_row_that_lacks_one_reading_keeps_the_other():
    data = observed(time=[0, 1, 2], range=[50, np.nan, 70], bearing=[10, 20, np.nan])
    assert data.readings.values == pytest.approx(np.array([[50, 10], [np.nan, 20], [70, np.nan]]), nan_ok=True)
    assert data.readings.located.tolist() == [True, False, False]


def test_stated_offsets_are_taken_out():
    site = SITE.assign(offset_range=20, offset_bearing=2, offset_time=0.5)
    data = observed(site, time=[3], range=120, bearing=92)
    assert data.points[0] == pytest.approx([100, 0])
    assert data.times + data.readings.lags == pytest.approx([2.5])


def test_a_sector_is_the_whole_width_about_the_heading():
    data = observed(SITE.assign(heading=350, field_of_view=40), time=[0], range=50, bearing=0)
    angles = np.radians([325, 335, 5, 15])
    points = 50 * np.column_stack([np.sin(angles), np.cos(angles)])
    assert data.sensors.views[0].in_view(points, data.scans.poses[0]).tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"motion": "nope"}, "unknown motion 'nope'"),
        ({"motion": "singer", "memory": -1}, "singer: memory = -1"),
        ({"motion": "random-walk"}, "range_rate needs a motion that has a velocity"),
        ({"model": "nope"}, "unknown sensor model 'nope'"),
        ({"min_range": 50, "max_range": 10}, "min_range must be below max_range"),
        ({"min_range": 5000}, "far within its min_range"),
        ({"max_range": 100}, "far beyond max_range"),
        ({"field_of_view": 10}, "outside its field_of_view"),
        ({"sigma_range": -1}, "sigma_range = -1"),
        ({"offset_range": np.nan}, "offset_range = nan"),
    ],
)
def test_an_impossible_model_is_refused_with_its_cause(values, cause):
    with pytest.raises(InputError, match=cause):
        radars.dataset(radars.plots([*POLAR, "range_rate"]), SITE, **values)


def test_a_region_that_holds_no_plot_is_warned_of():
    dataset = radars.dataset(radars.plots(POLAR), SITE, region=[5000, 6000, 5000, 6000])
    assert "100% of the detections are outside the region" in dataset.warnings[0]


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda states, dt: (states[:, :2], np.eye(4)), "means must have the shape"),
        (lambda states, dt: (states * np.nan, np.eye(4)), "NaN"),
        (lambda states, dt: states, "must return two arrays"),
        (lambda states, dt: (states, -np.eye(4)), "must be a covariance"),
    ],
)
def test_a_faulty_motion_is_named(function, cause):
    workbench.motion("faulty", state=STATE)(function)
    with pytest.raises(InputError, match=f"the motion faulty.*{cause}"):
        radars.dataset(radars.plots(POLAR), SITE, motion="faulty")


@pytest.mark.parametrize(
    ("function", "cause"),
    [(lambda states, pose: states, "must have the shape"), (lambda states, pose: states[:, :1] * np.nan, "NaN")],
)
def test_a_faulty_sensor_is_named(function, cause):
    workbench.sensor("faulty", measures=("level",))(function)
    with pytest.raises(InputError, match=f"the sensor faulty.*{cause}"):
        radars.dataset(pd.DataFrame({"time": [0, 1], "level": [3, 4]}), SITE, model="faulty")
