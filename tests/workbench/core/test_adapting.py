"""The mechanism of adapters, through a plugin's problem."""

import math
from pathlib import Path

import numpy as np
import pytest

import workbench
from workbench import Dataset, Estimate, InputError
from workbench.toolkit.likelihood_free import ForwardModel

EXAMPLE = Path(__file__).parents[3] / "examples/sightings_adapters.py"


@pytest.fixture
def walk(sightings):
    workbench.load_plugin(EXAMPLE)
    return workbench.simulate("sightings-walk", steps=20)


def kalman_filter(positions, variance):
    """The means and variances of a random walk of unit steps."""
    means = [positions[0]]
    variances = [variance]
    for position in positions[1:]:
        predicted = variances[-1] + 1
        gain = predicted / (predicted + variance)
        means.append(means[-1] + gain * (position - means[-1]))
        variances.append((1 - gain) * predicted)
    return np.array(means), np.array(variances)


@pytest.mark.parametrize("method", ["abc-rej", "abc-rw", "abc-pt"])
@pytest.mark.parametrize("carry", ["spread", "draws"])
def test_a_sampler_on_a_plugins_forward_model_tends_to_the_kalman_filter(walk, method, carry):
    run = workbench.track(walk, method, particles=10_000, tolerance=2.0, carry=carry)
    means, variances = kalman_filter(walk.observations.positions, 9.0)
    assert np.linalg.norm(run.tracks[["x", "y"]] - means, axis=1).mean() < 0.4  # a sighting is 3 away
    assert run.tracks["radius95"].mean() == pytest.approx(2.448 * np.sqrt(variances).mean(), rel=0.1)
    assert run.lag == 0 and not run.warnings


def test_a_tolerance_accepts_the_share_that_it_names(walk):
    run = workbench.track(walk, "abc-rej", particles=5000, tolerance="20%")
    assert run.tracks["acceptance"][1:].mean() == pytest.approx(0.2, abs=0.01)
    with pytest.raises(InputError, match="no tolerance 'paper'"):
        workbench.track(walk, "abc-rej", tolerance="paper")


def test_the_typical_tolerance_is_the_median_distance_at_the_true_state():
    class Noisy(ForwardModel):
        def simulate(self, states, scan, rng):
            return rng.normal(states[:, 0])

    model = Noisy([0], 0, np.zeros((1, 2)), np.zeros((1, 2, 2)))
    tolerance = model.tolerance("typical", lambda count: np.zeros((count, 1, 2)), None, np.random.default_rng(0))
    assert tolerance == pytest.approx(2 * 2 * np.log(2), rel=0.1)  # twice the median of chi-squared on 2 degrees


def test_a_sampler_warns_of_data_that_its_model_would_not_give(sightings):
    workbench.load_plugin(EXAMPLE)
    run = workbench.track(workbench.simulate("sightings-walk"), "abc-pt", set={"model.sigma": 1})
    assert "unlike their simulations" in run.warnings[0]


def test_a_tracker_runs_on_a_plugins_problem_and_keeps_its_lag(walk):
    run = workbench.track(walk, "gnn")
    means, _ = kalman_filter(walk.observations.positions, 9.0)
    assert run.tracks[["x", "y"]].to_numpy()[-10:] == pytest.approx(means[-10:], abs=0.05)
    # The adapter builds an estimate of its own, which says nothing of a lag.
    assert [run.lag, workbench.track(walk, "gnn", lag=2).lag] == [0, 2]
    assert workbench.track(walk, "multi-smoother").lag == math.inf


def test_what_a_method_fits_to_the_whole_record_shows_through_an_adapter(walk):
    @workbench.adapter("no-gate", problem="sightings", to="linking", online=True)
    def no_gate(data, guest):
        return Estimate(guest.run(Dataset("linking", {"detections": walk.observed})).tracks)

    run = workbench.track(walk, "lnn")
    assert run.lag == math.inf and "max_speed: not given" in run.warnings[-1]


def test_check_fails_an_adapter_that_says_it_is_online_and_is_not(walk):
    assert workbench.check("abc-pt", scenario="sightings-walk", set={"steps": 10})["passed"].all()

    @workbench.adapter("centred", problem="sightings", to="linking", online=True)
    def centred(data, guest):
        table = walk.observed[: len(data.times)].assign(x=data.positions[:, 0] - data.positions[:, 0].sum())
        return Estimate(guest.run(Dataset("linking", {"detections": table}, {"max_speed": 100})).tracks)

    clauses = workbench.check("lnn", scenario="sightings-walk", set={"steps": 10}).set_index("clause")
    assert "it uses later data" in clauses.loc["uses no later data", "cause"]


def test_an_adapters_defaults_yield_to_settings_and_stay_on_its_problem(walk):
    assert workbench.track(walk, "abc-rej").parameters["tolerance"] == "10%"
    assert workbench.track(walk, "abc-rej", tolerance=50).parameters["tolerance"] == 50
    workbench.preset("loose", "abc-rej", "A wide tolerance.", tolerance=99)
    assert workbench.track(walk, "loose").parameters["tolerance"] == 99
    counts = workbench.simulate("binary-circle", steps=2)
    assert workbench.track(counts, "abc-rej").parameters["tolerance"] == "calibrated"


def test_a_default_comparison_has_the_problems_own_methods_alone(walk):
    trials = workbench.compare("sightings-walk", trials=1, jobs=0, progress=False).trials
    assert set(trials["method"]) == {"as-seen", "moving-mean"}


def test_the_list_shows_where_each_method_runs(cli, walk):
    lines = {line.split()[0]: line for line in cli("list").out.splitlines() if line.startswith("  ")}
    assert "binary, ranked, sightings " in lines["abc-pt"]
    assert "linking, multitarget (offline) " in lines["lnn"]
    assert "sightings to multitarget" in lines["sightings-as-detections"]
    assert "Its defaults on sightings are tolerance = '10%'." in cli("list", "abc-pt").out


def test_a_refusal_says_what_the_method_would_need(cli, refused):
    cli("simulate", "toa-inside", "--out", "d")
    assert "it needs a ForwardModel" in refused("track", "d", "--method", "abc-pt")
    assert "workbench.adapter(NAME, problem='toa', to='linking')" in refused("compare", "d", "--method", "lnn")


def test_a_faulty_adapter_is_named_as_the_cause(walk):
    with pytest.raises(InputError, match="cannot have options"):
        workbench.adapter("a", problem="sightings", to="toa")(lambda data, guest, *, gate=1: None)
    with pytest.raises(InputError, match="another problem"):
        workbench.adapter("a", problem="toa", to="toa")
    workbench.adapter("a", problem="sightings", to="linking")(lambda data, guest: guest.run(walk))
    with pytest.raises(workbench.RunError, match="its adapter must give it a Dataset of problem linking"):
        workbench.track(walk, "lnn")


@pytest.mark.slow
def test_workers_run_an_adapted_method_and_the_store_notices_an_edited_adapter(cli, sightings):
    def rmse_of(source):
        Path("bridge.py").write_text(source)
        plugins = ["--plugin", sightings, "--plugin", "bridge.py"]
        arguments = ["--method", "abc-rej", "--set", "abc-rej.carry=spread", "--trials", 1, "--jobs", 1, "--out", "o"]
        outcome = cli("compare", "sightings-walk", *plugins, *arguments)
        assert outcome.status == 0 and "abc-rej" in Path("o/report.html").read_text(encoding="utf-8")
        header, row = Path("o/trials.csv").read_text().splitlines()
        return float(row.split(",")[header.split(",").index("rmse")])

    source = EXAMPLE.read_text()
    assert rmse_of(source) < 3.5 < rmse_of(source.replace("SIGMA_WALK = 1.0", "SIGMA_WALK = 100.0"))
