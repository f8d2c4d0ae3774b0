"""A scenario of the linking problem: features that drift like the eddies of a weekly atlas.

A feature's velocity, log radius and log amplitude are first-order autoregressions. Its outline wavers, which adds
errors with Student's t distribution; as in an atlas, the truth has those too. Lengths are in metres, and times in
frames of a week.
"""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats, Ints

from .tables import labels_of, position_columns

Frames = Annotated[int, Field(ge=1, le=10_000, description="The number of weekly frames.")]

KINDS = np.array(["anticyclonic", "cyclonic"])
CLUTTER = -1  # the track of a false detection

DRIFT = (-15e3, 0)  # east and north, which all features share
VELOCITY_SIGMA = 12e3  # about the drift, on each axis
VELOCITY_CORRELATION = 0.8  # from one frame to the next
VELOCITY_NOISE = 7.2e3  # which keeps that spread steady

# These are of the log radius and the log amplitude.
MEAN_LOG_SIZES = np.array([11.2, -3])  # 73 km and 5 cm
LOG_SIZE_SIGMAS = (0.3, 0.7)  # at birth
LOG_SIZE_NOISE = (0.07, 0.15)
LOG_SIZE_REVERSION = 0.05  # the share of the way to the mean that they go in a frame

ERROR_DEGREES_OF_FREEDOM = 4
POSITION_ERROR = 7e3  # the scales of a detection's errors
LOG_SIZE_ERRORS = (0.08, 0.13)


class Features(NamedTuple):
    """n features.

    Attributes:
        track: (n,) each one's number, or CLUTTER.
        kind: (n,) an index into KINDS.
        position: (n, 2).
        velocity: (n, 2) beyond the drift.
        log_sizes: (n, 2) the log radius and the log amplitude.
    """

    track: Ints
    kind: Ints
    position: Floats
    velocity: Floats
    log_sizes: Floats


@scenario("eddy-features", problem="linking")
def drifting_features(
    rng: Generator,
    *,
    features: Annotated[int, Field(ge=1, le=100_000, description="The number alive at a time.")] = 100,
    frames: Frames = 30,
    p_delete: Annotated[float, Field(ge=0, lt=1, description="The chance that a feature is not detected.")] = 0.1,
    clutter: Annotated[float, Field(ge=0, le=10, description="False detections, for each feature.")] = 0.05,
    lifetime: Annotated[float, Field(ge=1, description="The mean life, in frames.")] = 16.0,
    spacing: Annotated[
        float, Field(gt=0, description="The side of each feature's share of the sea, in metres.")
    ] = 300e3,
    max_speed: Annotated[
        float, Field(gt=0, description="The gate, in m/s; by default 0.5% of steps exceed it.")
    ] = 0.12,
) -> Dataset:
    """Features that drift west on a plane, are born and die, and change in size, as those of a weekly atlas do."""
    check_limit("the detections", features * frames * (1 + clutter), 2e7)
    side = spacing * np.sqrt(features)
    alive = _new_features(rng, np.arange(features), side)
    seen_by_frame = []
    for _ in range(frames):
        false_count = rng.poisson(clutter * features)
        false_features = _new_features(rng, np.full(false_count, CLUTTER), side)
        seen_by_frame.append(_with_errors(rng, _concatenate([alive, false_features])))
        alive = _advance(rng, alive)
        _replace_the_dead(rng, alive, 1 / lifetime, side)

    model = {"max_speed": max_speed}
    drawn = World("linking", {}, model, truth=_table(seen_by_frame), simulate={"p_miss": p_delete}).observe(rng)
    labels = labels_of(drawn)
    truth = labels.loc[labels["label"] != "", ["label", "time", "x", "y"]].rename(columns={"label": "track"})
    return Dataset("linking", drawn.tables, model, truth=truth, labels=labels)


def weeks(count: int) -> pd.DatetimeIndex:
    """The dates of weekly frames."""
    return pd.date_range("2005-01-05", periods=count, freq="7D", unit="us")


def _new_features(rng: Generator, tracks: Ints, side: float) -> Features:
    """One for each of the track numbers, anywhere in a square."""
    count = len(tracks)
    means = [0, 0, *MEAN_LOG_SIZES]
    sigmas = [VELOCITY_SIGMA, VELOCITY_SIGMA, *LOG_SIZE_SIGMAS]
    velocity, log_sizes = np.hsplit(rng.normal(means, sigmas, (count, 4)), 2)
    position = rng.uniform(0, side, (count, 2))
    kind = rng.integers(2, size=count)
    return Features(tracks, kind, position, velocity, log_sizes)


def _concatenate(parts: list[Features]) -> Features:
    return Features._make(np.concatenate(fields) for fields in zip(*parts, strict=True))


def _with_errors(rng: Generator, features: Features) -> Features:
    errors = rng.standard_t(ERROR_DEGREES_OF_FREEDOM, (len(features.track), 4))
    return features._replace(
        position=features.position + errors[:, :2] * POSITION_ERROR,
        log_sizes=features.log_sizes + errors[:, 2:] * LOG_SIZE_ERRORS,
    )


def _advance(rng: Generator, features: Features) -> Features:
    """The features a frame later."""
    shape = (len(features.track), 2)
    velocity = VELOCITY_CORRELATION * features.velocity + rng.normal(0, VELOCITY_NOISE, shape)
    step = velocity + DRIFT
    growth = LOG_SIZE_REVERSION * (MEAN_LOG_SIZES - features.log_sizes) + rng.normal(0, LOG_SIZE_NOISE, shape)
    return features._replace(
        position=features.position + step, velocity=velocity, log_sizes=features.log_sizes + growth
    )


def _replace_the_dead(rng: Generator, features: Features, p_death: float, side: float) -> None:
    """A new feature takes the row of each that dies, so their number stays the same."""
    dead = np.flatnonzero(rng.random(len(features.track)) < p_death)
    new_tracks = features.track.max() + 1 + np.arange(len(dead))
    newborn = _new_features(rng, new_tracks, side)
    for field, new_values in zip(features, newborn, strict=True):
        field[dead] = new_values


def _table(seen_by_frame: list[Features]) -> pd.DataFrame:
    """The features of all frames. A false one has a blank track."""
    seen = _concatenate(seen_by_frame)
    frame = np.repeat(np.arange(len(seen_by_frame)), [len(features.track) for features in seen_by_frame])
    radius, amplitude = np.exp(seen.log_sizes).T
    return pd.DataFrame(
        {
            "track": np.where(seen.track == CLUTTER, "", seen.track.astype(str)),
            "time": weeks(len(seen_by_frame))[frame],
            **position_columns(seen.position),
            "kind": KINDS[seen.kind],
            "radius": radius,
            "amplitude": amplitude,
        }
    )
