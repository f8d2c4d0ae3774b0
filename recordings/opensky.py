"""OpenSky: real flights as a scenario's truth."""

import numpy as np
import pandas as pd

from workbench import Dataset, Download, recording

from .index import listed

CHART = "+proj=stere +lat_0=52 +lon_0=-1.5 +R=6371000"
WESTMOST = -1.2  # the least mean longitude of a flight that is kept
STEP = 10  # seconds between scans
LONGEST_SILENCE = 45  # seconds; after a longer one, an aircraft starts a new track
FEWEST_REPORTS = 5  # of a track that is kept


@recording(
    "opensky",
    problem="multitarget",
    files=listed("opensky"),
    credit='The OpenSky Network, opensky-network.org: Schäfer et al., "Bringing up OpenSky: a large-scale ADS-B sensor '
    'network for research" (2014). The file is that of a demonstration in github.com/dstl/Stone-Soup.',
    licence="The OpenSky Network's terms of use",
    terms="The OpenSky Network's own terms of use apply; read them at opensky-network.org before you use or share it.",
    caveats="This is a scenario: the flights are real, but each trial draws the radar's errors, misses and clutter "
    "from the model. Heights are dropped, and positions are interpolated between ADS-B reports. The values for "
    "motion, births and deaths are rough, and half of the tracks are there from the start.",
)
def opensky(download: Download) -> Dataset:
    """47 tracks of aircraft around eastern England, for 20 minutes of 12 July 2021, seen by a simulated radar."""
    from pyproj import Proj

    reports = pd.read_csv(download.file(), dtype={"icao24": str})
    reports["time"] = reports["lastposupdate"] - reports["time"].min()
    reports["x"], reports["y"] = Proj(CHART)(reports["lon"], reports["lat"])
    reports = reports[reports.groupby("icao24")["lon"].transform("mean") > WESTMOST]
    reports = reports.drop_duplicates(["icao24", "time"]).sort_values(["icao24", "time"])
    silences = reports.groupby("icao24")["time"].diff()
    reports["track"] = (silences.isna() | (silences > LONGEST_SILENCE)).cumsum()

    tracks = [_at_scans(track) for _, track in reports.groupby("track") if len(track) >= FEWEST_REPORTS]
    model = {
        "sigma": 100.0,
        "p_detect": 0.85,
        "p_survive": 0.99,
        "clutter_rate": 50.0,
        "birth_rate": 0.2,
        "sigma_a": 5.0,
        "target_speed": 150.0,
        "region": [-260e3, 230e3, -230e3, 290e3],
    }
    return Dataset("multitarget", {}, model, truth=pd.concat(tracks, ignore_index=True), simulate={})


def _at_scans(reports: pd.DataFrame) -> pd.DataFrame:
    """One track's positions at the scans between its first report and its last."""
    reported = reports["time"]
    times = np.arange(np.ceil(reported.min() / STEP) * STEP, reported.max(), STEP).astype(int)
    positions = {axis: np.interp(times, reported, reports[axis]).round(1) for axis in ("x", "y")}
    return pd.DataFrame({"track": reports["track"].iloc[0], "time": times, **positions})
