"""The offsets between sensors: in position, in each thing that they measure, and in time.

To first order an offset adds a known pattern to the residuals of its sensor. With the tracks integrated out, fitting
the patterns is a linear regression (Lin, Bar-Shalom and Kirubarajan, "Multisensor multitarget bias estimation for
general asynchronous sensors", 2005).

Offsets of one kind, such as those in bearing, share a Gaussian prior. A kind is used only if some width of that prior
raises the evidence clearly. The prior also settles what the data cannot: of two sensors of positions that differ by 3,
each is taken to be off by 1.5, give or take as much.
"""

import math
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.problems.multitarget import Observations

from .messages import regress_innovations
from .smoothing import Trajectories
from .world import World

CLEAR_EVIDENCE = 10.0  # in logs, that a kind must add
WIDTHS = np.geomspace(1, 1e4, 25)  # of a prior, in standard errors of the kind's best measured offset
NAMED = 3.0  # standard errors, from which an offset or a difference is told


class Offsets(NamedTuple):
    """p offsets, and their joint posterior.

    Attributes:
        sensors: (p,) whose each is.
        names: What each is of: "x", "y", "time", or a reading.
        means: (p,) how much too high each is.
        covariance: (p, p).
    """

    sensors: Ints
    names: list[str]
    means: Floats
    covariance: Floats

    def by_sensor(self, count: int) -> list[dict[str, float]]:
        """As `Observations.without_offsets` takes them."""
        offsets: list[dict[str, float]] = [{} for _ in range(count)]
        for sensor, name, mean in zip(self.sensors, self.names, self.means, strict=True):
            offsets[sensor][name] = float(mean)
        return offsets

    def agree_with(self, other: "Offsets") -> bool:
        """Whether those are of the same things, and within a standard error of these."""
        if self.names != other.names:
            return False
        change = self.means - other.means
        return bool(change @ np.linalg.pinv(self.covariance, hermitian=True) @ change <= len(change))

    def described(self, sensor_names: list[str]) -> str:
        """Those that are clear by themselves; and of a kind that has none, the clearest difference."""
        errors = np.sqrt(self.covariance.diagonal())
        is_clear = np.abs(self.means) > NAMED * errors
        findings = []
        for name in dict.fromkeys(self.names):
            rows = np.flatnonzero(np.array(self.names) == name)
            for row in rows[is_clear[rows]]:
                size = _with_error(self.means[row], errors[row])
                findings.append(f"{sensor_names[self.sensors[row]]} has an offset_{name} of {size}{_remark(name)}")
            high = rows[np.argmax(self.means[rows])]
            low = rows[np.argmin(self.means[rows])]
            difference = self.means[high] - self.means[low]
            error = np.sqrt(max(errors[high] ** 2 + errors[low] ** 2 - 2 * self.covariance[high, low], 0))
            if not is_clear[rows].any() and difference > NAMED * error:
                findings.append(
                    f"the offset_{name} of {sensor_names[self.sensors[high]]} is {_with_error(difference, error)} more "
                    f"than that of {sensor_names[self.sensors[low]]}"
                )
        return "; ".join(findings) or f"the sensors have offsets in {', '.join(dict.fromkeys(self.names))}"


NO_OFFSETS = Offsets(np.zeros(0, np.int64), [], np.zeros(0), np.zeros((0, 0)))


def fit_offsets(tracks: Trajectories, applied: Offsets = NO_OFFSETS) -> Offsets:
    """The whole offsets, given those that have been `applied` to the tracks' data already.

    The linear model can be fooled: offsets that draw a triangulated scene together make every path smoother. So new
    ones are kept only if the tracks are still more probable once they are linearized again.
    """
    offsets = _regress(tracks, applied)
    if offsets is applied or not offsets.names:
        return offsets
    world = tracks.world
    changes = offsets.by_sensor(len(world.parts.sensors))
    for change, old in zip(changes, applied.by_sensor(len(changes)), strict=True):
        change.update({name: change.get(name, 0.0) - size for name, size in old.items()})
    before = Trajectories(world, tracks.association, iterations=1)
    after = Trajectories(World(world.data.without_offsets(changes), world.parts), tracks.association, iterations=3)
    needed = 0.0 if applied.names else CLEAR_EVIDENCE
    return offsets if after.log_odds().sum() > before.log_odds().sum() + needed else applied


def _regress(tracks: Trajectories, applied: Offsets) -> Offsets:
    data = tracks.world.data
    if len(np.unique(data.sensor[tracks.cells.detection[tracks.cells.detected]])) < 2:
        return applied
    sensors, names = _possible_offsets(data)
    model = tracks.model.in_modes(tracks.likeliest_modes)
    columns = np.concatenate([model.residuals.mT, patterns(tracks, sensors, names)], axis=2)
    products = regress_innovations(model, tracks.prior_covariances, columns)

    information = products[1:, 1:]
    known = applied.by_sensor(len(data.sensors.names))
    taken_out = np.array([known[sensor].get(name, 0.0) for sensor, name in zip(sensors, names, strict=True)])
    slopes = products[1:, 0] + information @ taken_out
    kinds = np.array(["position" if name in ("x", "y") else name for name in names])
    priors = _prior_sigmas(_Regression(information, slopes, np.where(kinds == "time", data.step, np.inf)), kinds)

    used = np.flatnonzero(priors)
    covariance = _posterior(information, priors)
    return Offsets(sensors[used], [names[row] for row in used], covariance @ slopes[used], covariance)


def patterns(tracks: Trajectories, sensors: Ints, names: list[str]) -> Floats:
    """(c, e, p) what a unit of each offset adds to the whitened residuals."""
    data = tracks.world.data
    motion = tracks.world.parts.motion
    detected = tracks.cells.detected
    detections = tracks.cells.detection[detected]
    jacobians = tracks.sensing.jacobians
    size = motion.dimensions

    raw = np.zeros((*jacobians.shape[:2], len(names)))
    for column, (sensor, name) in enumerate(zip(sensors, names, strict=True)):
        rows = np.flatnonzero(data.sensor[detections] == sensor)
        if name in ("x", "y"):
            raw[rows, :, column] = jacobians[rows, :, "xy".index(name)]
        elif name != "time":
            raw[rows, data.sensors.measures[sensor].index(name), column] = 1
        elif motion.has_velocity:  # a late stamp is on a reading of where the target was
            velocities = tracks.means[detected[rows], size : 2 * size]
            raw[rows, :, column] = -np.einsum("mea,ma->me", jacobians[rows, :, :size], velocities)
    whitened = np.zeros((len(tracks.means), *raw.shape[1:]))
    whitened[detected] = tracks.sensing.whitening @ raw
    return whitened


def spread_of_offsets(tracks: Trajectories, offsets: Offsets) -> Floats:
    """(c, d, d) what the doubt in the offsets adds to the covariance of each state, which is linear in them."""
    spread = np.zeros(tracks.covariances.shape)
    if not offsets.names:
        return spread
    variances, axes = np.linalg.eigh(offsets.covariance)
    changes = patterns(tracks, offsets.sensors, offsets.names) @ (axes * np.sqrt(variances.clip(0)))
    for change in np.moveaxis(changes, 2, 0):
        residuals = tracks.model.residuals + change[:, None]
        moves = tracks.solve(tracks.model._replace(residuals=residuals))[0] - tracks.means
        spread += moves[:, :, None] * moves[:, None]
    tracks.solve(tracks.model)
    return spread


def _possible_offsets(data: Observations) -> tuple[Ints, list[str]]:
    sensors = []
    names = []
    for sensor, measures in enumerate(data.sensors.measures):
        locates = np.any(data.readings.located[data.sensor == sensor])
        place = ["x", "y"] if locates else []  # angles alone give a scene no scale, so their sensors must stay put
        for name in dict.fromkeys([*place, *measures, "time"]):
            sensors.append(sensor)
            names.append(name)
    return np.array(sensors), names


class _Regression(NamedTuple):
    """Of p offsets: the `information` (p, p), the log likelihood's `slopes` (p,) at 0, and the `widest` (p,) priors.

    A clock is off by no more than about a step, beyond which the scans themselves would be out of order.
    """

    information: Floats
    slopes: Floats
    widest: Floats

    def log_evidence(self, priors: Floats) -> Floats:
        """(m,) of each set of priors (m, p), against no offsets."""
        precisions = np.eye(len(self.slopes)) + priors[:, :, None] * self.information * priors[:, None]
        scaled = priors * self.slopes
        explained = np.sum(scaled * np.linalg.solve(precisions, scaled[:, :, None])[:, :, 0], axis=1)
        return np.asarray((explained - np.linalg.slogdet(precisions)[1]) / 2)

    def best_width(self, priors: Floats, is_of_kind: Bools) -> tuple[float, Floats]:
        """The greatest log evidence over the widths of one kind's prior, and the priors that give it."""
        standard_error = (self.information.diagonal()[is_of_kind].max() + 1e-300) ** -0.5
        trials = np.where(is_of_kind, np.minimum(standard_error * WIDTHS[:, None], self.widest), priors)
        evidence = self.log_evidence(trials)
        return float(evidence.max()), trials[np.argmax(evidence)]


def _prior_sigmas(regression: _Regression, kinds: np.ndarray) -> Floats:
    """(p,) 0 for the kinds that are not used. The kind that adds most is taken first, and so on."""
    priors = np.zeros(len(kinds))
    evidence = 0.0
    unused = list(dict.fromkeys(kinds))
    while unused:
        trials = [regression.best_width(priors, kinds == kind) for kind in unused]
        best = int(np.argmax([trial[0] for trial in trials]))
        if trials[best][0] < evidence + CLEAR_EVIDENCE:
            break
        evidence, priors = trials[best]
        unused.pop(best)

    for kind in dict.fromkeys(kinds[priors > 0]):  # one that was taken early may have stood in for later ones
        without = np.where(kinds == kind, 0, priors)
        evidence, priors = regression.best_width(priors, kinds == kind)
        if evidence < regression.log_evidence(without[None])[0] + CLEAR_EVIDENCE:
            priors = without
    return priors


def _posterior(information: Floats, priors: Floats) -> Floats:
    """The covariance of the offsets that are used."""
    used = np.flatnonzero(priors)
    scales = np.outer(priors[used], priors[used])
    return np.asarray(scales * np.linalg.inv(np.eye(len(used)) + scales * information[np.ix_(used, used)]))


def _with_error(value: float, error: float) -> str:
    """Both to the error's second digit."""
    decimals = max(1 - math.floor(math.log10(max(error, 1e-12))), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _remark(name: str) -> str:
    return " degrees, so its north is off" if name == "bearing" else ""
