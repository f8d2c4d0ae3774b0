"""New values from the tracks as they stand.

A variance is multiplied by the ratio of two sums: the squared errors that it explains, over what they should be. That
is MacKay's update for the greatest marginal likelihood, which takes far fewer steps than expectation maximization.
"""

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from ..births import SUREST
from . import tuned
from .gaps import log_silences
from .maps import relative_density
from .solution import Solution
from .values import Values, variances


def learn(solution: Solution, prior: Values) -> Values:
    """Each of the `prior` values counts as much as a few observations."""
    scene = solution.scene
    stated = ~np.isnan(scene.data.sensors.sigma[scene.data.sensor[scene.examples]])
    values = learn_variances(solution, np.where(stated, tuned.KEPT, tuned.FINEST)[:, None] * prior.noise)
    return values.but(**_silences(solution, prior), **_comings_and_goings(solution, prior), **_maps(solution))


def _pooled(
    prior: Floats | float, total: Floats | Ints | float, count: Floats | Ints | float, weight: float = tuned.PRIOR
) -> Floats:
    return np.asarray((weight * prior + total) / (weight + count))


def _links(solution: Solution) -> tuple[Ints, Ints]:
    heads = solution.chains.order[solution.links[1, solution.chains.order] != NONE]
    return heads, solution.links[1, heads]


def _rescaled(value: Floats, found: Floats, expected: Floats) -> Floats:
    return np.asarray(value * np.clip((found + tuned.DAMPING) / (expected + tuned.DAMPING), 1 / 16, 16))


def learn_variances(solution: Solution, least_noise: Floats) -> Values:
    """Those of the noise, the motion and the speed. For points, x and y share theirs."""
    scene, values, data = solution.scene, solution.values, solution.scene.data
    real, e, v, boxes = np.flatnonzero(solution.real), scene.seen.shape[1], scene.moving, data.sizes is not None
    if not len(real):
        return values
    real = real[:: 1 + len(real) // tuned.ENOUGH]
    means, covariances = solution.smoothed(real, solution.links[1, real], data.times[real])
    errors, known = solution.terms.seen[real] - means[:, :e], covariances.diagonal(0, 1, 2).copy()
    if data.polar.any():
        axes = scene.axes[real]
        errors[:, :2] = np.einsum("nab,nb->na", axes, errors[:, :2])
        known[:, :2] = np.einsum("nab,nbc,nac->na", axes, covariances[:, :2, :2], axes)
    own, kinds = variances(scene, values)[real], scene.kind[real] == np.arange(len(values.noise))[:, None]
    sums = kinds @ np.array([errors**2 / own, 1 - known / own])
    if not boxes:
        alike = kinds @ data.polar[real] == 0
        sums[:, alike, :2] = sums[:, alike, :2].sum(axis=2, keepdims=True)

    heads, tails = _links(solution)
    moves = solution.motion_evidence(heads, tails)
    agility = _agility(solution, heads, tails, moves[:, :, 0] + moves[:, :, 1])
    moves = np.einsum("knx->kx", moves)
    track = solution.chains.track[real]
    share = 1 / np.bincount(track)[track]
    speeds = share @ (means[:, e:] ** 2 / scene.units[real, :v])
    if not boxes:
        speeds[:2] = speeds[:2].mean()
        for x in (0, v):
            moves[:, x : x + 2] = moves[:, x : x + 2].sum(axis=1, keepdims=True)
    return values.but(
        noise=np.maximum(_rescaled(values.noise, *sums), least_noise),
        push=_rescaled(values.push, *moves[:, :v]), walk=_rescaled(values.walk, *moves[:, v:]),
        speed=_pooled(values.speed, speeds, share.sum(), 1.0), agility=agility,
    )  # fmt: skip


def _agility(solution: Solution, heads: Ints, tails: Ints, evidence: Floats) -> Floats:
    """Each link's acceleration is judged with its neighbours', and shrunk towards its track's, and that towards all."""
    old, track = solution.values.agility, solution.chains.track[heads]
    found, expected = evidence[0] * (old[heads] + old[tails]) / 2, evidence[1]
    usual = (found.sum() + 1) / (expected.sum() + 1)
    own = _pooled(usual, np.bincount(track, found), np.bincount(track, expected), tuned.AGILITY_PRIOR)[track]
    places = np.arange(len(track))
    ends = np.searchsorted(track, track), np.searchsorted(track, track, "right")
    first, stop = np.maximum(places - tuned.NEIGHBOURS, ends[0]), np.minimum(places + tuned.NEIGHBOURS + 1, ends[1])
    found, expected = (sums[stop] - sums[first] for sums in (np.append(0, part.cumsum()) for part in (found, expected)))
    local, agility = _pooled(own, found, expected, tuned.AGILITY_PRIOR) / usual, np.ones(len(old))
    agility[tails] = local
    agility[heads] = np.where(solution.links[0, heads] == NONE, local, (agility[heads] + local) / 2)
    return agility


def _silences(solution: Solution, prior: Values) -> dict[str, object]:
    """Each gap is shared between its two causes."""
    scene, gaps, data, (heads, tails) = solution.scene, solution.gaps, solution.scene.data, _links(solution)
    hits, links = np.bincount(data.sensor[tails], minlength=len(prior.p_detect)), len(heads)
    heads, tails = (own[data.scan[tails] > data.scan[heads] + 1] for own in (heads, tails))
    looks = (
        (scene.looks[data.scan[tails]] - scene.looks[data.scan[heads] + 1]) * scene.within[heads] * scene.within[tails]
    )
    either, missed = (log_silences(own, heads, data.scan[tails]) for own in (gaps, gaps._replace(hiding=0.0)))
    hidden = np.clip(1 - np.exp(missed - gaps.hiding - either), 0, 1)
    steps = (data.times[tails] - data.times[heads]) / data.step
    return {
        "p_detect": np.clip(_pooled(prior.p_detect, hits, hits + np.einsum("n,ns", 1 - hidden, looks)), 0.01, SUREST),
        "hiding": min(float(_pooled(prior.hiding, hidden.sum(), links, tuned.HIDING_PRIOR)), 0.2),
        "hidden_steps": float(_pooled(prior.hidden_steps, np.sum(hidden * steps), hidden.sum())),
    }


def _comings_and_goings(solution: Solution, prior: Values) -> dict[str, object]:
    scene, data, real = solution.scene, solution.scene.data, solution.real
    first, last = (real & (side == NONE) for side in solution.links)
    starts, ends = solution.edges
    present, born = ((own / sum(starts))[first].sum() for own in starts[:2])
    deaths, lived = (ends[1] / sum(ends))[last].sum(), (data.times[last].sum() - data.times[first].sum()) / data.step
    false = np.bincount(data.sensor[~real], minlength=len(prior.clutter_rate))
    dying = _pooled(1 - prior.p_survive, deaths, lived, 2 / (1 - prior.p_survive))
    return {
        "present": float(present + 1),
        "birth_rate": float((born + 1) / (scene.steps + min(1 / prior.birth_rate, scene.steps))),
        "p_survive": float(np.clip(1 - dying, tuned.LEAST_SURVIVAL, SUREST)),
        "clutter_rate": (false + 1) / np.maximum(scene.looks[-1], 1),
    }


def _maps(solution: Solution) -> dict[str, Floats]:
    scene, data, real = solution.scene, solution.scene.data, solution.real
    places = (data.points[:, :2] - data.region[:2, 0]) / np.ptp(data.region[:2], axis=1)
    clutter = np.ones(len(real))
    for sensor in np.unique(data.sensor):
        own, reach = data.sensor == sensor, data.sensors.reach[sensor]
        local = places[own]
        if data.polar[own].all():
            east, north = data.sight[own].T
            ranges = np.hypot(east, north)
            local = np.column_stack(
                [ranges / (reach if reach < np.inf else ranges.max()), np.arctan2(east, north) / (2 * np.pi) % 1]
            )
        elif reach < np.inf and np.pi * reach**2 < np.prod(np.ptp(data.region[:2], axis=1)):
            local = (data.points[own, :2] - data.scans.sites[data.scan[own]]) / (2 * reach) + 0.5
        clutter[own] = relative_density(local, ~real[own])
    shares = [np.bincount(scene.band[own], minlength=scene.band.max() + 1) + 1.0 for own in (real, ~real)]
    merit = np.log(shares[0] / shares[0].sum() / (shares[1] / shares[1].sum()))
    births = relative_density(places, real & (solution.links[0] == NONE))
    return {"clutter_map": clutter, "birth_map": births, "merit": merit[scene.band]}
