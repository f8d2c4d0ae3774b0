"""`toa-robust` with default options on four recordings, with PyOcto beside the earthquakes; and on its scenarios."""

from itertools import product

from harness import Peer, recordings, timed

import numpy as np
import pandas as pd

import workbench
from workbench.metrics.coincidence import match_events

PHASES = {"phase_speeds": {"P": 6000, "S": 3430}}
CLOCKS = {"clocks": "fit", "time_keeper": "H128367"}  # the clock that the truth is on
TOWED = "15266"


def measured(tracks, truth, cutoff, time_cutoff):
    """The errors are medians over the matched events."""
    pairs = match_events(tracks, truth, cutoff, time_cutoff)
    found, row = tracks.iloc[pairs.estimate], {"true": len(truth), "reported": len(tracks), "found": len(pairs.truth)}
    row["error"] = np.median(pairs.distance)
    if "z" in truth and "z" in tracks:
        row["z error"] = np.median(np.abs(found["z"].to_numpy() - truth["z"].to_numpy()[pairs.truth]))
    if "radius95" in tracks:
        row |= {"radius95": found["radius95"].median(), "covered": np.mean(pairs.distance <= found["radius95"])}
    return row


def ours(name, cutoffs, model, **options):
    dataset = workbench.load(recordings() / name, model=model)
    workbench.track(dataset, **options)  # compiles
    run, seconds = timed(lambda: workbench.track(dataset, **options))
    tables = [own[own["tag"].astype(str) == TOWED] if "tag" in own else own for own in (run.tracks, dataset.truth)]
    rows[f"{name} {' '.join(model | options)}"] = measured(*tables, *cutoffs) | {"CPU": seconds}
    return run


def pyocto(dataset, cutoffs, delays):
    """Its best on these very picks: the most events of the catalogue, and then the least error."""
    data, peer, tried = dataset.observations, Peer("octo.py"), []
    centre = data.space.centre(data.sensors)
    sites = np.column_stack([data.space.displacement(centre, data.sensors), data.heights]) / 1e3
    for tolerance, picks in product((0.5, 1, 1.5, 2.5), (5, 6, 8)):
        events, seconds = peer.call(
            "earthquakes", sites=sites, sensor=data.sensor, times=data.times, phase=dataset.observed["phase"].tolist(),
            speeds=[6, 3.43], deepest=20, delays=delays, tolerance=tolerance, picks=picks,
        )  # fmt: skip
        lat, lon = data.space.move(centre, 1e3 * np.column_stack([events["x"], events["y"]])).T
        tracks = pd.DataFrame({"time": events["time"], "lat": lat, "lon": lon, "z": -1e3 * np.array(events["z"])})
        tried.append(
            measured(tracks, dataset.truth, *cutoffs) | {"CPU": seconds, "set": f"{tolerance} s, {picks} picks"}
        )
    return max(tried, key=lambda row: (row["found"], -row["error"]))


rows = {}
ours("aircraft", (450, 1.5e-5), {"heights": [0, 14000]})
ours("salton", (10e3, 3), PHASES)
quakes = ours("salton", (10e3, 3), PHASES | {"heights": [-20000, 0]})
learnt = np.array([list(own.values()) for own in quakes.fitted["delays"].values()])
rows["salton, PyOcto"] = pyocto(quakes.dataset, (10e3, 3), 0 * learnt)
rows["salton, PyOcto with our delays"] = pyocto(quakes.dataset, (10e3, 3), learnt)
ours("yaps-ssu1", (46, 0.03), CLOCKS)
ours("yaps-ssu1", (46, 0.03), CLOCKS | {"target_speed": 0.5})
ours("speaker", (5, 1), {})
ours("speaker", (5, 1), {}, fit_speed=True)
print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))

rows = {}
for scenario in ("toa-heights", "toa-phases", "toa-clocks", "toa-tags", "toa-distant", "toa-faults"):
    datasets = [workbench.simulate(scenario, seed=seed) for seed in range(100, 120)]
    for factor in (1, 3, 1 / 3):
        runs = [workbench.track(own, set={"model.sigma": factor * own.model.sigma}) for own in datasets]
        scores = pd.DataFrame([workbench.score(*pair) for pair in zip(runs, datasets, strict=True)])
        rows[scenario, f"{factor:.2g} sigma"] = scores[["event_recall", "event_precision", "coverage"]].mean()
print(pd.DataFrame(rows).T.round(3).to_string())
