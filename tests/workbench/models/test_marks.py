"""The models of scores, classes and lasting sources: each fit finds what its sampler drew."""

import itertools

import numpy as np
import pytest

from workbench.models import Classes, Flicker, Levels, Populations, Scores, Sources, TrackMarks, class_counts

CLASSES = Classes(np.array([0.7, 0.3]), np.array([[0.9, 0.1], [0.25, 0.75]]), np.array([0.4, 0.6]))


def test_the_ratio_of_a_score_is_that_of_the_true_densities_on_any_scale():
    rng = np.random.default_rng(0)
    is_target = rng.random(40_000) < 0.4
    strengths = rng.normal(is_target, 1)
    groups = np.arange(len(strengths)) % 2
    scores = np.where(groups, np.exp(strengths), strengths - 50)
    model = Scores.fit(scores, groups, is_target.astype(float))
    errors = model.log_ratios(scores, groups) - (strengths - 0.5)
    assert np.median(np.abs(errors)) < 0.1
    assert np.median(model.sample(5000, 0, rng, of_targets=True)) == pytest.approx(-49, abs=0.07)


def test_a_constant_score_or_a_new_group_says_nothing():
    model = Scores.fit(np.ones(100), np.zeros(100, int), np.arange(100) % 2.0)
    assert model.log_ratios(np.array([1.0, 5.0, 1.0]), np.array([0, 0, 3])).tolist() == [0, 0, 0]


def test_the_evidence_of_classes_sums_to_one_over_all_readings():
    total = 0.0
    for readings in itertools.product(range(2), repeat=3):
        as_clutter = CLASSES.of_clutter[list(readings)].prod()
        total += as_clutter * np.exp(CLASSES.log_evidence(np.bincount(readings, minlength=2)))
    assert total == pytest.approx(1)


def test_the_confusion_is_found_without_the_true_classes():
    rng = np.random.default_rng(0)
    tracks = np.arange(2000).repeat(8)
    readings = CLASSES.sample(rng.choice(2, 2000, p=CLASSES.of_targets)[tracks], rng)
    clutter = CLASSES.sample(np.full(4000, -1), rng)
    fitted = Classes.fit(class_counts(tracks, readings, 2000, 2), np.bincount(clutter))
    assert fitted.confusion == pytest.approx(CLASSES.confusion, abs=0.02)
    assert fitted.of_targets == pytest.approx(CLASSES.of_targets, abs=0.03)
    assert fitted.of_clutter == pytest.approx(CLASSES.of_clutter, abs=0.03)


def test_the_chance_of_being_a_target_is_that_of_the_mixture_that_drew_the_tracks():
    rng = np.random.default_rng(0)
    targets = (Levels(6.0, 1.5), Levels(3.0, 0.8))
    true = Populations(targets, (Levels(0.5, 0.4),) * 2, Flicker(0.1, 16), Flicker(0.4, 8), np.array([0.3, 0.6]))
    tracks, is_target = true.sample(rng.integers(2, size=1000), rng.integers(3, 40, 1000), rng)
    as_target, as_false = true.log_densities(tracks)
    chances = Sources.fit(tracks).target_chances(tracks)
    assert np.abs(chances - 1 / (1 + np.exp(as_false - as_target))).mean() < 0.02
    assert chances.mean() == pytest.approx(is_target.mean(), abs=0.015)


def test_targets_of_all_strengths_are_not_taken_for_two_populations():
    counts = np.full(200, 50.0)
    tracks = TrackMarks(np.zeros(200, int), np.linspace(0, 7, 200), counts, counts - 1, np.full(200, 5.0))
    assert Sources.fit(tracks).target_chances(tracks).min() > 0.9
