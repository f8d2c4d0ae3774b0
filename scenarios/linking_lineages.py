"""A scenario of the linking problem: drops that divide and merge.

A track ends where its drop divides or merges, and each result starts a new track.
"""

from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.spatial import KDTree

from workbench import Dataset, World, check_limit, scenario
from workbench.arrays import Floats, Ints

from .tables import labels_of, position_columns

TOUCHING_DISTANCE = 2.0  # drops that are this near may merge
SPLIT_DISTANCE = 3.5  # the mean distance between the parts of a drop that has just divided
P_VANISH = 0.01  # in a frame
NO_PARENT = -1


class Drops(NamedTuple):
    """n drops. In the plane, z stays 0.

    Attributes:
        position: (n, 3).
        velocity: (n, 3).
        area: (n,) the squared radius.
    """

    position: Floats
    velocity: Floats
    area: Floats


class Fates(NamedTuple):
    """The rows of the drops that go on (g,), that split (s,), and that merge (m, 2), with the larger first."""

    going_on: Ints
    splitting: Ints
    merging: Ints


@scenario("dividing-features", problem="linking")
def dividing_features(
    rng: Generator,
    *,
    features: Annotated[int, Field(ge=1, le=10_000, description="The number at the start.")] = 100,
    frames: Annotated[int, Field(ge=1, le=1000, description="The number of frames.")] = 30,
    p_split: Annotated[float, Field(ge=0, le=0.5, description="The chance of dividing in a frame.")] = 0.03,
    p_merge: Annotated[float, Field(ge=0, le=1, description="The same of merging with one that touches.")] = 0.3,
    p_delete: Annotated[float, Field(ge=0, lt=1, description="The chance that a feature is not detected.")] = 0.02,
    spacing: Annotated[float, Field(gt=0, description="The side of each one's share of the plane.")] = 10.0,
    depth: Annotated[float, Field(ge=0, description="The range of z; with 0 they have none.")] = 0.0,
) -> Dataset:
    """Drops with a radius of about 1 that wander, divide and merge, keeping their area, and now and then vanish."""
    axes = np.array([1, 1, 1 if depth else 0])  # along which they move
    side = spacing * np.sqrt(features)
    drops = Drops(
        position=rng.random((features, 3)) * [side, side, depth],
        velocity=rng.normal(0, 0.5, (features, 3)) * axes,
        area=np.exp(rng.normal(0, 0.4, features)),
    )
    track = np.arange(features)
    parent_of = [NO_PARENT] * features  # by track
    merged_into: dict[int, int] = {}

    seen_by_frame = []
    for frame in range(frames):
        check_limit("the detections", len(track) * frames, 2e7)
        seen_by_frame.append(_outlines(rng, drops, track, frame, axes))

        fates = _draw_fates(rng, drops, p_split, p_merge)
        parent_rows = np.concatenate([fates.splitting, fates.splitting, fates.merging[:, 0]])
        new_tracks = len(parent_of) + np.arange(len(parent_rows))
        parent_of += track[parent_rows].tolist()
        if frame + 1 < frames:  # a merge after the last frame is never seen
            results = new_tracks[2 * len(fates.splitting) :]
            merged_into.update(zip(track[fates.merging].ravel(), results.repeat(2), strict=True))

        track = np.append(track[fates.going_on], new_tracks)
        drops = _advance(rng, _apply_fates(rng, drops, fates, axes), axes)

    table = pd.concat(seen_by_frame, ignore_index=True)
    if not depth:
        table = table.drop(columns="z")
    model = {"max_speed": 4.0, "splits": p_split > 0, "merges": p_merge > 0}
    drawn = World("linking", {}, model, truth=table, simulate={"p_miss": p_delete}).observe(rng)

    # As in an annotated film, the truth is the detections themselves.
    labels = labels_of(drawn)
    truth = labels.assign(track=labels["label"].astype(int))[table.columns]
    labels = truth.rename(columns={"track": "label"})
    parent = pd.Series(np.array(parent_of)[truth["track"]])
    truth = truth.drop(columns="radius").assign(
        parent=parent.where(parent != NO_PARENT), merged_into=truth["track"].map(merged_into)
    )
    return Dataset("linking", drawn.tables, model, truth=truth, labels=labels)


def _outlines(rng: Generator, drops: Drops, track: Ints, frame: int, axes: Ints) -> pd.DataFrame:
    """The centres and radii of the drops' outlines, which waver."""
    radius = np.sqrt(drops.area) * np.exp(rng.normal(0, 0.05, len(track)))
    position = rng.normal(drops.position, 0.1 * axes)
    return pd.DataFrame({"track": track, "time": frame, **position_columns(position), "radius": radius})


def _draw_fates(rng: Generator, drops: Drops, p_split: float, p_merge: float) -> Fates:
    """What becomes of each drop before the next frame. One that is in none of the lists vanishes."""
    touching = KDTree(drops.position).query_pairs(TOUCHING_DISTANCE, output_type="ndarray")
    willing = touching[rng.random(len(touching)) < p_merge]
    partners = np.bincount(willing.ravel())
    merging = willing[np.all(partners[willing] == 1, axis=1)]  # no drop merges with two at once
    larger_first = np.argsort(-drops.area[merging], axis=1)
    merging = np.take_along_axis(merging, larger_first, axis=1)

    is_single = np.ones(len(drops.area), bool)
    is_single[merging] = False
    lots = rng.random(len(drops.area))
    return Fates(
        going_on=np.flatnonzero(is_single & (lots >= p_split + P_VANISH)),
        splitting=np.flatnonzero(is_single & (lots < p_split)),
        merging=merging,
    )


def _apply_fates(rng: Generator, drops: Drops, fates: Fates, axes: Ints) -> Drops:
    """Those that go on, the first parts of the splits, their second parts, and the results of the merges."""
    first_parts, second_parts = _split(rng, _take(drops, fates.splitting), axes)
    groups = [_take(drops, fates.going_on), first_parts, second_parts, _merge(drops, fates.merging)]
    return Drops._make(np.concatenate(fields) for fields in zip(*groups, strict=True))


def _take(drops: Drops, rows: Ints) -> Drops:
    return Drops._make(field[rows] for field in drops)


def _split(rng: Generator, drops: Drops, axes: Ints) -> tuple[Drops, Drops]:
    """Divide each drop in a random direction. The parts keep its area, centre of mass and velocity."""
    count = len(drops.area)
    first_share = rng.uniform(0.35, 0.65, count)
    second_share = 1 - first_share
    directions = rng.normal(size=(count, 3)) * axes
    distances = rng.normal(SPLIT_DISTANCE, SPLIT_DISTANCE / 10, (count, 1))
    separations = directions * (distances / np.linalg.norm(directions, axis=1, keepdims=True))

    first_position = drops.position + second_share[:, None] * separations
    second_position = drops.position - first_share[:, None] * separations
    return (
        Drops(first_position, drops.velocity, first_share * drops.area),
        Drops(second_position, drops.velocity, second_share * drops.area),
    )


def _merge(drops: Drops, pairs: Ints) -> Drops:
    """Join pairs (m, 2). The result keeps their area and centre of mass, and the velocity of the first."""
    areas = drops.area[pairs]
    total_area = areas.sum(axis=1)
    centre = np.sum(drops.position[pairs] * areas[..., None], axis=1) / total_area[:, None]
    return Drops(centre, drops.velocity[pairs[:, 0]], total_area)


def _advance(rng: Generator, drops: Drops, axes: Ints) -> Drops:
    """The drops a frame later. A velocity is a first-order autoregression."""
    velocity = 0.8 * drops.velocity + rng.normal(0, 0.3, drops.velocity.shape) * axes
    return Drops(drops.position + velocity, velocity, drops.area)
