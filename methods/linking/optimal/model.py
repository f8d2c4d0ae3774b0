"""The records that the stages of `link-optimal` share. The unit of time is the usual interval between frames."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workbench.arrays import Floats, Ints

TINY = 1e-300  # keeps a logarithm or a quotient finite
SAMPLE_SIZE = 20_000  # links that fix a scale to within 1%

# What the model says of a detection, as the source of a link or as its target. The kernel reads all of it for each
# pair, so it lies together in memory. Where the meaning differs, that for a target stands in brackets.
ENDPOINT = np.dtype(
    [
        ("frame", float),
        ("time", float),
        ("stretch", float),  # the factor on a step's scale from east to west
        ("log_radius", float),  # NaN if it is not known
        ("log_amplitude", float),
        ("mobility", float),  # the size of error to expect, over that of the motion
        ("odds", float),  # its factor in the odds: P(goes on) / P(ends) / stretch [1 / the density of births there]
        ("frames_to_overlap", float),  # to the first later [earlier] frame that has a feature over it
        ("squared_radius", float),  # 0 if it is not known
    ],
    align=True,
)


class Options(NamedTuple):
    """Those of `link_optimal` that each window needs."""

    max_gap: int
    passes: int
    gap_penalty: float
    first_p_miss: float
    cell_size: float
    jump_scale: float


class Parameters(NamedTuple):
    """The values of the model that all detections share. Each scale is that of one unit of time.

    Attributes:
        p_span: The probability of a link over 1, 2, ... frames, with `gap_penalty` applied. No longer one is allowed.
        overlap_factor: On the odds of a gap that another feature covers.
        step_scale: Of the error of a usual step on each horizontal axis, in the data's unit.
        step_shape: One of `noise.STEP_SHAPES`.
        height_scale: The same in height; 0 if the detections have no heights.
        radius_scale: Of the change in log radius.
        amplitude_scale: Of the change in log amplitude.
        p_jump: The share of the links that are jumps.
        jump_scale: Of the further step in a jump, in the data's unit.
    """

    p_span: Floats
    overlap_factor: float
    step_scale: float
    step_shape: int
    height_scale: float
    radius_scale: float
    amplitude_scale: float
    p_jump: float
    jump_scale: float


class Dynamics(NamedTuple):
    """A motion as m sets of matrices, for states of d entries and n detections with e coordinates.

    Its times are in the data's own unit.

    Attributes:
        origin: (n, e) each detection's position, as the motion sees it.
        drift: (n, e) the mean velocity there.
        is_carried: Whether the motion is on top of the drift. If not, the drift is only a new track's velocity.
        has_velocity: Whether the velocities follow the positions in the state.
        new_variances: (d,) of the state of a new track. The first e are those of any detection's position.
        jump_variance: Of the further step in a jump.
        row: (n,) each detection's in `move`.
        move: (rows, spans) which of the m applies to a link over 1, 2, ... frames.
        elapsed: (m,) the time.
        transitions: (m, d, d) F, in state' = F state + offset + noise.
        offsets: (m, d).
        noises: (m, d, d) the covariance.
    """

    origin: Floats
    drift: Floats
    is_carried: bool
    has_velocity: bool
    new_variances: Floats
    jump_variance: float
    row: Ints
    move: Ints
    elapsed: Floats
    transitions: Floats
    offsets: Floats
    noises: Floats


class Gaussians(NamedTuple):
    """The means (n, d) and the covariances (n, d, d) of states."""

    means: Floats
    covariances: Floats


class Steps(NamedTuple):
    """The k links of a matching, by track, and in each by time.

    Attributes:
        source: (k,) the earlier detection.
        target: (k,) the later one.
        span: (k,) the frames from one to the other.
        shift: (k, e) the displacement: east, divided by the stretch; north; and perhaps up.
        p_jump: (k,) the probability that it is a jump.
    """

    source: Ints
    target: Ints
    span: Ints
    shift: Floats
    p_jump: Floats

    def take(self, rows: Ints) -> "Steps":
        return Steps._make(field[rows] for field in self)


class Model(NamedTuple):
    """All that the odds of the links among n detections depend on.

    Attributes:
        as_source: (n,) of ENDPOINT.
        as_target: (n,) of ENDPOINT.
        parameters: The shared values.
        feature_density: (n,) of detections like each one, in a frame: by area, and by height and log sizes if given.
        dynamics: The motion.
        steps: The links of the last pass.
        track: (n,) a number for each one that they form.
        next_step: (n,) the one of those that starts at each detection, or NONE.
        states: Each detection's, given its track so far.
    """

    as_source: np.ndarray
    as_target: np.ndarray
    parameters: Parameters
    feature_density: Floats
    dynamics: Dynamics
    steps: Steps
    track: Ints
    next_step: Ints
    states: Gaussians


class Links(NamedTuple):
    """k links, either candidates or a chosen set.

    Attributes:
        source: (k,) the earlier detection.
        target: (k,) the later one.
        pair: (k,) the index among the gated pairs.
        log_odds: (k,) against one track ending at the source and another starting at the target.
        p_jump: (k,) the posterior probability that it is a jump, if it is a link.
    """

    source: NDArray[np.int32]
    target: NDArray[np.int32]
    pair: Ints
    log_odds: Floats
    p_jump: Floats

    def take(self, rows: Ints | slice) -> "Links":
        return Links._make(field[rows] for field in self)
