"""ShotSpotter's live-fire tests in Pittsburgh: 18 at each of four firing positions."""

import json
from typing import Any

import numpy as np
import pandas as pd

import workbench
from workbench import Dataset, Download

from .index import listed

PARTS = {f"FP{(test - 1) // 18 + 1}_test_{test:03}": f"test_{test:03}.*.json" for test in range(1, 73)}
AXES = ["x", "y", "z"]
LEAD = 2  # whole seconds before the first pulse, so that the shots' times are positive too


@workbench.recording(
    "pittsburgh",
    problem="toa",
    files=listed("pittsburgh"),
    parts=PARTS,
    credit=(
        "ShotSpotter, Inc. (Calhoun et al., Tech Note 098), "
        "github.com/ShotSpotter/research.accuracy-of-gunshot-location."
    ),
    licence="CC BY 4.0",
    caveats=(
        "The firing positions were surveyed by a phone's GPS, to about 2.5 m, and the shots' times are worked out from "
        "them. The labels are the pulses that ShotSpotter selected: most others are echoes, but about a quarter are "
        "direct. One of the three shots of FP4_test_055 has no truth. Events match within 100 m and 0.3 s."
    ),
)
def pittsburgh(download: Download) -> Dataset:
    """Gunfire in a city: 72 tests of one or three shots, each heard with its echoes by about 21 microphones."""

    def read(kind: str) -> Any:
        return json.loads(download.file(f"*.{kind}.json").read_bytes())

    survey = read("survey")
    shot_of_pulse = {pulse: shot["shot_index"] for shot in read("nlos-tuples") for pulse in shot["pulse_uuids"]}
    kelvins = 273.15 + read("weather")["temperature"]
    speed = 20.03 * np.sqrt(kelvins)  # of sound in dry air

    pulses = pd.json_normalize(read("allpulses")).rename(columns={f"location.{axis}": axis for axis in AXES})
    instants = pd.to_datetime(pulses["arrival_time_utc"])
    pulses["time"] = (instants - instants.min().floor("s")).dt.total_seconds() + LEAD
    pulses["sensor"] = pulses["serial_number"]
    pulses["label"] = pulses["pulse_uuid"].map(shot_of_pulse).astype("Int64")
    sensors = pulses.groupby("sensor")[AXES].median()  # each pulse has its sensor's latest GPS fix
    # A pulse may be listed twice. `first` skips blanks, and so keeps the label of either.
    distinct = pulses.round({"time": 3}).groupby(["time", "sensor"]).first().reset_index()
    labels = distinct[["sensor", "time", "label"]]

    place = pd.Series(survey["survey_location"])[AXES]
    distances = np.linalg.norm(sensors.loc[labels["sensor"]] - place, axis=1)
    shot_times = (labels["time"] - distances / speed).groupby(labels["label"]).median()
    truth = pd.DataFrame({"track": shot_times.index, "time": shot_times.round(4)})
    truth[AXES] = place.round(3).to_numpy()

    tables = {"arrivals": labels.drop(columns="label"), "sensors": sensors.round(3).reset_index()}
    model = {"signal_speed": round(speed, 2), "sigma": 0.012, "p_miss": 0.3, "outlier_rate": 0.25}
    scoring = {"cutoff": 100, "time_cutoff": 0.3, "truth_error": 2.5}
    if len(truth) < survey["num_rounds"]:
        scoring["partial"] = True
    return Dataset("toa", tables, model, truth=truth, labels=labels, scoring=scoring)
