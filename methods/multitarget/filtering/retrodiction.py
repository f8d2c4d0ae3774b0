"""The states along the best lines, given the later scans too.

This is the smoother of Rauch, Tung and Striebel (1965). Its prediction is the one that the filter made, with whatever
noise that gave to the track. Only the transition F is asked of the motion, about the same Gaussians as in the filter.

For a sum of Gaussians, each component is smoothed towards each that it may have become: any mode of the same stretch.
The pairs are weighed by how well they predict the smoothed state, and merged. That is Barber's "Expectation correction
for smoothed inference in switching linear dynamical systems" (2006).
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel, lean_inline
from workbench.models import Motion
from workbench.toolkit import gaussian, kalman

from .hindsight import Lines
from .history import History, rows_of


class Moves(NamedTuple):
    """From each of m rows to the next scan, into each of its k components.

    Attributes:
        sources: (m, k, modes) the probability of having come from each mode of that component's stretch.
        means: (m, k, d) of that mixture, which the filter's prediction started from.
        covariances: (m, k, d, d) likewise.
        transitions: (m, k, d, d) F.
    """

    sources: Floats
    means: Floats
    covariances: Floats
    transitions: Floats


def smoothed_states(motion: Motion, history: History, lines: Lines) -> kalman.Mixtures:
    """One for each row of the lines."""
    states = rows_of(history.filtered, lines.node)
    if lines.goes_on.any():
        times = history.scans.time
        gaps = np.append(times[1:] - times[:-1], times[1] - times[0])  # no row goes on from the last scan
        moves = _moves(motion, states, gaps, lines.scan)
        _smooth(lines.goes_on, lines.node, *states, *history.predicted, *moves)
    return states


def _moves(motion: Motion, states: kalman.Mixtures, gaps: Floats, scan: Ints) -> Moves:
    """`gaps` follow the scans, and `scan` (m,) is each row's."""
    count, components, d = states.means.shape
    modes = len(motion.modes)
    distinct = {gap: place for place, gap in enumerate(set(gaps.tolist()))}
    which = np.array([distinct[gap] for gap in gaps.tolist()])[scan]

    sources = np.ones((count, components, 1))
    means = states.means.copy()
    covariances = states.covariances.copy()
    if modes > 1:
        switching = np.array([motion.switching(gap) for gap in distinct])[which]
        sources, means, covariances = _mixed(*states, switching)

    if motion.linear:
        transitions = np.array([_transitions(motion, gap, components) for gap in distinct])[which]
        return Moves(sources, means, covariances, transitions)
    transitions = np.empty(covariances.shape)
    each_gap = np.repeat(gaps[scan], components // modes)
    for mode in range(modes):
        its_means = np.ascontiguousarray(means[:, mode::modes]).reshape(-1, d)
        its_covariances = np.ascontiguousarray(covariances[:, mode::modes]).reshape(-1, d, d)
        jacobians = motion.linearize(its_means, its_covariances, each_gap, mode).jacobians
        transitions[:, mode::modes] = jacobians.reshape(count, -1, d, d)
    return Moves(sources, means, covariances, transitions)


def _transitions(motion: Motion, gap: float, components: int) -> Floats:
    """(components, d, d) F of a linear motion: what its prediction makes of the unit vectors."""
    d = len(motion.state)
    units = np.eye(d)[:, None].repeat(components, axis=1)
    probes = kalman.Mixtures(np.ones((d, components)), units, np.zeros((d, components, d, d)))
    return motion.predict(probes, gap).means.transpose(1, 2, 0)


@kernel
def _mixed(chances: Floats, means: Floats, covariances: Floats, switching: Floats) -> tuple[Floats, Floats, Floats]:
    """The first three fields of `Moves`, given the chances (m, modes, modes) of switching."""
    count, components = chances.shape
    modes = switching.shape[1]
    sources = np.empty((count, components, modes))
    mixed = kalman.Mixtures(np.zeros(chances.shape), np.zeros(means.shape), np.zeros(covariances.shape))
    for row in range(count):
        for into in range(components):
            first = into - into % modes
            for mode in range(modes):
                weight = (chances[row, first + mode] + 1e-200) * switching[row, mode, into % modes]
                sources[row, into, mode] = weight
                _add(mixed, row, into, weight, means[row, first + mode], covariances[row, first + mode])
            for mode in range(modes):
                sources[row, into, mode] /= mixed.chances[row, into]
    return sources, mixed.means, mixed.covariances


@kernel
def _smooth(goes_on: Bools, node: Ints, *arrays: Floats) -> None:
    """It takes the arrays of the rows' states, which it changes, of the nodes' predictions and of the `Moves`."""
    states = kalman.Mixtures(arrays[0], arrays[1], arrays[2])
    predicted = kalman.Mixtures(arrays[3], arrays[4], arrays[5])
    moves = Moves(arrays[6], arrays[7], arrays[8], arrays[9])
    _, components, d = states.means.shape
    modes = moves.sources.shape[2]
    result = kalman.Mixtures(np.zeros((1, components)), np.zeros((1, components, d)), np.zeros((1, components, d, d)))
    means = np.empty((modes, d))
    covariances = np.empty((modes, d, d))
    weights = np.empty(modes)
    expected_mean = np.empty(d)
    expected_covariance = np.empty((d, d))
    scratch = np.empty((2, d, d))

    for row in range(len(node) - 2, -1, -1):
        if not goes_on[row]:
            continue
        result.chances.fill(0.0)
        for into in range(components):
            first = into - into % modes
            transition = moves.transitions[row, into]
            for mode in range(modes):
                mean = means[mode]
                covariance = covariances[mode]
                kalman.copy_gaussian(
                    mean, covariance, states.means[row, first + mode], states.covariances[row, first + mode]
                )
                kalman.copy_gaussian(
                    expected_mean,
                    expected_covariance,
                    predicted.means[node[row + 1], into],
                    predicted.covariances[node[row + 1], into],
                )
                if modes > 1:  # the filter predicted the mixture of the modes, and this is just one of them
                    _add_moved(expected_mean, expected_covariance, transition, mean, covariance, 1.0, scratch[0])
                    _add_moved(
                        expected_mean,
                        expected_covariance,
                        transition,
                        moves.means[row, into],
                        moves.covariances[row, into],
                        -1.0,
                        scratch[0],
                    )
                log_density = _step_back(
                    mean,
                    covariance,
                    transition,
                    expected_mean,
                    expected_covariance,
                    states.means[row + 1, into],
                    states.covariances[row + 1, into],
                    scratch,
                )
                weights[mode] = np.log(moves.sources[row, into, mode]) + log_density
            _normalize_logs(weights)
            for mode in range(modes):
                weight = (states.chances[row + 1, into] + 1e-200) * weights[mode]
                _add(result, 0, first + mode, weight, means[mode], covariances[mode])
        for component in range(components):
            states.chances[row, component] = result.chances[0, component]
            kalman.copy_gaussian(
                states.means[row, component],
                states.covariances[row, component],
                result.means[0, component],
                result.covariances[0, component],
            )


@lean_inline
def _step_back(
    mean: Floats,
    covariance: Floats,
    transition: Floats,
    expected_mean: Floats,
    expected_covariance: Floats,
    later_mean: Floats,
    later_covariance: Floats,
    scratch: Floats,
) -> float:
    """Smooths a Gaussian in place, and returns the log density of the later mean, up to a constant.

    With S = L L' as the expected covariance, the gain P F' inv(S) is A inv(L), where A = P F' inv(L)'. The expected
    mean and covariance are overwritten.
    """
    d = len(mean)
    root = expected_covariance
    gaussian.cholesky(root, root, d)
    gains = scratch[0]  # A
    spread = scratch[1]  # it becomes inv(L) later_covariance inv(L)' - I
    for a in range(d):
        expected_mean[a] = later_mean[a] - expected_mean[a]
        for b in range(d):
            spread[a, b] = later_covariance[a, b]
            gains[a, b] = 0.0
            for c in range(d):
                gains[a, b] += covariance[a, c] * transition[b, c]
        gaussian.whiten(root, gains[a], d)
        gaussian.whiten(root, spread[a], d)
    log_density = -gaussian.whiten(root, expected_mean, d) / 2
    for a in range(d):
        gaussian.whiten(root, spread[:, a], d)
        spread[a, a] -= 1
        log_density -= np.log(root[a, a])
    _add_moved(mean, covariance, gains, expected_mean, spread, 1.0, root)
    return log_density


@lean_inline
def _add_moved(
    mean: Floats,
    covariance: Floats,
    matrix: Floats,
    other_mean: Floats,
    other_covariance: Floats,
    sign: float,
    half: Floats,
) -> None:
    """Adds `sign` times M m to a mean, and times M P M' to a covariance. `half` is room for M P."""
    d = len(mean)
    for a in range(d):
        for b in range(d):
            mean[a] += sign * matrix[a, b] * other_mean[b]
            half[a, b] = 0.0
            for c in range(d):
                half[a, b] += matrix[a, c] * other_covariance[c, b]
    for a in range(d):
        for b in range(a + 1):
            for c in range(d):
                covariance[a, b] += sign * half[a, c] * matrix[b, c]
            covariance[b, a] = covariance[a, b]


@lean_inline
def _add(sums: kalman.Mixtures, row: int, component: int, weight: float, mean: Floats, covariance: Floats) -> None:
    """Merge a Gaussian into a component."""
    total = sums.chances[row, component]
    sum_mean = sums.means[row, component]
    sum_covariance = sums.covariances[row, component]
    if total == 0:
        kalman.copy_gaussian(sum_mean, sum_covariance, mean, covariance)
    else:
        gaussian.merge(sum_mean, sum_covariance, mean, covariance, weight / (total + weight), len(mean))
    sums.chances[row, component] += weight


@lean_inline
def _normalize_logs(weights: Floats) -> None:
    """From logarithms to probabilities, in place."""
    greatest = -np.inf
    for weight in weights:
        greatest = max(greatest, weight)
    total = 0.0
    for n in range(len(weights)):
        weights[n] = np.exp(weights[n] - greatest)
        total += weights[n]
    for n in range(len(weights)):
        weights[n] /= total
