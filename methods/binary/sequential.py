"""The loop over time that the paper's samplers share, on any problem's `ForwardModel`.

At each time the last estimate is predicted, by eq. 1 in the paper, which gives the prior. A sampler draws from it, and
the mean of what it accepts is the new estimate. If it accepts nothing, the prediction stands.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from workbench import Estimate
from workbench.arrays import Floats
from workbench.toolkit import gaussian, particles, pseudo_counts
from workbench.toolkit.likelihood_free import ForwardModel

Carried = Literal["mean", "spread", "draws"]

COVARIANCE_PSEUDO_COUNT = 4  # draws with the predicted covariance, since a few accepted ones alone would collapse it
PRIOR_DRAWS = 1000  # that stand for the prior where nothing is observed or accepted
MISFIT_SIGMAS = 3  # by which a mean p-value is below a half, for a warning
LEAST_MISFIT = 0.1  # and by this too, since a long record would show up even the samplers' own error


class Step(NamedTuple):
    """What a sampler is given at one time.

    Attributes:
        mean: (targets, d) the prediction.
        root: (targets, d, d) a square root of its covariance.
        draw: From a count, it returns states (count, targets, d) from the prior.
        distances: From states, it returns how far (n,) what they would show is from what was observed.
        past: The states (targets, d) that were estimated so far, from the start's on.
        scan: The model's own.
    """

    mean: Floats
    root: Floats
    draw: Callable[[int], np.ndarray]
    distances: Callable[[np.ndarray], Floats]
    past: list[Floats]
    scan: Any


Sampler = Callable[[Step], tuple[np.ndarray, float]]  # it returns the states to average, and its acceptance rate


def run_sampler(
    model: ForwardModel, rng: Generator, sample: Sampler, carry: Carried, *, keep_samples: bool
) -> Estimate:
    """Estimate each time by the mean of what `sample` accepts. `carry` is what the next prior knows of those."""
    mean = np.asarray(model.mean, np.float64)
    covariance = np.asarray(model.covariance, np.float64)
    _check_shapes(model, mean, covariance)
    noisy_entry = model.state.index("vx") if "vx" in model.state else 0
    gives_radius = model.gives_radius and carry != "mean"  # a mean alone forgets how wrong it may be

    times = [model.time]
    path = [mean]
    acceptance = []
    p_values = []
    radii = []
    samples = []
    parents = None
    for time, scan in model.scans():
        gap = time - times[-1]
        mean, covariance = model.predict(mean, covariance, gap, scan, rng)
        root = gaussian.square_root(covariance)
        if parents is None:
            draw = partial(_draw_gaussians, mean, root, model.precision, rng)
        else:
            draw = partial(_draw_children, parents, model, gap, scan, rng)

        if model.observed(scan) is None:
            states = draw(PRIOR_DRAWS)
            acceptance.append(1.0)
        else:
            states, rate = sample(Step(mean, root, draw, partial(model.distances, scan=scan, rng=rng), path, scan))
            acceptance.append(rate)
            p_values.append(model.p_value(draw, scan, rng))
        if len(states):
            mean, covariance = posterior_moments(states, covariance, noisy_entry)
        times.append(time)
        path.append(mean)
        if gives_radius:
            radii.append(particles.radius95((states if len(states) else draw(PRIOR_DRAWS)).swapaxes(0, 1), mean))
        if keep_samples:
            samples.append(states)

        if carry == "mean":
            covariance = np.zeros_like(covariance)
        elif carry == "draws":
            parents = states if len(states) else None

    scan_times = np.array(times[1:], np.float64)
    estimate = Estimate(_as_tracks(model, scan_times, [states[None] for states in path[1:]]))
    if gives_radius:
        estimate.tracks["radius95"] = np.ravel(radii)
    _report_acceptance(estimate, scan_times, np.array(acceptance), len(model.names))
    _report_fit(estimate, np.array(p_values))
    if keep_samples:
        estimate.tables["samples"] = _as_tracks(model, scan_times, samples)
    return estimate


def posterior_moments(states: np.ndarray, predicted_covariance: Floats, noisy_entry: int = 2) -> tuple[Floats, Floats]:
    """The means (targets, d) and covariances (targets, d, d) of accepted `states` (n, targets, d).

    A chain repeats a state when it rejects a proposal. So the sample counts only for its effective size against the
    predicted covariance. Repeats are told by `noisy_entry`, in which any two draws differ.
    """
    mean, sample_covariance = gaussian.moments(states.swapaxes(0, 1))
    fingerprints = states[..., noisy_entry].sum(axis=1)
    _, repeats = np.unique(fingerprints, return_counts=True)
    effective_size = len(states) ** 2 / (repeats @ repeats)
    covariance = pseudo_counts.mean(
        effective_size * sample_covariance,
        effective_size - 1,
        prior=predicted_covariance,
        pseudo_count=COVARIANCE_PSEUDO_COUNT,
    )
    return mean, covariance


def _check_shapes(model: ForwardModel, mean: Floats, covariance: Floats) -> None:
    shape = (len(model.names), len(model.state))
    if mean.shape != shape or covariance.shape != (*shape, shape[1]):
        raise ValueError(
            f"by its names and its state, the forward model's mean must be {shape} and its covariance "
            f"{(*shape, shape[1])}, but they are {mean.shape} and {covariance.shape}"
        )


def _draw_gaussians(mean: Floats, root: Floats, precision: type, rng: Generator, count: int) -> np.ndarray:
    normals = rng.standard_normal((count, *mean.shape))
    offsets = normals.swapaxes(0, 1) @ root.mT
    return np.ascontiguousarray(mean + offsets.swapaxes(0, 1), precision)


def _draw_children(
    parents: np.ndarray, model: ForwardModel, gap: float, scan: Any, rng: Generator, count: int
) -> np.ndarray:
    chosen_parents = rng.choice(parents, count).astype(np.float64)
    return model.move(chosen_parents, gap, scan, rng).astype(model.precision)


def _as_tracks(model: ForwardModel, times: Floats, states_by_time: list[np.ndarray]) -> pd.DataFrame:
    """A row for each target of each state, from the states (n, targets, d) of each time."""
    targets = len(model.names)
    states = np.concatenate([np.empty((0, targets, len(model.state))), *states_by_time])
    row_times = times.repeat([len(draws) * targets for draws in states_by_time])
    columns = model.columns(row_times, states.reshape(-1, len(model.state)))
    return pd.DataFrame({"track": np.tile(model.names, len(states)), "time": row_times} | columns)


def _report_acceptance(estimate: Estimate, times: Floats, acceptance: Floats, targets: int) -> None:
    steps = len(acceptance)
    empty_times = times[acceptance == 0]
    estimate.tracks["acceptance"] = np.repeat(acceptance, targets)
    estimate.diagnostics = {
        "acceptance_rate": float(acceptance.mean()) if steps else 0.0,
        "empty_steps": len(empty_times),
        "empty_times": empty_times,
    }
    if len(empty_times) > steps / 2:
        estimate.warnings.append(
            f"nothing was accepted in {len(empty_times)} of {steps} steps; there the tracks go on as predicted"
        )


def _report_fit(estimate: Estimate, p_values: Floats) -> None:
    """Warn if the p-values are too low: all, as for a wrong model, or the last quarter, as for a lost track.

    High ones only show that the model is more cautious than it need be.
    """
    p_values = p_values[~np.isnan(p_values)]
    if not len(p_values):
        return
    estimate.diagnostics["mean_p_value"] = float(p_values.mean())
    for stretch in (p_values, p_values[3 * len(p_values) // 4 :]):
        standard_error = np.sqrt(1 / 12 / len(stretch))  # of the mean of uniform numbers
        if 0.5 - stretch.mean() > max(LEAST_MISFIT, MISFIT_SIGMAS * standard_error):
            estimate.warnings.append(
                f"the last {len(stretch)} steps are unlike their simulations, with a mean p-value of "
                f"{stretch.mean():.2f} where 0.5 is expected: the track is probably lost, or a model value is wrong"
            )
            return
