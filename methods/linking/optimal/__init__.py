"""`link-optimal`: the set of links with the greatest total log odds over the whole record.

The model, for a link from detection i to detection j, a time dt and g frames later. The module on the right is the
place to change it, and each constant is in `tuned`.

    step ~ Student(dt * velocity, scale^2 * mobility[i] * mobility[j] * dt^(2 growth))        `noise`
    velocity = the local drift + memory * that of the two tracks on their far sides           `learning`
    the changes of log radius and of log amplitude ~ Student(0, changes^2 * dt^(2 / 3))       `noise`
    the step in height, if there is one ~ Student(dt * velocity, rise^2 * dt^(2 growth))      `noise`
    with probability `jumps`, the step and the changes are much wider together            `odds`
    P(g) = (1 - p_miss) p_miss^(g - 1), and less if another feature covers the gap            `learning`
    a gap of over MAX_GAP frames is a blink, whose length has a flat logarithm                `learning`
    births are VACANCY times as dense after a gap, and rarer on top of a feature that ended   `learning`, `odds`

    odds = P(g) p(step, changes) P(i goes on) / (P(i ends) * density of births at j)

Where the gate is stretched to the west, the scale from east to west grows by the root of that stretch.

Each detection has at most one successor and one predecessor, and a track's odds are a product over its links. So
the best set of tracks is one assignment problem, which is solved exactly however dense the scene. The model's values
are fitted to the links themselves, so the record is linked a few times over, by `solving`. `flow` gives it a start
where the features move fast, `branching` adds splits and merges, and `windows` cuts up a long record.
"""

from functools import partial
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, method
from workbench.problems import linking
from workbench.toolkit.association import NONE

from ..chains import MinLength, estimate_from
from . import tuned
from .solving import link
from .windows import in_windows


@method("link-optimal", problem="linking")
def link_optimal(
    data: linking.Observations,
    rng: Generator,
    *,
    max_gap: Annotated[
        int | None, Field(ge=0, le=1000, description="Frames that a track may miss in a row; 4, or 50 for events.")
    ] = None,
    passes: Annotated[int, Field(ge=1, le=20, description="Times that the model is refitted.")] = 2,
    min_length: MinLength = 1,
    window: Annotated[int, Field(ge=1, description="About the most detections that are linked at once.")] = 300_000,
) -> Estimate:
    """The best links over the whole record, across gaps, by drift, size and amplitude."""
    if max_gap is None:
        max_gap = tuned.MAX_GAP_OF_EVENTS if _are_events(data) else tuned.MAX_GAP
    following, branches, fitted = in_windows(data, partial(link, max_gap=max_gap, passes=passes), window, max_gap)
    estimate = estimate_from(data, following, min_length, branches if data.model.splits or data.model.merges else None)
    estimate.fitted = fitted
    early = data.times < data.times.max(initial=-np.inf)
    if early.any() and not fitted:
        estimate.warnings.append("no two detections are within the gate; check max_speed and its unit")
    elif np.sum(following != NONE) + branches.shape[1] < tuned.FEWEST_LINKED * early.sum():
        estimate.warnings.append("under a fifth of the detections are linked; check max_speed and its unit")
    elif fitted.get("rivals", 0) > tuned.MOST_RIVALS:
        estimate.warnings.append(
            "the steps are about as uncertain as the features are far apart, so many links may be wrong; "
            "more frequent frames, or the columns radius and amplitude, would help"
        )
    return estimate


def _are_events(data: linking.Observations) -> bool:
    """Whether each detection has a time of its own, off any schedule; other tracks' events then count as gaps."""
    steps = np.diff(np.unique(data.times)) / data.step
    uneven = np.abs(steps - np.round(steps)) > tuned.JITTER
    return len(steps) > tuned.OWN_TIMES * len(data.times) and bool(uneven.mean() > tuned.OFF_SCHEDULE)
