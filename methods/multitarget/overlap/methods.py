"""The three trackers as methods. Their options have the names and the defaults of roboflow's `trackers` 2.6.1."""

import math
from typing import Annotated

from numpy.random import Generator
from pydantic import Field

from workbench import SearchRange, Stepper, stepper
from workbench.problems.multitarget import Observations

from ..filtering import Lag
from .frames import byte_step, observation_centric_step
from .stepping import OverlapStepper, has_image_boxes
from .tracks import LONGEST_MEMORY, settings_of

LostTrackBuffer = Annotated[
    int, Field(ge=0, le=100_000, description="The most frames in a row that a track may miss."), SearchRange(5, 120)
]
ConsecutiveFrames = Annotated[
    int,
    Field(ge=1, le=100_000, description="The frames in a row in which a track needs a box, before it is reported."),
    SearchRange(1, 6),
]
IouThreshold = Annotated[
    float,
    Field(gt=0, le=1, description="The least intersection over union of a track's box and its match."),
    SearchRange(0.05, 0.7),
]
ActivationThreshold = Annotated[
    float, Field(description="The least score of a box that starts a track."), SearchRange(0.1, 0.95)
]
ConfidenceThreshold = Annotated[
    float,
    Field(description="The least score of a confident box. Those are matched first, and only they start tracks."),
    SearchRange(0.1, 0.9),
]


@stepper("sort", problem="multitarget", suits=has_image_boxes, label="SORT")
def sort(
    data: Observations,
    rng: Generator,
    *,
    lost_track_buffer: LostTrackBuffer = 30,
    minimum_consecutive_frames: ConsecutiveFrames = 3,
    minimum_iou_threshold: IouThreshold = 0.3,
    track_activation_threshold: ActivationThreshold = 0.25,
    area_and_ratio: Annotated[
        bool, Field(description="Whether to filter a box's area and aspect ratio, as the paper does, or its sides.")
    ] = False,
    lag: Lag = 0,
) -> Stepper:
    """SORT, for boxes in video: each track's predicted box is matched with a frame's by their overlap."""
    settings = settings_of(
        lost_track_buffer=lost_track_buffer,
        minimum_consecutive_frames=minimum_consecutive_frames,
        minimum_iou_threshold=minimum_iou_threshold,
        track_activation_threshold=track_activation_threshold,
        high_conf_det_threshold=-math.inf,
        area_and_ratio=area_and_ratio,
    )
    return OverlapStepper(data, byte_step, settings, lag)


@stepper("bytetrack", problem="multitarget", suits=has_image_boxes, label="ByteTrack")
def bytetrack(
    data: Observations,
    rng: Generator,
    *,
    lost_track_buffer: LostTrackBuffer = 30,
    minimum_consecutive_frames: ConsecutiveFrames = 2,
    minimum_iou_threshold: IouThreshold = 0.1,
    track_activation_threshold: ActivationThreshold = 0.7,
    high_conf_det_threshold: ConfidenceThreshold = 0.6,
    lag: Lag = 0,
) -> Stepper:
    """ByteTrack, for boxes in video: SORT on the confident boxes, and a second round in which weak ones keep tracks."""
    settings = settings_of(
        lost_track_buffer=lost_track_buffer,
        minimum_consecutive_frames=minimum_consecutive_frames,
        minimum_iou_threshold=minimum_iou_threshold,
        track_activation_threshold=track_activation_threshold,
        high_conf_det_threshold=high_conf_det_threshold,
    )
    return OverlapStepper(data, byte_step, settings, lag)


@stepper("oc-sort", problem="multitarget", suits=has_image_boxes, label="OC-SORT")
def oc_sort(
    data: Observations,
    rng: Generator,
    *,
    lost_track_buffer: LostTrackBuffer = 30,
    minimum_consecutive_frames: ConsecutiveFrames = 3,
    minimum_iou_threshold: IouThreshold = 0.3,
    high_conf_det_threshold: ConfidenceThreshold = 0.6,
    direction_consistency_weight: Annotated[
        float,
        Field(ge=0, description="What it counts, beside the overlap, that a box lies in a track's direction."),
        SearchRange(0, 0.5),
    ] = 0.2,
    delta_t: Annotated[
        int,
        Field(ge=1, le=LONGEST_MEMORY, description="The frames over which a direction is taken."),
        SearchRange(1, 5),
    ] = 3,
    lag: Lag = 0,
) -> Stepper:
    """OC-SORT, for boxes in video: SORT that also goes by a track's direction, and by where it was last seen."""
    settings = settings_of(
        lost_track_buffer=lost_track_buffer,
        minimum_consecutive_frames=minimum_consecutive_frames,
        minimum_iou_threshold=minimum_iou_threshold,
        track_activation_threshold=-math.inf,
        high_conf_det_threshold=high_conf_det_threshold,
        direction_consistency_weight=direction_consistency_weight,
        delta_t=delta_t,
        area_and_ratio=True,
    )
    return OverlapStepper(data, observation_centric_step, settings, lag)
