"""`toa-robust` with default options on four recordings, with PyOcto beside the earthquakes; and on its scenarios."""

from itertools import product

from harness import Peer, recording, skipping, timed

import numpy as np
import pandas as pd

import workbench
from workbench.metrics.coincidence import match_events

PHASES = {"phase_speeds": {"P": 6000, "S": 3430}}
CLOCKS = {"clocks": "fit", "time_keeper": "H128367"}  # the clock that the truth is on
TOWED = "15266"  # the one tag that has a truth
QUAKE_CUTOFFS = (10e3, 3)  # metres and seconds


def measured(tracks, truth, cutoffs):
    """The errors are medians over the matched events."""
    pairs = match_events(tracks, truth, *cutoffs)
    matched = tracks.iloc[pairs.estimate]
    row = {"true": len(truth), "reported": len(tracks), "found": len(matched), "error": np.median(pairs.distance)}
    if "z" in truth and "z" in tracks:
        z_errors = matched["z"].to_numpy() - truth["z"].to_numpy()[pairs.truth]
        row["z error"] = np.median(np.abs(z_errors))
    if "radius95" in tracks:
        row["radius95"] = matched["radius95"].median()
        row["covered"] = np.mean(pairs.distance <= matched["radius95"])
    return row


def towed_only(table):
    return table[table["tag"].astype(str) == TOWED] if "tag" in table else table


def ours(rows, name, cutoffs, model, **options):
    """Run `toa-robust` on a recording, add its row to `rows`, and return the run."""
    dataset = workbench.load(recording(name), model=model)
    workbench.track(dataset, **options)  # compiles
    run, seconds = timed(lambda: workbench.track(dataset, **options))
    row = measured(towed_only(run.tracks), towed_only(dataset.truth), cutoffs)
    rows[f"{name} {' '.join(model | options)}"] = row | {"CPU": seconds}
    return run


def pyocto(dataset, delays):
    """Its best on these very picks: the most events of the catalogue, and then the least error."""
    data = dataset.observations
    peer = Peer("octo.py")
    centre = data.space.centre(data.sensors)
    sites_in_km = np.column_stack([data.space.displacement(centre, data.sensors), data.heights]) / 1e3

    rows = []
    for tolerance, picks in product((0.5, 1, 1.5, 2.5), (5, 6, 8)):
        events, seconds = peer.call(
            "earthquakes",
            sites=sites_in_km,
            sensor=data.sensor,
            times=data.times,
            phase=dataset.observed["phase"].tolist(),
            speeds=[6, 3.43],
            deepest=20,
            delays=delays,
            tolerance=tolerance,
            picks=picks,
        )
        lat, lon = data.space.move(centre, 1e3 * np.column_stack([events["x"], events["y"]])).T
        tracks = pd.DataFrame({"time": events["time"], "lat": lat, "lon": lon, "z": -1e3 * np.array(events["z"])})
        row = measured(tracks, dataset.truth, QUAKE_CUTOFFS)
        rows.append(row | {"CPU": seconds, "set": f"{tolerance} s, {picks} picks"})
    return max(rows, key=lambda row: (row["found"], -row["error"]))


def on_recordings():
    rows = {}
    with skipping():
        ours(rows, "aircraft", (450, 1.5e-5), {"heights": [0, 14000]})
    with skipping():
        ours(rows, "salton", QUAKE_CUTOFFS, PHASES)
        quakes = ours(rows, "salton", QUAKE_CUTOFFS, PHASES | {"heights": [-20000, 0]})
        delays = np.array([list(by_sensor.values()) for by_sensor in quakes.fitted["delays"].values()])
        rows["salton, PyOcto"] = pyocto(quakes.dataset, np.zeros_like(delays))
        rows["salton, PyOcto with our delays"] = pyocto(quakes.dataset, delays)
    with skipping():
        ours(rows, "yaps-ssu1", (46, 0.03), CLOCKS)
        ours(rows, "yaps-ssu1", (46, 0.03), CLOCKS | {"target_speed": 0.5})
    with skipping():
        ours(rows, "speaker", (5, 1), {})
        ours(rows, "speaker", (5, 1), {}, fit_speed=True)
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))


def on_scenarios():
    """With sigma stated rightly, and three times off either way."""
    rows = {}
    for scenario in ("toa-heights", "toa-phases", "toa-clocks", "toa-tags", "toa-distant", "toa-faults"):
        datasets = [workbench.simulate(scenario, seed=seed) for seed in range(100, 120)]
        for factor in (1, 3, 1 / 3):
            scores = []
            for dataset in datasets:
                run = workbench.track(dataset, set={"model.sigma": factor * dataset.model.sigma})
                scores.append(workbench.score(run, dataset))
            shown = pd.DataFrame(scores)[["event_recall", "event_precision", "coverage"]]
            rows[scenario, f"{factor:.2g} sigma"] = shown.mean()
    print(pd.DataFrame(rows).T.round(3).to_string())


on_recordings()
on_scenarios()
