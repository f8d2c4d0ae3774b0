"""The sensors of a world, before they have seen anything: what each measures, where it is, and when it looks.

A recording's detections show all that. Without them, a sensor measures the columns of its `model`, or else those whose
noise it has: `sigma` alone is a position, with `sigma_bearing` a range and a bearing, and that alone a bearing.
"""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...core import registry
from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.consistency import placed_tables
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit, unknown
from ...core.paths import MOST_ROWS
from ...core.world import World
from ...models.box import shape_entries
from ...toolkit.geometry import Chart, EquidistantChart
from . import scanning, sensing
from .boxes import without_shape
from .measuring import POLAR, POSITION, Measured, measure
from .observing import dimensions_of, true_platforms
from .rows import Rows
from .sensing import Platform
from .true_states import true_sizes
from .turning import ON_BEAM


class Station(NamedTuple):
    """One sensor.

    Attributes:
        name: Blank if the world names none.
        stated: Its values, by their names in `sensors.csv`.
        platform: Where it truly is.
        columns: Those that its detections fill, with x and y for a position, and a shape's entries for a box.
        looks: (k,) when it scans, by its own clock. For a turning antenna, the ends of its turns.
        period: That of its antenna, or None.
        recorded: Its detections in the world's recording, if they measure the same.
    """

    name: str
    stated: dict[str, Any]
    platform: Platform
    columns: tuple[str, ...]
    looks: Floats
    period: float | None
    recorded: Measured | None

    @property
    def measures(self) -> tuple[str, ...]:
        """What it reads. A `relative_bearing` is a bearing that is written down from the heading."""
        return tuple(dict.fromkeys(column.removeprefix("relative_") for column in self.columns))

    @property
    def title(self) -> str:
        """How messages name it."""
        return f"the sensor {self.name}".strip()


class Stage(NamedTuple):
    """A world's sensors.

    Attributes:
        dataset: The world's tables, checked, with no rows of detections unless it is a recording.
        chart: What the poses and the states are on.
        stations: In the order of `sensors.csv`.
        dimensions: 2 or 3.
        times: (k,) the world's own, at which a sensor looks unless something says otherwise.
    """

    dataset: Dataset
    chart: Chart
    stations: list[Station]
    dimensions: int
    times: Floats

    @property
    def step(self) -> float:
        """The time that `p_survive` and `birth_rate` are for: by default, that between the slowest sensor's scans."""
        if self.dataset.model.step is not None:
            return float(self.dataset.model.step)
        looks = [station.looks for station in self.stations]
        sensor = np.repeat(np.arange(len(looks)), [len(times) for times in looks])
        return scanning.usual_step(scanning.Schedule(np.concatenate(looks), sensor, np.zeros(0, np.int64), []))


def stage_of(world: World) -> Stage:
    """Read the sensors as those of any dataset are read."""
    dataset = Dataset(world.problem, world.tables, world.model, name=world.name, sources=world.sources, simulate={})
    dataset.space = world.space
    dataset.tables.setdefault("detections", pd.DataFrame({"time": np.zeros(0)}))
    names = sensing.sensor_names(dataset)
    stated = sensing.sensor_values(dataset, names)
    chart = _chart(world, dataset)
    platforms = sensing.platforms(dataset, names, chart)

    sensor = sensing.sensor_of(dataset, "detections", names)
    table = Rows.of(dataset)
    measured = []
    for index, platform in enumerate(true_platforms(platforms, stated, dimensions_of(dataset, stated))):
        measured.append(measure(table.take(np.flatnonzero(sensor == index)), chart, stated[index], platform))
    columns = [_columns(world, dataset, names, *facts) for facts in zip(names, stated, measured, strict=True)]
    dimensions = _dimensions(dataset, stated, columns)
    platforms = true_platforms(platforms, stated, dimensions)
    if _draws_boxes(world, columns, dimensions):
        columns = [its_columns + shape_entries(dimensions) for its_columns in columns]

    schedule = scanning.schedule(dataset, names, measured, [values.get("period") for values in stated])
    times = _times(world, dataset, np.unique(schedule.times))
    stations = []
    for index in _listed_order(dataset, names):
        listed = schedule.times[np.isin(schedule.sensor, [index, scanning.NO_SENSOR])]
        is_listed = len(schedule.times) > 0 and world.simulate.step is None
        period = schedule.periods[index]
        looks = _turn_ends(world, listed[listed <= times[-1]] if is_listed else times, period)
        looks = _without_cut_turn(world, looks, period)
        station = Station(names[index], stated[index], platforms[index], columns[index], looks, period, None)
        if len(measured[index].rows) and without_shape(measured[index].measures) == without_shape(station.measures):
            station = station._replace(recorded=measured[index])
        _check_pose(dataset, station)
        stations.append(station)
    return Stage(dataset, chart, stations, dimensions, times)


def _chart(world: World, dataset: Dataset) -> Chart:
    if not world.space.geographic or world.truth is None or any(map(len, placed_tables(dataset).values())):
        return sensing.chart_for(dataset)
    return EquidistantChart(world.space, world.space.centre(world.space.positions(world.truth)))


def _listed_order(dataset: Dataset, names: list[str]) -> list[int]:
    """Sensors draw their random numbers in this order, so one that is added at the end leaves the others' alone."""
    if not sensing.has_any(dataset, "sensors", "sensor"):
        return list(range(len(names)))
    return [names.index(name) for name in dataset.tables["sensors"]["sensor"].unique()]


def _columns(
    world: World, dataset: Dataset, names: list[str], name: str, stated: dict[str, Any], recorded: Measured
) -> tuple[str, ...]:
    chosen = world.simulate.measures
    if isinstance(chosen, dict):
        for stranger in sorted(chosen.keys() - set(names)):
            raise InputError(f"{world.where('model')}, [simulate] measures: {unknown('sensor', stranger, names)}")
        chosen = chosen.get(name)
    if chosen is not None:
        return _with_position_first(chosen)

    if len(recorded.rows):
        rows = dataset.observed.iloc[recorded.rows].reindex(columns=["relative_bearing"])
        bearing = "relative_bearing" if rows["relative_bearing"].notna().any() else "bearing"
        return tuple(bearing if column == "bearing" else column for column in without_shape(recorded.measures))

    has_heights = len(world.model.region or ()) == 6 if world.truth is None else "z" in world.truth
    if "model" in stated:
        plugin = registry.sensors[stated["model"]]
        return tuple(column for column in plugin.measures if column != "z" or has_heights or not plugin.general)
    columns = [column for column in POLAR if f"sigma_{column}" in stated]
    if "sigma" in stated and columns:
        columns = ["range", *columns]
    elif not columns and (stated.keys() & {"sigma", "sigma_x"} or "sigma_range_rate" not in stated):
        columns = ["x", "y", "z"] if has_heights else ["x", "y"]
    if "sigma_range_rate" in stated:
        columns.append("range_rate")
    return tuple(dict.fromkeys(columns))


def _draws_boxes(world: World, columns: list[tuple[str, ...]], dimensions: int) -> bool:
    """If every sensor measures just a position, and the truth has boxes or a `usual_height` asks for them."""
    if world.space.geographic or set(columns) != {POSITION[:dimensions]}:
        return False
    if world.truth is None:
        return world.model.usual_height is not None
    return len(world.truth) > 0 and true_sizes(world.truth, dimensions) is not None


def _with_position_first(chosen: list[str]) -> tuple[str, ...]:
    """On the chart, any position is x and y."""
    position = ("x", "y", "lat", "lon")
    others = tuple(dict.fromkeys(column for column in chosen if column not in position))
    return ("x", "y", *others) if set(chosen) & set(position) else others


def _dimensions(dataset: Dataset, stated: list[dict[str, Any]], columns: list[tuple[str, ...]]) -> int:
    """Those that the drawn dataset will have, whatever a recording had."""
    if any({"z", "elevation"} & set(its_columns) for its_columns in columns):
        return 3
    unobserved = copy(dataset)
    unobserved.tables = dataset.tables | {"detections": pd.DataFrame()}
    return dimensions_of(unobserved, stated)


def _check_pose(dataset: Dataset, station: Station) -> None:
    where = dataset.where("sensors")
    from_site = [column for column in station.measures if column in (*POLAR, "range_rate")]
    if from_site and not station.platform.has_site:
        raise InputError(f"{where}: to measure a {from_site[0]}, {station.title} needs its position in sensors.csv")
    if "relative_bearing" in station.columns and not station.platform.has_heading:
        raise InputError(f"{where}: to measure a relative_bearing, {station.title} needs its heading in sensors.csv")
    if "x" in station.measures and set(station.measures) & set(POLAR) and "model" not in station.stated:
        raise InputError(
            f"{dataset.where('model')}: {station.title} measures a position or ranges and angles, not both"
        )


def _times(world: World, dataset: Dataset, listed: Floats) -> Floats:
    """Each `step`, or else those that are `listed` as scans, or else the truth's. `scans` cuts them short."""
    step = world.simulate.step
    scans = world.simulate.scans
    if step is None and len(listed):
        return listed[:scans]
    if world.truth is not None:
        return world.times(step)[:scans]
    if step is None or scans is None:
        raise InputError(f"{world.name}: there is no truth.csv; to draw one, [simulate] needs scans and step")

    start = 0.0
    if len(listed):
        start = listed[0]
    elif sensing.has_any(dataset, "sensors", "time"):
        start = np.nanmin(seconds(dataset.tables["sensors"]["time"]))
    return np.asarray(start + step * np.arange(scans))


def _turn_ends(world: World, times: Floats, period: float | None) -> Floats:
    """The times themselves, if there is no antenna or if they are turns apart. Else each turn within their span."""
    if period is None or len(times) < 2:
        return times
    turns = np.median(np.diff(times)) / period
    if abs(turns - 1) < ON_BEAM:
        return times
    count = np.floor(np.ptp(times) / period + 1e-6) + 1
    check_limit(f"{world.where('sensors')}: the turns at a period of {period:g}", count, MOST_ROWS)
    return np.asarray(times[0] + period * np.arange(count))


def _without_cut_turn(world: World, ends: Floats, period: float | None) -> Floats:
    """A first turn that began before the truth did would show an empty sky, and all the targets would seem newborn."""
    if period is None or world.truth is None or world.truth.empty or len(ends) < 2:
        return ends
    share_covered = (ends[0] - world.paths.first.min()) / period
    return ends[1:] if -ON_BEAM < share_covered < 1 - ON_BEAM else ends
