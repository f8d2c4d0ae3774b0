"""Observing any truth by a dataset's own sensors and model, with the very parts that the methods invert.

`staging` finds the sensors, and `populating` draws a truth if there is none. Then `looking` draws each sensor's
readings, and `stamping` writes them as a real sensor would.
"""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import BeforeValidator, Field

from ...core.arrays import Floats
from ...core.errors import InputError, check_limit
from ...core.paths import MOST_ROWS, Paths
from ...core.world import Drawn, SimulateValues, World
from ...models import Detection, Motion, Sensor, noise_key
from ...models.readings import SHAPE
from ...models.sensor import FULL_CIRCLE, KINEMATIC
from . import coverage, locating
from .boxes import usual_sizes
from .looking import Looks, Plots, detect_targets, draw_clutter
from .measuring import Measured
from .observing import amid, birth_places
from .parts import birth_of, box_of, motion_of, sensors_of
from .populating import draw_truth
from .region import find_region
from .staging import Stage, Station, stage_of
from .stamping import reading_columns
from .true_states import TrueStates, true_sizes


def _as_list(given: Any) -> Any:
    """On the command line, the columns have + or a comma between them."""
    return [name.strip() for name in given.replace("+", ",").split(",")] if isinstance(given, str) else given


Columns = Annotated[list[str], BeforeValidator(_as_list), Field(min_length=1)]


class Simulate(SimulateValues):
    """The values of `[simulate]`."""

    step: float | None = Field(None, gt=0, description="The time between scans; by default as in the tables.")
    scans: int | None = Field(None, ge=1, le=1_000_000, description="Their number; by default as many as fit.")
    targets: int | None = Field(
        None, ge=0, description="With no truth, those of the first scan; by default as births and deaths leave them."
    )
    measures: Columns | dict[str, Columns] | None = Field(
        None, description="The columns that all sensors fill, or a table of those of each; by default as they show."
    )


def simulate(world: World, rng: Generator) -> Drawn:
    """The detections by time, in a random order within a scan; the scans; and the truth at the scans' times."""
    stage = stage_of(world)
    scans = _by_time([_rows_of(station, station.looks) for station in stage.stations])
    scan_times = np.unique(scans["time"])
    if world.truth is None:
        motion = _motion(world, stage, world.model.stated())
        times = np.unique([*_first_sight(stage), *stage.times, *scan_times])
        table = _drawn_truth(world, stage, motion, times, rng)
    else:
        motion = _motion(world, stage, {"sigma_a": 1.0} | world.model.stated())  # only its entries' names are used
        table = _checked_truth(world, stage, motion)
    truth = TrueStates(Paths(table, world.space, world.clock), stage.chart, motion.state)
    track, scan = truth.paths.present(scan_times)
    order = np.argsort(track, kind="stable")
    true_rows = truth.rows(track[order], scan_times[scan[order]])
    states = truth.at(track, scan_times[scan])
    region = _region(stage, states[:, : stage.dimensions])

    by_sensor = []
    for station in stage.stations:
        looks = _looks(world, stage, station, motion, region, states, scan_times[scan])
        by_sensor.append(_detections(stage, station, looks, truth, rng))
    labels = _by_time(by_sensor)
    labels["label"] = labels.pop("label")
    for rows in (labels, scans):
        rows["time"] = world.clock.column(rows["time"].to_numpy())
    return Drawn(world.tables | {"detections": labels.drop(columns="label"), "scans": scans}, true_rows, labels)


def _motion(world: World, stage: Stage, values: dict[str, Any]) -> Motion:
    """The usual sizes of any boxes are by default the truth's."""
    measures = [station.measures for station in stage.stations]
    sizes = None if world.truth is None or world.truth.empty else true_sizes(world.truth, stage.dimensions)
    if sizes is not None:
        values = usual_sizes(sizes) | values
    try:
        box = box_of(values, measures, stage.dimensions, stage.step)
        return motion_of(values, stage.dimensions, stage.step, box)
    except InputError as error:
        raise InputError(f"{world.where('model')}: {error}") from error


def _first_sight(stage: Stage) -> list[float]:
    """The true time at which each sensor begins to look, so that a drawn truth is there by then."""
    starts = []
    for station in stage.stations:
        starts.extend(station.looks[:1] - (station.period or 0.0) - station.stated.get("offset_time", 0.0))
    return starts


def _drawn_truth(world: World, stage: Stage, motion: Motion, times: Floats, rng: Generator) -> pd.DataFrame:
    places = birth_places(stage.dataset, stage.chart, stage.dimensions)
    region = find_region(stage.dataset, stage.chart, places.points)
    birth = birth_of(world.model.stated(), region, places)
    needed = ["p_survive"]
    if not len(places.rate):
        needed.append("birth_rate")
    if birth.rate != 0 or not places.rate.any():
        needed += ["region", "target_speed"] if motion.has_velocity else ["region"]
    world.need(*needed)
    if "region" in needed and len(world.model.region) < 2 * stage.dimensions:
        raise InputError(f"{world.where('model')}: to draw targets with heights, region needs a zmin and a zmax")
    if world.simulate.tracks is not None:
        raise InputError(f"{world.where('model')}: [simulate] tracks chooses among those of truth.csv; there is none")

    truth = draw_truth(
        motion, birth, world.model.p_survive, times, stage.step, world.simulate.targets, stage.chart, rng
    )
    return truth.assign(time=world.clock.column(truth["time"].to_numpy()))


def _checked_truth(world: World, stage: Stage, motion: Motion) -> pd.DataFrame:
    truth = world.needed_truth()
    if stage.dimensions == 3 and ("z" not in truth or truth["z"].isna().any()):
        raise InputError(f"{world.where('truth')}: each row needs a z, since the sensors or the model have heights")
    lacking = [entry for entry in motion.state if entry not in (*KINEMATIC, *SHAPE, *truth)]
    if lacking and any("model" in station.stated for station in stage.stations):
        world.warn("truth", f"it has no {' or '.join(lacking)}, so a sensor's model is given 0 for that")
    if world.simulate.targets is not None:
        world.warn("model", "[simulate] targets is not used, since there is a truth")
    return truth


def _region(stage: Stage, true_points: Floats) -> Floats:
    """The model's, or else the extent of the truth and of any recorded positions."""
    points = [true_points]
    for station in stage.stations:
        if station.recorded is not None:
            recorded = np.column_stack([station.recorded.column(axis) for axis in "xyz"[: stage.dimensions]])
            points.append(recorded[~np.isnan(recorded).any(axis=1)])
    return find_region(stage.dataset, stage.chart, np.concatenate(points))


def _looks(
    world: World, stage: Stage, station: Station, motion: Motion, region: Floats, states: Floats, times: Floats
) -> Looks:
    """A sensor's parts, checked. The true `states` (n, d), at their `times` (n,), show how far its readings spread."""
    where = world.where("model")
    try:
        (sensor,) = sensors_of([station.measures], [station.stated], motion.state, motion.box)
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    noises = zip(sensor.before_shape, sensor.sigmas, strict=False)  # those of a shape follow from its centre's
    missing = [noise_key(name) for name, sigma in noises if np.isnan(sigma)]
    missing += [key for key in ("p_detect", "clutter_rate") if key not in station.stated]
    if missing:
        keys = ", ".join(dict.fromkeys(missing))
        raise InputError(f"{where}: to draw observations, {station.title} needs {keys}, in [model] or sensors.csv")
    check_limit(f"{where}: the false detections", station.stated["clutter_rate"] * len(station.looks), MOST_ROWS)

    platform = station.platform
    if not platform.has_site and sensor.built_in and station.period is None:
        platform = amid(platform, region.T)
    if station.recorded is None:
        view = _view_of_truth(station, sensor, region, states, times)
    else:
        view = coverage.detection_of(station.recorded, sensor, station.stated, region)
        if len(stage.stations) > 1 and sensor.built_in:
            recorded = station.recorded._replace(poses=platform.at(station.recorded.times))
            view = coverage.with_apparent_view(
                view, recorded, locating.convert(recorded, sensor, stage.dimensions), None
            )
    true_times = station.looks - station.stated.get("offset_time", 0.0)
    return Looks(sensor, replace(view, period=station.period), platform, true_times)


def _view_of_truth(station: Station, sensor: Sensor, region: Floats, states: Floats, times: Floats) -> Detection:
    """Where no limit is stated, clutter spreads as the targets' readings do. Bearings go all the way round."""
    if not len(states):  # then the region's corners stand in for them
        states = np.zeros((2, len(sensor.state)))
        states[:, : len(region)] = region.T
        times = np.zeros(2)
    poses = station.platform.at(times)
    exact = Measured(np.arange(len(times)), sensor.measures, sensor.read(states, poses), None, times, times, poses)
    view = coverage.detection_of(exact, sensor, station.stated, region)
    if "bearing" in sensor.measures and "field_of_view" not in station.stated:
        view.limits[sensor.measures.index("bearing")] = [0, FULL_CIRCLE]
    if "range" in sensor.measures:
        limits = view.limits[sensor.measures.index("range")]
        limits[0] = max(limits[0], view.min_range)
    return view


def _detections(stage: Stage, station: Station, looks: Looks, truth: TrueStates, rng: Generator) -> pd.DataFrame:
    """One sensor's, with their labels and with times as floats."""
    detected = detect_targets(looks, truth, rng)
    clutter = draw_clutter(looks, rng)
    plots = Plots._make(np.concatenate(both) for both in zip(detected, clutter, strict=True))
    rows = _rows_of(station, _stamps(station, looks, plots.times))
    rows = rows.join(reading_columns(station, looks.sensor, stage.chart, plots.readings, plots.poses))
    rows["label"] = np.append(truth.paths.names.astype(str), "")[plots.track]
    return rows.iloc[np.lexsort((rng.random(len(rows)), rows["time"]))]


def _stamps(station: Station, looks: Looks, times: Floats) -> Floats:
    """True times by the sensor's clock. Those of whole scans are looked up, so that no rounding parts them."""
    if station.period is None:
        return station.looks[np.searchsorted(looks.times, times)]
    return np.asarray(times + station.stated.get("offset_time", 0.0))


def _rows_of(station: Station, times: Floats) -> pd.DataFrame:
    rows = pd.DataFrame({"time": times})
    return rows.assign(sensor=station.name) if station.name else rows


def _by_time(tables: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(tables).sort_values("time", kind="stable", ignore_index=True)
