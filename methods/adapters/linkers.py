"""`linking` methods on `multitarget` data.

A linker joins points into chains, and knows nothing of noise, misses or clutter. The adapter supplies those from the
model, with any value that is not stated fitted as it is for the filters:

1. `fusion` makes frames of features from the scans.
2. The gate holds 99% of the steps that a new target's features would take, with their noise.
3. The linker runs, and `lengths` says which of its chains are too short to be targets.
4. A track has a row at every scan from its first detection to its last, on the straight line between two features.

Nothing is smoothed, so a track is as noisy as its detections, and its `radius95` says so. `scatter` checks that noise.
"""

import numpy as np
import pandas as pd

from workbench import Dataset, Estimate, Guest, InputError, adapter
from workbench.arrays import Floats, Ints
from workbench.problems.multitarget import Observations, Parts
from workbench.toolkit import gaussian
from workbench.toolkit.association import NONE
from workbench.toolkit.geometry import EquidistantChart

from ..multitarget.completing import completed
from .answers import track_numbers
from .fusion import GATE_PROBABILITY, Features, fuse
from .lengths import are_targets
from .scatter import excess_variance, interpolated, wandering

GATE_DRAWS = 10_000  # which give the gate to about 1%
TOLERATED_EXCESS = 2  # of the variance; beyond it, radius95 would cover under 78%


@adapter("detections-as-features", problem="multitarget", to="linking")
def detections_as_features(data: Observations, guest: Guest) -> Estimate:
    """Link the detections within the model's gate, drop short chains as clutter, and fill the gaps."""
    if not len(data.points):
        return data.estimate([], [], [], labels=[], sizes=None if data.sizes is None else [])
    rows, warnings = _located_rows(data)
    complete, fitted, _ = completed(data)
    parts = complete.parts()
    located = complete.take(rows)

    rng = np.random.default_rng(0)  # the gate is a property of the model, and so is the same in every run
    moves = _moves(parts, rng)
    velocity_variance = float(np.mean(moves**2)) / parts.step**2
    features = fuse(located, located.noise(), velocity_variance)
    max_speed = _max_speed(located, features, moves / parts.step, rng)

    dataset = _as_linking(located, features, max_speed)
    answer = guest.run(dataset, located.rows[features.first])
    chain = track_numbers(answer, dataset, max_speed * features.step)

    if guest.options.get("min_length", 1) == 1:  # or else the linker has dropped those that the user wants dropped
        chain = _without_clutter(located, features, chain)

    excess = excess_variance(features, chain, parts.motion)
    if excess > TOLERATED_EXCESS:
        features = features._replace(noise=excess * features.noise)
        warnings.append(
            f"the chains scatter {np.sqrt(excess):.1f} times as much as the model's noise allows, so radius95 is "
            "widened; the gate is probably too tight as well, which breaks tracks up: check sigma"
        )

    estimate = _estimate(complete, parts, features, chain, rows, velocity_variance)
    estimate.fitted = fitted | {"max_speed": max_speed} | ({"linker": answer.fitted} if answer.fitted else {})
    estimate.diagnostics = answer.diagnostics
    # Advice on the gate is not for the user, who has not set it; and among clutter, few detections should be linked.
    estimate.warnings = warnings + [message for message in answer.warnings if "max_speed" not in message]
    if estimate.tracks.empty:
        estimate.warnings.append("no chain is long enough to be a target: all the detections look like clutter")
    return estimate


def _located_rows(data: Observations) -> tuple[Ints, list[str]]:
    """The detections that are points, with a warning of the others."""
    is_located = data.readings.located
    sensors = np.unique(data.sensor[~is_located])
    readings = " or ".join(dict.fromkeys(" and ".join(data.sensors.measures[sensor]) for sensor in sensors))
    if not is_located.any():
        raise InputError(
            f"a linker joins points, and {readings} alone gives none; it would need a position, or a range with a "
            "bearing, in each detection. The multitarget methods take these readings as they are"
        )
    unused = np.sum(~is_located)
    warnings = [f"{unused} detections are not used, since a linker joins points, and {readings} alone gives none"]
    return np.flatnonzero(is_located), warnings if unused else []


def _moves(parts: Parts, rng: np.random.Generator) -> Floats:
    """(draws, d) how far new targets go in a step."""
    motion = parts.motion
    states = parts.birth.sample(GATE_DRAWS, motion, rng)
    modes = rng.integers(len(motion.modes), size=len(states))
    return (motion.sample(states, parts.step, rng, modes) - states)[:, : motion.dimensions]


def _max_speed(data: Observations, features: Features, velocities: Floats, rng: np.random.Generator) -> float:
    """The gate, over the time between frames. A step has the noise of both its ends, and a large box moves faster."""
    # A radar's clutter may reach far beyond the targets' region, and its noise grows with the range.
    is_inside = np.all((data.points >= data.region[:, 0]) & (data.points <= data.region[:, 1]), axis=1)
    detection = rng.choice(np.flatnonzero(is_inside | ~is_inside.any()), len(velocities))
    roots = gaussian.square_root(2 * features.noise[features.feature[detection]])
    errors = np.einsum("nab,nb->na", roots, rng.standard_normal(velocities.shape))
    apparent_velocities = data.scale[detection, None] * velocities + errors / features.step
    return float(np.quantile(np.linalg.norm(apparent_velocities, axis=1), GATE_PROBABILITY))


def _as_linking(data: Observations, features: Features, max_speed: float) -> Dataset:
    positions = EquidistantChart(data.space, data.origin).restore(features.points[:, :2])
    table = pd.DataFrame(positions, columns=list(data.space.columns)).assign(time=features.frame_times)
    if data.dimensions == 3:
        table["z"] = features.points[:, 2]
    if data.sizes is not None:
        table["radius"] = np.sqrt(data.sizes[features.first, :2].prod(axis=1)) / 2
    return Dataset("linking", {"detections": table}, {"max_speed": max_speed, "exact_times": True}, name="the features")


def _without_clutter(data: Observations, features: Features, chain: Ints) -> Ints:
    """Each feature's `chain` (m,), with `NONE` for those that are too short."""
    looking = data.scans.sensor[np.isin(data.scans.sensor, data.sensor)]
    clutter_share = float(data.sensors.clutter_rate[looking].sum() / len(data.points))
    densities = (data.sensors.clutter_rate[data.sensor] * data.uniform)[features.first]

    is_chained = chain != NONE
    lengths = np.bincount(chain[is_chained])
    mean_densities = np.bincount(chain[is_chained], densities[is_chained]) / lengths
    targets = np.flatnonzero(are_targets(lengths, mean_densities, clutter_share))
    return np.where(np.isin(chain, targets), chain, NONE)


def _estimate(
    data: Observations,
    parts: Parts,
    features: Features,
    chain: Ints,
    rows: Ints,
    velocity_variance: float,
) -> Estimate:
    """The tracks of each feature's `chain` (m,). The features are of some `rows` of the detections."""
    labels = np.full(len(data.points), NONE)
    labels[rows] = chain[features.feature]
    track, times = _lifetimes(data, labels)
    before, after = _neighbours(chain, features.times, track, times)
    spans = features.times[after] - features.times[before]
    shares = np.divide(times - features.times[before], spans, out=np.zeros(len(times)), where=spans > 0)
    points, covariances = interpolated(features, before, after, shares)

    # The target may have left the line since the nearest feature; and beyond a chain's end its velocity is not known.
    gaps = np.minimum(np.abs(times - features.times[before]), np.abs(features.times[after] - times))
    unseen = np.flatnonzero(gaps > 0)
    if len(unseen):
        covariances[unseen] += wandering(parts.motion, points[unseen], gaps[unseen])
        covariances += np.where(spans > 0, 0, velocity_variance * gaps**2)[:, None, None] * np.eye(data.dimensions)

    sizes = None
    if data.sizes is not None:  # the nearer feature's, since a heading between two may be neither's
        sizes = data.sizes[rows][features.first[np.where(shares < 0.5, before, after)]]
    return data.estimate(track, times, points, covariances, labels=labels, sizes=sizes)


def _lifetimes(data: Observations, labels: Ints) -> tuple[Ints, Floats]:
    """The track and the time of each row: every scan from a track's first detection to its last."""
    scan_times = np.unique(data.scans.times)
    instants = pd.Series(np.searchsorted(scan_times, data.times))[labels != NONE]
    spans = instants.groupby(labels[labels != NONE]).agg(["min", "max"])
    counts = (spans["max"] - spans["min"] + 1).to_numpy(np.int64)
    places = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    track = np.repeat(spans.index.to_numpy(np.int64), counts)
    return track, scan_times[np.repeat(spans["min"].to_numpy(np.int64), counts) + places]


def _neighbours(chain: Ints, feature_times: Floats, track: Ints, times: Floats) -> tuple[Ints, Ints]:
    """The features of each row's track that come just before and after it. Beyond an end, both are that end."""
    order = np.lexsort((feature_times, chain))
    keys = chain[order] + 1j * feature_times[order]  # NumPy orders complex numbers by their real parts first
    after = np.searchsorted(keys, track + 1j * times)
    first = np.searchsorted(chain[order], track)
    last = np.searchsorted(chain[order], track, side="right") - 1
    return order[np.maximum(after - 1, first)], order[np.minimum(after, last)]
