"""`coop-smoother`: all the tracks at once, from nothing but the ranges.

The model, for robots at p[i](t) and a range between two nodes at distance d. The module on the right is the place to
change it, and each constant is in `tuned`.

    v(t) = p(t + 1) - p(t) = persistence * v(t - 1) + kick,    each v ~ Normal(0, speed^2)     `system`
    range = scale * d + error,    log scale ~ Normal(0, scale_error^2)                         `fitting`
    error ~ (1 - outliers) Student(sigma * (d / typical)^growth * (1 +- skew)) + outliers      `noise`
    a link's errors k steps apart correlate by correlation^k, so a run counts as fewer         `fitting`
    P(no range, though d < range_limit) = the share of such that are missing                   `unfolding`

Least squares on ranges has a local minimum for every way of folding the network over. In the plane a fold cannot
be undone without first making the fit worse, but with two spare dimensions a node can simply go round. So `lifting`
solves the problem in four dimensions and presses it flat. `fitting` then ends in a robust fit of the whole record,
and learns the ranges' scale, noise and correlation. `unfolding` mends what folds are left, and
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
from .search import mirrored, solve


@method("coop-smoother", problem="cooperative")
def smoother(
    data: cooperative.Observations,
    rng: Generator,
    *,
    starts: Annotated[int | None, Field(ge=1, description="Restarts; up to 4, and fewer for a large record.")] = None,
    scale_error: Annotated[
        float, Field(ge=0, le=1, description="The relative error that the ranges' scale may have.")
    ] = 0.05,
) -> Estimate:
    """Escape the local minima, then fit the whole record robustly, with the ranges' scale and noise."""
    network = Network.of(data, causal=False)
    shape = network.steps, len(network.names)
    if not network.names:
        return mark_unfixed(network, np.zeros((*shape, network.dimensions)), np.zeros(shape), np.zeros(shape))
    fit, rivals = solve(network, rng, starts=starts, scale_error=scale_error)
    image = mirrored(fit) if network.dimensions == 3 and len(network.ranges) else None
    covariances = fit.covariances(rng).reshape(*shape, *[fit.geometry.width] * 2)
    apart = np.abs([np.zeros_like(fit.points), *rivals])
    radii = np.maximum(kalman.radius95(covariances), np.hypot(apart[..., 0], apart[..., 1]).max(axis=0))
    last = network.dimensions - 1
    z_sd = np.maximum(np.sqrt(covariances[..., last, last]), apart[..., last].max(axis=0) / 2)
    headings = {} if network.moves is None else {"heading": fit.headings}
    estimate = mark_unfixed(network, fit.points, radii, z_sd, image, **headings)
    estimate.fitted = fit.report()
    estimate.warnings += _doubts(fit)
    return estimate


def _doubts(fit: Fit) -> Iterator[str]:
    if fit.poor:
        yield "the ranges fit badly; check sigma, target_speed, the anchors, and the units of each"
    if fit.network.moves is not None and (fit.poor or fit.reckoning.factors.max() > tuned.NOISIER):
        yield "the odometry fits badly; check its sigmas and units, and that turns are in radians, anticlockwise"
    if names := fit.reckoning.contradicted(fit.flat, fit.values[fit.calibration.odometry]):
        yield f"the other data contradict the start of these, which is overruled: {', '.join(names)}"
