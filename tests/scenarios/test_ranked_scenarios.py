import numpy as np
import pandas as pd
import pytest

import workbench


def test_labelled_arrivals_follow_the_model():
    dataset = workbench.simulate("ranked-spiral", steps=2000, sigma=0.002, keep=100)
    signals = dataset.labels.merge(dataset.tables["beacons"], left_on="label", right_on="beacon")
    signals = signals.merge(dataset.truth, on="time")
    noise = signals["arrival"] - np.hypot(signals["x_x"] - signals["x_y"], signals["y_x"] - signals["y_y"])
    assert noise.std() == pytest.approx(0.002, rel=0.03)
    assert len(signals) / 20_000 == pytest.approx(0.7, abs=0.015)
    assert (dataset.labels["label"] == "").sum() / 2000 == pytest.approx(4, abs=0.15)


def test_only_the_earliest_are_stored():
    everything = workbench.simulate("ranked-line", keep=100).tables["arrivals"]
    stored = workbench.simulate("ranked-line", keep=3).tables["arrivals"]
    earliest = everything.sort_values(["time", "arrival"]).groupby("time").head(3)
    assert stored["arrival"].tolist() == earliest["arrival"].tolist()


def test_a_saved_float_loads_unchanged(tmp_path):
    dataset = workbench.simulate("ranked-float", steps=30, out=tmp_path)
    loaded = workbench.load(tmp_path)
    assert loaded.model == dataset.model
    for name, table in dataset.tables.items():
        pd.testing.assert_frame_equal(
            loaded.tables[name].reset_index(drop=True),
            table.reset_index(drop=True),
            check_dtype=False,
            check_exact=True,
        )


def test_a_survey_has_slant_ranges_and_no_signal_in_its_turns():
    dataset = workbench.simulate("ranked-survey", dive=400, jammed=True)
    signals = dataset.labels.merge(dataset.tables["beacons"], left_on="label", right_on="beacon")
    signals = signals.merge(dataset.truth, on="time")
    ranges = np.linalg.norm([signals[f"{axis}_x"] - signals[f"{axis}_y"] for axis in "xyz"], axis=0)
    assert np.sqrt(np.mean((signals["arrival"] - ranges / 1500) ** 2)) == pytest.approx(0.001, rel=0.1)
    turning = dataset.labels[dataset.labels["time"] // 20 % 65 >= 50]
    assert len(turning) > 100 and set(turning["label"]) == {""}


def test_a_step_moves_the_later_signals_and_nothing_else():
    plain = workbench.simulate("ranked-float", steps=40).labels
    stepped = workbench.simulate("ranked-float", steps=40, receiver_step=7, beacon_step=20, step_at=0.25).labels
    delays = (stepped["arrival"] - plain["arrival"]).round(6)[plain["label"] != ""]
    assert set(delays[plain["time"] < "2010-01-11"]) == {0}
    assert set(delays[plain["time"] >= "2010-01-11"]) == {7, 27}
