"""`multi-smoother`: the most probable tracks through the whole record, with the model learned along with them.

The motion is nearly constant velocity, and a detection measures the position:

    x' = x + v dt + noise,   v' = v + noise       a white acceleration, and for boxes a random walk of x too
    z = x + noise + the camera's shift            a box also has the logs of its height and width

A track is a list of linked detections. Its odds against their all being clutter are the product of

    a start        present at the first scan, or born; in `values.edge_weights`
    each detection p_detect N(z | the earlier ones) / the clutter's intensity there; in `messages`
    each gap       missed or hidden, and still alive; in `gaps`
    an end         dead, or unseen until the last scan

Their log is the track score of multiple hypothesis tracking (Sittler, "An optimal data association problem in
surveillance theory", 1964). `sweeping` raises the sum of the scores, and `learning` refits the model's values; `search`
takes them by turns. Then `sampling` visits other links that are nearly as probable, and `consensus` averages them.
"""

from dataclasses import replace
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.problems.multitarget import Observations

from . import tuned
from .consensus import Consensus, consensus
from .findings import completed, fitted_values, slow_error_variance, warnings_of
from .learning import fit_variances
from .reporting import rows_of
from .sampling import sample_rows
from .search import search
from .solution import Solution

__all__ = ["completed", "multi_smoother"]

Rounds = Annotated[
    int | None, Field(ge=1, le=100, description="Of linking and learning; by default 4, or 3 for boxes.")
]
Samples = Annotated[
    int | None, Field(ge=0, le=1000, description="Other sets of links to average; by default 10, or 0 for boxes.")
]
Camera = Annotated[bool, Field(description="Whether to fit the motion that all boxes share.")]


@method("multi-smoother", problem="multitarget")
def multi_smoother(
    data: Observations, rng: Generator, *, rounds: Rounds = None, samples: Samples = None, camera: Camera = True
) -> Estimate:
    """Ours: revises all links with hindsight, learns the model, fills gaps and smooths."""
    has_boxes = data.sizes is not None
    if not len(data.points):
        return data.estimate([], [], [], [], labels=[], sizes=[] if has_boxes else None, existence=[])
    if samples is None:
        samples = 0 if has_boxes else tuned.SAMPLES

    solution = search(data, rounds, camera=camera)
    if not has_boxes:
        _refine_variances(solution)
    sampled = sample_rows(solution, samples, rng)
    fitted = fitted_values(solution)
    if has_boxes:
        _allow_for_correlated_errors(solution)

    usual_variance = float(solution.terms.measurement_noise[:, 0, 0].mean())
    average = consensus(rows_of(solution), sampled, usual_variance)
    estimate = _estimate_of(solution, average)
    estimate.fitted = fitted
    estimate.warnings = warnings_of(solution, average.ambiguous_tracks)
    return estimate


def _refine_variances(solution: Solution) -> None:
    """With the links settled, the noise may fall further than the search allowed."""
    for _ in range(tuned.FINAL_VARIANCE_UPDATES):
        least_noise = tuned.LEAST_NOISE_SHARE * solution.values.measurement_noise
        solution.set_values(fit_variances(solution, least_noise))


def _allow_for_correlated_errors(solution: Solution) -> None:
    """A detector errs alike in successive frames, as the fitted walk shows. So each box says less than it seems to."""
    solution.prune_tracks(tuned.LEAST_BOX_ODDS)
    values = solution.values
    noise = values.measurement_noise
    walk_variance = 3 * tuned.CORRELATED_FRAMES * solution.scene.data.step * values.walk_noise
    inflated = np.minimum(tuned.CORRELATED_FRAMES * noise, noise + walk_variance)
    solution.set_values(replace(values, measurement_noise=inflated))


def _estimate_of(solution: Solution, average: Consensus) -> Estimate:
    data = solution.scene.data
    d = data.dimensions
    rows = average.rows
    times = np.unique(data.scans.times)[rows.instant]
    covariances = rows.covariances[:, :d, :d] + slow_error_variance(solution) * np.eye(d)
    sizes = None
    if data.sizes is not None:
        heights_and_widths = np.exp(rows.means[:, 2:])
        sizes = heights_and_widths[:, ::-1]
    return data.estimate(
        rows.track,
        times,
        rows.means[:, :d],
        covariances,
        labels=solution.numbering.track,
        sizes=sizes,
        existence=average.existence,
    )
