"""Stone Soup's trackers as methods, through the bridge. It is also a plugin: `--plugin benchmarks/soup.py`.

They get the dataset's model. Gates and hits are options.
"""

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.probability import JPDAwithEHM2
from stonesoup.deleter.time import UpdateTimeStepsDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.hypothesiser.gaussianmixture import GaussianMixtureHypothesiser
from stonesoup.hypothesiser.probability import PDAHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.mixturereducer.gaussianmixture import GaussianMixtureReducer
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, ConstantVelocity
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.pointprocess import PointProcessMultiTargetTracker
from stonesoup.tracker.simple import MultiTargetMixtureTracker, MultiTargetTracker
from stonesoup.types.state import GaussianState, TaggedWeightedGaussianState
from stonesoup.updater.kalman import KalmanUpdater
from stonesoup.updater.pointprocess import PHDUpdater

from workbench import stonesoup


def filters(data):
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(data.model.sigma_a**2)] * 2)
    return KalmanPredictor(motion), KalmanUpdater(LinearGaussian(4, (0, 2), data.model.sigma**2 * np.eye(2)))


def nearest(data, gate):
    return DistanceHypothesiser(*filters(data), Mahalanobis(), missed_distance=gate)


def initiator(data, gate, hits):
    prior = GaussianState(np.zeros(4), np.diag([0, data.model.target_speed**2] * 2))
    associator, updater = GNNWith2DAssignment(nearest(data, gate)), filters(data)[1]
    return MultiMeasurementInitiator(prior, UpdateTimeStepsDeleter(2), associator, updater, min_points=hits)


@stonesoup.method("soup-gnn")
def gnn(data, detector, *, gate: float = 4.0, hits: int = 3, misses: int = 3):
    associator, deleter = GNNWith2DAssignment(nearest(data, gate)), UpdateTimeStepsDeleter(misses)
    return MultiTargetTracker(initiator(data, gate - 1, hits), deleter, detector, associator, filters(data)[1])


@stonesoup.method("soup-jpda")
def jpda(data, detector, *, gate: float = 3.0, hits: int = 3, misses: int = 3):
    clutter = data.model.clutter_rate / data.volume
    associator = JPDAwithEHM2(PDAHypothesiser(*filters(data), clutter, data.model.p_detect, prob_gate=0.999))
    deleter = UpdateTimeStepsDeleter(misses)
    return MultiTargetMixtureTracker(initiator(data, gate, hits), deleter, detector, associator, filters(data)[1])


@stonesoup.method("soup-gm-phd")
def gm_phd(data, detector, *, births: float = 0.1, gate: float = 4.0, merge: float = 4.0, prune: float = 1e-5):
    (west, east), (south, north) = data.region
    speed, model = data.model.target_speed**2, data.model
    birth = TaggedWeightedGaussianState(
        [(west + east) / 2, 0, (south + north) / 2, 0],
        np.diag([(east - west) ** 2 / 8, speed, (north - south) ** 2 / 8, speed]),
        weight=births,
        tag=TaggedWeightedGaussianState.BIRTH,
        timestamp=next(iter(stonesoup.detector(data)))[0],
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
