"""The smoother on real recordings and beside the paper's filter, and the filters' CPU time beside two libraries'.

Name some of `recordings`, `contests` and `speed` to run only those. Only the last needs the peers.
"""

import sys
from statistics import median

from harness import Peer, recordings

import numpy as np
import pandas as pd
from fair import contest

import workbench

PARTICLES, STEPS, REPEATS = 1000, 200, 15
SEEDS = 5
SPACES = {
    "ranked-smoother": {"hypotheses": [12, 20]},
    "ranked-bp": {"agility": [0.7, 1, 1.4, 2, 3, 4], "particles": [1000, 4000]},
}
SHOWN = ["charged_rmse", "coverage"]


def measure(title: str, dataset: workbench.Dataset, truth: pd.DataFrame, near: float) -> None:
    """Print the least and the most over the seeds, with default options, and the steps of clocks that are found."""
    rows, steps, space = [], [], dataset.space
    for seed in range(SEEDS):
        run = workbench.track(dataset, seed=seed)
        found = run.tracks.set_index("time").loc[truth["time"]]
        errors = space.distance(space.positions(found), space.positions(truth))
        rows.append([np.median(errors), np.mean(errors < near), np.mean(errors <= found["radius95"]), run.seconds])
        steps += [f"{step['beacon'] or 'receiver'} {step['size']:+.1f}" for step in run.fitted["clock_steps"]]
    names = "median error", f"within {near:g}", "coverage", "CPU"
    spans = (f"{name} {min(own):.4g} to {max(own):.4g}" for name, own in zip(names, np.transpose(rows), strict=True))
    print(f"{title}: {'; '.join(spans)}; steps: {', '.join(steps) or 'none'}", flush=True)


def stepped(dataset: workbench.Dataset, size: float, rows: np.ndarray | bool) -> workbench.Dataset:
    """With `size` added to these rows of the arrivals, from mid-mission on."""
    table = dataset.tables["arrivals"]
    late = rows & (table["time"] >= table["time"].min() + (table["time"].max() - table["time"].min()) / 2)
    arrivals = table.assign(arrival=table["arrival"] + size * late)
    return workbench.Dataset("ranked", dataset.tables | {"arrivals": arrivals}, dataset.model)


def without_surfacing(name: str) -> workbench.Dataset:
    """A float with its launch fix alone. Its surfacing fix is the truth of the last cycle."""
    dataset = workbench.load(recordings() / "dimes" / name)
    fixes, last = dataset.tables["fixes"], dataset.observed["time"].max()
    truth = fixes.tail(1)[["lat", "lon"]].assign(track=0, time=last)
    return workbench.Dataset("ranked", dataset.tables | {"fixes": fixes.head(1)}, dataset.model, truth=truth, name=name)


def on_recordings() -> None:
    ship = workbench.load(recordings() / "gnss-a")
    measure("gnss-a", ship, ship.truth, 50)
    for name in ("767", "811"):
        plain, references = workbench.load(recordings() / "dimes" / name), recordings() / "dimes/reference"
        reference = pd.read_csv(references / f"{name}-fit.csv", parse_dates=["time"])
        measure(f"float {name}", plain, reference, 4e3)
        for size in (7, 45):
            measure(f"float {name}, its clock {size:+} s", stepped(plain, size, True), reference, 4e3)
        own = (pd.read_csv(references / f"{name}-fit-labels.csv")["label"] == "US1-3").to_numpy()
        measure(f"float {name}, US1-3's clock -20 s", stepped(plain, -20, own), reference, 4e3)


def speed() -> None:
    peers = Peer("particle_filters.py")
    print(f"{PARTICLES} particles, {STEPS} steps of ranked-line; medians of {REPEATS} warm runs")
    for method, peer in {"ranked-bp": "stonesoup", "ranked-exact": "particles"}.items():
        ours, theirs = [], []
        for seed in range(REPEATS + 1):
            dataset = workbench.simulate("ranked-line", seed=seed, steps=STEPS)
            ours.append(workbench.track(dataset, method, particles=PARTICLES).seconds)
            rmse, seconds = peers.call("run", peer=peer, count=PARTICLES, steps=STEPS)
            theirs.append(seconds)
        own, other = median(ours[1:]), median(theirs[1:])
        print(f"{method}: {own:.3f} s; {peer}: {other:.3f} s (its RMSE {rmse:.3f}); ratio {own / other:.2f}")


def contests() -> None:
    for rate in (4, 10):
        contest(
            f"ranked-line, clutter rate {rate}", "ranked-line", SPACES, SHOWN, set={"clutter_rate": rate}, trials=30
        )
    for scenario in ("ranked-spiral", "ranked-float"):
        contest(scenario, scenario, SPACES, SHOWN, tuning_trials=4, trials=12)
    for table in ("", "-calibrated"):
        floats = [without_surfacing(f"{name}{table}") for name in (811, 767)]
        contest(f"float 767{table}, tuned on 811", floats, SPACES, SHOWN[:1], tuning_trials=2, trials=3)


PARTS = {"recordings": on_recordings, "speed": speed, "contests": contests}
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
