"""`nbp`: nonparametric belief propagation.

Each robot at each step is a node of a graphical model. Ranges join it to its neighbours, and the motion model joins it
to itself at the steps before and after. A node's belief is a set of samples, so it can be a ring or have several modes.
Nodes pass `messages` to each other for a few iterations at each step. Phase I localizes the network at the first step,
and phase II tracks it from there.

The source is Schiff, Sudderth and Goldberg, "Nonparametric belief propagation for distributed tracking of robot
networks with noisy inter-distance measurements" (2009).
"""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, method
from workbench.arrays import Floats
from workbench.problems import cooperative
from workbench.toolkit import particles

from .ambiguity import Ambiguities
from .dynamics import Dynamics, height_warnings, ranges_at, warn_of_motion
from .epochs import Epoch, Epochs
from .messages import FUTURE, PAST, Belief, product, propagate, range_message, time_message
from .mixtures import Mixture
from .network import Network
from .rigidity import estimate_with_ambiguities

# Without a time message, a robot draws so many times more: rings cross in little of their length, so most are wasted.
FIRST_OVERSAMPLING = 3


@dataclass
class TimeSlice:
    """The graphical model at one step.

    Attributes:
        epoch: Its measurements.
        ranges: For each robot, its ranges by neighbour.
        time_messages: For each robot, its time messages by sender.
        beliefs: For each robot that a message has reached, its belief.
    """

    epoch: Epoch
    ranges: dict[int, dict[int, float]] = field(default_factory=dict)
    time_messages: dict[int, dict[int, Mixture]] = field(default_factory=dict)
    beliefs: dict[int, Belief] = field(default_factory=dict)


@method("nbp", problem="cooperative", online=True, label="NBP")
def nonparametric_belief_propagation(
    data: cooperative.Observations,
    rng: Generator,
    *,
    samples: Annotated[
        int, Field(ge=10, le=10_000, description="M: the samples of a belief."), SearchRange(50, 800, log=True)
    ] = 200,
    oversampling: Annotated[int, Field(ge=1, le=100, description="k: the draws for each sample.")] = 3,
    iterations: Annotated[int, Field(ge=1, description="At each step of phase II."), SearchRange(1, 4)] = 2,
    first_iterations: Annotated[int, Field(ge=0, description="Of phase I, before the first of tracking.")] = 5,
    schedule: Literal["filter", "smooth"] = "filter",
    agility: Annotated[
        float, Field(gt=0, description="The motion's noise, in typical steps."), SearchRange(0.25, 8, log=True)
    ] = 2.0,
    slip: Annotated[
        float, Field(gt=0, description="The odometry's noise, in its stated sigmas."), SearchRange(0.5, 8, log=True)
    ] = 2.0,
    range_scale: Annotated[float, Field(gt=0, description="What a true distance of 1 reads, if that is known.")] = 1.0,
    beliefs: Annotated[bool, Field(description="Also give the tables samples and iterations.")] = False,
) -> Estimate:
    """The paper's method: localize the network, then track it, by passing Gaussian mixtures."""
    data = replace(data, ranges=data.ranges / range_scale)
    # Messages in time need some motion, so all the ranges of a static network make one slice.
    is_merged = not data.speed and len(data.grid) > 1
    scans = [data.at_once()] if is_merged else data.by_time()
    whole = Network.of(data.with_unheard(), planar=True) if is_merged or schedule == "smooth" else None
    gatherer = Epochs(data, whole)
    epochs = [epoch for time, scan in scans for epoch in gatherer.take(time, scan)]
    epochs += gatherer.finish()
    network = gatherer.network

    propagation = BeliefPropagation(network, Dynamics(network.step_length, agility, slip), samples, oversampling, rng)
    propagation.filter(epochs, first_iterations + 1, iterations, keep_slices=beliefs or schedule == "smooth")
    if schedule == "smooth":
        propagation.smooth(iterations)

    means = np.reshape(propagation.means, (len(epochs), network.robots, 2))
    radii = np.reshape(propagation.radii, means.shape[:2])
    if whole is None or not epochs:
        estimate = _online_estimate(network, epochs, means, radii)
    else:
        # A robot that has no belief is put at the centre of the anchors, with a radius that covers the network.
        estimate = estimate_with_ambiguities(network, np.nan_to_num(means), np.nan_to_num(radii, nan=whole.extent))
        estimate.lag = math.inf
    estimate.warnings += height_warnings(network, "nbp")
    warn_of_motion(estimate, network, "nbp")
    if beliefs and network.robots:
        positions = np.array([propagation.sample_positions(time_slice) for time_slice in propagation.slices])
        estimate.tables["samples"] = network.table(positions).dropna()
        means = np.swapaxes(propagation.means_by_iteration, 1, 2)
        estimate.tables["iterations"] = network.table(means, iteration=np.arange(iterations + 1))
    return estimate


def _online_estimate(network: Network, epochs: list[Epoch], means: Floats, radii: Floats) -> Estimate:
    """From the means (steps, robots, 2) and the radii (steps, robots). A robot has no row before it joins."""
    ambiguities = Ambiguities()
    ambiguous = np.zeros(radii.shape, bool)
    for epoch in epochs:
        joined = np.s_[epoch.step, : epoch.network.robots]
        radii[joined], ambiguous[joined] = ambiguities.flag(epoch, means[joined], radii[joined])
    estimate = network.estimate(means, radius95=radii, ambiguous=ambiguous)
    estimate.tracks = estimate.tracks.dropna()
    estimate.warnings += ambiguities.warnings
    return estimate


class BeliefPropagation:
    """The schedule of the messages, and the estimates that they lead to.

    Args:
        network: That of the last epoch, for the anchors and the size of the results.
        dynamics: The motion model.
        samples: M, the number of samples in a belief.
        oversampling: k, the number of draws for each sample.
        rng: For all draws.

    Attributes:
        means: For each step, the estimated positions (robots, 2), with NaN for a robot that has no belief.
        radii: For each step, their `radius95` (robots,).
        slices: The time slices, if they are kept.
        means_by_iteration: If the slices are kept, the means (robots, 2) at each step, before the filter's first
            iteration and after each one. At the first step, all are the result of phase I.
    """

    def __init__(self, network: Network, dynamics: Dynamics, samples: int, oversampling: int, rng: Generator) -> None:
        self._network = network
        self._dynamics = dynamics
        self._samples = samples
        self._oversampling = oversampling
        self._rng = rng
        self._anchor_beliefs = [Belief(np.tile([x, y, 0, 0], (samples, 1))) for x, y in network.anchors]

        self.means: list[Floats] = []
        self.radii: list[Floats] = []
        self.slices: list[TimeSlice] = []
        self.means_by_iteration: list[list[Floats]] = []

    def filter(self, epochs: list[Epoch], first_iterations: int, iterations: int, *, keep_slices: bool) -> None:
        """Pass forward through the steps, with `first_iterations` at the first and `iterations` at each later one."""
        previous = None
        for epoch in epochs:
            current = TimeSlice(epoch)
            if previous is not None:
                self._send_forward(previous, current)
            self._add_measurements(current)

            means = []
            for _ in range(first_iterations if epoch.step == 0 else iterations):
                if keep_slices:
                    means.append(self._mean_positions(current))
                self._iterate(current)
            mean, radius = self._estimates(current)
            self.means.append(mean)
            self.radii.append(radius)

            if keep_slices:
                means.append(self._mean_positions(current))
                if epoch.step == 0:
                    means = [means[-1]] * (iterations + 1)
                self.means_by_iteration.append(means)
                self.slices.append(current)
            previous = current

    def smooth(self, iterations: int) -> None:
        """Pass backward through the slices that the filter has kept."""
        for step in reversed(range(len(self.slices) - 1)):
            current = self.slices[step]
            self._send_backward(self.slices[step + 1], current)
            for _ in range(iterations):
                self._iterate(current)
            self.means[step], self.radii[step] = self._estimates(current)

    def sample_positions(self, time_slice: TimeSlice) -> Floats:
        """(robots, samples, 2), with NaN for a robot that has no belief."""
        positions = np.full((self._network.robots, self._samples, 2), np.nan)
        for robot, belief in time_slice.beliefs.items():
            positions[robot] = belief.samples[:, :2]
        return positions

    def _mean_positions(self, time_slice: TimeSlice) -> Floats:
        means = self.sample_positions(time_slice).mean(axis=1)
        return np.asarray(np.nan_to_num(means))

    def _estimates(self, time_slice: TimeSlice) -> tuple[Floats, Floats]:
        positions = self.sample_positions(time_slice)
        means = positions.mean(axis=1)
        return means, particles.radius95(positions, means, strictly=True)

    def _send_forward(self, earlier: TimeSlice, later: TimeSlice) -> None:
        """Send time messages to the next step, and make the predictions its first beliefs."""
        transition = self._dynamics.transition(later.epoch)
        beliefs = dict(earlier.beliefs)
        for robot, known in self._dynamics.first_headings(later.epoch).items():
            headings = self._rng.normal(known.mean, known.sigmas, (self._samples, 2))
            beliefs[robot] = Belief(np.hstack([beliefs[robot].samples[:, :2], headings]))

        for robot, belief in beliefs.items():
            message = time_message(belief, FUTURE, transition, robot, self._rng)
            prediction = propagate(belief.samples, FUTURE, transition, robot, self._rng)
            later.time_messages[robot] = {PAST: message}
            later.beliefs[robot] = Belief(prediction)

    def _send_backward(self, later: TimeSlice, earlier: TimeSlice) -> None:
        transition = self._dynamics.transition(later.epoch)
        for robot, belief in later.beliefs.items():
            messages = earlier.time_messages.setdefault(robot, {})
            messages[FUTURE] = time_message(belief, PAST, transition, robot, self._rng)

    def _add_measurements(self, time_slice: TimeSlice) -> None:
        """Give a slice its ranges, and its known poses, which take the place of the messages from the past."""
        epoch = time_slice.epoch
        for robot, known in self._dynamics.known_states(epoch).items():
            message = Mixture.of(known.mean[None], np.zeros(1), known.sigmas)
            samples = self._rng.normal(known.mean, known.sigmas, (self._samples, 4))
            time_slice.time_messages[robot] = {PAST: message}
            time_slice.beliefs[robot] = Belief(samples)

        mean_states = np.full((epoch.network.robots, 4), np.nan)
        if epoch.moves is not None:
            for robot, belief in time_slice.beliefs.items():
                mean_states[robot] = belief.samples.mean(axis=0)
        ranges = ranges_at(epoch, mean_states)

        for (robot, neighbour), distance in zip(epoch.ends.tolist(), ranges.tolist(), strict=True):
            time_slice.ranges.setdefault(robot, {})[neighbour] = distance
            if neighbour < epoch.network.robots:
                time_slice.ranges.setdefault(neighbour, {})[robot] = distance

    def _iterate(self, time_slice: TimeSlice) -> None:
        """One iteration of the serial schedule: update each robot in turn, from its neighbours' latest beliefs.

        Robots that have no belief yet come last, beginning with the one that has the most neighbours with beliefs. A
        robot that is updated too early gets a vague belief, and a few samples of that would soon pass for certainty.
        """
        for robot in sorted(time_slice.beliefs):
            self._update(time_slice, robot)

        waiting = sorted(set(time_slice.ranges) - set(time_slice.beliefs))
        while waiting:
            counts = [len(self._neighbour_beliefs(time_slice, robot)) for robot in waiting]
            if max(counts) == 0:
                break
            robot = waiting.pop(int(np.argmax(counts)))
            self._update(time_slice, robot)

    def _neighbour_beliefs(self, time_slice: TimeSlice, robot: int) -> dict[int, Belief]:
        """The beliefs of those of a robot's neighbours that have one."""
        robots = time_slice.epoch.network.robots
        beliefs = {}
        for node in time_slice.ranges.get(robot, {}):
            belief = time_slice.beliefs.get(node) if node < robots else self._anchor_beliefs[node - robots]
            if belief is not None:
                beliefs[node] = belief
        return beliefs

    def _update(self, time_slice: TimeSlice, robot: int) -> None:
        """Replace a robot's belief by the product of its messages."""
        model = self._network.data.model
        heights = time_slice.epoch.network.known_heights
        messages = dict(time_slice.time_messages.get(robot, {}))
        oversampling = self._oversampling
        if not messages:
            oversampling *= FIRST_OVERSAMPLING

        for node, belief in self._neighbour_beliefs(time_slice, robot).items():
            distance = time_slice.ranges[robot][node]
            rise = 0.0 if heights is None else heights[robot] - heights[node]
            messages[node] = range_message(belief, robot, distance, model.sigma, model.range_limit, self._rng, rise)

        if set(messages) <= {PAST}:  # then the belief is the prediction, as it stands
            return
        velocity_sigma = self._dynamics.prior_sigma(time_slice.epoch.network, robot)
        time_slice.beliefs[robot] = product(messages, self._samples, oversampling, velocity_sigma, self._rng)
