"""The motion that all boxes share, when the camera turns, shakes or is jolted.

    a box's move in one frame = the camera's + its track's steady velocity + noise

The two are fitted by turns, by iteratively reweighted least squares: moves that fit badly get less weight, as under
Student's t. The camera's is shrunk by how little the tracks agree on it, so that a still camera stays still.

That needs links, and a jolt cuts them all. So jolts are found first, by laying each frame's boxes on the next's.
"""

import math

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.compiled import kernel, lean
from workbench.models import EdgeStates, follow_edges, new_edge_states, start_edges

from .solution import Solution
from .weighing import Terms

FITS = 4  # rounds of the robust fit
DEGREES_OF_FREEDOM = 4.0  # of its Student's t
SIGNIFICANCE = 3.0  # standard errors, by which the tracks' moves must agree for the camera to have moved
TINY = 1e-300  # keeps a frame or a track with no moves from dividing by zero
WITNESSES = 12  # boxes of a frame, by which a jolt is judged
PROPOSERS = 3  # those of them whose moves to each next box are tried


def camera_shifts(solution: Solution, jolts: Floats) -> Floats:
    """(frames, 2) how far everything has been moved by each frame, including the `jolts`, which are the same."""
    frame = solution.clip.frame
    heads = solution.heads
    heads = heads[solution.in_track[heads] & (frame[solution.successor[heads]] == frame[heads] + 1)]
    if not len(heads):
        return jolts
    moves = np.column_stack([_camera_moves(solution, heads, jolts[:, axis], axis) for axis in range(2)])
    return np.asarray(jolts + moves.cumsum(axis=0))


def _camera_moves(solution: Solution, heads: Ints, jolts: Floats, axis: int) -> Floats:
    """(frames,) on one axis, from the links that lead from `heads` to the very next frame."""
    clip = solution.clip
    tails = solution.successor[heads]
    frame = clip.frame[tails]
    track = solution.chains.track[heads]
    moves, variances = _box_moves(solution, heads, axis)
    jolt_moves = np.diff(jolts, prepend=0)
    moves = moves - jolt_moves[frame]

    speeds = solution.motion.values[f"speed_{'xy'[axis]}"] * clip.sizes[heads, 1]
    prior_precision = np.bincount(track, 1 / speeds**2) / np.maximum(np.bincount(track), 1) + TINY
    camera = np.zeros(clip.frame_count)
    weights = 1 / variances
    for _ in range(FITS):
        velocity = np.bincount(track, weights * (moves - camera[frame])) / (
            np.bincount(track, weights) + prior_precision
        )
        unexplained = moves - velocity[track]
        camera = _shrunk_means(frame, unexplained, weights, is_free=jolt_moves != 0)
        weights = 1 / (variances + (unexplained - camera[frame]) ** 2 / DEGREES_OF_FREEDOM)
    return camera


def _box_moves(solution: Solution, heads: Ints, axis: int) -> tuple[Floats, Floats]:
    """Each link's move, as the best weighted mean of its two edges' moves, and the variance of that."""
    clip = solution.clip
    tables = solution.terms.tables
    noise_factors = solution.terms.boxes.noise_factors
    tails = solution.successor[heads]
    step = round(1 / clip.tick)
    others = np.delete(tables.transitions[step, axis, :2], [0, 1, 2], axis=1)  # the poses and the limbs' speeds
    of_motion = tables.process_noises[step, axis, :2, :2] + others @ tables.first_covariances[axis, 3:, 3:] @ others.T
    covariances = of_motion + (noise_factors[heads] + noise_factors[tails])[:, None, None] * tables.noises[axis]
    precisions = np.linalg.inv(covariances).sum(axis=2)
    moves = np.sum(precisions * (clip.edges[tails, axis] - clip.edges[heads, axis]), axis=1) / precisions.sum(axis=1)
    return moves, solution.motion.squared_scales(clip.sizes[heads])[:, axis] / precisions.sum(axis=1)


def _shrunk_means(frame: Ints, moves: Floats, weights: Floats, is_free: Bools) -> Floats:
    """(frames,) each one's weighted mean move, under a Gaussian prior unless it `is_free`.

    The prior's variance is the covariance of two tracks' moves, and a mean's noise is the scatter that is left.
    """
    count = len(is_free)
    precision = np.bincount(frame, weights, count) + TINY
    sums = np.bincount(frame, weights * moves, count)
    products = (sums**2 - np.bincount(frame, (weights * moves) ** 2, count)) / precision
    pair_weights = precision - np.bincount(frame, weights**2, count) / precision
    products = products[~is_free]
    is_shaken = products.sum() > SIGNIFICANCE * np.linalg.norm(products) and pair_weights.max() > 1e-9 * precision.max()
    prior_variance = products.sum() / pair_weights[~is_free].sum() if is_shaken else 0.0
    scatter = max(np.mean(weights * (moves**2 - prior_variance)), TINY)
    shrinkage = prior_variance * precision / (prior_variance * precision + scatter)
    return np.asarray(sums / precision * np.where(is_free, 1.0, shrinkage))


def jolt_shifts(solution: Solution) -> Floats:
    """(frames, 2) how far jolts have moved everything by each frame. It needs no links.

    The prior has one jolt in the record, to anywhere in the region.
    """
    clip = solution.clip
    values = solution.motion.values
    spread = math.hypot(values["speed_x"], values["noise_sides"]) * clip.usual_height
    least_gain = math.log(clip.frame_count * (1 + clip.area / (2 * math.pi * spread**2)))
    per_frame = len(clip) / clip.frame_count
    log_intensities = clip.first_log_density + math.log(max(per_frame, 1))
    return np.asarray(_jolts(solution.terms, log_intensities, least_gain).cumsum(axis=0))


@kernel
def _jolts(terms: Terms, log_intensities: Floats, least_gain: float) -> Floats:
    """(frames, 2) the move into each. One is looked for where most boxes have none near them in the next frame."""
    starts = terms.frame_starts
    edges = terms.boxes.edges
    jolts = np.zeros((len(starts) - 1, 2))
    states = new_edge_states(1)
    scratch = np.empty((states.means.shape[2] + 1, states.means.shape[2]))
    move = np.zeros(2)
    for frame in range(1, len(jolts)):
        earlier = np.arange(starts[frame - 1], starts[frame], 1 + (starts[frame] - starts[frame - 1]) // WITNESSES)
        later = np.arange(starts[frame], starts[frame + 1])
        move[:] = 0.0
        best, matches = _overlay(terms, log_intensities, earlier, later, move, states, scratch)
        if 2 * matches > min(len(earlier), len(later)):
            continue
        best += least_gain
        for proposer in earlier[:PROPOSERS]:
            for box in later:
                for axis in range(2):
                    move[axis] = (edges[box, axis].sum() - edges[proposer, axis].sum()) / 2
                fit, matches = _overlay(terms, log_intensities, earlier, later, move, states, scratch)
                if fit > best and matches > 1 and 2 * matches > min(len(earlier), len(later)):
                    best = fit
                    jolts[frame, 0] = move[0]
                    jolts[frame, 1] = move[1]
    return jolts


@lean
def _overlay(
    terms: Terms, log_intensities: Floats, earlier: Ints, later: Ints, move: Floats, states: EdgeStates, scratch: Floats
) -> tuple[float, int]:
    """The log odds that some boxes, once moved, are the nearest later ones, over those that gain; and their number."""
    edges = terms.boxes.edges
    start = len(states.means) - 1
    total = 0.0
    matches = 0
    for head in earlier:
        least = np.inf
        nearest = -1
        for tail in later:
            distance = 0.0
            for axis in range(2):
                for edge in range(2):
                    distance += abs(edges[tail, axis, edge] - edges[head, axis, edge] - move[axis])
            if distance < least:
                least = distance
                nearest = tail
        if nearest < 0:
            break
        start_edges(terms.tables, terms.boxes, head, states, start)
        for axis in range(2):
            for edge in range(2):
                states.means[start, axis, edge] += move[axis]
        gap = min(terms.boxes.ticks[nearest] - terms.boxes.ticks[head], len(terms.tables.fading) - 1)
        log_density = follow_edges(terms.tables, terms.boxes, nearest, gap, states, start, start, scratch)
        if log_density > log_intensities[nearest]:
            total += log_density - log_intensities[nearest]
            matches += 1
    return total, matches
