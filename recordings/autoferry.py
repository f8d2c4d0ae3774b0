"""Autoferry: two boats, as a ferry's radar, lidar and cameras saw them.

The source lists the scans of all four sensors, and where the boats were at each. Its pairs are north and then east.
A plot is relative to the ferry, and a camera's bearing is in radians from north.
"""

import json

import numpy as np
import pandas as pd

from workbench import Dataset, Download, recording

from .index import listed

SENSORS = {1: "lidar", 2: "radar", 3: "ir", 4: "eo"}
HALF_REGION = 550  # metres about the ferry, which hold the radar's plots
SCORING = {"within": 50, "cutoff": 20}
CREDIT = (
    'Helgesen et al., "Heterogeneous multi-sensor tracking for an autonomous surface vehicle in a littoral '
    'environment" (2022), NTNU; github.com/Autoferry/sensor_fusion_dataset.'
)
CAVEATS = (
    "The truth has just the two boats that carried GNSS, while other echoes behave like targets too. So an estimate is "
    "scored only within 50 m of those, with a cutoff of 20 m. A boat's plots are biased by up to 8 m from its GNSS "
    "position, which no tracker can undo. One plot may be two boats, and one boat several plots."
)


@recording(
    "autoferry",
    problem="multitarget",
    files=listed("autoferry"),
    parts={f"scenario{n}{lidar}": f"scenario{n}/*" for n in (2, 4, 6, 13, 17) for lidar in ("", "-lidar")},
    credit=CREDIT,
    licence="CC0",
    caveats=f"{CAVEATS} Empty scans are left out. The model's values are rough ones for the radar. A part with the "
    "lidar is the same encounter as the one without, so the ten are not independent.",
)
def autoferry(download: Download) -> Dataset:
    """Five encounters of two boats, in a marine radar's plots; each also with those of a lidar."""
    scans = _scans(download)
    has_lidar = download.part.endswith("-lidar")
    plots = _plots(scans[scans["sensor"].isin(["radar", "lidar"] if has_lidar else ["radar"])])
    detections = pd.DataFrame(
        {"time": plots["time"], "x": plots["x"] + plots["east"], "y": plots["y"] + plots["north"]}
    )
    if has_lidar:
        detections["sensor"] = plots["sensor"]

    x, y = scans[["x", "y"]].mean().round(-1)
    model = {
        "sigma": 5.0,
        "p_detect": 0.9,
        "p_survive": 0.99,
        "clutter_rate": 3.0,
        "birth_rate": 0.05,
        "sigma_a": 0.5,
        "target_speed": 3.0,
        "region": [x - HALF_REGION, x + HALF_REGION, y - HALF_REGION, y + HALF_REGION],
    }
    return Dataset("multitarget", {"detections": detections.round(3)}, model, truth=_truth(scans), scoring=SCORING)


@recording(
    "autoferry-cameras",
    problem="multitarget",
    files=listed("autoferry"),
    parts={str(n): f"scenario{n}/*" for n in (2, 6, 17)},
    credit=CREDIT,
    licence="CC0",
    caveats=f"{CAVEATS} The cameras' bearings are 2 to 4 degrees off, partly by a lasting offset. In part 17, most of "
    "them point at something other than the two boats. These are the encounters of autoferry with the same numbers.",
)
def autoferry_cameras(download: Download) -> Dataset:
    """Three of Autoferry's encounters, as the radar's ranges and bearings and the bearings of two cameras."""
    scans = _scans(download)
    scans = scans[scans["sensor"] != "lidar"]
    is_radar = scans["sensor"] == "radar"

    plots = _plots(scans[is_radar])
    plots["range"] = np.hypot(plots["east"], plots["north"])
    plots["radians"] = np.arctan2(plots["east"], plots["north"])
    pictures = scans[~is_radar]
    sightings = pictures.assign(radians=pictures["measurement"].map(np.ravel)).explode("radians")
    readings = pd.concat([plots, sightings.dropna(subset="radians")]).sort_index(kind="stable")
    readings["bearing"] = np.degrees(readings["radians"].astype(float)) % 360

    is_first_in_second = ~scans.assign(second=scans["time"] // 1).duplicated(["sensor", "second"])
    tables = {
        "detections": readings[["time", "sensor", "range", "bearing"]].round({"range": 2, "bearing": 2}),
        "sensors": scans.loc[is_first_in_second, ["sensor", "time", "x", "y"]].round(3),
        "scans": scans[["time", "sensor"]],
    }
    model = {"sigma": 5.0, "sigma_bearing": 3.0, "sigma_a": 0.5, "target_speed": 3.0}
    return Dataset("multitarget", tables, model, truth=_truth(scans), scoring=SCORING)


def _scans(download: Download) -> pd.DataFrame:
    """The scans by `time`, each with its `sensor`, its `measurement`, the ferry's `x` and `y`, and the true `boats`."""
    scans = pd.DataFrame(json.loads(download.file("*_detections.json").read_bytes()))
    scans["boats"] = json.loads(download.file("*_groundTruth.json").read_bytes())
    scans["time"] = (scans["time"] - scans["time"][0]).round(3)
    scans["sensor"] = scans["sensorID"].map(SENSORS)
    scans[["y", "x"]] = scans["ownshipPosition"].tolist()
    return scans.sort_values("time", kind="stable", ignore_index=True)


def _plots(scans: pd.DataFrame) -> pd.DataFrame:
    """A scan's row for each of its plots, with how far that is `north` and `east` of the ferry."""
    offsets = [np.reshape(measurement, (2, -1)) for measurement in scans["measurement"]]
    north, east = np.hstack(offsets)
    counts = [offset.shape[1] for offset in offsets]
    return scans.loc[scans.index.repeat(counts)].assign(north=north, east=east)


def _truth(scans: pd.DataFrame) -> pd.DataFrame:
    """The boats at each scan in which the radar has a plot."""
    radar = scans[(scans["sensor"] == "radar") & (scans["measurement"].map(np.size) > 0)]
    rows = []
    for time, boats in zip(radar["time"], radar["boats"], strict=True):
        for boat in boats:
            north, east, _ = boat["position"]
            rows.append({"track": boat["targetID"], "time": time, "x": east, "y": north})
    return pd.DataFrame(rows).sort_values(["track", "time"]).round(3)
