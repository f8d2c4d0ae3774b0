"""Labels are paired with observations by order, so what they repeat of those must agree."""

import pandas as pd
import pytest

import workbench
from workbench.running.associations import check_same_rows


def test_scoring_a_run_against_the_same_rows_in_another_order_gives_a_warning(cli):
    dataset = workbench.simulate("eddy-features", seed=0, features=12, frames=6)
    order = dataset.observed.sort_values(["time", "y"]).index
    tables = {"detections": dataset.observed.loc[order]}
    reordered = workbench.Dataset(
        "linking", tables, dataset.model, truth=dataset.truth, labels=dataset.labels.loc[order]
    )
    workbench.save(dataset, "own")
    workbench.save(reordered, "reordered")
    run = workbench.track("own", "lnn")
    assert cli("track", "own", "--method", "lnn", "--no-plot", "--out", "runs").status == 0

    assert "or reordered" not in cli("score", "runs/own", "own").err
    assert "or reordered" in cli("score", "runs/own", "reordered").err
    with pytest.warns(workbench.WorkbenchWarning, match="or reordered"):
        workbench.score(run, reordered)


@pytest.mark.parametrize(
    ("column", "stated"),
    [
        ("sensor", ["01", "02", "c"]),
        ("sensor", [1.0, 2.0, "c"]),
        ("time", ["2001-09-09T01:46:40Z", "2001-09-09T01:46:41Z", "2001-09-09T01:46:42Z"]),
        ("input_time", ["2001-09-09T01:46:40", "2001-09-09T01:46:41", "2001-09-09T01:46:42"]),
    ],
)
def test_names_and_dates_count_as_numbers_do(column, stated):
    names = ["01", "02", "c"]
    arrivals = pd.DataFrame({"sensor": names, "time": pd.to_datetime([10**9, 10**9 + 1, 10**9 + 2], unit="s")})
    sensors = pd.DataFrame({"sensor": names, "x": [0.0, 900.0, 0.0], "y": [0.0, 0.0, 900.0]})
    dataset = workbench.Dataset(
        "toa", {"arrivals": arrivals, "sensors": sensors}, {"signal_speed": 340, "sigma": 0.001}
    )

    check_same_rows(pd.DataFrame({column: stated, "label": "1"}), dataset, "mine")
    with pytest.raises(workbench.InputError, match="or reordered"):
        check_same_rows(pd.DataFrame({column: stated[::-1], "label": "1"}), dataset, "mine")
