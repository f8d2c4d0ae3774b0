import math

import pytest

import workbench
from workbench.core import registry


def test_a_preset_is_its_method_with_other_defaults(sightings):
    workbench.preset("wide-mean", "moving-mean", "Average over nine.", window=9)
    dataset = workbench.simulate("sightings-walk")
    assert workbench.track(dataset, "wide-mean").tracks.equals(workbench.track(dataset, window=9).tracks)
    assert workbench.track(dataset, "wide-mean", window=3).tracks.equals(workbench.track(dataset).tracks)
    assert workbench.list_plugins("wide-mean")["summary"].item() == "Average over nine."
    assert "wide-mean" in set(workbench.compare(dataset, jobs=0, progress=False).summary["method"])
    with pytest.raises(workbench.InputError, match="did you mean 'window'"):
        workbench.preset("wrong", "moving-mean", "", windo=9)


@pytest.mark.slow
def test_the_smoothed_pmbm_is_offline_and_a_preset_with_a_lag_is_still_a_step():
    dataset = workbench.simulate("targets-coalescing")
    run = workbench.track(dataset, "pmbm-smoothed")
    assert run.tracks.equals(workbench.track(dataset, "pmbm", lag="all").tracks)
    assert run.lag == math.inf and not registry.methods["pmbm-smoothed"].online

    workbench.preset("gnn-late", "gnn", "It waits.", lag=2)
    assert workbench.track(dataset, "gnn-late").lag == 2
    tracker = workbench.tracker("gnn-late", dataset)
    first_rows = [tracker.step(time, rows) for time, rows in list(dataset.observed.groupby("time"))[:2]]
    assert all(rows.empty for rows in first_rows)
