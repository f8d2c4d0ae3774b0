"""Algorithms 3 and 4 of the paper: the messages that a belief sends, and the belief that messages make."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.toolkit.particles import normalize, systematic

from .dynamics import Transition
from .mixtures import Mixture

PAST, FUTURE = -1, -2  # the senders of the time messages; a range message's sender is a node's number


@dataclass
class Belief:
    """M equally weighted samples (M, 4) of x, y, vx and vy or a heading, and the log of each message at them."""

    samples: Floats
    incoming: dict[int, Floats] = field(default_factory=dict)

    def without(self, sender: int) -> Floats:
        """Log weights that divide out a sender's message, so that it does not get its own word back.

        They are capped at sqrt(M) times their mean, since one sample in the tail of a message would take them all.
        """
        if sender not in self.incoming:
            return np.zeros(len(self.samples))
        return np.asarray(np.log(np.clip(normalize(-self.incoming[sender]), 1e-300, len(self.samples) ** -0.5)))


def range_message(
    belief: Belief, receiver: int, distance: float, sigma: float, limit: float | None, rng: Generator
) -> Mixture:
    """Algorithm 3, steps 1-4: a ring about each sample."""
    count = len(belief.samples)
    angles = 2 * np.pi * (rng.permutation(count) + rng.random()) / count  # each is uniform, and they leave no hole
    # xi_M: the kernels close the ring. What they add across it is taken out of the noise that is drawn.
    # A wide belief's rings cover a band, whose area they share as well.
    band = 2 * np.pi * distance * np.sqrt(belief.samples[:, :2].var(axis=0).sum())
    width = np.sqrt(sigma**2 * count ** (-1 / 3) + (np.pi * distance / count) ** 2 + band / count)
    radii = distance + np.sqrt(max(sigma**2 - width**2, 0)) * rng.standard_normal(count)
    means = belief.samples[:, :2] + radii[:, None] * np.column_stack([np.sin(angles), np.cos(angles)])
    observed = 0.0 if limit is None else -(radii**2) / (2 * limit**2)  # log P_o
    return Mixture.of(means, observed + belief.without(receiver), np.full(2, width))


def moved(samples: Floats, to: int, step: Transition, robot: int, rng: Generator) -> Floats:
    """A robot's samples (M, 4), a step later or earlier."""
    motion, noise, veer = (values[robot] for values in step)
    kicks = noise * rng.standard_normal(samples.shape)
    means = samples @ motion.T + kicks if to == FUTURE else (samples - kicks) @ np.linalg.inv(motion).T
    if veer:  # the vector is a heading, which the kernels have taken off the unit circle
        angles = np.arctan2(means[:, 3], means[:, 2]) + veer * rng.standard_normal(len(means))
        means[:, 2], means[:, 3] = np.cos(angles), np.sin(angles)
    return np.asarray(means)


def time_message(belief: Belief, to: int, step: Transition, robot: int, rng: Generator) -> Mixture:
    """Algorithm 3, steps 5-10, to the FUTURE or to the PAST."""
    noise = step.noises[robot]
    veer = step.veers[robot]
    least = np.repeat([noise[0], veer], 2) if veer else noise.min()
    return Mixture.by_rule_of_thumb(moved(belief.samples, to, step, robot, rng), belief.without(to), 0.1 * least)


def product(messages: dict[int, Mixture], count: int, oversampling: int, speed: float, rng: Generator) -> Belief:
    """Algorithm 4, by mixture importance sampling. `speed` spreads the velocities if no time message does."""
    timed = [sender for sender in messages if sender < 0]
    ranged = len(messages) - len(timed)
    # Each time message gets as many draws as all the range messages together.
    shares = np.array([1 if sender < 0 else 1 / ranged for sender in messages])
    counts = np.ceil(oversampling * count * shares / shares.sum()).astype(np.int64)
    places = np.concatenate([message.draw(n, rng) for message, n in zip(messages.values(), counts, strict=True)])
    densities = np.array([message.log_density(places) for message in messages.values()])
    # Step 8 divides by the plain sum of the messages; the exact weight has each by its count of draws.
    chosen = systematic(_importance(densities, counts), count, rng)
    places = places[chosen]
    incoming = dict(zip(messages, densities[:, chosen], strict=True))
    if len(timed) < 2:
        velocities = (
            messages[timed[0]].draw_velocities(places, rng) if timed else speed * rng.standard_normal((count, 2))
        )
        return Belief(np.hstack([places, velocities]), incoming)

    origin = np.tile(np.arange(count), 2 * max(oversampling // 2, 1))
    halves = [
        messages[sender].draw_velocities(places[half], rng)
        for sender, half in zip(timed, np.split(origin, 2), strict=True)
    ]
    states = np.hstack([places[origin], np.concatenate(halves)])
    joint = np.array([messages[sender].log_density(states) for sender in timed])
    conditional = joint - [incoming[sender][origin] for sender in timed]
    chosen = systematic(_importance(conditional, np.ones(2)), count, rng)
    incoming = {sender: values[origin[chosen]] for sender, values in incoming.items()}
    return Belief(states[chosen], incoming | dict(zip(timed, joint[:, chosen], strict=True)))


def _importance(densities: Floats, counts: np.ndarray) -> Floats:
    """The product of some laws over their mixture, from their logs (laws, n)."""
    largest = densities.max(axis=0)
    return normalize(densities.sum(axis=0) - largest - np.log(counts @ np.exp(densities - largest)))
