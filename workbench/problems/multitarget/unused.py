"""Warnings of the columns and values that the problem knows of, but that this dataset gives no use."""

from typing import Any

from ...core.dataset import Dataset
from ...models import motion_keys, sensor_keys
from ...models.box import SIZES
from ...models.readings import SHAPE
from ...models.sensor import FULL_CIRCLE, noise_key
from .measuring import COVARIANCE, POLAR, Measured
from .rows import Rows
from .sensing import Platform, has_any
from .tables import DETECTIONS

MOST_CLASSES = 200  # the model of their confusion grows with the square


def without_countless_classes(dataset: Dataset, table: Rows) -> Rows:
    """A column with so many names more likely holds identities or remarks."""
    if table.classes is None or len(set(table.classes.tolist())) <= MOST_CLASSES:
        return table
    dataset.warnings.append(f"{table.where}: the classes are not used as evidence, since there are over {MOST_CLASSES}")
    return table._replace(classes=None)


def warn_of_unused(
    dataset: Dataset, measured: list[Measured], stated: list[dict[str, Any]], platforms: list[Platform], dimensions: int
) -> None:
    """Adds to the dataset's warnings."""
    if dataset.observed.empty:
        return
    measures = {name for detections in measured for name in detections.measures}
    has_plugin = any("model" in values for values in stated)
    _warn_of_readings(dataset, measures)
    _warn_of_values(dataset, measures, stated)
    _warn_of_boxes(dataset, measures)
    if dimensions == 2 and not has_plugin and "range" in measures and _has_height(dataset):
        dataset.unused("sensors", "z", "the detections have neither a z nor an elevation, so ranges are taken as level")

    has_sector = any(values.get("field_of_view", FULL_CIRCLE) < FULL_CIRCLE for values in stated)
    has_heading = any(platform.has_heading for platform in platforms)
    if has_heading and not (has_sector or has_plugin or has_any(dataset, "detections", "relative_bearing")):
        why = "there is no field_of_view"
        if "bearing" in measures:
            why += " and a bearing is from north; if yours are from the heading, call their column relative_bearing"
        dataset.unused("sensors", "heading", why)


def _has_height(dataset: Dataset) -> bool:
    return has_any(dataset, "sensors", "z") and bool(dataset.tables["sensors"]["z"].abs().max() > 0)


def _warn_of_readings(dataset: Dataset, measures: set[str]) -> None:
    for column in DETECTIONS.all_columns():
        name = column.name
        if not column.suffices or name.removeprefix("relative_") in measures:
            continue
        if name.removeprefix("relative_") in POLAR:
            dataset.unused("detections", name, "its rows have a position")
        else:
            dataset.unused("detections", name, "no sensor has a model that measures it")
    if "x" not in measures:
        for name in COVARIANCE:
            dataset.unused("detections", name, "no row has a position")


def _warn_of_values(dataset: Dataset, measures: set[str], stated: list[dict[str, Any]]) -> None:
    """A noise or an offset of something that is not measured, and an option of a part that is not chosen."""
    used = {"offset_x", "offset_y", "target_speed", "sigma_a", *motion_keys(dataset.model.motion)}
    for name in measures:
        used |= {noise_key(name), f"sigma_{name}", f"offset_{name}", f"min_{name}", f"max_{name}"}
    for model in {values["model"] for values in stated if "model" in values}:
        used |= {key for key in sensor_keys(model) if not key.startswith(("sigma_", "offset_"))}
    if "range_rate" in measures:
        used.add("max_range_rate")

    why = "no sensor measures or takes it"
    for key in dict.fromkeys(["sigma", "max_range_rate", *sensor_keys()]):
        if key not in used:
            dataset.unused("sensors", key, why)
            if key.startswith("sigma"):
                dataset.unused("detections", key, why)
    for key in dataset.model.stated().keys() & set(dataset.model.more_keys()) - used:
        dataset.warnings.append(
            f"{dataset.where('model')}: {key} is not used, since no chosen motion or sensor takes it"
        )


def _warn_of_boxes(dataset: Dataset, measures: set[str]) -> None:
    """The values of a shape's entry that no box has, and the columns of a box in space beside one in an image."""
    unused = [f"walk_{entry}" for entry in SHAPE if entry not in measures]
    unused += [f"usual_{size}" for size in SIZES if f"log_{size}" not in measures]
    if measures.isdisjoint(SHAPE):
        unused += ["size_spread", "sudden_change", "group_overlap"]
    elif "z" not in measures:
        for column in ("length", "heading"):
            dataset.unused("detections", column, "a box with no z is one in an image")
    for key in dataset.model.stated().keys() & set(unused):
        dataset.warnings.append(f"{dataset.where('model')}: {key} is not used, since no detection has such a box")
