"""The models of a box that hides and of a camera that moves, against their own draws and closed forms."""

import numpy as np
import pytest

from workbench.models import Camera, Comparison, Hiding


def test_the_chance_of_detection_after_some_misses_is_that_of_the_draws():
    hiding = Hiding(share=0.4, median=6.0)
    runs = hiding.sample(400_000, 0.8, np.random.default_rng(0))
    misses = np.array([0, 1, 2, 5, 20])
    seen = [np.mean(runs[runs >= count] == count) for count in misses]
    assert hiding.detection_chances(misses, 0.8) == pytest.approx(seen, rel=0.1)


def test_without_hiding_misses_are_independent():
    assert Hiding(share=0.0).detection_chances(np.arange(5), 0.7) == pytest.approx(0.7)


def test_hiding_is_fitted_from_runs_that_deaths_and_the_end_of_the_record_cut_off():
    rng = np.random.default_rng(1)
    runs = Hiding(share=0.3, median=16.0).sample(20_000, 0.9, rng)
    lives = rng.geometric(0.01, len(runs)) - 1
    comes_back = (runs < lives) & (runs < 150)
    fitted = Hiding.fit(runs[comes_back & (runs > 0)], np.full(np.sum(~comes_back), 150), 0.9, 0.99)
    assert fitted.share == pytest.approx(0.3, abs=0.06)
    assert fitted.median == pytest.approx(16, rel=0.3)


def after_move(camera, move, rng):
    """Six tracks, whose innovations have a standard deviation of 2."""
    predicted = rng.uniform(0, 500, (6, 2))
    offsets = (rng.normal(predicted + move, 2.0) - predicted[:, None])[:, None]
    return camera.after(Comparison(offsets, np.full(offsets.shape, 4.0), np.full(offsets.shape[:3], 1e6)))


def test_a_still_camera_stays_still_and_yet_a_jolt_is_found():
    rng = np.random.default_rng(2)
    camera = Camera.unknown(100.0)
    for _ in range(200):
        camera = after_move(camera, 0.0, rng)
    assert np.abs(camera.move).max() < 0.3

    camera = after_move(camera, np.array([80.0, -30.0]), rng)
    assert camera.move == pytest.approx([80, -30], abs=2.5)
    assert camera.variances == pytest.approx(4 / 6, rel=0.05)
    assert np.abs(after_move(camera, 0.0, rng).move).max() < 1


def test_a_camera_learns_how_often_it_shakes():
    rng = np.random.default_rng(3)
    true = Camera(np.array([0.0, 25.0]), np.zeros(2), np.array([3.0, 1.0]), np.zeros(2), np.zeros(2))
    camera = Camera.unknown(100.0)
    for move in true.sample(400, rng):
        camera = after_move(camera, move, rng)
    assert camera.counts[camera.sigmas > 5].sum() / camera.counts.sum() == pytest.approx(0.25, abs=0.06)
