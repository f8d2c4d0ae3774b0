"""`coop-ekf`: one extended Kalman filter over the joint state of all the robots.

A range between two robots correlates their errors, so the filter keeps their full covariance. It needs a first estimate
to linearize about, and takes that from a static fix, as `newcomers` says. See Roumeliotis and Bekey, "Distributed
multirobot localization" (2002), for the centralized filter.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, InputError, SearchRange, Stepper, stepper
from workbench.arrays import Bools, Floats
from workbench.problems import cooperative
from workbench.toolkit import kalman

from .ambiguity import Ambiguities
from .dynamics import Dynamics, height_warnings, ranges_at
from .epochs import Epoch, Epochs
from .network import Network
from .newcomers import Newcomers, Place
from .prediction import Joint, Predictor

AGILITY = 1.0
MAX_ROBOTS = 1000
MISFIT_SIGMAS = 2  # under a right model, at most 5% of the residuals are larger
MIN_RANGES_TO_WARN = 20  # so that half of them are not misfits by chance


@stepper("coop-ekf", problem="cooperative", label="EKF")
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
) -> Stepper:
    """The usual centralized baseline: a Kalman filter on all positions and velocities, or headings."""
    return Filter(data, rng, agility, gate, slip)


@dataclass
class State:
    """All that the filter carries from scan to scan.

    Attributes:
        epochs: The rows since the last step.
        joint: The Gaussian at that step.
        ambiguities: The robots that are not fixed.
        waiting: Any robots that wait for their fix, and the Gaussian from before the first of them joined.
    """

    epochs: Epochs
    joint: Joint
    ambiguities: Ambiguities = field(default_factory=Ambiguities)
    waiting: tuple[Newcomers, Joint] | None = None


class Rows(NamedTuple):
    """The estimates of one step, and how its ranges fit them. A report has all the steps that a scan completes."""

    time: float
    names: list[str]
    positions: Floats  # (robots, 2) on the chart
    radii: Floats
    ambiguous: Bools
    ranges: int
    misfits: int  # the ranges whose residual is beyond MISFIT_SIGMAS


class Filter(Stepper):
    """The rows of a step come with the first scan that is at or after it. The arguments are the method's."""

    def __init__(
        self, data: cooperative.Observations, rng: Generator, agility: float, gate: float, slip: float
    ) -> None:
        self.data = data
        self.rng = rng
        self.agility = agility
        self.gate = gate
        self.hindsight = data.hindsight
        network = Network.of_anchors(data)
        self.chart = network.chart
        self.predictor = Predictor(network, Dynamics(network.step_length, agility, slip))

    def start(self) -> State:
        return State(Epochs(self.data), Joint(np.zeros((0, self.predictor.size)), np.zeros((0, 0))))

    def step(self, state: State, time: float, scan: cooperative.Observations) -> tuple[State, list[Rows] | None]:
        return state, self._take(state, state.epochs.take(time, scan)) or None

    def finish(self, state: State) -> list[list[Rows]]:
        return [self._take(state, state.epochs.finish())]

    def rows(self, reports: Sequence[list[Rows]]) -> dict[str, np.ndarray]:
        steps = [rows for report in reports for rows in report]
        steps = steps or [Rows(0.0, [], np.zeros((0, 2)), np.zeros(0), np.zeros(0, bool), 0, 0)]
        positions = self.chart.restore(np.concatenate([rows.positions for rows in steps]))
        names = [name for rows in steps for name in rows.names]
        heights = self.data.model.heights_of(names)
        return {
            "track": np.array(names, object),
            "time": np.array([rows.time for rows in steps for _ in rows.names]),
            **dict(zip(self.data.space.columns, positions.T, strict=True)),
            **({} if heights is None else {"z": heights, "z_sd": np.zeros(len(names))}),
            "radius95": np.concatenate([rows.radii for rows in steps]),
            "ambiguous": np.concatenate([rows.ambiguous for rows in steps]),
        }

    def estimate(self, data: cooperative.Observations, state: State, reports: Sequence[list[Rows]]) -> Estimate:
        tracks = pd.DataFrame(self.rows(reports)).sort_values("track", kind="stable")
        return Estimate(tracks, warnings=self.diagnose(state, reports))

    def diagnose(self, state: State, reports: Sequence[list[Rows]]) -> list[str]:
        network = state.epochs.network
        steps = [rows for report in reports for rows in report]
        return [
            *network.left_out(state.epochs.heard),
            *state.ambiguities.warnings,
            *(height_warnings(network, "coop-ekf") or _misfit_warnings(steps)),  # heights explain a misfit
            *_motion_warnings(network, self.agility),
        ]

    def _take(self, state: State, epochs: Iterable[Epoch]) -> list[Rows]:
        """Bring the state through some epochs."""
        report = []
        for epoch in epochs:
            if epoch.network.robots > MAX_ROBOTS:
                raise InputError(f"its cost grows with the cube of the robots, and it takes up to {MAX_ROBOTS}")
            if epoch.network.robots:
                self._advance(state, epoch)
                positions = state.joint.means[:, :2]
                radii = kalman.radius95(state.joint.marginals()[:, :2, :2])
                radii, ambiguous = state.ambiguities.flag(epoch, positions, radii)
                residuals, _ = _residuals(state.joint.means, epoch)
                misfits = np.count_nonzero(np.abs(residuals) > MISFIT_SIGMAS * epoch.network.sigma)
                names = epoch.network.names
                report.append(Rows(epoch.time, names, positions, radii, ambiguous, len(residuals), int(misfits)))
        return report

    def _advance(self, state: State, epoch: Epoch) -> None:
        """Take one epoch in; or with a new fix, all those again since its robots joined."""
        new_robots = range(len(state.joint.means), epoch.network.robots)
        joining = [robot for robot in new_robots if robot not in epoch.poses.robots]
        if joining and state.waiting is None:
            state.waiting = Newcomers(), state.joint

        epochs = [epoch]
        places = {}
        if state.waiting is not None:
            newcomers, before = state.waiting
            if newcomers.add(epoch, joining, _places(state.joint, epoch)):
                places = newcomers.fix(self.rng)
                epochs = newcomers.epochs
                state.joint = before
            if newcomers.is_complete:
                state.waiting = None
        for each in epochs:
            state.joint = _update(self.predictor.predict(state.joint, each, places), each, self.gate)


def _places(joint: Joint, epoch: Epoch) -> dict[int, Place]:
    """Where the robots were last estimated, or are known to be at an epoch."""
    sigmas = np.sqrt(np.trace(joint.marginals()[:, :2, :2], axis1=1, axis2=2) / 2)
    places = dict(enumerate(zip(joint.means[:, :2], sigmas.tolist(), strict=True)))
    for pose, robot in enumerate(epoch.poses.robots.tolist()):
        places[robot] = epoch.poses.positions[pose], float(epoch.poses.sigmas[pose])
    return places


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


def _misfit_warnings(steps: list[Rows]) -> list[str]:
    ranges = sum(rows.ranges for rows in steps)
    misfits = sum(rows.misfits for rows in steps)
    if ranges < MIN_RANGES_TO_WARN or misfits <= ranges / 2:
        return []
    return [
        f"{misfits / ranges:.0%} of the ranges are over {MISFIT_SIGMAS} sigma from the estimates, so radius95 is too "
        "small; the cause is unknown"
    ]


def _residuals(means: Floats, epoch: Epoch) -> tuple[Floats, Floats]:
    """Each range (m,) less the distance between its nodes, and that distance's gradient (m, 2) by its first node."""
    first, second = epoch.ends.T
    positions = np.concatenate([means[:, :2], epoch.network.anchors])
    vectors = positions[first] - positions[second]
    distances = np.hypot(np.linalg.norm(vectors, axis=1), epoch.network.rises(epoch.ends)) + 1e-300
    return ranges_at(epoch, means[:, :4]) - distances, vectors / distances[:, None]


def _update(joint: Joint, epoch: Epoch, gate: float) -> Joint:
    """The extended Kalman update with the ranges of an epoch."""
    if not len(epoch.ranges):
        return joint
    network = epoch.network
    means, covariance = joint
    innovations, directions = _residuals(means, epoch)

    first, second = epoch.ends.T
    count = len(innovations)
    by_nodes = np.zeros((count, network.nodes, means.shape[1]))
    by_nodes[np.arange(count), first, :2] = directions
    by_nodes[np.arange(count), second, :2] = -directions
    jacobian = by_nodes[:, : network.robots].reshape(count, means.size)

    # A range beyond the gate gets just so much noise that it lies on the gate.
    predicted_variances = np.einsum("md,md->m", jacobian @ covariance, jacobian)
    noise_variances = np.maximum((innovations / gate) ** 2 - predicted_variances, network.sigma**2)

    joint_mean, covariance = kalman.update_linearized(
        means.ravel(), covariance, innovations, np.diag(noise_variances), jacobian
    )
    return Joint(joint_mean.reshape(means.shape), covariance)
