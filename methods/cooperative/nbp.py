"""`nbp`: Schiff, Sudderth and Goldberg, "Nonparametric belief propagation for distributed tracking of robot networks
with noisy inter-distance measurements" (2009)."""

from dataclasses import dataclass, field, replace
from typing import Annotated, Literal

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.arrays import Floats
from workbench.problems import cooperative

from .dynamics import Dynamics, warn_of_heights
from .messages import FUTURE, PAST, Belief, moved, product, range_message, time_message
from .mixtures import Mixture
from .network import Network
from .rigidity import mark_unfixed


@dataclass
class Moment:
    """The network at one step. A robot has no belief until a message has reached it."""

    step: int
    links: dict[int, dict[int, float]] = field(default_factory=dict)  # each robot's ranges, by neighbour
    timed: dict[int, dict[int, Mixture]] = field(default_factory=dict)  # its time messages, by sender
    beliefs: dict[int, Belief] = field(default_factory=dict)


@method("nbp", problem="cooperative")
def nonparametric_belief_propagation(
    data: cooperative.Observations,
    rng: Generator,
    *,
    samples: Annotated[int, Field(ge=10, le=10_000, description="M: the samples of a belief.")] = 200,
    oversampling: Annotated[int, Field(ge=1, le=100, description="k: the draws for each sample.")] = 3,
    iterations: Annotated[int, Field(ge=1, description="At each step of phase II.")] = 2,
    first_iterations: Annotated[int, Field(ge=0, description="Of phase I, before the first of tracking.")] = 5,
    schedule: Literal["filter", "smooth"] = "filter",
    agility: Annotated[float, Field(gt=0, description="The motion's noise, in typical steps.")] = 2.0,
    slip: Annotated[float, Field(gt=0, description="The odometry's noise, in its stated sigmas.")] = 2.0,
    range_scale: Annotated[float, Field(gt=0, description="What a true distance of 1 reads, if that is known.")] = 1.0,
    beliefs: Annotated[bool, Field(description="Also give the tables samples and iterations.")] = False,
) -> Estimate:
    """The paper's method: localize the network, then track it, by passing Gaussian mixtures."""
    network = Network.of(data, causal=True, flat=True)
    network = replace(network, ranges=network.ranges / range_scale)
    solver = Propagation(Dynamics(network, agility, slip), samples, oversampling, rng)
    moments = list[Moment]()
    rounds = []
    summaries = np.empty((network.steps, len(network.names), 3))
    for t, rows in enumerate(network.by_step() if network.names else []):
        moment = Moment(t)
        if t:
            solver.send(moments[-1], moment, FUTURE)
        solver.begin(moment, rows)
        means = [solver.summarize(moment)[:, :2]]
        for _ in range(iterations if t else first_iterations + 1):
            solver.iterate(moment)
            if beliefs:
                means.append(solver.summarize(moment)[:, :2])
        summaries[t] = solver.summarize(moment)
        rounds.append(means if t else means[-1:] * (iterations + 1))
        moments.append(moment)
        if schedule == "filter" and not beliefs:
            del moments[:-1]
    if schedule == "smooth":
        for t in reversed(range(len(moments) - 1)):
            solver.send(moments[t + 1], moments[t], PAST)
            for _ in range(iterations):
                solver.iterate(moments[t])
            summaries[t] = solver.summarize(moments[t])

    estimate = mark_unfixed(network, summaries[..., :2], summaries[..., 2])
    warn_of_heights(estimate, network, "nbp")
    if beliefs and moments:
        clouds = np.array([solver.clouds(moment) for moment in moments])
        estimate.tables["samples"] = network.table(clouds).dropna()
        estimate.tables["iterations"] = network.table(np.swapaxes(rounds, 1, 2), iteration=np.arange(iterations + 1))
    return estimate


class Propagation:
    def __init__(self, dynamics: Dynamics, samples: int, oversampling: int, rng: Generator) -> None:
        self.dynamics = dynamics
        network = dynamics.network
        self.network = network
        self.samples = samples
        self.oversampling = oversampling
        self.rng = rng
        self.anchors = {
            node: Belief(np.tile([*place, 0, 0], (samples, 1)))
            for node, place in enumerate(network.anchors, len(network.names))
        }

    def send(self, source: Moment, target: Moment, to: int) -> None:
        """Pass the time messages. Going forward, they are also the first beliefs."""
        step = self.dynamics.after(min(source.step, target.step))
        for robot, belief in source.beliefs.items():
            message = time_message(belief, to, step, robot, self.rng)
            target.timed.setdefault(robot, {})[PAST if to == FUTURE else FUTURE] = message
            if to == FUTURE:
                target.beliefs[robot] = Belief(moved(belief.samples, to, step, robot, self.rng))

    def begin(self, moment: Moment, rows: slice) -> None:
        """Give a step its ranges, and its known poses, which take the place of the past's messages."""
        for robot, (mean, sigmas) in self.dynamics.known_at(moment.step).items():
            moment.timed[robot] = {PAST: Mixture.of(mean[None], np.zeros(1), sigmas)}
            moment.beliefs[robot] = Belief(self.rng.normal(mean, sigmas, (self.samples, 4)))
        states = np.full((len(self.network.names), 4), np.nan)
        if self.network.moves is not None:
            for robot, belief in moment.beliefs.items():
                states[robot] = belief.samples.mean(axis=0)
        ranges = self.dynamics.ranges_at(moment.step, rows, states)
        for (a, b), distance in zip(self.network.ends[rows].tolist(), ranges.tolist(), strict=True):
            moment.links.setdefault(a, {})[b] = distance
            if b < len(states):
                moment.links.setdefault(b, {})[a] = distance

    def iterate(self, moment: Moment) -> None:
        """The serial schedule: each robot in turn, from its neighbours' latest beliefs.

        Robots that have no belief yet come last, the one that hears most beliefs first. The vague belief of a robot
        that heard too early would spread, and a few samples of it would soon pass for certainty.
        """
        for robot in sorted(moment.beliefs):
            self._update(moment, robot)
        waiting = sorted(set(moment.links) - set(moment.beliefs))
        while waiting:
            heard = [
                sum(node in moment.beliefs or node in self.anchors for node in moment.links[robot]) for robot in waiting
            ]
            if not max(heard):
                break
            self._update(moment, waiting.pop(int(np.argmax(heard))))

    def _update(self, moment: Moment, robot: int) -> None:
        model = self.network.data.model
        messages = dict(moment.timed.get(robot, {}))
        # Rings cross in little of their length, so without a time message most draws are wasted.
        oversampling = self.oversampling * (1 if messages else 3)
        for node, distance in moment.links.get(robot, {}).items():
            if belief := moment.beliefs.get(node) or self.anchors.get(node):
                messages[node] = range_message(belief, robot, distance, model.sigma, model.range_limit, self.rng)
        if set(messages) - {PAST}:  # the product of the past's message alone is the prediction, as it stands
            moment.beliefs[robot] = product(
                messages, self.samples, oversampling, self.dynamics.spreads[robot], self.rng
            )

    def clouds(self, moment: Moment) -> Floats:
        """(robots, samples, 2), NaN for a robot that has no belief."""
        clouds = np.full((len(self.network.names), self.samples, 2), np.nan)
        for robot, belief in moment.beliefs.items():
            clouds[robot] = belief.samples[:, :2]
        return clouds

    def summarize(self, moment: Moment) -> Floats:
        """(robots, 3): the mean and `radius95`. A robot that has no belief is anywhere about the anchors."""
        clouds = self.clouds(moment)
        mean = clouds.mean(axis=1)
        radius = np.sort(np.linalg.norm(clouds - mean[:, None], axis=-1))[:, int(0.95 * self.samples)]
        return np.column_stack([np.nan_to_num(mean), np.nan_to_num(radius, nan=self.network.extent)])
