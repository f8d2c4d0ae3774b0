"""The values that the search starts from: the given ones, and for the rest, the best of some guesses."""

from functools import partial
from operator import itemgetter

import numpy as np

from workbench.arrays import Floats
from workbench.compiled import side_by_side

from ..births import SUREST
from . import tuned
from .messages import BACKWARD, FORWARD
from .solution import Solution
from .values import Scene, Values


def first_values(scene: Scene) -> Values:
    data, model = scene.data, scene.data.model
    if data.sizes is not None:
        height = float(np.median(data.sizes[:, 1]))
        return guess(scene, tuned.BOX_STRIDE * height, tuned.BOX_NOISE * height)
    if not np.isnan(data.noise()).any() and None not in (model.sigma_a, model.target_speed):
        return guess(scene, 0, 0)
    spacing = np.sqrt(np.prod(np.ptp(data.region[:2], axis=1)) / np.diff(data.scans.starts).mean())
    tries: list[tuple[float, Values]] = []
    for stride in np.multiply(tuned.STRIDES, spacing):
        guesses = [guess(scene, stride, share * stride) for share in tuned.NOISES]
        promises = side_by_side(partial(_promise, scene), guesses, scene.threads)
        tries.append(max(zip(promises, guesses, strict=True), key=itemgetter(0)))
        if tries[-1][0] < max(map(itemgetter(0), tries)) - tuned.WORSE:  # longer strides are worse still, and slow
            break
    return max(tries, key=itemgetter(0))[1]


def _promise(scene: Scene, values: Values) -> float:
    solution = Solution(scene, values)
    solution.sweep(FORWARD, hopeful=True)
    solution.sweep(BACKWARD)
    return solution.dissolve()


def guess(scene: Scene, stride: float, sigma: float) -> Values:
    """For targets that move `stride` in a step and are seen to within `sigma`, where nothing else is given."""
    data, model, sensors, (n, e), d = (
        scene.data,
        scene.data.model,
        scene.data.sensors,
        scene.seen.shape,
        scene.data.dimensions,
    )
    one, step, polar = scene.examples, data.step, data.polar
    noise = np.tile(_given(sensors.sigma[data.sensor[one]], sigma)[:, None] ** 2, e)
    if polar.any():
        bearing = _given(sensors.sigma_bearing[data.sensor[one]], sigma / np.median(np.hypot(*data.sight[polar].T)))
        noise[polar[one], 1] = bearing[polar[one]] ** 2
    speed = stride / step if model.target_speed is None else model.target_speed
    speed = max(speed, tuned.SLOWEST * np.sqrt(noise[:, 0].min()) / step)
    veer = tuned.VEER if data.sizes is None else tuned.BOX_VEER
    sigma_a = veer * speed / np.sqrt(step) if model.sigma_a is None else model.sigma_a
    push = np.full(scene.moving, max(sigma_a**2, tuned.SLOWEST**2 * speed**2 / step))
    speeds, walk = np.full(scene.moving, speed**2), np.zeros(e)
    if data.sizes is not None:
        noise[:, d:], speeds[d:] = tuned.SIZE_NOISE**2, (tuned.SIZE_RATE / step) ** 2
        push[d:] = veer**2 * speeds[d:] / step
        walk = tuned.BOX_WALK**2 * noise.mean(axis=0) / step
    counts = np.bincount(data.sensor, minlength=len(sensors.names)) / np.maximum(scene.looks[-1], 1)
    clutter, p_survive = _given(sensors.clutter_rate, counts / 2), min(model.p_survive or tuned.P_SURVIVE, SUREST)
    present = max(np.max(counts - clutter), 1)
    births = present * (1 - p_survive) if model.birth_rate is None else model.birth_rate - data.births.rate.sum()
    return Values(
        noise=noise, push=push, walk=walk, speed=speeds, agility=np.ones(n), shift=np.zeros((len(data.scans.times), 2)),
        p_detect=np.minimum(_given(sensors.p_detect, tuned.P_DETECT), 0.99), hidden_steps=tuned.HIDDEN_STEPS,
        hiding=tuned.HIDING if data.sizes is None else tuned.BOX_HIDING,
        clutter_rate=np.maximum(clutter, 0.1), clutter_map=np.ones(n), merit=np.zeros(n),
        present=present, birth_rate=max(births, 0.01), birth_map=np.ones(n), p_survive=p_survive,
    )  # fmt: skip


def _given(values: Floats, otherwise: Floats | float) -> Floats:
    return np.where(np.isnan(values), otherwise, values)
