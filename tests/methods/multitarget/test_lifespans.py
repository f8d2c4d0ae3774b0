"""The ends of a track whose plots have their own times."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench.methods.multitarget.lifespans import lifespans

pytestmark = pytest.mark.xdist_group("multitarget")


@pytest.mark.parametrize("p_detect", [1.0, 0.7])
def test_a_life_ends_at_the_medians_of_the_births_and_deaths_that_its_plots_allow(p_detect):
    """One antenna meets the target early in its turns, and the other late: so the first plot is in the second scan."""
    looks = {"a": 0.25 + 2 * np.arange(30), "b": 2.625 + 3 * np.arange(20)}
    plots = []
    for (name, times), bearing in zip(looks.items(), [45, 315], strict=True):
        seen = times[(times > 20) & (times < 40)]
        plots.append(pd.DataFrame({"time": seen, "sensor": name, "range": 1414, "bearing": bearing}))
    sensors = pd.DataFrame({"sensor": ["a", "b"], "x": [-1000, 1000], "y": 0, "period": [2, 3]})
    scans = pd.DataFrame({"time": [*range(2, 61, 2), *range(3, 61, 3)], "sensor": ["a"] * 30 + ["b"] * 20})
    tables = {"detections": pd.concat(plots), "sensors": sensors, "scans": scans}
    data = workbench.Dataset("multitarget", tables, {"sigma": 5, "sigma_bearing": 0.3}).observations
    count = len(data.points)
    births, deaths = lifespans(data, np.arange(count), np.zeros(count, int), np.full(2, p_detect))

    all_looks = np.sort(np.concatenate(list(looks.values())))
    grid = np.arange(0, 60, 0.001)
    passed = np.searchsorted(all_looks, grid)
    for found, is_possible, plot in [(births, grid < 20.25, 20.25), (deaths, grid > 38.625, 38.625)]:
        missed = np.abs(passed - np.searchsorted(all_looks, plot) - 0.5) - 0.5
        weights = np.where(is_possible, (1 - p_detect) ** missed, 0).cumsum()
        assert found == pytest.approx([grid[np.searchsorted(weights, weights[-1] / 2)]], abs=0.01)
