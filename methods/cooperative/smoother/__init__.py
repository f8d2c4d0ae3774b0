"""`coop-smoother`: the most probable tracks of all robots at once, from the ranges and any odometry.

The model
---------
Robot i is at p_i(t), and anchors stand at known positions. The module on the right holds each equation.

    Without odometry, the velocity v(t) = p(t + 1) - p(t) follows                             `motion`
        v(t) = persistence * v(t - 1) - spring * (p(t) - centre) + Gaussian noise
    With odometry, which measures a shift and a turn in the robot's own frame,                `odometry_terms`
        v(t) = odometry scale * (the shift, turned by heading(t)) + noise
        heading(t + 1) - heading(t) = turn + drift + noise
    Two nodes at a distance d are expected to measure                                         `calibration`
        r = scale * d + common offset + the anchor's offset
    and do measure, to first order,                                                           `fitting`
        range = r + sigma * (r / typical range)^growth * (1 + skew * sign(e)) * link's factor * e
        e ~ (1 - outlier share) * Student's t + outlier share * uniform
    A link's errors k steps apart have a correlation of rho^k, for which they count less     `links`
    A link may be blocked for a while, and then reads long by any amount                      `blocking`
    Two nodes within `range_limit` have no range with one fixed probability                   `missing`

The odometry's noise and the error of a known pose are Student's t too. All these distributions are those of
`workbench.models.errors`: `Scale`, `Noise`, `Drift` and `BlockedPath`. The parameters of the equations are learnt from
the recording, except for the degrees of freedom.

The inference
-------------
The cost is the negative log posterior, and it has a local minimum for every way of folding the network over. `search`
runs these stages, and keeps the best of several starts.

    1. `lifting` finds a start by solving with two spare dimensions, in which folds can open.
    2. `fitting` descends to the nearest minimum, by Gauss-Newton with reweighted least squares.
    3. `unfolding` moves single robots out of the folds that are left.
    4. `learning` refits the model by EM. If there were signs of folds, 1 to 3 are then repeated.
    5. `mirror` tries the other side of anchors that lie in a plane.
    6. `blocking` looks for runs of long ranges. If there are any, 1 to 5 are repeated with blocked paths.
    7. `covariance` finds the uncertainty, and checks it by leaving out anchors and stretches of time.

The other files
---------------
`geometry` lays out the states, `system` is the linearized problem, and `banded` factors it. `diagnostics` has the signs
of a bad fit and the report, and `advice` tests cures for one. `options` has the user's settings, and `tuned` the
constants. From the folder above, `network` prepares the recording, and `rigidity` flags the robots that the ranges
cannot fix.
"""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, method
from workbench.arrays import Floats
from workbench.problems import cooperative
from workbench.toolkit import kalman

from ..dynamics import warn_of_motion
from ..network import Network
from ..rigidity import estimate_with_ambiguities
from . import blocking, diagnostics
from .advice import fit_without_height, is_as_close, odometry_advice
from .calibration import COMMON_OFFSET
from .covariance import position_covariances
from .fitting import Fit
from .options import DEFAULTS, Options
from .search import SearchResult, solve


@method("coop-smoother", problem="cooperative", label="Coop-smoother")
def smoother(
    data: cooperative.Observations,
    rng: Generator,
    *,
    starts: Annotated[
        int | None, Field(ge=1, description="Restarts; up to 4, and none if a fold is unlikely.")
    ] = DEFAULTS.starts,
    scale_error: Annotated[
        float, Field(ge=0, le=1, description="The relative error that the ranges' scale may have."), SearchRange(0, 0.2)
    ] = DEFAULTS.scale_error,
    degrees_of_freedom: Annotated[
        float,
        Field(ge=1, le=1000, description="Of Student's t for the ranges' errors; more is nearer to Gaussian."),
        SearchRange(1, 30, log=True),
    ] = DEFAULTS.degrees_of_freedom,
    pseudo_count: Annotated[
        float,
        Field(ge=0.1, le=1e6, description="The observations that the prior of a learnt noise level counts for."),
        SearchRange(1, 50, log=True),
    ] = DEFAULTS.pseudo_count,
    offset_evidence: Annotated[
        float,
        Field(ge=0, description="The gain in log evidence that an offset of the ranges needs, to be fitted."),
        SearchRange(1, 20, log=True),
    ] = DEFAULTS.offset_evidence,
    max_sigma_ratio: Annotated[
        float, Field(ge=1, description="For radius95, the stated sigma is believed up to this times the fitted one.")
    ] = DEFAULTS.max_sigma_ratio,
) -> Estimate:
    """Escape the local minima, then fit the whole record robustly, with the ranges' scale and noise."""
    options = Options(
        starts=starts,
        scale_error=scale_error,
        degrees_of_freedom=degrees_of_freedom,
        pseudo_count=pseudo_count,
        offset_evidence=offset_evidence,
        max_sigma_ratio=max_sigma_ratio,
    )
    network = Network.of(data)
    estimate = _smooth(network, options, rng)
    warn_of_motion(estimate, network, "coop-smoother")
    return estimate


def _smooth(network: Network, options: Options, rng: Generator) -> Estimate:
    """In three dimensions if the anchors have heights, unless the plane fits as well."""
    data = network.data
    if not network.robots:
        no_positions = np.zeros((network.steps, 0, network.dimensions))
        return estimate_with_ambiguities(network, no_positions, np.zeros((network.steps, 0)))

    result = solve(network, options, rng)
    if data.heights is None or network.dimensions == 2 or not _may_be_level(network, data.heights):
        return _estimate(result, rng)

    # If the whole network is level, free heights would only add noise.
    level_result = solve(Network.of(data, planar=True), options, rng)
    if not _fits_as_well(level_result.fit, result.fit):
        return _estimate(result, rng)

    estimate = _estimate(level_result, rng)
    z_sd = _estimate(result, rng).tracks["z_sd"]
    estimate.tracks = estimate.tracks.assign(z=data.heights[0], z_sd=z_sd)
    estimate.warnings.append("the ranges fit as well with the robots at the anchors' one height, so they are put there")
    return estimate


def _may_be_level(network: Network, anchor_heights: Floats) -> bool:
    """Whether all anchors have the same height, and no known pose has another."""
    if np.ptp(anchor_heights) > 0:
        return False
    known_heights = network.poses.positions[:, 2]  # above the anchors
    return not np.any(np.abs(known_heights) > network.sigma)


def _fits_as_well(level_fit: Fit, free_fit: Fit) -> bool:
    """Whether the level fit is about as close, without an offset that could stand in for a difference in height."""
    return is_as_close(level_fit, free_fit) and not level_fit.calibration.fitted[COMMON_OFFSET]


def _estimate(result: SearchResult, rng: Generator) -> Estimate:
    """The estimate of a search, with an uncertainty that reaches the rival solutions."""
    fit = result.fit
    network = fit.network
    shape = network.steps, network.robots
    covariances = position_covariances(fit, rng)

    last_axis = network.dimensions - 1  # the height, if there is one
    radii = kalman.radius95(covariances[0]).reshape(shape)
    z_sd = np.sqrt(covariances[-1][:, -1, -1]).reshape(shape)
    free_fit = fit_without_height(fit, rng)
    if free_fit is not None:
        radii += np.linalg.norm(free_fit.positions[..., :2] - fit.positions, axis=-1)
    for to_rival in result.to_rivals:
        horizontal = np.hypot(to_rival[..., 0], to_rival[..., 1])
        vertical = np.abs(to_rival[..., last_axis])
        radii = np.maximum(radii, horizontal)
        z_sd = np.maximum(z_sd, vertical / 2)

    columns = {} if network.moves is None else {"heading": _headings(fit)}
    estimate = estimate_with_ambiguities(network, fit.positions, radii, z_sd, result.to_mirror_image, **columns)
    estimate.fitted = diagnostics.report(fit)
    if fit.blocked_path is not None:
        estimate.tables["blocked"] = blocking.blocked_ranges(fit)

    advice = None
    if free_fit is not None:
        advice = "the ranges contradict the stated height, and held-out ones fit better without it"
    elif diagnostics.odometry_fits_badly(fit):
        advice = odometry_advice(fit, rng)
    # Advice that has passed its test explains any other misfit.
    estimate.warnings += [advice] if advice else diagnostics.warnings(fit, unconfirmed=result.unconfirmed)
    return estimate


def _headings(fit: Fit) -> Floats:
    """(steps, robots) from -pi to pi, with NaN for a robot that has no odometry."""
    wrapped = np.angle(np.exp(1j * fit.states[:, -1]))
    return np.where(fit.network.has_odometry, wrapped.reshape(fit.network.steps, -1), np.nan)
