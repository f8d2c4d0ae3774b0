"""The peers' side of `bench_ranked.py`.

Each filters a random walk in the plane from plain noisy positions, with a bootstrap filter that resamples
systematically at every step.
"""

from collections.abc import Callable
from datetime import datetime, timedelta

from harness import serve

import numpy as np
import particles
from particles import distributions, state_space_models
from particles.collectors import Moments
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import CombinedLinearGaussianTransitionModel, RandomWalk
from stonesoup.predictor.particle import ParticlePredictor
from stonesoup.resampler.particle import SystematicResampler
from stonesoup.types.array import StateVectors
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import ParticleState
from stonesoup.updater.particle import ParticleUpdater

STEP, NOISE = 0.01, 0.02


class Walk(state_space_models.StateSpaceModel):
    def PX0(self):  # noqa: N802 (the peer's name)
        return self.PX(0, np.zeros((1, 2)))

    def PX(self, t, xp):  # noqa: N802 (the peer's name)
        return distributions.MvNormal(loc=xp, scale=STEP, cov=np.eye(2))

    def PY(self, t, xp, x):  # noqa: N802 (the peer's name)
        return distributions.MvNormal(loc=x, scale=NOISE, cov=np.eye(2))


def with_particles(measured: np.ndarray, count: int) -> np.ndarray:
    model = state_space_models.Bootstrap(ssm=Walk(), data=list(measured))
    smc = particles.SMC(fk=model, N=count, resampling="systematic", ESSrmin=1.0, collect=[Moments()])
    smc.run()
    return np.array([moments["mean"] for moments in smc.summaries.moments])


def with_stone_soup(measured: np.ndarray, count: int) -> np.ndarray:
    sensor = LinearGaussian(ndim_state=2, mapping=(0, 1), noise_covar=NOISE**2 * np.eye(2))
    predictor = ParticlePredictor(CombinedLinearGaussianTransitionModel([RandomWalk(STEP**2)] * 2))
    updater = ParticleUpdater(sensor, SystematicResampler())
    now = datetime(2000, 1, 1)
    state = ParticleState(StateVectors(np.zeros((2, count))), log_weight=np.full(count, -np.log(count)), timestamp=now)
    means = []
    for position in measured:
        now += timedelta(seconds=1)
        detection = Detection(position, timestamp=now, measurement_model=sensor)
        state = updater.update(SingleHypothesis(predictor.predict(state, timestamp=now), detection))
        means.append(np.ravel(state.mean))
    return np.array(means, float)


def run(peer: str, count: int, steps: int) -> Callable[[], float]:
    rng = np.random.default_rng(0)
    truth = np.cumsum(rng.normal(0, STEP, (steps, 2)), axis=0)
    measured = truth + rng.normal(0, NOISE, truth.shape)
    follow = FILTERS[peer]
    return lambda: float(np.sqrt(np.mean(np.sum((follow(measured, count) - truth) ** 2, axis=1))))


FILTERS = {"particles": with_particles, "stonesoup": with_stone_soup}
serve(run)
