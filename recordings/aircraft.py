"""Transponder messages from LocaRDS, as selected for MPyC's demonstration of multilateration."""

import json

import numpy as np
import pandas as pd

import workbench
from workbench import Dataset, Download
from workbench.arrays import Floats

from .index import listed

SETS = {"a": "set_1.csv", "b": "set_3.csv", "c": "set_5.csv", "d": "set_7.csv"}  # an hour each
LIGHT_SPEED = 299_792_458.0
PLACE = {"latitude": "lat", "longitude": "lon", "height": "z", "geoAltitude": "z"}


@workbench.recording(
    "aircraft",
    problem="toa",
    files=listed("aircraft"),
    credit=(
        "LocaRDS (Schäfer, Strohmeier, Leonardi and Lenders, 2021) and the OpenSky Network, as selected in "
        "github.com/lschoe/mpyc."
    ),
    licence="CC BY-SA",
    caveats=(
        "Four separate hours are joined, and each message has exactly five arrivals, with no clutter. Two receivers "
        "share a site, so half of the messages have only four. The truth is the position that an aircraft "
        "reported, and its time is worked out from that. Events match within 450 m and 15 microseconds. The model does "
        "not say that aircraft fly; set heights to [0, 14000] for that."
    ),
)
def aircraft(download: Download) -> Dataset:
    """748 messages from aircraft over Europe, each timed to the nanosecond by five of 27 receivers."""
    hours = []
    for hour, (letter, name) in enumerate(SETS.items()):
        rows = pd.read_csv(download.file(name)).drop_duplicates("measurements")
        hours.append(rows.assign(start=3600 * hour, aircraft=letter + rows["aircraft"].astype(str)))
    messages = pd.concat(hours, ignore_index=True).rename(columns=PLACE)

    heard = []
    for label, (start, measurements) in enumerate(zip(messages["start"], messages["measurements"], strict=True)):
        for serial, nanoseconds, _strength in json.loads(measurements):
            heard.append((f"R{serial}", start + nanoseconds / 1e9, label))
    labels = pd.DataFrame(heard, columns=["sensor", "time", "label"]).round(9).sort_values(["time", "sensor"])

    receivers = pd.read_csv(download.file("sensors.csv")).rename(columns=PLACE)
    receivers["sensor"] = "R" + receivers["serial"].astype(str)
    receivers = receivers[receivers["sensor"].isin(labels["sensor"])]
    sensors = receivers.set_index("sensor")[["lat", "lon", "z"]]

    paths = _earth_centred(sensors.loc[labels["sensor"]]) - _earth_centred(messages.loc[labels["label"]])
    sent = labels["time"] - np.linalg.norm(paths, axis=1) / LIGHT_SPEED
    truth = messages.assign(track=messages.index, time=sent.groupby(labels["label"]).median())
    truth = truth[["track", "time", "lat", "lon", "z", "aircraft"]].round({"time": 9, "lat": 6, "lon": 6, "z": 1})

    tables = {"arrivals": labels.drop(columns="label"), "sensors": sensors.reset_index()}
    model = {"signal_speed": LIGHT_SPEED, "sigma": 1e-7}
    return Dataset("toa", tables, model, truth=truth, labels=labels, scoring={"cutoff": 450, "time_cutoff": 1.5e-5})


def _earth_centred(places: pd.DataFrame) -> Floats:
    """(n, 3) in metres, from `lat`, `lon` and the height `z` above the ellipsoid."""
    from pyproj import Transformer

    transformer = Transformer.from_crs("EPSG:4979", "EPSG:4978")
    return np.column_stack(transformer.transform(places["lat"], places["lon"], places["z"]))
