"""The model of appearance, on features whose worth is known."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from workbench.models import Appearance, appearance_log_ratio, fit_appearance

TARGETS = 6
TRACK = np.tile(np.arange(TARGETS), 200)
TIMES = np.repeat(np.arange(200.0), TARGETS)
POINTS = np.column_stack([TRACK, np.zeros(len(TRACK))])


def ratios(features, **options):
    """Of the first five detections of each target against one later detection: of its own, and of the next target."""
    model = fit_appearance(features, TRACK, TIMES, POINTS, **options)
    frames = model.templates(features).reshape(200, TARGETS, -1)
    templates = frames[0]
    for frame in frames[1:5]:
        templates = model.merged(templates, frame)
    gaps = np.full(TARGETS, 20.0)
    return [model.log_ratios(templates, np.roll(frames[24], shift, axis=0), gaps) for shift in (0, 1)]


@pytest.mark.parametrize("online", [False, True])
@pytest.mark.parametrize("change", ["none", "units", "lengths", "idle features", "one feature", "one hot"])
def test_good_features_tell_targets_apart_in_any_form(change, online):
    rng = np.random.default_rng(0)
    features = rng.normal(rng.normal(size=(TARGETS, 64))[TRACK], 0.7)
    forms = {
        "none": features,
        "units": 1e6 + features * 10 ** rng.uniform(-2, 4, 64),
        "lengths": features * np.exp(rng.normal(0, 2, (len(TRACK), 1))),
        "idle features": np.column_stack([features, rng.normal(0, 100, (len(TRACK), 200)), np.ones(len(TRACK))]),
        "one feature": rng.normal(TRACK, 0.05)[:, None],
        "one hot": np.eye(TARGETS)[TRACK],
    }
    same, different = ratios(forms[change], online=online)
    assert same.min() > 2 and different.max() < -2


@pytest.mark.parametrize("size", [1, 8, 300])
@pytest.mark.parametrize("kind", ["noise", "constant", "light"])
def test_useless_features_say_nothing(kind, size):
    rng = np.random.default_rng(1)
    noise = rng.normal(size=(len(TRACK), size))
    light = rng.normal(size=(200, size)).cumsum(axis=0).repeat(TARGETS, axis=0)  # which changes for all alike
    assert not np.any(ratios({"noise": noise, "constant": np.full_like(noise, 0.1), "light": light + noise}[kind]))


def test_the_statistic_is_the_ratio_of_two_joint_gaussians():
    model = Appearance.worthless()._replace(
        spreads=np.array([2.0]), gaps=np.array([1.0, 5.0]), intercepts=np.array([0.0, 1.0]), slopes=np.array([2.0, 1.0])
    )
    apart = np.diag([4 + 1 / 3, 4 + 1 / 2])
    together = apart + 4 * (1 - np.eye(2))
    log_odds = multivariate_normal(cov=together).logpdf([1, 2]) - multivariate_normal(cov=apart).logpdf([1, 2])
    expected = 0.25 + 1.75 * np.arcsinh(log_odds)
    first, second = np.array([[1.0, 3], [2, 2]])
    assert appearance_log_ratio(model, first, second, 2.0) == pytest.approx(expected)
    assert model.log_ratios(first[None], second[None], np.array([2.0])) == pytest.approx([expected])


def test_the_fit_finds_the_spreads_of_the_sampler():
    track = np.tile(np.arange(200), 20)
    looks = Appearance.worthless()._replace(spreads=np.array([1.0, 4.0])).sample(track, np.random.default_rng(2))
    fitted = fit_appearance(looks @ [[1, 2], [3, -1]], track, np.repeat(np.arange(20.0), 200), np.c_[track, track])
    assert fitted.spreads == pytest.approx([1, 4], rel=0.2)


def test_missing_features_and_too_few_tracks_say_nothing():
    features = np.eye(TARGETS)[TRACK]
    features[24 * TARGETS] = np.nan
    assert ratios(features)[0][0] == 0
    for count in (0, 12):
        assert not fit_appearance(features[:count], TRACK[:count], TIMES[:count], POINTS[:count]).slopes.any()
