"""The toa methods beside PyOcto, each at its best. Events match within 100 m and 0.3 s.

The arguments choose the parts: `accuracy`, `gunshots`, `speed`, or by default all.
"""

import sys

from harness import Peer, recordings, skipping, timed

import numpy as np
import pandas as pd
from fair import contest, renamed

import workbench
from workbench.metrics.coincidence import match_events

peer = Peer("octo.py")
SPACES = {
    "toa-robust": {"min_sensors": [4, 5]},
    "toa-lp": {"pairs": [6, 12], "throw": [4e-5, 1e-8], "gate": [3, 6], "reach": [1.0, 1.5]},
    "pyocto": {"share": [0.4, 0.6], "tolerance": [2, 2.5, 3.5], "slack": [1.5, 2.5], "edt": [0, 2]},
}
SHOWN = ["ospa", "right_count", "event_recall", "false_positives", "location_error"]
# PyOcto's settings that cost time, each from a usual value.
SPEED_SETTINGS = {
    "node": [2, 1, 3, 5, 8],
    "slack": [1, 0, 0.5, 2.5],
    "splits": [(8, 6), (6, 4), (5, 3), (4, 2)],
    "refinements": [3, 2, 1],
    "share": [0.6, 0.7, 0.8],
    "tolerance": [3.5, 2.5, 5],
    "slicing": [1200, 300, 100],
}
DEFAULT_SEARCH = {"splits": (6, 4), "refinements": 3}  # PyOcto's
FINDS = 0.99  # of the events, with no more than the rest false


def associate(data, *, share, **settings):
    """PyOcto's events and its CPU time. An event needs this `share` of the sensors."""
    events, seconds = peer.call(
        "associate",
        sensors=data.sensors,
        sensor=data.sensor,
        times=data.times,
        speed=data.model.signal_speed,
        sigma=data.model.sigma,
        picks=max(round(share * len(data.sensors)), 5),
        **settings,
    )
    return pd.DataFrame(events), seconds


@workbench.method("pyocto", problem="toa")
def pyocto(data, rng, *, share=0.6, tolerance=2.5, slack=2.5, node=1.0, edt=0.0):
    tracks, seconds = associate(data, share=share, tolerance=tolerance, slack=slack, node=node, edt=edt)
    return workbench.Estimate(tracks, diagnostics={"peer_seconds": seconds})


def accuracy():
    for sensors in (8, 16):
        settings = {"set": {"sensors": sensors}, "trials": 500, "cutoff": 100}
        contest(f"toa-inside, {sensors} sensors", "toa-inside", SPACES, SHOWN, tuning_trials=640 // sensors, **settings)
        genie = workbench.compare("toa-inside", "toa-genie", jobs=0, progress=False, **settings).trials
        print(f"the genie's location_error: {genie['location_error'].mean():.4g}")

    streams = [renamed(workbench.simulate("toa-stream", seed=n, events=n), f"s{n}") for n in (60, 1000)]
    contest("toa-stream, 1000 events", streams, SPACES, SHOWN, cutoff=100)


def gunshots():
    with skipping():
        city = [workbench.load(folder) for folder in recordings("pittsburgh")]
        shots = sum(len(recording.truth) for recording in city[1::2])  # the other half is tuned on
        trials = contest(f"Pittsburgh, {shots} shots", city, SPACES, SHOWN, cutoff=100)
        for method, method_trials in trials.groupby("method"):
            print(f"{method}: the median recording's error {np.nanmedian(method_trials['location_error']):.2f} m")


def outcome(tracks, seconds, truth):
    errors = match_events(tracks, truth, 100, 0.3).distance
    return {"found": len(errors), "false": len(tracks) - len(errors), "error": errors.mean(), "CPU": seconds}


def fastest(stream, events):
    """PyOcto's fastest settings that still find the stream's first events, by a search of one setting at a time."""
    end = stream.truth["time"].iloc[events]
    arrivals = stream.observed[stream.observed["time"] < end + 10]
    data = workbench.Dataset("toa", stream.tables | {"arrivals": arrivals}, stream.model).observations
    truth = stream.truth.iloc[:events]
    allowed_mistakes = round((1 - FINDS) * events)

    def cost(settings):
        """Mistakes beyond those allowed count first, and then the time."""
        tracks, seconds = associate(data, edt=0, **settings)
        row = outcome(tracks[tracks["time"] < end - 0.05], seconds, truth)
        return max(events - row["found"], row["false"], allowed_mistakes), seconds

    best = {name: values[0] for name, values in SPEED_SETTINGS.items()}
    least_cost = cost(best)
    for name, values in SPEED_SETTINGS.items():
        for value in values[1:]:
            settings = best | {name: value}
            new_cost = cost(settings)
            if new_cost < least_cost:
                best = settings
                least_cost = new_cost
    return best


def speed():
    """The least CPU time of three runs, by turns."""
    stream = workbench.simulate("toa-stream", seed=1000, events=1000)
    settings = fastest(stream, 400)
    peers = {"pyocto at its fastest": settings, "pyocto": settings | DEFAULT_SEARCH | {"slack": settings["tolerance"]}}
    workbench.track(stream)  # compiles

    rows = []
    for _ in range(3):
        run, seconds = timed(lambda: workbench.track(stream))
        rows.append({"method": "toa-robust"} | outcome(run.tracks, seconds, stream.truth))
        for name, peer_settings in peers.items():
            tracks, seconds = associate(stream.observations, edt=0, **peer_settings)
            rows.append({"method": name} | outcome(tracks, seconds, stream.truth))

    table = pd.DataFrame(rows).groupby("method", sort=False).min()
    table["ratio"] = table["CPU"] / table["CPU"]["toa-robust"]
    print(f"\ntoa-stream, 1000 events; PyOcto with {settings}\n{table.to_string(float_format='{:.3g}'.format)}")


PARTS = {"accuracy": accuracy, "gunshots": gunshots, "speed": speed}
for part in sys.argv[1:] or PARTS:
    PARTS[part]()
