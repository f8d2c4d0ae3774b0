"""Jittered times are grouped into frames, and no others are."""

import numpy as np
import pytest

from workbench.core.frames import frame_times

STEPS = np.arange(40.0)
SCHEDULES = {
    "regular": STEPS,
    "few": STEPS[:3],
    "paused": STEPS + 5000 * (STEPS // 15),
    "irregular": np.cumsum(np.random.default_rng(0).uniform(0.3, 3, 40)),
    "dated": 1.7e9 + STEPS,
}


@pytest.mark.parametrize("schedule", SCHEDULES)
@pytest.mark.parametrize("rows", [2, 8, 300])
@pytest.mark.parametrize(("jitter", "decimals"), [(0.002, 12), (0.002, 3), (0.02, 12), (0.02, 4)])
def test_each_jittered_row_gets_the_last_time_of_its_frame(schedule, rows, jitter, decimals):
    rng = np.random.default_rng(1)
    exact = SCHEDULES[schedule]
    stamps = np.round(exact[:, None] + rng.uniform(-jitter, jitter, (len(exact), rows)), decimals)
    order = rng.permutation(stamps.size)
    assert np.array_equal(frame_times(stamps.ravel()[order]), stamps.max(axis=1).repeat(rows)[order])


def test_one_late_row_joins_its_frame_and_a_blank_stays_one():
    times = np.append(STEPS.repeat(5), [7.001, np.nan])
    expected = np.where(times == 7, 7.001, times)
    assert np.array_equal(frame_times(times), expected, equal_nan=True)


@pytest.mark.parametrize("rows", [1, 6, "random"])
@pytest.mark.parametrize(
    "exact",
    [
        *SCHEDULES.values(),
        STEPS[:0],
        STEPS[:1],
        np.add.outer(3600 * STEPS, np.arange(5)).ravel(),
        np.add.outer(60 * STEPS, np.arange(10) / 25).ravel(),
        np.add.outer(100 * STEPS, [0, 1]).ravel(),
        np.add.outer([0, 900, 5000, 6300], SCHEDULES["irregular"]).ravel(),
        np.add.outer([0, 70, 200], np.arange(500) / 1000).ravel(),
    ],
)
def test_exact_frames_stay_apart_whatever_their_pauses(exact, rows):
    counts = np.random.default_rng(2).poisson(5, len(exact)) if rows == "random" else rows
    times = exact.repeat(counts)
    assert frame_times(times) is times


def test_bursts_of_a_fast_camera_stay_apart():
    times = np.add.outer(STEPS, np.arange(4) / 1000).ravel().repeat(20)
    assert frame_times(times) is times


@pytest.mark.parametrize("count", [100, 10_000])
def test_smeared_times_stay_as_they_are(count):
    for seed in range(50):
        times = np.random.default_rng(seed).uniform(0, 10, count)
        assert frame_times(times) is times
