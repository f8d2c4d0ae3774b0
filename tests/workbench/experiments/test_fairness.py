from pathlib import Path

import pandas as pd
import pytest

import workbench


def test_verdicts(sightings):
    @workbench.method("twin", problem="sightings")
    def twin(data, rng):
        jitter = rng.normal(0, 1e-3, data.positions.shape)
        return workbench.Estimate.from_arrays(data.space, data.times, data.positions + jitter)

    def verdicts_with(rival):
        return set(workbench.compare("sightings-walk", ["as-seen", rival], jobs=0).summary["verdict"])

    assert verdicts_with("twin") == {"best", "no clear difference"}
    assert verdicts_with("moving-mean") == {"best", "worse"}


def test_a_sweep_over_a_scenario_and_a_method_at_once(sightings):
    sweep = {"sigma": [0.1, 9], "moving-mean.window": [1, 9]}
    summary = workbench.compare("sightings-walk", "moving-mean", trials=3, sweep=sweep, jobs=0).summary
    assert summary.loc[summary.groupby("sigma")["mean"].idxmin(), "moving-mean.window"].tolist() == [1, 9]


@pytest.mark.slow
def test_datasets_are_pooled(sightings, tmp_path):
    for seed in range(8):
        workbench.simulate("sightings-walk", seed=seed, out=tmp_path / f"d{seed}")
    comparison = workbench.compare(sorted(tmp_path.glob("d*")), jobs=0, out=tmp_path / "out")
    pooled = comparison.summary.query("scenario == 'all 8 sightings datasets'").set_index("method")
    assert pooled["mean"].to_dict() == pytest.approx(comparison.trials.groupby("method")["rmse"].mean().to_dict())
    assert str(comparison).count("[95% CI]") == 1  # the pool's table, and none for each dataset
    assert pooled["verdict"]["as-seen"] == "worse"


@pytest.mark.slow
def test_tuning_is_on_an_equal_budget_and_on_other_seeds(cli, sightings):
    flags = "--budget 6 --tuning-trials 3 --trials 4 --jobs 0 --set sigma=9 --out t"
    assert cli("tune", "sightings-walk", *flags.split()).status == 0
    tries = pd.read_csv("t/tuning.csv")
    assert tries["method"].value_counts().tolist() == [6, 6]

    best_window = tries.query("method == 'moving-mean'")["moving-mean.window"].iloc[0]
    assert best_window > 3
    assert f'"moving-mean.window" = {best_window:.0f}' in Path("t/experiment.toml").read_text()

    tuning_seeds = set(workbench.write_report("t/tuning").trials["seed"])
    assert tuning_seeds.isdisjoint(pd.read_csv("t/trials.csv")["seed"])


@pytest.mark.parametrize(
    ("flags", "cause"), [("--trials 9999999", "limit is 5,000,000"), ("--timeout 0", "timeout must be")]
)
def test_an_experiment_beyond_the_limits_is_refused(refused, flags, cause):
    assert cause in refused("compare", "toa-inside", *flags.split())
