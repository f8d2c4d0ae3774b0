"""The tables of the multitarget problem."""

from collections.abc import Iterator

from ...core import registry
from ...core.tables import Column, Quantity, Table
from ...models.readings import BUILT_IN, SHAPE


def _plugin_readings() -> Iterator[tuple[str, Quantity]]:
    """The columns that users' sensors measure."""
    for plugin in registry.sensors:
        if plugin.function not in BUILT_IN:
            for name in plugin.measures:
                if name not in ("x", "y"):
                    yield name, "degrees" if name in plugin.angles else "unknown"


def _plugin_detection_columns() -> Iterator[Column]:
    for name, quantity in _plugin_readings():
        yield Column(name, optional=True, quantity=quantity, suffices=True)
        yield Column(f"sigma_{name}", optional=True, quantity=quantity)
    # Those of a box in space come last, since a plugin may measure something of the same name.
    yield Column("length", optional=True, quantity="length")
    yield Column("heading", optional=True, quantity="degrees")


def _plugin_sensor_columns() -> Iterator[Column]:
    for name, quantity in _plugin_readings():
        yield Column(f"sigma_{name}", optional=True, quantity=quantity)
        yield Column(f"offset_{name}", optional=True, quantity=quantity)
    for name, quantity in _limited_readings():
        yield Column(f"min_{name}", optional=True, quantity=quantity)
        yield Column(f"max_{name}", optional=True, quantity=quantity)


def _limited_readings() -> list[tuple[str, Quantity]]:
    """Those whose limits no other value gives, as `field_of_view` does a bearing's."""
    others = ("z", "range", "bearing", "range_rate")
    return [("elevation", "degrees"), *(reading for reading in _plugin_readings() if reading[0] not in others)]


def limit_keys() -> list[str]:
    """The values that say between which readings a sensor's clutter falls, such as `min_elevation`."""
    return [f"{end}_{name}" for name, _ in _limited_readings() for end in ("min", "max")]


DETECTIONS = Table(
    "detections",
    (
        Column("time", "time"),
        Column("sensor", "name", optional=True),
        Column("z", optional=True, all_or_none=True, quantity="length"),
        Column("range", optional=True, sign="nonnegative", quantity="length", suffices=True),
        Column("bearing", optional=True, quantity="degrees", suffices=True),
        Column("relative_bearing", optional=True, quantity="degrees", suffices=True),
        Column(
            "elevation",
            optional=True,
            quantity="degrees",
            suffices=True,
            beside=("range", "bearing", "relative_bearing"),
        ),
        Column("range_rate", optional=True, quantity="speed", suffices=True),
        Column("sigma", optional=True, quantity="length"),
        *(Column(f"sigma_{name}", optional=True, quantity="length") for name in ("x", "y", "z", "range")),
        Column("sigma_bearing", optional=True, quantity="degrees"),
        Column("sigma_elevation", optional=True, quantity="degrees"),
        Column("sigma_range_rate", optional=True, quantity="speed"),
        Column("var_x", optional=True, quantity="area"),
        Column("cov_xy", optional=True, quantity="area"),
        Column("var_y", optional=True, quantity="area"),
        Column("width", optional=True, all_or_none=True, sign="positive", quantity="length"),
        Column("height", optional=True, all_or_none=True, sign="positive", quantity="length"),
        Column("score", optional=True, all_or_none=True, quantity="score"),
        Column("class", "name", optional=True),
        Column("kind", "name", optional=True),
    ),
    position="optional",
    more_columns=_plugin_detection_columns,
    repeats="skipped",
    strays=("time", "position", "z", "range"),
    numbered="feature_",
)
SENSORS = Table(
    "sensors",
    (
        Column("sensor", "name"),
        Column("time", "time", optional=True),
        Column("z", optional=True, quantity="length"),
        Column("heading", optional=True, quantity="degrees"),
        *(Column(name, optional=True, quantity="speed") for name in ("vx", "vy", "vz")),
        Column("model", "name", optional=True),
        Column("sigma", optional=True, quantity="length"),
        *(Column(f"sigma_{name}", optional=True, quantity="length") for name in ("x", "y", "z", "range")),
        Column("sigma_bearing", optional=True, quantity="degrees"),
        Column("sigma_elevation", optional=True, quantity="degrees"),
        Column("sigma_range_rate", optional=True, quantity="speed"),
        Column("sigma_box_heading", optional=True, quantity="degrees"),
        *(Column(f"sigma_{name}", optional=True, quantity="number") for name in SHAPE[1:]),
        Column("p_detect", optional=True, quantity="number"),
        Column("clutter_rate", optional=True, quantity="number"),
        Column("min_range", optional=True, quantity="length"),
        Column("max_range", optional=True, quantity="length"),
        Column("field_of_view", optional=True, quantity="degrees"),
        Column("max_range_rate", optional=True, quantity="speed"),
        Column("group_distance", optional=True, quantity="length"),
        Column("period", optional=True, quantity="duration"),
        Column("offset_x", optional=True, quantity="length"),
        Column("offset_y", optional=True, quantity="length"),
        Column("offset_z", optional=True, quantity="length"),
        Column("offset_range", optional=True, quantity="length"),
        Column("offset_bearing", optional=True, quantity="degrees"),
        Column("offset_elevation", optional=True, quantity="degrees"),
        Column("offset_range_rate", optional=True, quantity="speed"),
        Column("offset_time", optional=True, quantity="duration"),
    ),
    position="optional",
    optional=True,
    more_columns=_plugin_sensor_columns,
)
SCANS = Table(
    "scans",
    (Column("time", "time"), Column("sensor", "name", optional=True)),
    optional=True,
    measured=True,
)
BIRTHS = Table(
    "births",
    (
        Column("sigma", quantity="length"),
        Column("sigma_v", quantity="speed"),
        Column("rate", quantity="number"),
        Column("z", optional=True, quantity="length"),
    ),
    position=True,
    optional=True,
)
TABLES = (DETECTIONS, SENSORS, SCANS, BIRTHS)
