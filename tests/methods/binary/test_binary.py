from itertools import product

import numpy as np
import pytest

import workbench
from workbench.methods.binary.likelihood import log_terms, total_of_terms

pytestmark = pytest.mark.xdist_group("binary")


def means(methods, trials, **settings):
    table = workbench.compare("binary-circle", methods, trials=trials, set=settings, jobs=0, progress=False).trials
    return table.groupby("method").mean(numeric_only=True)


def test_the_likelihood_equals_the_sum_over_every_sensors_errors():
    rng = np.random.default_rng(0)
    states = rng.normal(size=(5, 3, 4))
    sensors = rng.normal(size=(6, 2))
    counts = np.array([0, 1, 2, 3, -1, 1])
    expected = np.zeros(5)
    for n, (s, count) in product(range(5), enumerate(counts)):
        approaching = np.sum((states[n, :, :2] - sensors[s]) * states[n, :, 2:], axis=1) < 0
        errors = [wrong for wrong in product((False, True), repeat=3) if np.sum(approaching ^ wrong) == count]
        expected[n] += np.log(sum(np.prod(np.where(wrong, 0.1, 0.9)) for wrong in errors)) if count >= 0 else 0
    totals = total_of_terms(np.float32(states), np.float32(sensors.T.copy()), log_terms(counts, 3, 0.1))
    assert totals == pytest.approx(expected, rel=1e-5)


def test_one_step_against_importance_sampling():
    dataset = workbench.simulate("binary-circle", targets=2, sensors=16, steps=1)
    data = dataset.observations
    rng = np.random.default_rng(0)
    states = rng.normal(data.start, [2.5, 2.5, 0.3, 0.3], (400_000, 2, 4))
    states[..., :2] += states[..., 2:]
    states[..., 2:] += rng.normal(0, data.model.sigma_v, (400_000, 2, 2))
    weights = np.exp(
        total_of_terms(np.float32(states), np.float32(data.sensors.T.copy()), log_terms(data.counts[0], 2, 0.05))
    )
    mean = np.average(states, axis=0, weights=weights)
    run = workbench.track(dataset, particles=20_000)
    assert run.diagnostics["log_evidence"] == pytest.approx(np.log(weights.mean()), abs=0.1)
    assert run.tracks[["x", "y"]].to_numpy() == pytest.approx(mean[:, :2], abs=0.25)
    chain = workbench.track(dataset, "binary-mcmc", particles=40_000).tracks
    assert chain[["vx", "vy"]].to_numpy() == pytest.approx(mean[:, 2:], abs=0.05)


@pytest.mark.slow
def test_the_exact_filter_beats_every_abc_method_and_is_calibrated():
    scores = means(["binary-smc", "abc-rej", "abc-rw", "abc-pt"], 16, targets=3, sensors=16)
    assert scores.loc["binary-smc", "final_rmse"] < min(0.6 * 15.88, scores["final_rmse"].drop("binary-smc").min())
    assert 0.85 < scores.loc["binary-smc", "coverage"] < 0.995


@pytest.mark.slow
def test_smoothing_helps():
    forward = means("binary-smc", 6, sensors=16, **{"binary-smc.smooth": False})
    smooth = means("binary-smc", 6, sensors=16, **{"binary-smc.smooth": True})
    assert smooth["rmse"].item() < 0.9 * forward["rmse"].item() and smooth["coverage"].item() > 0.85


@pytest.mark.parametrize("targets", [1, 3])
def test_without_a_start_the_count_is_inferred(targets):
    dataset = workbench.simulate("binary-circle", targets=targets, start=False)
    run = workbench.track(dataset)
    assert run.method == "binary-evidence" and run.fitted["count_posterior"][str(targets)] > 0.9
    assert workbench.score(run, dataset)["final_rmse"] < 15


def test_the_former_name_still_works_wherever_a_name_does():
    dataset = workbench.simulate("binary-circle", targets=1, steps=3, start=False)
    new = workbench.track(dataset, particles=200)
    for old in (
        workbench.track(dataset, "binary-rj", particles=200),
        workbench.track(dataset, set={"binary-rj.particles": 200}),
    ):
        assert old.method == "binary-rj" and old.tracks.equals(new.tracks)
    for given, name in (({}, "binary-evidence"), ({"reference": "binary-rj"}, "binary-rj")):
        compared = workbench.compare("binary-circle", trials=1, set={"steps": 1}, jobs=0, **given).summary["method"]
        assert set(compared) & {"binary-evidence", "binary-rj"} == {name}


def test_missing_counts_are_not_zeros():
    dataset = workbench.simulate("binary-circle", targets=1, dropout=0.5, layout="random")
    counts = dataset.observed[~dataset.observed["time"].isin([7, 8])]
    run = workbench.track(workbench.Dataset("binary", dataset.tables | {"counts": counts}, dataset.model.model_dump()))
    assert len(run.tracks) == 30 and workbench.score(run.tracks, dataset.truth)["rmse"] < 6


@pytest.mark.parametrize(
    ("count", "cause"), [(-1, "is negative"), (0.5, "not a whole number"), (3, "above the 2 targets")]
)
def test_an_impossible_count_is_refused(count, cause):
    dataset = workbench.simulate("binary-circle", steps=1)
    counts = dataset.observed.assign(count=[count] + [0] * 63)
    with pytest.raises(workbench.InputError, match=f"row 0: .*{cause}"):
        workbench.Dataset("binary", dataset.tables | {"counts": counts}, dataset.model.model_dump())
