"""`multi-smoother`: the most probable tracks through the whole record, with the model learned along with them.

    x' = x + v dt + noise,   v' = v + noise       white acceleration of intensity push * agility, and a walk
    seen = x + noise + the camera's shift         a box also has the logs of its height and width

A track's odds against its detections being clutter are the product of

    a start        present at the first scan, or born; in `values.edge_weights`
    each detection p_detect N(seen | the earlier ones) / the clutter's intensity there; in `messages`
    each gap       missed or hidden, and still alive; in `gaps`
    an end         dead, or unseen until the last scan

`sweeping` raises the sum of the tracks' log odds, and `learning` refits the values; `search` takes them by turns.
Then `sampling` visits other links that are nearly as probable, and `consensus` averages them.
"""

from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.problems.multitarget import Observations

from . import tuned
from .consensus import consensus
from .findings import doubts, fitted_values, slow_error
from .learning import learn_variances
from .reporting import rows_of
from .sampling import other_rows
from .search import search
from .solution import Solution


@method("multi-smoother", problem="multitarget")
def multi_smoother(
    data: Observations, rng: Generator, *,
    rounds: Annotated[
        int | None, Field(ge=1, le=100, description="Of linking and learning; by default 4, or 3 for boxes.")
    ] = None,
    samples: Annotated[
        int | None, Field(ge=0, le=1000, description="Other sets of links to average; by default 10, or 0 for boxes.")
    ] = None,
    camera: Annotated[bool, Field(description="Whether to fit the motion that all boxes share.")] = True,
) -> Estimate:  # fmt: skip
    """Ours: revises all links with hindsight, learns the model, fills gaps and smooths."""
    if not len(data.points):
        return data.estimate([], [], [], [], labels=[], sizes=None if data.sizes is None else [], existence=[])
    solution, boxes, d = search(data, rounds, camera), data.sizes is not None, data.dimensions
    if not boxes:
        _polish(solution)
    others = other_rows(solution, tuned.SAMPLES * (not boxes) if samples is None else samples, rng)
    fitted = fitted_values(solution)
    if boxes:
        _allow_for_lasting_errors(solution)
    rows, existence, exchanged = consensus(rows_of(solution), others, float(solution.terms.noise[:, 0, 0].mean()))
    estimate = data.estimate(
        rows.track, np.unique(data.scans.times)[rows.instant], rows.means[:, :d],
        rows.covariances[:, :d, :d] + slow_error(solution) * np.eye(d), labels=solution.chains.track,
        sizes=np.exp(rows.means[:, :1:-1]) if boxes else None, existence=existence,
    )  # fmt: skip
    estimate.fitted, estimate.warnings = fitted, doubts(solution, exchanged)
    return estimate


def _polish(solution: Solution) -> None:
    for _ in range(tuned.POLISH):
        solution.adopt(learn_variances(solution, tuned.FINEST * solution.values.noise))


def _allow_for_lasting_errors(solution: Solution) -> None:
    """A detector errs alike in successive frames, as the fitted walk shows. So each box says less than it seems to."""
    values, step = solution.values, solution.scene.data.step
    solution.dissolve(tuned.LEAST_BOX_ODDS)
    lasting = np.minimum(tuned.LASTING * values.noise, values.noise + 3 * tuned.LASTING * step * values.walk)
    solution.adopt(values.but(noise=lasting))
