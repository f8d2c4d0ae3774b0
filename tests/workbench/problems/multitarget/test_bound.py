"""The posterior Cramér-Rao bound, against closed forms and a whole track's information matrix."""

import numpy as np
import pandas as pd
import pytest

import workbench
from workbench import Dataset, InputError
from workbench.problems.multitarget import posterior_cramer_rao

MODEL = {"p_detect": 0.6, "clutter_rate": 1.0, "region": [-600, 600, -600, 600]}
PRIOR = 1200**2 / 12
STILL = {"motion": "random-walk", "sigma_walk": 0.0}


def world(model, velocity=0.0, **tables):
    truth = pd.DataFrame({"track": "a", "time": [0, 22], "x": [0, 22 * velocity], "y": 400.0})
    return workbench.simulate(Dataset("multitarget", tables, MODEL | model, truth=truth, simulate={"step": 2}))


def without_labels(dataset):
    return Dataset("multitarget", dataset.tables, dataset.model, truth=dataset.truth)


def detected(dataset):
    return dataset.truth["time"].isin(dataset.labels["time"][dataset.labels["label"] == "a"]).to_numpy()


def test_a_still_target_before_a_radar_has_a_closed_form():
    radar = pd.DataFrame({"sensor": ["r"], "x": 0.0, "y": 0.0})
    dataset = world(STILL | {"sigma": 3.0, "sigma_bearing": 2.0}, sensors=radar)

    def expected(looks):
        return np.sqrt(1 / (1 / PRIOR + looks / 9) + 1 / (1 / PRIOR + looks / (400 * np.radians(2)) ** 2))

    bound = posterior_cramer_rao(dataset)
    assert np.allclose(bound["filtering"], expected(detected(dataset).cumsum()))
    assert np.allclose(bound["smoothing"], expected(detected(dataset).sum()))
    assert np.allclose(posterior_cramer_rao(without_labels(dataset))["filtering"], expected(0.6 * np.arange(1, 13)))

    blind = without_labels(world(STILL | {"sigma": 3.0, "sigma_bearing": 2.0, "max_range": 300.0}, sensors=radar))
    assert np.allclose(posterior_cramer_rao(blind)["filtering"], expected(0))


def test_a_linear_model_gives_the_kalman_filter_and_the_inverse_of_the_whole_information():
    dataset = world({"sigma": 2.0, "sigma_a": 0.5, "target_speed": 3.0}, velocity=4.0)
    transition = np.array([[1, 2], [0, 1]])
    noise = 0.25 * np.array([[8 / 3, 2], [2, 2]])
    covariance = np.diag([PRIOR, 9.0])
    information = np.zeros((24, 24))
    information[:2, :2] = np.linalg.inv(covariance)
    filtered = []
    for k, is_detected in enumerate(detected(dataset)):
        if k > 0:
            covariance = transition @ covariance @ transition.T + noise
            step = np.hstack([-transition, np.eye(2)])
            information[2 * k - 2 : 2 * k + 2, 2 * k - 2 : 2 * k + 2] += step.T @ np.linalg.solve(noise, step)
        if is_detected:
            covariance = covariance - np.outer(covariance[0], covariance[0]) / (covariance[0, 0] + 4)
            information[2 * k, 2 * k] += 1 / 4
        filtered.append(covariance.diagonal())

    bound = posterior_cramer_rao(dataset)
    assert np.allclose(bound["filtering"] ** 2, 2 * np.array(filtered)[:, 0])
    assert np.allclose(bound["smoothing"] ** 2, 2 * np.linalg.inv(information).diagonal()[::2])
    assert np.allclose(posterior_cramer_rao(dataset, ["vx"])["filtering"] ** 2, np.array(filtered)[:, 1])

    first, last = np.flatnonzero(detected(dataset))[[0, -1]]
    scores = workbench.score(dataset.truth, dataset)
    assert scores["pcrb"] ** 2 == pytest.approx(2 * np.mean(filtered[first : last + 1], axis=0)[0])
    assert scores["pcrb_smoothed"] < scores["pcrb"]


def test_an_exact_turn_has_the_information_of_its_first_state():
    """With no process noise, the bound is that of a fit of five numbers, whose Jacobian is taken here."""

    def positions(state):
        x, y, vx, vy, turn = state
        rate = -np.radians(turn)
        return x + 1j * y + (vx + 1j * vy) * (np.exp(1j * rate * np.arange(10)) - 1) / (1j * rate)

    first = np.array([0.0, 0.0, 20.0, 5.0, 8.0])
    path = positions(first)
    velocities = (20 + 5j) * np.exp(-1j * np.radians(8) * np.arange(10))
    columns = {"x": path.real, "y": path.imag, "vx": velocities.real, "vy": velocities.imag, "turn": 8.0}
    truth = pd.DataFrame({"track": "a", "time": range(10)} | columns)
    motion = {"motion": "coordinated-turn", "sigma_a": 0.0, "sigma_turn": 0.0, "target_speed": 30.0, "target_turn": 9.0}
    plan = Dataset("multitarget", {}, MODEL | motion | {"sigma": 2.0, "p_detect": 1.0}, truth=truth, simulate={})

    jacobian = np.array([positions(first + step) - positions(first - step) for step in 1e-5 * np.eye(5)]).T / 2e-5
    information = np.diag(1 / np.array([PRIOR, PRIOR, 900, 900, 81])) + (jacobian.conj().T @ jacobian).real / 4
    variances = (jacobian @ np.linalg.inv(information) @ jacobian.conj().T).diagonal().real
    assert np.allclose(posterior_cramer_rao(workbench.simulate(plan))["smoothing"] ** 2, variances, rtol=1e-4)


def test_a_track_from_a_known_place_starts_with_its_spread():
    births = pd.DataFrame({"x": [0.0, 500.0], "y": 400.0, "sigma": [1.0, 9.0], "sigma_v": 1.0, "rate": 0.1})
    dataset = world(STILL | {"sigma": 1.0, "p_detect": 1.0}, births=births)
    assert posterior_cramer_rao(dataset)["filtering"][0] == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("values", "message"),
    [({"sigma": None}, "noise"), ({"sigma_a": None}, "sigma_a"), ({"motion": "singer+random-walk"}, "mixture")],
)
def test_a_model_that_gives_no_bound_is_named_and_has_no_score(values, message):
    dataset = world({"sigma": 2.0, "sigma_a": 0.5, "target_speed": 3.0}).with_model(**values)
    with pytest.raises(InputError, match=message):
        posterior_cramer_rao(dataset)
    assert "pcrb" not in workbench.score(dataset.truth, dataset, cutoff=10)
