"""Observing any truth as the detections of successive frames.

A detection is a true feature with Gaussian errors, unless it is missed. False ones are uniform over the truth's extent,
and each has the kind and the size of some true one. The model of this problem says nothing of a detector, so all of
that is in `[simulate]`, and by default the detections are perfect. No grids are drawn.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.consistency import places_in
from ...core.errors import InputError, check_limit
from ...core.frames import frame_times
from ...core.tables import Column, Table, conform
from ...core.world import Drawn, SimulateValues, World

MOST_DETECTIONS = 2e7
SIZES = ("radius", "amplitude")
FEATURES = Table("truth", (Column("kind", "name", optional=True), *(Column(name, optional=True) for name in SIZES)))


class Simulate(SimulateValues):
    """The values of `[simulate]`."""

    step: float | None = Field(None, gt=0, description="The time between frames; by default as in the tables.")
    sigma: float | None = Field(None, ge=0, description="The standard deviation of a position, on each axis.")
    sigma_size: float | None = Field(None, ge=0, description="That of the logarithm of a radius or an amplitude.")
    p_miss: float = Field(0, ge=0, le=1, description="The chance that a feature is not detected.")
    clutter_rate: float = Field(0, ge=0, description="False detections in a frame.")


def simulate(world: World, rng: Generator) -> Drawn:
    """The detections, by time and then along the first axis, so that their order tells nothing of their tracks.

    A row of the world's truth with a blank track is a false feature, which is always detected.
    """
    truth = _in_frames(world)
    features = truth.filter(["time", *world.space.columns, "z", "kind", *SIZES])
    features = conform(features, FEATURES, world.where("truth")).assign(label=truth["track"].astype(str))
    features = _with_recorded_features(world, features)

    seen = pd.concat([_with_errors(rng, world, features), *_false_features(rng, world, features)])
    seen = seen.sort_values(["time", world.space.columns[0]])
    is_detected = rng.random(len(seen)) >= world.simulate.p_miss
    labels = seen[is_detected | (seen["label"] == "")].reset_index(drop=True)
    return Drawn({"detections": labels.drop(columns="label")}, truth[truth["track"] != ""], labels)


def _in_frames(world: World) -> pd.DataFrame:
    """The truth's own rows if they are at the frames' times, and otherwise its tracks at those."""
    truth = world.needed_truth()
    times = world.times(world.simulate.step)
    if world.simulate.step is None and np.isin(seconds(truth["time"]), times).all():
        return truth.reset_index(drop=True)

    if world.simulate.step is None:
        times = np.unique(frame_times(times))
    if world.model.period is not None and not np.isin(times, seconds(truth["time"])).all():
        raise InputError(f"{world.where('truth')}: with a period, it must have rows at the times of all the frames")
    track, instant = world.paths.present(times)
    return world.paths.at(track, times[instant])


def _with_recorded_features(world: World, features: pd.DataFrame) -> pd.DataFrame:
    """Add the height, kind and size that the truth lacks, from the recording's detections of the same tracks.

    Those are the ones at a true position. A feature takes the values of its track's last one, or else of its first.
    """
    recorded = world.tables.get("detections", features)
    names = [name for name in ("z", "kind", *SIZES) if name in recorded and name not in features]
    if not names:
        return features
    truth = world.needed_truth()
    rows = places_in(recorded, truth, world.space.columns)
    is_found = rows >= 0
    if not features["label"].isin(truth["track"][is_found]).all():
        world.warn("truth", f"it has no {' or '.join(names)}, so the detections get none")
        return features

    known = recorded[names].iloc[rows[is_found]]
    known = known.assign(label=truth["track"].to_numpy()[is_found], when=seconds(truth["time"])[is_found])
    wanted = pd.DataFrame({"label": features["label"].to_numpy(), "when": seconds(features["time"])})
    both = pd.concat([known, wanted], ignore_index=True).sort_values("when", kind="stable")
    filled = both.groupby("label")[names].ffill().groupby(both["label"]).bfill().sort_index().iloc[len(known) :]
    return features.assign(**{name: filled[name].to_numpy() for name in names})


def _with_errors(rng: Generator, world: World, features: pd.DataFrame) -> pd.DataFrame:
    seen = features.copy()
    sigma = world.simulate.sigma
    if sigma is not None:
        errors = rng.normal(0, sigma, (len(seen), 2))
        seen[list(world.space.columns)] = world.space.move(world.space.positions(seen), errors)
        if "z" in seen:
            seen["z"] += rng.normal(0, sigma, len(seen))
    if world.simulate.sigma_size is not None:
        for name in seen.columns.intersection(list(SIZES)):
            seen[name] *= np.exp(rng.normal(0, world.simulate.sigma_size, len(seen)))
    return seen


def _false_features(rng: Generator, world: World, features: pd.DataFrame) -> list[pd.DataFrame]:
    """A table of them, or no table if none can be."""
    rate = world.simulate.clutter_rate
    if not rate or features.empty:
        return []
    frames = np.unique(frame_times(seconds(features["time"])))
    check_limit(f"{world.where('model')}: the false detections", rate * len(frames), MOST_DETECTIONS)
    times = frames.repeat(rng.poisson(rate, len(frames)))

    false = features.iloc[rng.integers(len(features), size=len(times))].reset_index(drop=True)
    false["time"] = world.clock.column(times)
    false["label"] = ""
    if world.space.geographic:
        sines = _uniform_over(rng, np.sin(np.radians(features["lat"].to_numpy())), len(times))  # even in area
        false["lat"] = np.degrees(np.arcsin(sines))
        false["lon"] = _longitudes_among(rng, features["lon"].to_numpy(), len(times))
    for axis in features.columns.intersection(["x", "y", "z"]):
        false[axis] = _uniform_over(rng, features[axis].to_numpy(np.float64), len(times))
    return [false]


def _uniform_over(rng: Generator, values: Floats, count: int) -> Floats:
    """Values between the least and the greatest of those given; NaN if all of them are."""
    known = pd.Series(values)
    return np.asarray(known.min() + (known.max() - known.min()) * rng.random(count))


def _longitudes_among(rng: Generator, longitudes: Floats, count: int) -> Floats:
    """Uniform over the shortest arc that holds those given, which may cross the date line."""
    ascending = np.sort(longitudes % 360)
    gaps = np.diff(ascending, prepend=ascending[-1] - 360)
    western_end = ascending[gaps.argmax()]
    drawn = western_end + (360 - gaps.max()) * rng.random(count)
    return np.asarray((drawn + 180) % 360 - 180)
