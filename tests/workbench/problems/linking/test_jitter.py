"""Detections that were stamped one by one are linked as their frames are."""

import numpy as np
import pandas as pd
import pytest

import workbench

MODEL = {"max_speed": 3}


def walkers(jitter):
    rng = np.random.default_rng(0)
    frame, walker = np.divmod(np.arange(120), 8)
    times = frame + rng.uniform(-jitter, jitter, 120)
    return pd.DataFrame({"track": walker, "time": times, "x": frame + rng.normal(0, 0.1, 120), "y": 20.0 * walker})


@pytest.mark.parametrize("method", ["link-optimal", "lnn", "mha"])
@pytest.mark.parametrize("dated", [False, True])
def test_jittered_frames_give_the_true_tracks_at_each_rows_time(method, dated):
    truth = walkers(0.002)
    if dated:
        truth["time"] = pd.Timestamp("2024-05-01") + pd.to_timedelta(truth["time"].round(6), "s").dt.round("us")
    detections = truth.drop(columns="track").sample(frac=1, random_state=0)
    detections.loc[999] = detections.iloc[0].to_dict() | {"x": np.nan}  # a row that is skipped
    run = workbench.track(workbench.Dataset("linking", {"detections": detections}, MODEL), method)

    tracks = run.tracks.sort_values(["y", "time"])
    assert tracks.groupby("track")["y"].agg(["size", "nunique"]).to_numpy().tolist() == [[15, 1]] * 8
    assert tracks["time"].tolist() == truth.sort_values(["y", "time"])["time"].tolist()
    assert any("makes 15 frames" in warning for warning in run.warnings)


def test_the_user_may_keep_each_time_as_a_frame():
    detections = walkers(0.002).drop(columns="track")
    dataset = workbench.Dataset("linking", {"detections": detections}, MODEL | {"exact_times": True})
    assert dataset.observations.times.tolist() == detections["time"].tolist()
    assert dataset.warnings == []
