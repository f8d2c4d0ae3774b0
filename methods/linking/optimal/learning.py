"""The model of `odds`, fitted to the links of the last pass. Vectors are complex numbers: east + i north."""

import math

import numpy as np
import pandas as pd

from workbench.arrays import Bools, Floats, Ints
from workbench.problems import linking
from workbench.toolkit.association import FramePairs
from workbench.toolkit.gaussian import ROOT_TWO_PI

from . import noise, tuned
from .flow import Votes
from .odds import END, Law, Links, Model, find_overlaps


class Learner:
    """What stays the same from pass to pass. Each model that it returns takes the place of the one before.

    Args:
        data: The detections.
        pairs: Those within the gate.
        frames: The most that a link may span.
        votes: Those of the pairs, for a flow to start from.
    """

    def __init__(self, data: linking.Observations, pairs: FramePairs, frames: int, votes: Votes | None = None) -> None:
        self.pairs = pairs
        self.frames = frames
        self.gate = data.max_speed * data.step
        count = len(data.times)
        radius = np.nan_to_num(data.radius)
        clear = np.full((2, len(data.times)), np.inf)
        shared = find_overlaps(pairs, radius, *clear) / count
        self.overlap = min(tuned.LEAST_OVERLAP + (shared / tuned.COMMON_OVERLAP) ** 2, 1.0)
        known = self.starts = np.zeros(count, END)
        known["frame"], known["time"] = pairs.frame, (data.times - data.times.min()) / data.step
        known["stretch"] = np.sqrt(pairs.stretch)
        known["area"] = radius**2
        known["mobility"] = 1
        known["log_radius"], known["log_amplitude"] = _logs(data.radius), _logs(np.abs(data.amplitude))
        self.ends = known.view(float).copy().view(END)  # which is faster than copying field by field
        self.starts["clear"], self.ends["clear"] = clear

        points = data.space.cartesian(data.positions)
        points = points - points.min(axis=0)
        self.cell, cells = _cells(points, tuned.CELL * self.gate)
        self.region = _cells(points, tuned.REGION * self.gate)[0]
        nearby = (np.bincount(self.cell)[self.cell] + count / cells) / 2 * np.bincount(data.kind)[data.kind] / count
        self.per_area = nearby / (np.count_nonzero(np.bincount(pairs.frame)) * (tuned.CELL * self.gate) ** 2)
        self.flow = np.zeros(count, complex)
        self.in_space = np.ptp(pairs.heights) > 0
        if votes is not None and len(votes.source):
            self.flow = votes.flow(*(_cells(points, side * self.gate)[0] for side in tuned.VOTE_CELLS))

    def first_guess(self) -> Model:
        """Links to the next frames alone, with little to choose between them but distance."""
        frames = 1 if self.frames <= tuned.LONG_SEARCH else self.frames
        scale = (tuned.VOTED_SCALE if self.flow.any() else tuned.FIRST_SCALE) * self.gate
        law = Law(
            np.full(frames, 1 / frames),
            scale,
            tuned.FREEDOMS[0],
            tuned.FIRST_GROWTH,
            tuned.FIRST_CHANGES,
            tuned.FIRST_JUMPS,
            tuned.JUMP_SCALE * self.gate,
            1.0,
            tuned.FIRST_SCALE * self.gate * self.in_space,
        )
        density = self._density(law)
        self.starts["odds"], self.ends["odds"] = tuned.FIRST_ODDS, tuned.FIRST_ODDS / density
        for side in (self.starts, self.ends):
            side["east"], side["north"] = self.flow.real, self.flow.imag
        return Model(self.starts, self.ends, law, density)

    def fit(self, links: Links, branches: Ints | None = None, *, gaps_tried: bool) -> Model:
        """The model that explains some links best.

        Args:
            links: A matching.
            branches: (2, k) the further links of splits and merges.
            gaps_tried: Whether the model that they came from allowed gaps.
        """
        starts = self.starts
        ends = self.ends
        count = len(self.starts)
        source = links.source.astype(np.int64)
        target = links.target.astype(np.int64)
        elapsed = starts["time"][target] - starts["time"][source]
        shift = self.pairs.shift[links.pair].astype(np.float64) @ np.array([1, 1j])
        drift = self.flow + self._drift(source, shift - self.flow[source] * elapsed, elapsed)

        # Each detection's own velocity, less the drift: over the links before it, and over those after it.
        excess = shift - drift[source] * elapsed
        before = _velocities(count, target, source, excess, elapsed)
        after = _velocities(count, source, target, excess, elapsed)
        few = np.arange(0, len(source), 1 + len(source) // tuned.SAMPLE)
        i = source[few]
        j = target[few]
        guess = (before[i] + after[j]) / 2 * elapsed[few]
        memory = self._memory(excess[few], guess)
        for side, own in ((starts, before), (ends, after)):
            velocity = drift + memory * own
            side["east"], side["north"] = velocity.real, velocity.imag

        sizes = np.log(np.abs(excess) / (elapsed + tuned.SHORTEST) ** tuned.GROWTHS[0] + tuned.LEAST_STEP * self.gate)
        starts["mobility"], ends["mobility"] = self._mobility(source, target, sizes)
        misfit = (excess[few] - memory * guess) / np.sqrt(starts["mobility"][i] * ends["mobility"][j])

        # A detection that has a past is likelier to have a future than one that has none, which may be clutter.
        edges = (source, target) if branches is None else np.hstack([[source, target], branches])
        goes_on, came = (np.bincount(side, minlength=count) > 0 for side in edges)
        frame = self.pairs.frame
        linked = (len(source) + 2) / (count + 2)
        starts["odds"] = _odds(goes_on, came, frame < frame.max()) / starts["stretch"]

        steps = self._steps(np.hypot(misfit.real / starts["stretch"][i], misfit.imag), elapsed[few])
        radius, amplitude = (_change_scale(ends[name][j] - starts[name][i]) for name in ("log_radius", "log_amplitude"))
        sure = links.jump @ (1 - np.exp(-links.log_odds))  # doubtful links count for less
        jumps = float(sure + tuned.JUMP_PRIOR[0]) / (len(source) + tuned.JUMP_PRIOR[1])
        gaps = self._gaps(frame[j] - frame[i], gaps_tried)
        rise = self._rise(source, target, elapsed, steps[2])
        law = Law(gaps, *steps, (radius, amplitude), jumps, tuned.JUMP_SCALE * self.gate, self.overlap, rise)
        density = self._density(law)
        ends["odds"] = _odds(came, goes_on, frame > 0) / (density * linked)
        return Model(starts, ends, law, density)

    def rivals(self, model: Model) -> float:
        """How many other detections are, on average, as near to where a link should end as its own end is."""
        law = model.law
        widths = [model.law.rise] * bool(model.law.rise)
        for name, change in zip(("log_radius", "log_amplitude"), law.changes, strict=True):
            widths += [change] * bool(np.isfinite(self.starts[name]).any())
        return float(model.density.mean() * 2 * np.pi * law.scale**2 * np.prod(np.divide(widths, noise.CHANGE_PEAK)))

    def _density(self, law: Law) -> Floats:
        """(n,) of detections like each, in a frame."""
        values = self.starts["log_radius"], self.starts["log_amplitude"], self.pairs.heights
        return np.asarray(self.per_area / np.exp(sum(map(_surprisal, values, (*law.changes, law.rise)))))

    def _rise(self, source: Ints, target: Ints, elapsed: Floats, growth: float) -> float:
        """The scale of `Law`, once each detection has the upward velocity to expect."""
        if not self.in_space:
            return 0.0
        count = len(self.starts)
        rise = self.pairs.heights[target] - self.pairs.heights[source]
        drift = self._drift(source, rise + 0j, elapsed)
        excess = rise - drift[source] * elapsed
        before, after = (_velocities(count, *ends, excess, elapsed) for ends in ((target, source), (source, target)))
        guess = (before[source] + after[target]) / 2 * elapsed
        memory = self._memory(excess, guess)
        self.starts["up"], self.ends["up"] = (drift + memory * before).real, (drift + memory * after).real
        sizes = np.abs(excess - memory * guess) / (elapsed + tuned.SHORTEST) ** growth
        sizes = np.append(sizes, [tuned.FIRST_SCALE * self.gate] * tuned.SCALE_WEIGHT)
        return max(float(np.quantile(sizes, 0.75)) / noise.CHANGE_QUARTILE, tuned.LEAST_SCALE * self.gate)

    def _drift(self, source: Ints, shift: np.ndarray, elapsed: Floats) -> np.ndarray:
        """The mean velocity in each detection's cell, drawn towards its region's and the whole's."""
        drift = np.full(len(self.cell), shift.sum() / (elapsed.sum() + tuned.WHOLE_WEIGHT))
        for cell in (self.region, self.cell):
            size = cell.max() + 1
            rest = shift - drift[source] * elapsed
            total = np.bincount(cell[source], rest.real, size) + 1j * np.bincount(cell[source], rest.imag, size)
            drift = drift + (total / (np.bincount(cell[source], elapsed, size) + tuned.LOCAL_WEIGHT))[cell]
        return drift

    def _memory(self, steps: np.ndarray, guesses: np.ndarray) -> float:
        """The share of a track's velocity that shows in its next step, by a regression that discounts long ones."""
        weight = 1 / (np.abs(steps) ** 2 + np.abs(guesses) ** 2 + 2 * self._typical(np.abs(steps)) ** 2 + 1e-300)
        shared = weight @ (steps * guesses.conj()).real
        return float(np.clip(shared / (weight @ np.abs(guesses) ** 2 + 1), 0, 1))

    def _mobility(self, source: Ints, target: Ints, sizes: Floats) -> tuple[Floats, Floats]:
        """The size of step to expect after and before each detection, from the logs of its cell's and its track's."""
        sizes = sizes - (sizes.mean() if len(sizes) else 0)
        cell = self.cell[source]
        cells = self.cell.max() + 1
        counts = np.bincount(cell, minlength=cells) + tuned.CELL_MOBILITY_WEIGHT
        local = (np.bincount(cell, sizes, cells) / counts)[self.cell]
        own = sizes - local[source]
        (before, after) = np.zeros((2, len(local)))
        before[target] = own
        after[source] = own
        sides = (before[source] + after[target]) / 2
        memory = np.clip(own @ sides / (sides @ sides + tuned.TRACK_MOBILITY_WEIGHT), 0, 1)
        return np.exp(local + memory * before), np.exp(local + memory * after)

    def _steps(self, misfit: Floats, elapsed: Floats) -> tuple[float, int, float]:
        """The scale, freedom and growth of `Law`."""

        def fit(growth: float, freedom: int) -> tuple[float, float, float, int]:
            spread = (elapsed + tuned.SHORTEST) ** growth
            scale = max(self._typical(misfit / spread) / noise.median_step(freedom), tuned.LEAST_SCALE * self.gate)
            return noise.step_cost(misfit, scale * spread, freedom), growth, scale, freedom

        varied = np.sum(np.abs(elapsed - 1) > tuned.UNUSUAL_GAP) > tuned.FEWEST_UNUSUAL
        growth = min(fit(growth, tuned.FREEDOMS[0]) for growth in tuned.GROWTHS[: None if varied else 1])[1]
        freedoms = tuned.FREEDOMS[: None if len(misfit) > tuned.FEWEST_FOR_TAILS else 1]
        _, _, scale, freedom = min(fit(growth, freedom) for freedom in freedoms)
        return scale, freedom, growth

    def _gaps(self, frames: Ints, tried: bool) -> Floats:
        blinks = np.zeros(self.frames)
        longest = tuned.MAX_GAP + 1
        if self.frames > longest and np.median(np.append(frames, 1)) == 1:  # or else each frame has few of the tracks
            blinks[longest:] = 1 / np.arange(longest, self.frames)
            blinks *= (np.sum(frames > longest) + 1) / (len(frames) + tuned.P_MISS_PRIOR[1]) / blinks.sum()
            frames = frames[frames <= longest]
        skipped = float(np.sum(frames - 1))
        (missed, chances) = tuned.P_MISS_PRIOR
        p_miss = (skipped + missed) / (skipped + len(frames) + chances) if tried or skipped else tuned.FIRST_P_MISS
        gaps = (1 - p_miss) * p_miss ** np.arange(self.frames)
        gaps[1:] /= tuned.VACANCY
        return gaps + blinks

    def _typical(self, lengths: Floats) -> float:
        """Their median, in which the prior has a say while there are few."""
        return float(np.median(np.append(lengths, [tuned.FIRST_SCALE * self.gate] * tuned.SCALE_WEIGHT)))


def _logs(values: Floats) -> Floats | float:
    """NaN where they tell nothing."""
    logs = np.log(np.where(values > 0, values, np.nan))
    return logs if len(given := logs[~np.isnan(logs)]) and given.std() > 1e-9 else np.nan


def _surprisal(values: Floats, change: float) -> Floats | float:
    """Minus the log density of each among all, or 0 if there are none or `change` is 0.

    They are taken to spread at least as far as one of them changes, or else being alike would count against a link.
    """
    if not change or not len(given := values[~np.isnan(values)]):
        return 0.0
    spread = max(given.std(), tuned.LEAST_SPREAD * change)
    # A missing value is taken as typical of a new feature, so that it favours no link.
    z = np.minimum(np.abs(values - given.mean()) / spread, tuned.RAREST)
    return np.asarray(np.nan_to_num(z * z / 2 + math.log(ROOT_TWO_PI * spread)))


def _change_scale(changes: Floats) -> float:
    """Rounded values often do not change at all, so it comes from the upper quartile."""
    sizes = np.append(np.abs(changes[~np.isnan(changes)]), tuned.CHANGE_PRIOR)
    return max(float(np.quantile(sizes, 0.75)) / noise.CHANGE_QUARTILE, tuned.LEAST_CHANGE)


def _cells(points: Floats, side: float) -> tuple[Ints, int]:
    """The number of each point's cube among the occupied ones, and their count."""
    index = np.minimum(points / side, 2**20).astype(np.int64)
    cell, occupied = pd.factorize(index @ (2**21) ** np.arange(points.shape[1]))
    return cell, len(occupied)


def _velocities(count: int, near: Ints, far: Ints, excess: np.ndarray, elapsed: Floats) -> np.ndarray:
    """At each link's `near` end, the mean over that link and the one beyond its `far` end."""
    way = np.zeros(count, complex)
    time = np.zeros(count)
    way[near] = excess
    time[near] = elapsed
    way[near], time[near] = excess + way[far] * tuned.FAR_LINK, elapsed + time[far] * tuned.FAR_LINK
    return np.asarray(way / np.maximum(time, tuned.LEAST_TIME))


def _odds(outcome: Bools, given: Bools, possible: Bools) -> Floats:
    """For each detection, the odds of `outcome` among those that are like it in `given`."""
    counts = np.bincount((2 * given + outcome)[possible], minlength=4).reshape(2, 2) + np.array(tuned.END_PRIOR)
    return np.asarray((counts[:, 1] / counts[:, 0])[given.astype(np.int64)])
