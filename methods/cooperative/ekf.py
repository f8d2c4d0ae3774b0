"""`coop-ekf`: one extended Kalman filter over the joint state of all the robots.

A range between two robots correlates their errors, so the filter keeps their full covariance. It needs a first estimate
to linearize about, and takes that from a static fix on the first ranges. See Roumeliotis and Bekey, "Distributed
multirobot localization" (2002), for the centralized filter.

Throughout, `means` is (robots, d) and `covariance` is (d * robots, d * robots), with the states of `prediction`.
"""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, SearchRange, method
from workbench.arrays import Floats
from workbench.problems import cooperative
from workbench.toolkit import kalman

from .dynamics import Dynamics, warn_of_heights
from .network import Network
from .prediction import Predictor
from .rigidity import estimate_with_ambiguities
from .smoother.search import solve_with_stated_model

AGILITY = 1.0
MAX_ROBOTS = 1000
MAX_FIX_STEPS = 100  # the longest that the static fix waits for every robot to have ranged to three nodes
FIX_SIGMAS = 3  # the error of the static fix, in sigmas of a range


@method("coop-ekf", problem="cooperative")
def extended_kalman_filter(
    data: cooperative.Observations,
    rng: Generator,
    *,
    agility: Annotated[
        float,
        Field(gt=0, description="The motion's noise, in typical steps, if no motion is stated."),
        SearchRange(0.1, 8, log=True),
    ] = AGILITY,
    gate: Annotated[
        float,
        Field(gt=0, description="Ranges that are this many deviations off count for less."),
        SearchRange(1.5, 20, log=True),
    ] = 5.0,
    slip: Annotated[
        float, Field(gt=0, description="The odometry's noise, in its stated sigmas."), SearchRange(0.25, 8, log=True)
    ] = 1.0,
) -> Estimate:
    """The usual centralized baseline: a Kalman filter on all positions and velocities, or headings."""
    network = Network.of(data, causal=True, planar=True)
    if network.robots > MAX_ROBOTS:
        raise InputError(f"its cost grows with the cube of the robots, and it takes up to {MAX_ROBOTS}")

    predictor = Predictor(Dynamics(network, agility, slip))
    positions, covariances = _filter(predictor, gate, rng)
    estimate = estimate_with_ambiguities(network, positions, kalman.radius95(covariances))
    warn_of_heights(estimate, network, "coop-ekf")
    estimate.warnings += _motion_warnings(network, agility)
    return estimate


def _motion_warnings(network: Network, agility: float) -> list[str]:
    """Where a stated motion is not used, and what it takes the place of."""
    motion = network.data.motion
    if motion is None:
        return []
    if not network.data.speed:
        return [f"the motion {motion.name} is not used, since a target_speed of 0 makes the robots static"]
    if network.has_odometry.any():
        names = ", ".join(sorted(np.array(network.names)[network.has_odometry]))
        return [f"the motion {motion.name} is not used for these, which move by their odometry: {names}"]
    if agility != AGILITY:
        return [f"agility is not used, since the motion {motion.name} has its own noise"]
    return []


def _filter(predictor: Predictor, gate: float, rng: Generator) -> tuple[Floats, Floats]:
    """The positions (steps, robots, 2) and their covariances (steps, robots, 2, 2)."""
    dynamics = predictor.dynamics
    network = dynamics.network
    d = predictor.size
    positions = np.zeros((network.steps, network.robots, 2))
    position_covariances = np.zeros((network.steps, network.robots, 2, 2))
    if not network.robots:
        return positions, position_covariances

    robots = np.arange(network.robots)
    means, covariance = _static_fix(predictor, rng)
    for step, rows in enumerate(network.rows_by_step()):
        if step > 0:
            means, covariance = predictor.predict(means, covariance, step - 1)

        # A known pose replaces all that the filter knew of its robot.
        for robot, known in predictor.known_states(step).items():
            entries = d * robot + np.arange(d)
            means[robot] = known.mean
            covariance[entries, :] = 0
            covariance[:, entries] = 0
            covariance[entries, entries] = known.sigmas**2

        ranges = dynamics.ranges_at(step, rows, means[:, :4])
        means, covariance = _update(network, rows, ranges, means, covariance, gate)

        blocks = covariance.reshape(network.robots, d, network.robots, d)
        positions[step] = means[:, :2]
        position_covariances[step] = blocks[robots, :2, robots, :2]
    return positions, position_covariances


def _static_fix(predictor: Predictor, rng: Generator) -> tuple[Floats, Floats]:
    """The first means and covariance, from the first range of each link until every robot has three links."""
    network = predictor.dynamics.network
    _, first_rows = np.unique(network.ends, axis=0, return_index=True)
    first_rows = np.sort(first_rows)

    third_link_times = np.zeros(network.robots)
    for robot in range(network.robots):
        robot_rows = first_rows[np.any(network.ends[first_rows] == robot, axis=1)]
        third_link_times[robot] = network.times[robot_rows[:3]].max(initial=0)

    last_time = min(third_link_times.max() + 1, MAX_FIX_STEPS)
    early_rows = first_rows[network.times[first_rows] <= last_time]
    positions = solve_with_stated_model(network.static_subset(early_rows), rng).positions[0]

    # A robot has moved while it waited for its third link. If that came too late, it may be anywhere.
    distances_moved = np.where(third_link_times > last_time, network.extent, third_link_times * network.step_length)
    position_sigmas = np.hypot(FIX_SIGMAS * network.sigma, distances_moved)
    sigmas = predictor.prior_sigmas.copy()
    sigmas[:, :2] = position_sigmas[:, None]

    means = np.zeros(sigmas.shape)
    means[:, :2] = positions
    return means, np.diag(sigmas.ravel() ** 2)


def _update(
    network: Network, rows: slice, ranges: Floats, means: Floats, covariance: Floats, gate: float
) -> tuple[Floats, Floats]:
    """The extended Kalman update with the `ranges` of one step, which are those `rows` of the network's."""
    first, second = network.ends[rows].T
    positions = np.concatenate([means[:, :2], network.anchors])
    vectors = positions[first] - positions[second]
    distances = np.linalg.norm(vectors, axis=1) + 1e-300
    directions = vectors / distances[:, None]

    count = len(ranges)
    by_nodes = np.zeros((count, network.nodes, means.shape[1]))
    by_nodes[np.arange(count), first, :2] = directions
    by_nodes[np.arange(count), second, :2] = -directions
    jacobian = by_nodes[:, : network.robots].reshape(count, means.size)

    # A range beyond the gate gets just so much noise that it lies on the gate.
    innovations = ranges - distances
    predicted_variances = np.einsum("md,md->m", jacobian @ covariance, jacobian)
    noise_variances = np.maximum((innovations / gate) ** 2 - predicted_variances, network.sigma**2)

    joint_mean, covariance = kalman.update_linearized(
        means.ravel(), covariance, innovations, np.diag(noise_variances), jacobian
    )
    return joint_mean.reshape(means.shape), covariance
