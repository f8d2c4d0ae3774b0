"""`coop-smoother`: all the tracks at once, from the ranges and any odometry.

The model, for robots at p[i](t) and a range between two nodes at distance d. The module on the right is the place to
change it, and each constant is in `tuned`.

    v(t) = p(t + 1) - p(t) = persistence * v(t - 1) - spring * (p(t) - centre) + kick          `motion`
    or, where there is odometry, its move turned by the robot's heading                        `reckoning`
    range = scale * d + offset + the anchor's offset + error                                   `calibration`
    error ~ (1 - outliers) Student(sigma * (d / typical)^growth * (1 +- skew)) + outliers      `noise`
    a link's errors k steps apart correlate by correlation^k, so a run counts as fewer         `fitting`
    a node's ranges, or a link's, may share an error, which widens the covariances             `sharing`
    P(no range, though d < range_limit) = the share of such that are missing                   `unfolding`

Least squares on ranges has a local minimum for every way of folding the network over. In the plane a fold cannot
be undone without first making the fit worse, but with two spare dimensions a node can simply go round. So `lifting`
solves the problem with those and presses them out. `fitting` then ends in a robust fit of the whole record, and learns
the model. `unfolding` mends what folds are left, `mirror` tries the other side of anchors that lie in a plane, and
`search` runs them all from several starts, and keeps the best.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.problems import cooperative
from workbench.toolkit import kalman

from ..network import Network
from ..rigidity import mark_unfixed
from . import tuned
from .fitting import Fit
from .search import Found, solve


@method("coop-smoother", problem="cooperative")
def smoother(
    data: cooperative.Observations,
    rng: Generator,
    *,
    starts: Annotated[int | None, Field(ge=1, description="Restarts; up to 4, and none if a fold is unlikely.")] = None,
    scale_error: Annotated[
        float, Field(ge=0, le=1, description="The relative error that the ranges' scale may have.")
    ] = 0.05,
) -> Estimate:
    """Escape the local minima, then fit the whole record robustly, with the ranges' scale and noise."""
    network = Network.of(data, causal=False)
    if not network.names:
        none = np.zeros((network.steps, 0))
        return mark_unfixed(network, np.zeros((network.steps, 0, network.dimensions)), none, none)
    found = solve(network, rng, starts=starts, scale_error=scale_error)
    if data.heights is None or np.ptp(data.heights) or np.any(np.abs(network.poses.places[:, 2]) > data.model.sigma):
        return _estimate(found, rng)
    # A z that is the same for all may only say that the whole network is level. Free heights would then add noise.
    level = solve(Network.of(data, causal=False, flat=True), rng, starts=starts, scale_error=scale_error)
    if level.fit.noise.sigma > tuned.LEVEL_FITS * found.fit.noise.sigma or "range_offset" in level.fit.report():
        return _estimate(found, rng)
    estimate = _estimate(level, rng)
    free = _estimate(found, rng).tracks
    estimate.tracks = estimate.tracks.assign(z=data.heights[0], z_sd=free["z_sd"])
    estimate.warnings.append("the ranges fit as well with the robots at the anchors' one height, so they are put there")
    return estimate


def _estimate(found: Found, rng: Generator) -> Estimate:
    fit, rivals, image, lone = found
    network = fit.network
    shape = fit.points.shape[:2]
    covariances = fit.covariances(rng).reshape(*shape, *[fit.geometry.width] * 2)
    apart = np.abs([np.zeros_like(fit.points), *rivals])
    radii = np.maximum(kalman.radius95(covariances), np.hypot(apart[..., 0], apart[..., 1]).max(axis=0))
    last = network.dimensions - 1
    z_sd = np.maximum(np.sqrt(covariances[..., last, last]), apart[..., last].max(axis=0) / 2)
    headings = {} if network.moves is None else {"heading": fit.headings}
    estimate = mark_unfixed(network, fit.points, radii, z_sd, image, **headings)
    estimate.fitted = fit.report()
    estimate.warnings += _doubts(fit)
    signs = ["no two starts found the same solution"] * lone
    if len(creases := fit.creases):
        signs.append(f"a run of ranges fits badly at step {network.times[creases].min():.0f}, with few anchors heard")
    if signs:
        estimate.warnings.append(
            f"{', and '.join(signs)}, so the network may be folded, with a radius95 that is too small; "
            "raise the option starts, or add anchors or odometry"
        )
    return estimate


def _doubts(fit: Fit) -> Iterator[str]:
    if fit.poor:
        yield "the ranges fit badly; check sigma, target_speed, the anchors, and the units of each"
    if fit.network.moves is not None and (fit.poor or fit.reckoning.factors.max() > tuned.NOISIER):
        yield "the odometry fits badly; check its sigmas and units, and that turns are in radians, anticlockwise"
    if names := fit.reckoning.contradicted(fit.flat, fit.values[fit.calibration.odometry]):
        yield f"the other data contradict the start of these, which is overruled: {', '.join(names)}"
