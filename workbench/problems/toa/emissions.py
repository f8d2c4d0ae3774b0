"""From any truth to the events that a toa simulator hears: when and where a signal was sent, and with which tag."""

import numpy as np
import pandas as pd
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.errors import InputError, check_limit, unknown
from ...core.paths import MOST_ROWS
from ...core.tables import Column, Table, as_listed, conform, reject
from ...core.world import World

TAGGED = Table("truth", (Column("tag", "name", optional=True),))


def events_of(world: World, rng: Generator) -> pd.DataFrame:
    """A truth with a row for each event. It has `z` if the sensors or the model have heights, and only then.

    With `target_speed`, a track is a tag. Otherwise each event is a track by itself, as a method reports it, and
    `source` names the track that sent it.
    """
    events = world.needed_truth() if world.simulate.step is None else _at_intervals(world, rng)
    events = _with_heights(world, events.reset_index(drop=True))
    if "tag" in events:
        events = conform(events, TAGGED, world.where("truth"))
    elif world.model.target_speed is not None:
        events = events.assign(tag=events["track"].astype(str))

    if world.model.target_speed is None and events["track"].duplicated().any():
        events = events.assign(source=events["track"], track=np.arange(len(events)))
    return _with_sync_pings(world, rng, events)


def sensor_heights(world: World) -> Floats | None:
    """(s,) the sensors' `z`, which is 0 where it is not given. None if neither they nor the model has heights."""
    sensors = world.tables["sensors"]
    if "z" in sensors and sensors["z"].notna().any():
        return sensors["z"].fillna(0).to_numpy(np.float64)
    return None if world.model.heights is None else np.zeros(len(sensors))


def _at_intervals(world: World, rng: Generator) -> pd.DataFrame:
    """Each track sends once in every `step`, from a random moment of its first. Real senders are not in unison."""
    paths = world.paths
    step = world.simulate.step
    lives = paths.last - paths.first
    waits = rng.random(len(lives)) * np.minimum(lives, step)
    counts = 1 + np.floor((lives - waits) / step)
    check_limit(f"{world.where('model')}: the events at a step of {step:g}", counts.sum(), MOST_ROWS)

    track = np.repeat(np.arange(len(counts)), counts.astype(np.int64))
    earlier_events = np.arange(len(track)) - np.searchsorted(track, track)
    times = paths.first[track] + waits[track] + step * earlier_events
    order = np.argsort(times, kind="stable")
    return paths.at(track[order], times[order])


def _with_heights(world: World, events: pd.DataFrame) -> pd.DataFrame:
    """An event of unknown height is in the middle of the model's `heights`, or else at the sensors' mean."""
    heights = sensor_heights(world)
    if heights is None:
        if "z" in events and events["z"].nunique() > 1:
            world.warn("truth", "z is not used, since neither the sensors nor the model has heights")
        return events.drop(columns="z", errors="ignore")

    usual_height = float(np.mean(world.model.heights or heights))
    if "z" in events and events["z"].notna().all():
        return events
    world.warn("truth", f"events without z are put at {usual_height:g}")
    return events.assign(z=events["z"].fillna(usual_height) if "z" in events else usual_height)


def _with_sync_pings(world: World, rng: Generator, events: pd.DataFrame) -> pd.DataFrame:
    """Add the pings of the sync tags that the truth lacks: one at a random moment of each `sync_step`."""
    sync_tags = world.tables.get("sync_tags")
    if sync_tags is None or events.empty:
        return events
    moorings = _moorings(world, sync_tags)
    if "tag" not in events:  # an event exactly at a sync tag's sensor is one of its pings
        axes = list(world.space.columns)
        tags = events[axes].astype(float).merge(moorings.drop_duplicates(axes), how="left")["tag"]
        events = events.assign(tag=tags.fillna(""))
    true_tags = events["tag"].unique()
    silent = moorings[~as_listed(moorings["tag"], true_tags).isin(true_tags)]
    if silent.empty:
        return events

    step = world.simulate.sync_step
    if step is None:
        names = ", ".join(silent["tag"].head(6))
        raise InputError(f"{world.where('truth')}: the sync tag {names} never pings; set sync_step in [simulate]")
    times = seconds(events["time"])
    count = 1 + np.floor(np.ptp(times) / step)
    check_limit(f"{world.where('model')}: the sync tags' pings", count * len(silent), MOST_ROWS)
    pings = silent.merge(pd.DataFrame({"number": np.arange(int(count))}), how="cross")
    pings["time"] = world.clock.column(times.min() + step * (pings["number"].to_numpy() + rng.random(len(pings))))
    pings["track"] = pings["tag"]
    if world.model.target_speed is None:
        pings["track"] += "-" + pings["number"].astype(str)
    return pd.concat([events, pings.filter(events.columns)], ignore_index=True)


def _moorings(world: World, sync_tags: pd.DataFrame) -> pd.DataFrame:
    """Each sync `tag`, with the position and the `z` of its sensor."""
    sensors = world.tables["sensors"]
    unlisted = ~sync_tags["sensor"].isin(sensors["sensor"])
    reject(
        world.where("sync_tags"), sync_tags["sensor"], unlisted, lambda cell: unknown("sensor", cell, sensors["sensor"])
    )
    heights = sensor_heights(world)
    sites = sensors[list(world.space.columns)].astype(float)
    sites = sites.assign(sensor=sensors["sensor"], z=0.0 if heights is None else heights)
    return sync_tags[["tag", "sensor"]].merge(sites).drop(columns="sensor")
