"""Plots with their own times are grouped into the looks that made them."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import workbench

radars = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[3] / "radars.py")))
POLAR = ["range", "bearing"]
SITE = radars.sites(a=(0, 0))


def own_times(data):
    """In the order of the table."""
    return (data.times + data.readings.lags)[np.argsort(data.rows)]


@pytest.mark.parametrize("period", [None, 2.0])
@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize("columns", [POLAR, ["x", "y"], ["bearing"]])
def test_each_turn_is_a_scan_and_a_plot_keeps_its_time(columns, turn, period):
    plots = radars.plots(columns, turn=turn)
    dataset = radars.dataset(plots, SITE, period=period, sigma=None)
    data = dataset.observations
    assert data.scans.times == pytest.approx(radars.TIMES, abs=0.01)
    assert own_times(data) == pytest.approx(plots["time"].to_numpy())
    assert data.readings.lags.max() <= 0
    assert not dataset.warnings


@pytest.mark.parametrize("columns", [POLAR, ["x", "y"]])
def test_the_period_is_found_in_a_sector_and_without_the_radars_place(columns):
    plots = radars.plots(columns, (0, -2000, 0), turn=1)
    sensors = radars.sites(a=(0, -2000)) if columns == POLAR else None
    data = radars.dataset(plots, sensors).observations
    assert data.sensors.views[0].period == pytest.approx(2, rel=0.01)
    assert len(data.scans.times) in (25, 26)


def test_a_wrong_period_gives_way_to_that_of_the_bearings():
    dataset = radars.dataset(radars.plots(POLAR, turn=1), SITE, period=3)
    assert len(dataset.observations.scans.times) == 25
    assert "period of a is 3, but its bearings turn once in 2" in dataset.warnings[0]


@pytest.mark.parametrize("turn", [1, -1])
@pytest.mark.parametrize(("period", "decimals"), [(4.8, 0), (2.5, 0), (2.0, 1)])
def test_the_bearings_restore_times_that_were_rounded(period, decimals, turn):
    plots = radars.plots(POLAR, turn=turn, period=period, times=period * np.arange(1, 26))
    data = radars.dataset(plots.round({"time": decimals}), SITE).observations
    assert len(data.scans.times) == 25
    assert np.std(own_times(data) - plots["time"]) < 0.06 * 10.0**-decimals  # rounding leaves 0.29


def test_a_target_that_circles_the_radar_is_not_taken_for_its_beam():
    times = np.arange(100.0)
    bearings = 17 * times + np.random.default_rng(0).normal(0, 0.3, 100)
    data = radars.dataset(pd.DataFrame({"time": times, "range": 100, "bearing": bearings % 360}), SITE).observations
    assert data.scans.times.tolist() == times.tolist()
    assert not data.readings.lags.any()


def test_two_radars_turn_each_in_its_own_way():
    first = radars.plots(POLAR, turn=1)
    second = radars.plots(POLAR, (300, 100, 0), turn=-1, period=3, times=3.0 * np.arange(1, 16), seed=1)
    plots = pd.concat([first.assign(sensor="a"), second.assign(sensor="b")])
    data = radars.dataset(plots, radars.sites(a=(0, 0), b=(300, 100))).observations
    assert [view.period for view in data.sensors.views] == pytest.approx([2, 3], rel=0.01)
    assert np.bincount(data.scans.sensor).tolist() == [25, 15]


def test_jitter_leaves_the_scans_whole():
    plots = radars.plots(["x", "y"])
    jittered = plots.assign(time=plots["time"] + np.random.default_rng(0).normal(0, 0.002, len(plots)))
    data = radars.dataset(jittered).observations
    assert data.scans.starts.tolist() == radars.dataset(plots).observations.scans.starts.tolist()
    assert own_times(data) == pytest.approx(jittered["time"].to_numpy())


def test_dated_plots_have_the_same_turns():
    plots = radars.plots(POLAR, turn=1)
    dates = pd.Timestamp("2024-03-01", tz="UTC") + pd.to_timedelta(plots["time"], unit="s")
    dated = radars.dataset(plots.assign(time=dates), SITE).observations
    assert dated.readings.lags == pytest.approx(radars.dataset(plots, SITE).observations.readings.lags, abs=1e-4)


def test_a_period_that_the_motion_takes_is_not_the_antennas():
    @workbench.motion("swing", state=("x", "y", "vx", "vy"))
    def swing(states, dt, *, period: float = 1.0):
        return states, dt / period * np.eye(4)

    detections = pd.DataFrame({"time": np.arange(100), "x": 0.0, "y": 0.0})
    data = workbench.Dataset("multitarget", {"detections": detections}, {"motion": "swing", "period": 40}).observations
    assert len(data.scans.times) == 100
    assert data.parts().motion.modes[0].options == {"period": 40}
