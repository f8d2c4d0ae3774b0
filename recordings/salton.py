"""An earthquake swarm by the Salton Sea, from GaMMA's test data."""

import json

import pandas as pd

import workbench
from workbench import Dataset, Download

from .index import listed

ORIGIN = "2020-10-01"  # UTC
DURATION = 7200  # seconds
SAMPLE_RATE = 100  # hertz


@workbench.recording(
    "salton",
    problem="toa",
    files=listed("salton"),
    credit=(
        "W. Zhu et al., github.com/AI4EPS/GaMMA. The picks are PhaseNet's (Zhu and Beroza, 2019), at stations of the "
        "Southern California Seismic Network."
    ),
    licence="MIT",
    caveats=(
        "The truth is a catalogue, which has errors of its own and lacks the small earthquakes. So a reported event "
        "that is not within 10 km and 3 s of a listed one is counted, but not scored. A pick's phase can be wrong. "
        "The model has only the speed of P waves; set phase_speeds to {P = 6000, S = 3430} to use the S picks as such."
    ),
)
def salton(download: Download) -> Dataset:
    """Two hours of an earthquake swarm: 5,427 automatic P and S picks at 16 stations, and 141 catalogued events."""
    picks = []
    for trace in pd.read_csv(download.file("picks.csv"), sep="\t").to_dict("records"):
        hour, _network, station, *_ = trace["fname"].split(".")  # as in 2020-10-01T00.CI.BOM..HH
        start = (pd.Timestamp(hour) - pd.Timestamp(ORIGIN)).total_seconds()
        for phase in ("p", "s"):
            samples = json.loads(trace[f"idx_{phase}"])
            scores = json.loads(trace[f"prob_{phase}"])
            for sample, score in zip(samples, scores, strict=True):
                picks.append((station, start + sample / SAMPLE_RATE, phase.upper(), score))
    arrivals = pd.DataFrame(picks, columns=["sensor", "time", "phase", "score"]).round({"time": 2})
    arrivals = arrivals[arrivals["time"] < DURATION].sort_values(["time", "sensor", "phase"])

    stations = pd.read_csv(download.file("stations.csv"), sep="\t").rename(columns={"lng": "lon", "elv(m)": "z"})
    stations["sensor"] = stations["station"].str.split(".").str[1]

    events = pd.read_csv(download.file("events.csv"), sep="\t").rename(columns={"lng": "lon", "mag": "magnitude"})
    events["track"] = events.index
    events["time"] = (pd.to_datetime(events["time"], format="ISO8601") - pd.Timestamp(ORIGIN)).dt.total_seconds()
    events["z"] = -events["depth(m)"]
    truth = events.loc[events["time"] < DURATION, ["track", "time", "lat", "lon", "z", "magnitude"]].round({"time": 2})

    tables = {"arrivals": arrivals, "sensors": stations[["sensor", "lat", "lon", "z"]]}
    scoring = {"cutoff": 10_000, "time_cutoff": 3, "partial": True}
    return Dataset("toa", tables, {"signal_speed": 6000.0, "sigma": 0.3}, truth=truth, scoring=scoring)
