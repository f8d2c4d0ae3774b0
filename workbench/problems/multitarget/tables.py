"""The tables of the multitarget problem."""

from ...core.tables import Column, Table

POLAR = ("range", "bearing", "elevation", "range_rate")  # what a built-in sensor may measure besides a position

DETECTIONS = Table(
    "detections",
    (
        Column("time", "time"),
        Column("sensor", "name", optional=True),
        Column("z", optional=True, all_or_none=True),
        Column("range", optional=True, sign="nonnegative"),
        Column("bearing", optional=True),
        Column("relative_bearing", optional=True),
        Column("elevation", optional=True),
        Column("range_rate", optional=True),
        Column("sigma", optional=True),
        Column("sigma_bearing", optional=True),
        Column("sigma_elevation", optional=True),
        Column("sigma_range_rate", optional=True),
        Column("var_x", optional=True),
        Column("cov_xy", optional=True),
        Column("var_y", optional=True),
        Column("width", optional=True, all_or_none=True, sign="positive"),
        Column("height", optional=True, all_or_none=True, sign="positive"),
        Column("score", optional=True, all_or_none=True),
    ),
    position="optional",
    instead=("range", "bearing"),
)
SENSORS = Table(
    "sensors",
    (
        Column("sensor", "name"),
        Column("time", "time", optional=True),
        Column("z", optional=True),
        Column("heading", optional=True),
        Column("model", "name", optional=True),
        Column("sigma", optional=True),
        Column("sigma_bearing", optional=True),
        Column("sigma_elevation", optional=True),
        Column("sigma_range_rate", optional=True),
        Column("p_detect", optional=True),
        Column("clutter_rate", optional=True),
        Column("min_range", optional=True),
        Column("max_range", optional=True),
        Column("field_of_view", optional=True),
        Column("max_range_rate", optional=True),
        Column("period", optional=True),
        Column("offset_x", optional=True),
        Column("offset_y", optional=True),
        Column("offset_z", optional=True),
        Column("offset_range", optional=True),
        Column("offset_bearing", optional=True),
        Column("offset_elevation", optional=True),
        Column("offset_range_rate", optional=True),
        Column("offset_time", optional=True),
    ),
    position="optional",
    optional=True,
)
SCANS = Table(
    "scans",
    (Column("time", "time"), Column("sensor", "name", optional=True)),
    optional=True,
    measured=True,
)
BIRTHS = Table(
    "births",
    (Column("sigma"), Column("sigma_v"), Column("rate"), Column("z", optional=True)),
    position=True,
    optional=True,
)
TABLES = (DETECTIONS, SENSORS, SCANS, BIRTHS)
