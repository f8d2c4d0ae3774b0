"""The two halves of `nbp`: a belief sends messages (the paper's Algorithm 3), and messages make a belief (Algorithm 4).

A range message goes from a neighbour at the same step, and is a distribution of the position alone. A time message goes
from the same robot at the step before or after, and covers the whole state of `dynamics`. Here "velocity" stands for
the last two entries of that state, which are a heading if the robot has odometry.
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.toolkit.particles import normalize, systematic

from .dynamics import Transition
from .mixtures import Mixture

# The senders of the two time messages. The sender of a range message is a node's number.
PAST = -1
FUTURE = -2

MIN_BANDWIDTH_SHARE = 0.1  # of the process noise: the floor on a time message's bandwidths


@dataclass
class Belief:
    """The distribution of one node's state at one step.

    Attributes:
        samples: (M, 4) equally weighted states.
        incoming: For each sender, (M,) the log density of its message at the samples.
    """

    samples: Floats
    incoming: dict[int, Floats] = field(default_factory=dict)

    def log_weights_without(self, sender: int) -> Floats:
        """(M,) log weights that divide out one sender's message, so that it does not get its own information back.

        The weights are capped at sqrt(M) times their mean, since one sample in the message's tail would take them all.
        """
        count = len(self.samples)
        if sender not in self.incoming:
            return np.zeros(count)
        weights = normalize(-self.incoming[sender])
        capped = np.clip(weights, 1e-300, count**-0.5)
        return np.asarray(np.log(capped))


def range_message(
    belief: Belief,
    receiver: int,
    distance: float,
    sigma: float,
    range_limit: float | None,
    rng: Generator,
    rise: float = 0.0,
) -> Mixture:
    """Algorithm 3, steps 1 to 4: make a ring, by moving each sample the measured distance in a random direction.

    If the nodes differ in height by a known `rise`, the ring is where the measured sphere cuts the receiver's level.
    """
    count = len(belief.samples)
    positions = belief.samples[:, :2]
    # The angles are evenly spaced and then shuffled, so each is uniform and together they leave no hole.
    angles = 2 * np.pi * (rng.permutation(count) + rng.random()) / count
    directions = np.column_stack([np.sin(angles), np.cos(angles)])

    # The paper's xi_M. The components must close the ring, and cover the band that a wide belief's rings sweep.
    ring_radius = np.sqrt(max(distance**2 - rise**2, 0))
    half_spacing = np.pi * ring_radius / count
    belief_width = np.sqrt(positions.var(axis=0).sum())
    band_area = 2 * np.pi * ring_radius * belief_width
    rule_of_thumb_variance = sigma**2 * count ** (-1 / 3)
    bandwidth = np.sqrt(rule_of_thumb_variance + half_spacing**2 + band_area / count)

    # The bandwidth already widens the ring, so only the rest of the range's noise is drawn.
    remaining_sigma = np.sqrt(max(sigma**2 - bandwidth**2, 0))
    distances = distance + remaining_sigma * rng.standard_normal(count)
    radii = np.sign(distances) * np.sqrt(np.abs(distances**2 - rise**2))  # one short of the rise is reflected
    means = positions + radii[:, None] * directions

    log_weights = belief.log_weights_without(receiver)
    if range_limit is not None:
        log_weights -= distances**2 / (2 * range_limit**2)  # the paper's P_o, the probability of measuring this range
    return Mixture.of(means, log_weights, np.full(2, bandwidth))


def propagate(samples: Floats, towards: int, transition: Transition, robot: int, rng: Generator) -> Floats:
    """Move a robot's samples (M, 4) by one step, towards the FUTURE or the PAST."""
    matrix = transition.matrices[robot]
    process_noise = transition.noise_sigmas[robot] * rng.standard_normal(samples.shape)
    if towards == FUTURE:
        moved = samples @ matrix.T + process_noise
    else:
        moved = (samples - process_noise) @ np.linalg.inv(matrix).T

    turn_sigma = transition.turn_sigmas[robot]
    if turn_sigma:
        # Turn the headings at random. This also puts them back on the unit circle, which the bandwidths blur.
        headings = np.arctan2(moved[:, 3], moved[:, 2])
        headings += turn_sigma * rng.standard_normal(len(moved))
        moved[:, 2] = np.cos(headings)
        moved[:, 3] = np.sin(headings)
    return np.asarray(moved)


def time_message(belief: Belief, towards: int, transition: Transition, robot: int, rng: Generator) -> Mixture:
    """Algorithm 3, steps 5 to 10: the message towards the FUTURE or the PAST."""
    noise_sigmas = transition.noise_sigmas[robot]
    turn_sigma = transition.turn_sigmas[robot]
    noise_scale = np.repeat([noise_sigmas[0], turn_sigma], 2) if turn_sigma else noise_sigmas.min()

    samples = propagate(belief.samples, towards, transition, robot, rng)
    return Mixture.by_rule_of_thumb(samples, belief.log_weights_without(towards), MIN_BANDWIDTH_SHARE * noise_scale)


def product(
    messages: dict[int, Mixture], count: int, oversampling: int, velocity_sigma: float, rng: Generator
) -> Belief:
    """Algorithm 4: sample the product of some messages, by importance sampling from their mixture.

    Args:
        messages: By sender.
        count: M, the number of samples.
        oversampling: k, the number of draws for each sample.
        velocity_sigma: The standard deviation of the velocities, if there is no time message to draw them from.
        rng: For all draws.
    """
    time_senders = [sender for sender in messages if sender in (PAST, FUTURE)]
    range_senders = len(messages) - len(time_senders)

    # Steps 3 to 7. Each time message gets as many draws as all the range messages together.
    shares = np.array([1 if sender in time_senders else 1 / range_senders for sender in messages])
    draw_counts = np.ceil(oversampling * count * shares / shares.sum()).astype(np.int64)
    draws = []
    for message, draw_count in zip(messages.values(), draw_counts, strict=True):
        draws.append(message.draw_positions(draw_count, rng))
    positions = np.concatenate(draws)

    # Steps 8 and 9. The paper divides by the plain sum of the messages; the exact weight counts each by its draws.
    log_densities = np.array([message.log_density(positions) for message in messages.values()])
    chosen = systematic(_importance_weights(log_densities, draw_counts), count, rng)
    positions = positions[chosen]
    incoming = dict(zip(messages, log_densities[:, chosen], strict=True))

    if len(time_senders) == 2:
        time_messages = {sender: messages[sender] for sender in time_senders}
        return _belief_between_time_messages(positions, incoming, time_messages, oversampling, rng)
    if time_senders:
        velocities = messages[time_senders[0]].draw_velocities(positions, rng)
    else:
        velocities = velocity_sigma * rng.standard_normal((count, 2))
    return Belief(np.hstack([positions, velocities]), incoming)


def _belief_between_time_messages(
    positions: Floats, incoming: dict[int, Floats], time_messages: dict[int, Mixture], oversampling: int, rng: Generator
) -> Belief:
    """Algorithm 4, steps 10 to 13: draw velocities from both time messages, and weigh them by their product."""
    count = len(positions)
    sources = np.tile(np.arange(count), max(oversampling // 2, 1))  # the position that each draw belongs to
    velocities = [message.draw_velocities(positions[sources], rng) for message in time_messages.values()]
    sources = np.tile(sources, 2)
    states = np.hstack([positions[sources], np.concatenate(velocities)])

    log_joints = np.array([message.log_density(states) for message in time_messages.values()])
    log_marginals = np.array([incoming[sender][sources] for sender in time_messages])
    chosen = systematic(_importance_weights(log_joints - log_marginals, np.ones(2)), count, rng)

    incoming = {sender: log_density[sources[chosen]] for sender, log_density in incoming.items()}
    incoming.update(zip(time_messages, log_joints[:, chosen], strict=True))
    return Belief(states[chosen], incoming)


def _importance_weights(log_densities: Floats, draw_counts: np.ndarray) -> Floats:
    """(n,) the product of some distributions over their mixture, from their log densities (distributions, n)."""
    largest = log_densities.max(axis=0)
    log_scaled_mixture = np.log(draw_counts @ np.exp(log_densities - largest))
    return normalize(log_densities.sum(axis=0) - largest - log_scaled_mixture)
