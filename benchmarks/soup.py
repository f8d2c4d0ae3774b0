"""Stone Soup's trackers as methods, through the bridge. It is also a plugin: `--plugin benchmarks/soup.py`.

They get the dataset's values. Gates and hits are options. `soup-ujpda` is unscented, and gets its true motion and
sensors. The others take constant velocity, and each detection as a point.
"""

import numpy as np
from stonesoup.base import Property
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.base import Initiator
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor, UnscentedKalmanPredictor
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState, TaggedWeightedGaussianState
from stonesoup.types.track import Track
from stonesoup.types.update import GaussianStateUpdate
from stonesoup.updater.kalman import KalmanUpdater, UnscentedKalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from workbench import stonesoup

DRAWS = 10_000  # of new targets, for a reading that fixes no position


def filters(data):
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(data.model.sigma_a**2)] * 2)
    return KalmanPredictor(motion), KalmanUpdater(LinearGaussian(4, (0, 2), data.model.sigma**2 * np.eye(2)))


def nearest(data, gate):
    return DistanceHypothesiser(*filters(data), Mahalanobis(), missed_distance=gate)


def initiator(data, gate, hits):
    prior = GaussianState(np.zeros(4), np.diag([0, data.model.target_speed**2] * 2))
    associator, updater = GNNWith2DAssignment(nearest(data, gate)), filters(data)[1]
    return MultiMeasurementInitiator(prior, UpdateTimeStepsDeleter(2), associator, updater, min_points=hits)


@stonesoup.method("soup-gnn", nonlinear=False)
def gnn(data, detector, *, gate: float = 4.0, hits: int = 3, misses: int = 3):
    associator, deleter = GNNWith2DAssignment(nearest(data, gate)), UpdateTimeStepsDeleter(misses)
    return MultiTargetTracker(initiator(data, gate - 1, hits), deleter, detector, associator, filters(data)[1])


@stonesoup.method("soup-jpda", nonlinear=False)
def jpda(data, detector, *, gate: float = 3.0, hits: int = 3, misses: int = 3):
    clutter = data.model.clutter_rate / data.volume
    associator = JPDAwithEHM2(PDAHypothesiser(*filters(data), clutter, data.model.p_detect, prob_gate=0.999))
    deleter = UpdateTimeStepsDeleter(misses)
    return MultiTargetMixtureTracker(initiator(data, gate, hits), deleter, detector, associator, filters(data)[1])


@stonesoup.method("soup-gm-phd", nonlinear=False)
def gm_phd(data, detector, *, births: float = 0.1, gate: float = 4.0, merge: float = 4.0, prune: float = 1e-5):
    (west, east), (south, north) = data.region
    speed, model = data.model.target_speed**2, data.model
    birth = TaggedWeightedGaussianState(
        [(west + east) / 2, 0, (south + north) / 2, 0],
        np.diag([(east - west) ** 2 / 8, speed, (north - south) ** 2 / 8, speed]),
        weight=births,
        tag=TaggedWeightedGaussianState.BIRTH,
        timestamp=next(iter(stonesoup.detector(data, nonlinear=False)))[0],
    )
    updater = PHDUpdater(filters(data)[1], model.clutter_rate / data.volume, True, model.p_detect, model.p_survive)
    return PointProcessMultiTargetTracker(
        detector=detector,
        updater=updater,
        hypothesiser=GaussianMixtureHypothesiser(nearest(data, gate), True),
        reducer=GaussianMixtureReducer(prune, merge),
        extraction_threshold=0.5,
        birth_component=birth,
    )


class BirthInitiator(Initiator):
    """Starts a tentative track from the dataset's births, so that Stone Soup knows all that our methods do.

    A detection that locates its target starts there. For any other, draws of new targets are weighted by its
    likelihood. One that no new target could give starts nothing.
    """

    data: object = Property(doc="The observations.")
    gate: float = Property(doc="In standard deviations.")

    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs)
        self.parts = self.data.parts()
        self.order = [self.parts.motion.state.index(entry) for entry in stonesoup.state_names(self.data)]
        self.draws = self.parts.birth.sample(DRAWS, self.parts.motion, np.random.default_rng(0))
        self.point_noise = self.data.noise()

    def initiate(self, detections, timestamp, **kwargs):
        tracks = set()
        for detection in detections:
            row = detection.metadata["index"]
            start = self.at_point(row) if self.data.readings.located[row] else self.among_draws(row)
            if start is not None:
                mean = start[0][self.order]
                covariance = start[1][np.ix_(self.order, self.order)]
                hypothesis = SingleHypothesis(None, detection)
                tracks.add(Track([GaussianStateUpdate(mean, covariance, hypothesis, timestamp)]))
        return tracks

    def at_point(self, row):
        data, birth, motion = self.data, self.parts.birth, self.parts.motion
        d = data.dimensions
        mean = np.zeros(len(motion.state))
        mean[:d] = data.points[row]
        covariance = np.diag(motion.spreads**2)
        covariance[:d, :d] = self.point_noise[row]
        if birth.rate > 0:
            is_possible = birth.chance_inside(mean[None], covariance[None])[0] > 0.01
        else:  # a target that was missed at first has moved on, by some steps
            spreads = birth.places.sigma**2 + (2 * birth.places.sigma_v * data.step) ** 2
            offsets = birth.places.points - mean[:d]
            scaled = np.linalg.solve(covariance[:d, :d] + spreads[:, None, None] * np.eye(d), offsets[..., None])
            is_possible = np.sum(offsets * scaled[..., 0], axis=1).min() < self.gate**2
        return self.with_range_rate(row, mean, covariance) if is_possible else None

    def with_range_rate(self, row, mean, covariance):
        sensor = self.parts.sensors[self.data.sensor[row]]
        if "range_rate" not in sensor.measures:
            return mean, covariance
        column = sensor.measures.index("range_rate")
        model = sensor.linearize(mean[None], covariance[None], self.data.readings.poses[row])
        cross = covariance @ model.jacobians[0, column]
        variance = model.jacobians[0, column] @ cross + model.residuals[0, column, column] + sensor.sigmas[column] ** 2
        innovation = self.data.readings.values[row, column] - model.values[0, column]
        if innovation**2 > self.gate**2 * variance:
            return None
        return mean + cross * innovation / variance, covariance - np.outer(cross, cross) / variance

    def among_draws(self, row):
        sensor = self.parts.sensors[self.data.sensor[row]]
        reading = self.data.readings.values[row, : len(sensor.measures)]
        weights = np.exp(sensor.log_density(reading, self.draws, self.data.readings.poses[row]))
        if weights.sum() ** 2 <= 2 * len(self.order) * np.sum(weights**2):  # too few fit for a covariance
            return None
        d = self.data.dimensions
        mean = np.zeros(len(self.order))
        mean[:d] = np.average(self.draws[:, :d], axis=0, weights=weights)
        covariance = np.diag(self.parts.motion.spreads**2)
        covariance[:d, :d] = np.cov(self.draws[:, :d].T, aweights=weights)
        return mean, covariance


@stonesoup.method("soup-ujpda", nonlinear=True)
def unscented_jpda(data, detector, *, gate: float = 3.0, hits: int = 3, misses: int = 3):
    parts = data.parts()
    predictor = UnscentedKalmanPredictor(stonesoup.transition_model(data))
    updater = UnscentedKalmanUpdater()

    # Stone Soup has one density of clutter and one p_detect for all sensors, and its angles are radians.
    densities = []
    for sensor, view in zip(parts.sensors, parts.detections, strict=True):
        densities.append(view.clutter_rate * view.clutter_density * np.degrees(1) ** np.count_nonzero(sensor.periods))
    p_detect = np.mean(data.sensors.p_detect)
    hypothesiser = PDAHypothesiser(predictor, updater, max(np.mean(densities), 1e-12), p_detect, prob_gate=0.999)

    tentative = GNNWith2DAssignment(DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=gate))
    births = BirthInitiator(data, gate)
    starter = MultiMeasurementInitiator(
        None, UpdateTimeStepsDeleter(2), tentative, updater, min_points=hits, initiator=births
    )
    deleter = UpdateTimeStepsDeleter(misses)
    return MultiTargetMixtureTracker(starter, deleter, detector, JPDAwithEHM2(hypothesiser), updater)
