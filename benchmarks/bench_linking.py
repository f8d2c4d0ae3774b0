"""The linkers beside trackpy, the deletion experiment on published tracks, and the detector on a global grid."""

from dataclasses import replace

from harness import Peer, recordings, timed

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import workbench

OURS, SHARES = ["link-optimal", "mha", "lnn"], ["tracks_recovered", "link_precision", "link_recall"]
peer, eddies = Peer("linkers.py"), recordings() / "eddies"


def with_trackpy(dataset: workbench.Dataset, memory: int) -> tuple[list | str, float]:
    data = dataset.observations
    frame = np.unique(data.times, return_inverse=True)[1]
    points = data.space.cartesian(data.positions)
    return peer.call(
        "link", frame=frame, points=points, kind=data.kind, reach=data.max_speed * data.step, memory=memory
    )


def deletion(title: str, dataset: workbench.Dataset, trials: int = 5) -> None:
    rows = []
    for seed in range(trials):
        runs = {method: workbench.track(dataset, method, seed=seed) for method in OURS}
        for memory in (1, 4):
            labels = with_trackpy(runs["lnn"].dataset, memory)[0]
            if not isinstance(labels, str):
                runs[f"trackpy, memory {memory}"] = replace(
                    runs["lnn"], associations=pd.DataFrame({"label": labels}).astype(str)
                )
        rows += [workbench.score(run, run.dataset) | {"method": name} for name, run in runs.items()]
    print(f"\n{title}, {trials} trials\n{pd.DataFrame(rows).groupby('method', sort=False)[SHARES].mean().round(3)}")


small = workbench.simulate("eddy-features")
for method in OURS:
    workbench.track(small, method)
with_trackpy(small, 1)
large = workbench.simulate("eddy-features", features=3000, frames=100)
seconds = {}
theirs = {memory: with_trackpy(large, memory)[1] for memory in (1, 4)}
print(f"3000 features by 100 frames; trackpy: {theirs[1]:.2f} s with memory 1, {theirs[4]:.2f} s with 4")
for method, memory in zip(OURS, (4, 1, 1), strict=True):
    seconds[method] = np.median([workbench.track(large, method).seconds for _ in range(3)])
    print(f"{method}: {seconds[method]:.2f} s; ratio {seconds[method] / theirs[memory]:.2f} at memory {memory}")
for features in (500, 3000):
    records = [workbench.simulate("eddy-features", features=features, frames=frames) for frames in (100, 1000)]
    for method in OURS[:2]:
        short, long = (np.median([workbench.track(own, method).seconds for _ in range(3)]) for own in records)
        print(f"{method}, {features} features, ten times the frames: {long / short:.1f} times the time")

dense = workbench.load(eddies / "eddyscan-1992")
labels, spent = with_trackpy(dense, 2)
print(
    f"\neddyscan-1992: link-optimal {workbench.track(dense).seconds:.2f} s; trackpy",
    labels if isinstance(labels, str) else f"{spent:.2f} s",
)

atlas = workbench.load(eddies / "mediterranean-atlas")
chelton = workbench.load(eddies / "chelton-1992")
for share in (0.1, 0.2):
    deletion(f"mediterranean-atlas, {share:.0%} deleted", atlas.with_model(p_delete=share))
poleward = chelton.labels[chelton.labels["lat"].abs() > 18]
model = {"max_speed": chelton.model.max_speed, "p_delete": 0.1}
deletion(
    "chelton-1992 poleward of 18 degrees, 10% deleted",
    workbench.Dataset("linking", {"detections": poleward.drop(columns="label")}, model, labels=poleward),
)

workbench.detect(eddies / "no-time-variable.nc", variable="adt")
found, spent = timed(lambda: workbench.detect(eddies / "global-2019/ssh.nc"))
reference = pd.read_csv(eddies / "reference/global-2019-py-eddy-tracker.csv").query("amplitude >= 0.02")
hits = 0
for kind, own in reference.groupby("kind"):
    ours, others = (
        workbench.GLOBE.cartesian(workbench.GLOBE.positions(table)) for table in (found[found["kind"] == kind], own)
    )
    hits += np.sum(KDTree(ours).query(others)[0] < own["radius"])
ratio = np.sum(found["amplitude"] >= 0.02) / len(reference)
print(
    f"\nglobal-2019 in {spent:.2f} s: {hits / len(reference):.1%} of py-eddy-tracker's eddies of 2 cm; "
    f"{ratio:.2f} times as many"
)
