"""The linkers beside trackpy, the deletion experiment on published tracks, two flocks, and the eddy detector."""

from harness import Peer, recording, skipping, timed

import numpy as np
import pandas as pd
from fair import contest
from scipy.spatial import KDTree

import workbench

OURS = ["link-optimal", "mha", "lnn"]
SHARES = ["tracks_recovered", "link_precision", "link_recall"]
peer = Peer("linkers.py")
GATES = [0.5, 0.7, 0.85, 1.0]
SPACES = {
    "link-optimal": {"max_gap": [1, 2, 3, 4, 6], "passes": [2, 10]},
    "mha": {"lookahead": [1, 2, 3, 4], "widening": [0, 0.25, 0.5], "gate": GATES[1:], "scans": [2, 3]},
    "lnn": {"gate": GATES},
    "trackpy": {"memory": [1, 2, 3, 4], "gate": GATES},
}


def with_trackpy(data, memory: int, gate: float = 1.0, **more: bool) -> tuple[list | str, float]:
    frame = np.unique(data.times, return_inverse=True)[1]
    points = data.space.cartesian(data.positions)
    reach = gate * data.max_speed * data.step
    return peer.call("link", frame=frame, points=points, kind=data.kind, reach=reach, memory=memory, **more)


@workbench.method("trackpy", problem="linking")
def trackpy(data, rng, *, memory: int = 2, gate: float = 1.0):
    labels, seconds = with_trackpy(data, memory, gate, adaptive=True)
    estimate = workbench.Estimate.from_arrays(data.space, data.times, data.positions, labels)
    estimate.associations = pd.DataFrame({"label": labels})
    estimate.diagnostics = {"peer_seconds": seconds}
    return estimate


def deletion(title: str, labels: pd.DataFrame, max_speed: float, share: float, practice: float = 1.0) -> None:
    """It is tuned on the cyclones, or on the westernmost share `practice` of their tracks, and scored on the rest."""
    cyclones = labels[labels["kind"] == "cyclonic"]
    anticyclones = labels[labels["kind"] != "cyclonic"]
    places = cyclones.groupby("label")["lon"].transform("first")
    parts = {"cyclones": cyclones[places <= places.quantile(practice)], "anticyclones": anticyclones}
    model = {"max_speed": max_speed, "p_delete": share}
    datasets = [
        workbench.Dataset("linking", {"detections": part.drop(columns="label")}, model, labels=part, name=name)
        for name, part in parts.items()
    ]
    contest(f"{title}, {share:.0%} deleted", datasets, SPACES, SHARES, tuning_trials=2, trials=6)
    untuned = workbench.compare(datasets[1], ["link-optimal"], trials=6, jobs=1, progress=False).trials
    print(f"link-optimal with default options: {untuned['tracks_recovered'].mean():.4g}")


def flock(name: str) -> None:
    """The truth has no gaps, so `link-optimal` is also run without them."""
    birds = workbench.load(recording(f"jackdaws/{name}"))
    for method, options in [("link-optimal", {}), ("link-optimal", {"max_gap": 0}), ("mha", {}), ("lnn", {})]:
        run = workbench.track(birds, method, **options)
        scores = workbench.score(run, birds)
        print(name, method, options, {share: round(scores[share], 3) for share in SHARES}, run.fitted.get("motion", ""))


def median_seconds(dataset: workbench.Dataset, method: str) -> float:
    return float(np.median([workbench.track(dataset, method).seconds for _ in range(3)]))


def cartesian(table: pd.DataFrame) -> np.ndarray:
    return workbench.GLOBE.cartesian(workbench.GLOBE.positions(table))


small = workbench.simulate("eddy-features")
for method in OURS:
    workbench.track(small, method)
with_trackpy(small.observations, 1)
large = workbench.simulate("eddy-features", features=3000, frames=100)
seconds = {}
theirs = {memory: with_trackpy(large.observations, memory)[1] for memory in (1, 4)}
print(f"3000 features by 100 frames; trackpy: {theirs[1]:.2f} s with memory 1, {theirs[4]:.2f} s with 4")
for method, memory in zip(OURS, (4, 1, 1), strict=True):
    seconds[method] = median_seconds(large, method)
    print(f"{method}: {seconds[method]:.2f} s; ratio {seconds[method] / theirs[memory]:.2f} at memory {memory}")
for features in (500, 3000):
    short_record = workbench.simulate("eddy-features", features=features, frames=100)
    long_record = workbench.simulate("eddy-features", features=features, frames=1000)
    for method in OURS[:2]:
        short = median_seconds(short_record, method)
        long = median_seconds(long_record, method)
        print(f"{method}, {features} features, ten times the frames: {long / short:.1f} times the time")

with skipping():
    dense = workbench.load(recording("eddies/eddyscan-1992"))
    labels, spent = with_trackpy(dense.observations, 2)
    print(
        f"\neddyscan-1992: link-optimal {workbench.track(dense).seconds:.2f} s; trackpy",
        labels if isinstance(labels, str) else f"{spent:.2f} s",
    )

with skipping():
    atlas = workbench.load(recording("eddies/mediterranean-atlas"))
    for share in (0.1, 0.2):
        deletion("mediterranean-atlas", atlas.labels, atlas.model.max_speed, share)
with skipping():
    chelton = workbench.load(recording("eddies/chelton-1992"))
    poleward = chelton.labels[chelton.labels["lat"].abs() > 18]
    deletion("chelton-1992 poleward of 18 degrees", poleward, chelton.model.max_speed, 0.1, practice=0.3)
with skipping():
    flock("mob_05_p2")
    flock("transit_06")

with skipping():
    workbench.detect(recording("eddies/no-time-variable.nc"), variable="adt")
    detected, spent = timed(lambda: workbench.detect(recording("eddies/global-2019/ssh.nc")))
    reference = pd.read_csv(recording("eddies/reference/global-2019-py-eddy-tracker.csv")).query("amplitude >= 0.02")
    hits = 0
    for kind, expected in reference.groupby("kind"):
        ours = cartesian(detected[detected["kind"] == kind])
        distances, _ = KDTree(ours).query(cartesian(expected))
        hits += np.sum(distances < expected["radius"])
    ratio = np.sum(detected["amplitude"] >= 0.02) / len(reference)
    print(
        f"\nglobal-2019 in {spent:.2f} s: {hits / len(reference):.1%} of py-eddy-tracker's eddies of 2 cm; "
        f"{ratio:.2f} times as many"
    )
