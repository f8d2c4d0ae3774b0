"""`coop-ekf`: one extended Kalman filter over all the robots, started from a static fix."""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, method
from workbench.arrays import Floats
from workbench.problems import cooperative
from workbench.toolkit import kalman

from .dynamics import Dynamics, Transition, warn_of_heights
from .network import Network
from .rigidity import mark_unfixed
from .smoother.search import solve

MOST_ROBOTS = 1000
PATIENCE = 100  # steps for which the static fix waits until every robot has ranged to three nodes


@method("coop-ekf", problem="cooperative")
def extended_kalman_filter(
    data: cooperative.Observations,
    rng: Generator,
    *,
    agility: Annotated[float, Field(gt=0, description="The motion's noise, in typical steps.")] = 1.0,
    gate: Annotated[float, Field(gt=0, description="Ranges that are this many deviations off count for less.")] = 5.0,
    slip: Annotated[float, Field(gt=0, description="The odometry's noise, in its stated sigmas.")] = 1.0,
) -> Estimate:
    """The usual centralized baseline: a Kalman filter on all positions and velocities, or headings."""
    network = Network.of(data, causal=True, flat=True)
    robots = len(network.names)
    dynamics = Dynamics(network, agility, slip)
    if robots > MOST_ROBOTS:
        raise InputError(f"its cost grows with the cube of the robots, and it takes up to {MOST_ROBOTS}")
    points = np.zeros((network.steps, robots, 2))
    spreads = np.zeros((network.steps, robots, 2, 2))
    if robots:
        (state, covariance) = _static_fix(dynamics, rng)
        own = np.arange(robots)
        for t, rows in enumerate(network.by_step()):
            if t:
                state, covariance = _predict(state, covariance, dynamics.after(t - 1))
            for robot, (mean, sigmas) in dynamics.known_at(t).items():
                cells = 4 * robot + np.arange(4)
                covariance[cells] = covariance[:, cells] = 0
                state[robot] = mean
                covariance[cells, cells] = sigmas**2
            state, covariance = _update(network, rows, dynamics.ranges_at(t, rows, state), state, covariance, gate)
            points[t] = state[:, :2]
            spreads[t] = covariance.reshape(robots, 4, robots, 4)[own, :2, own, :2]
    estimate = mark_unfixed(network, points, kalman.radius95(spreads))
    warn_of_heights(estimate, network, "coop-ekf")
    return estimate


def _predict(state: Floats, covariance: Floats, step: Transition) -> tuple[Floats, Floats]:
    robots = len(state)
    own = np.arange(len(state))
    state = (step.matrices @ state[..., None])[..., 0]
    for _ in range(2):
        covariance = (step.matrices @ covariance.reshape(robots, 4, -1)).reshape(4 * robots, -1).T
    blocks = np.ascontiguousarray(covariance).reshape(robots, 4, robots, 4)
    kicks = step.noises[..., None] ** 2 * np.eye(4)
    if step.veers.any():  # a turn moves the heading at right angles to itself
        moments = blocks[own, 2:, own, 2:] + state[:, 2:, None] * state[:, None, 2:]
        across = np.eye(2) - moments / np.trace(moments, axis1=1, axis2=2)[:, None, None]
        kicks[:, 2:, 2:] += step.veers[:, None, None] ** 2 * across
    blocks[own, :, own] += kicks
    return state, blocks.reshape(4 * robots, -1)


def _static_fix(dynamics: Dynamics, rng: Generator) -> tuple[Floats, Floats]:
    """From the first range of each link, up to the time at which every robot has three."""
    network = dynamics.network
    first = np.sort(np.unique(network.ends, axis=0, return_index=True)[1])
    thirds = [
        network.times[first[np.any(network.ends[first] == robot, axis=1)][:3]].max(initial=0)
        for robot in range(len(network.names))
    ]
    wait = min(max(thirds) + 1, PATIENCE)
    places = solve(network.frozen(first[network.times[first] <= wait]), rng, calibrate=False)[0].points[0]
    late = np.where(np.array(thirds) > wait, network.extent, np.array(thirds) * network.stride)
    spreads = np.column_stack([np.hypot(3 * network.data.model.sigma, late)] * 2 + [dynamics.spreads] * 2)
    return np.pad(places, ((0, 0), (0, 2))), np.diag(spreads.ravel() ** 2)


def _update(
    network: Network, rows: slice, ranges: Floats, state: Floats, covariance: Floats, gate: float
) -> tuple[Floats, Floats]:
    (a, b) = network.ends[rows].T
    robots = len(state)
    nodes = np.concatenate([state[:, :2], network.anchors])
    distances = np.linalg.norm(nodes[a] - nodes[b], axis=1) + 1e-300
    slopes = np.zeros((len(a), len(nodes), 4))
    slopes[range(len(a)), a, :2] = (nodes[a] - nodes[b]) / distances[:, None]
    slopes[range(len(a)), b] = -slopes[range(len(a)), a]
    jacobian = slopes[:, :robots].reshape(len(a), 4 * robots)
    innovation = ranges - distances
    expected = np.einsum("md,md->m", jacobian @ covariance, jacobian)
    noise = np.diag(np.maximum((innovation / gate) ** 2 - expected, network.data.model.sigma**2))
    flat, covariance = kalman.update_linearized(state.ravel(), covariance, innovation, noise, jacobian)
    return flat.reshape(state.shape), covariance
