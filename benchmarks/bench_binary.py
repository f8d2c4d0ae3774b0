"""`binary-smc` beside the paper's best method, each tuned; its cost as the problem grows; and the same in NumPy."""

from unittest.mock import patch

import harness  # noqa: F401 (it limits NumPy's threads)

import numpy as np
from fair import contest

import workbench
from workbench.methods.binary import cloud, moves


def approaching(states: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """(..., sensors) from states (..., 4), by one matrix product."""
    velocities = states[..., 2:]
    thresholds = np.einsum("...k,...k->...", states[..., :2], velocities)
    return velocities @ sensors > thresholds[..., None]


def total_of_terms(states: np.ndarray, sensors: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """`likelihood.total_of_terms`, with all the particles at once."""
    tally = approaching_each(states, sensors).sum(axis=1, dtype=np.int16)
    row_starts = np.arange(len(terms)) * terms.shape[1]
    return terms.take(tally + row_starts).sum(axis=1, dtype=np.float64)


def approaching_each(states: np.ndarray, sensors: np.ndarray) -> np.ndarray:
    """(n, targets, sensors) from states (n, targets, 4), still by one matrix product."""
    return approaching(states.reshape(-1, 4), sensors).reshape(*states.shape[:2], -1)


def move(
    population: moves.Population, transition: moves.Transition, likelihood: moves.TemperedLikelihood, draws: moves.Draws
) -> None:
    """`moves.move`, with all the particles at once."""
    sensors, terms, power = likelihood
    normals = population.normals
    means = transition.means[population.ancestors]
    approaches = approaching_each(population.states, sensors)
    tally = approaches.sum(axis=1, dtype=np.int16)
    gain_table = np.diff(terms, append=terms[:, -1:])
    row_starts = np.arange(len(terms)) * terms.shape[1]

    for target in range(means.shape[1]):
        tally -= approaches[:, target]
        gains = gain_table.take(tally + row_starts)
        gain = np.einsum("ns,ns->n", gains, approaches[:, target])
        for attempt, (stride, correlation) in enumerate(moves.STRIDES):
            noise = draws.table[draws.first_rows[:, target] + attempt]
            new_z = correlation * normals[:, target] + stride * noise[:, :4]
            new_states = means[:, target] + new_z @ transition.roots[target].T
            new_approaches = approaching(new_states, sensors)
            new_gain = np.einsum("ns,ns->n", gains, new_approaches)

            accepted = np.flatnonzero(power * (new_gain - gain) > noise[:, 4])
            normals[accepted, target] = new_z[accepted]
            population.states[accepted, target] = new_states[accepted]
            approaches[accepted, target] = new_approaches[accepted]
            gain[accepted] = new_gain[accepted]
        tally += approaches[:, target]
    population.log_likelihoods[:] = terms.take(tally + row_starts).sum(axis=1)


def seconds(method: str = "binary-smc", targets: int = 4, sensors: int = 64, **options: int) -> float:
    datasets = [workbench.simulate("binary-circle", seed=seed, targets=targets, sensors=sensors) for seed in range(3)]
    return float(np.median([workbench.track(dataset, method, **options).seconds for dataset in datasets]))


print(
    "30 steps, 4 targets, 64 sensors:",
    ", ".join(f"{m} {seconds(m):.3f} s" for m in ("abc-rej", "abc-rw", "abc-pt", "binary-mcmc")),
)
compiled = seconds()
with patch.object(moves, "move", move), patch.object(cloud, "total_of_terms", total_of_terms):
    plain = seconds()
print(f"binary-smc: {compiled:.2f} s; in NumPy {plain:.2f} s, which is {plain / compiled:.1f} times as long")
for key, values in {"particles": (1000, 4000, 16000), "sensors": (16, 64, 256), "targets": (2, 4, 8)}.items():
    print(f"{key}:", ", ".join(f"{value}: {seconds(**{key: value}):.2f} s" for value in values))

SPACES = {
    "binary-smc": {"particles": [4000, 8000]},
    "abc-pt": {"particles": [300, 2000, 8000], "carry": ["spread", "draws"], "latitude": [3, 30], "hottest": [2, 4]},
}
contest("4 targets, 64 sensors", "binary-circle", SPACES, ["final_rmse"], set={"targets": 4}, trials=40)
for targets in range(1, 5):
    datasets = [workbench.simulate("binary-circle", seed=seed, targets=targets, start=False) for seed in range(20)]
    for method in ("binary-evidence", "abc-rj"):
        right = sum(workbench.track(dataset, method).fitted["targets"] == targets for dataset in datasets)
        print(f"{method} counts {targets} targets right in {right} of {len(datasets)}")
