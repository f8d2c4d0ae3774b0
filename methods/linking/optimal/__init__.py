"""`link-optimal`: the set of links with the greatest total log odds over the whole record.

**The model.** Features are born, move, change in size and die, each independently, and a frame may miss any of them.
A false detection is a track of one. The unit of time is the usual interval between frames, and the gate is the distance
that `max_speed` covers in it. A link says that detection i is followed by detection j, a time dt and g frames later,
and has this density:

    P(g) = (1 - p_miss) p_miss^(g - 1), and less if another feature covers the gap                 `gaps`
    position[j] = what the motion predicts from the track up to i + its scale * sqrt(m[i] * m[j]) * e2   `filtering`
    height[j] = the same prediction's + its scale * e1
    log radius[j] - log radius[i] = radius_scale * max(dt, 1)^(1/3) * e1, and the same for the amplitude

The noises e2, in the plane, and e1, on the line, have the heavy-tailed distributions of `noise.py`. **To change them,
edit that file and nothing else.** Heights, radii and amplitudes count only where they are given.

The motion is one of `workbench.models`, such as a random walk or constant velocity, on top of a local drift. A Kalman
filter gives the prediction and its scale. The mobility m is how large the errors of a place and of a track are, over
the usual size. A link also changes what is expected after j, so its odds have this factor too:

    p(the next steps after j | the track up to i, and j) / p(those steps | a track that starts at j)     `odds`

With the probability p_jump in each frame, a link is a jump, in which the detector has drawn the feature quite
differently, or the feature has swerved: its step and its changes in size are then all much wider. A gap of over
`tuned.MAX_GAP` frames is a blink, whose probability falls as 1 / length. Ocean eddies drift west, so their gate may be
stretched that way; their steps from east to west are then divided by the root of that stretch.

A link competes with the explanation that one track ends at i and another is born at j:

    odds = P(g) p(step, changes) P(i goes on) / (P(i ends) * density of births at j)               `odds`, `births`

The odds of a link across missed frames are divided by `gap_penalty`, because features are often born where one has
vanished; those of a blink are not. Births are rarer on top of a feature that has just ended.

**The inference.** Each detection has at most one successor and one predecessor, and the posterior of a set of tracks
is the product of its links' odds. So for given odds the most probable set is one assignment problem, which is solved
exactly within each window, however dense the scene. The tracks on either side of a link are those of the last pass.
Compare Zhang, Li and Nevatia, "Global data association for multi-object tracking using network flows" (2008). The
model's parameters are fitted to the links themselves, by expectation-maximization (EM) with hard assignments:

1. `windows` cuts a long record into overlapping parts, and `solving` does the rest for each.
2. `../gating` lists the pairs of detections that `max_speed` allows.
3. `flow` looks for a fast common flow, and `learning` makes a first guess at the model.
4. The E-step: `odds` scores each pair, and `assignment` chooses the best links.
5. The M-step: `learning` fits the model to those links, with `drift`, `motions`, `gaps` and `births`. Then step 4
   again, until the links have settled.

With splits or merges, `triples` lists the candidates and `branching` scores them and fits their model. `model` has the
records that all these share, and `tuned` the constants.
"""

from functools import partial
from typing import Annotated

import numpy as np
from numpy.random import Generator
from pydantic import Field

from workbench import Estimate, SearchRange, method
from workbench.problems import linking
from workbench.toolkit.association import NONE

from ..chains import MinLength, estimate_from
from . import tuned
from .model import Options
from .solving import link
from .windows import Tracks, in_windows


@method("link-optimal", problem="linking", label="Link-optimal")
def link_optimal(
    data: linking.Observations,
    rng: Generator,
    *,
    max_gap: Annotated[
        int | None,
        Field(ge=0, le=1000, description="Frames that a track may miss in a row; 4, or 50 for events."),
        SearchRange(0, 8),
    ] = None,
    passes: Annotated[int, Field(ge=1, le=20, description="The most times that the model is refitted.")] = 10,
    min_length: MinLength = 1,
    window: Annotated[int, Field(ge=1, description="About the most detections that are linked at once.")] = 300_000,
    gap_penalty: Annotated[
        float,
        Field(ge=0.01, le=1e6, description="The odds of a link across a gap are divided by this."),
        SearchRange(0.5, 32, log=True),
    ] = 4.0,
    first_p_miss: Annotated[
        float, Field(gt=0, lt=1, description="The chance of a missed detection, until gaps have been counted.")
    ] = 0.15,
    cell_size: Annotated[
        float,
        Field(ge=0.1, le=1000, description="The side, in gates, of the squares that each have their own drift."),
        SearchRange(1, 16, log=True),
    ] = 4.0,
    jump_scale: Annotated[
        float,
        Field(ge=0, le=10, description="The further step, in gates, when the detector slips."),
        SearchRange(0, 1.5),
    ] = 1 / 3,
) -> Estimate:
    """The best links over the whole record, across gaps, by motion, size and amplitude."""
    if max_gap is None:
        max_gap = tuned.MAX_GAP_OF_EVENTS if _are_events(data) else tuned.MAX_GAP
    options = Options(max_gap, passes, gap_penalty, first_p_miss, cell_size, jump_scale)
    tracks = in_windows(data, partial(link, options=options), window, max_gap)

    has_lineages = data.model.splits or data.model.merges
    estimate = estimate_from(data, tracks.successor, min_length, tracks.branches if has_lineages else None)
    estimate.fitted = tracks.fitted
    estimate.warnings += _warnings(data, tracks)
    return estimate


def _are_events(data: linking.Observations) -> bool:
    """Whether most detections have a time of their own, off any schedule. Other tracks' events then count as gaps."""
    steps = np.diff(np.unique(data.times)) / data.step
    if len(steps) <= tuned.EVENT_DISTINCT_TIMES * len(data.times):
        return False
    off_schedule = np.abs(steps - np.round(steps)) > tuned.SCHEDULE_TOLERANCE
    return bool(off_schedule.mean() > tuned.EVENT_OFF_SCHEDULE)


def _warnings(data: linking.Observations, tracks: Tracks) -> list[str]:
    """The most likely cause of trouble, if there is a sign of any."""
    before_last_frame = np.sum(data.times < data.times.max(initial=-np.inf))
    links = np.sum(tracks.successor != NONE) + tracks.branches.shape[1]
    if before_last_frame and not tracks.fitted:
        return ["no two detections are within the gate; check max_speed and its unit"]
    if links < tuned.MIN_LINKED_SHARE * before_last_frame:
        return ["under a fifth of the detections are linked; check max_speed and its unit"]
    if min(tracks.fitted.get(share, 0) for share in ("split_share", "merge_share")) > tuned.MAX_BRANCH_SHARE:
        return ["most tracks split and merge again at once; check whether each feature is detected several times"]
    if tracks.fitted.get("rivals", 0) > tuned.MAX_RIVALS:
        return [
            "the steps are about as uncertain as the features are far apart, so many links may be wrong; "
            "more frequent frames, or the columns radius and amplitude, would help"
        ]
    return []
