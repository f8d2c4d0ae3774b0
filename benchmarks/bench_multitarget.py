"""The multitarget trackers with their default options: beside Stone Soup's, with no model, and at scale."""

from harness import HERE, recording, recordings, skipping

import numpy as np
import pandas as pd

import workbench

ONLINE = ["multi-filter", "pmbm", "glmb", "mht", "lmb", "bp-tracker", "jpda", "gnn", "gm-phd"]
OURS = ["multi-smoother", *ONLINE]
SOUP = ["soup-gnn", "soup-jpda", "soup-gm-phd"]
workbench.load_plugin(HERE / "soup.py")


def measured(datasets: list, method: str, scoring: dict, bare: bool = False, **options: object) -> dict[str, float]:
    rows = []
    for seed, dataset in enumerate(datasets):
        given = workbench.Dataset("multitarget", {"detections": dataset.observed}) if bare else dataset
        run = workbench.track(given, method, seed=seed, **options)
        rows.append(workbench.score(run.tracks, dataset, **scoring) | {"seconds": run.seconds})
    table = pd.DataFrame(rows)
    gospa = np.sqrt(np.mean(table["rms_gospa"] ** 2))
    return {"rms_gospa": gospa, "coverage": table["coverage"].mean(), "seconds": table["seconds"].mean()}


def show(title: str, rows: dict[str, dict[str, float]]) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).T.to_string(float_format='{:.4g}'.format)}", flush=True)


def case(title: str, datasets: list, peers: list[str], few: int, hits: int = 3, **scoring: object) -> None:
    """Stone Soup is slow, so it runs on a `few` of the datasets, by turns with ours of the same name."""
    rows = {method: measured(datasets, method, scoring) for method in OURS[:3]}
    for method in OURS[:2]:
        rows[f"{method}, with no model"] = measured(datasets, method, scoring, bare=True)
    rows["pmbm, lag=3"] = measured(datasets, "pmbm", scoring, lag=3)
    for method in ONLINE[:2]:
        rows[f"{method}, lag=all"] = measured(datasets, method, scoring, lag="all")
    show(title, rows)
    beside = {}
    for peer in peers:
        theirs = measured(datasets[:few], peer, scoring, **({} if "phd" in peer else {"hits": hits}))
        for method in [peer.removeprefix("soup-"), *["pmbm", "multi-smoother"] * (peer == "soup-gnn")]:
            ours = measured(datasets[:few], method, scoring)
            speed = {"theirs": theirs["rms_gospa"], "their seconds": theirs["seconds"]}
            beside[f"{method} / {peer}"] = ours | speed | {"times as fast": theirs["seconds"] / ours["seconds"]}
    if beside:
        show(f"{title}: the first {few}, beside Stone Soup", beside)


def simulated(name: str, count: int) -> list:
    return [workbench.simulate(f"targets-{name}", seed=1000 + seed) for seed in range(count)]


for method in OURS:  # so that no first call is timed
    workbench.track(workbench.simulate("targets-twelve"), method)
case("targets-coalescing, 50 trials", simulated("coalescing", 50), SOUP, 5)
case("targets-twelve, 20 trials", simulated("twelve", 20), SOUP, 2, hits=5)
with skipping():
    flights = workbench.load(recording("opensky"))
    case("opensky", [flights.for_trial(0)], SOUP[:1], 1)  # the catalogue's is a scenario, whose radar is drawn here
with skipping():
    boats = [workbench.load(path) for path in recordings("autoferry") if not path.match("*-lidar")]
    case("autoferry, radar", boats, SOUP[:1], 5, hits=4, cutoff=20, set={"scoring.within": 50})
    with_lidar = [workbench.load(path) for path in recordings("autoferry") if path.match("*-lidar")]
    near_boats = {"cutoff": 20, "set": {"scoring.within": 50}}
    both = {boat.name: measured([boat], "multi-smoother", near_boats) for boat in (*boats, *with_lidar)}
    show("autoferry, multi-smoother without and with the lidar", both)

crowds = {targets: workbench.simulate("targets-crowd", targets=targets, scans=20) for targets in (100, 1000, 10_000)}
times = {method: {n: workbench.track(crowd, method).seconds for n, crowd in crowds.items()} for method in OURS}
show("targets-crowd: seconds for 20 scans, by the number of targets", times)
