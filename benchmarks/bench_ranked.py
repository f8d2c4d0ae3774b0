"""The smoother on real recordings and beside the paper's filter, and the filters' CPU time beside two libraries'.

Name some of `recordings`, `contests` and `speed` to run only those. Only the last needs the peers.
"""

import sys
from statistics import median

from harness import Peer, recording, skipping

import numpy as np
import pandas as pd
from fair import contest

import workbench

PARTICLES = 1000
STEPS = 200
REPEATS = 15
SEEDS = 5
SPACES = {
    "ranked-smoother": {"hypotheses": [12, 20]},
    "ranked-bp": {"agility": [0.7, 1, 1.4, 2, 3, 4], "particles": [1000, 4000]},
}
SHOWN = ["charged_rmse", "coverage"]


def measure(title: str, dataset: workbench.Dataset, truth: pd.DataFrame, near: float) -> None:
    """Print the least and the most over the seeds, with default options, and the steps of clocks that are found."""
    space = dataset.space
    rows = []
    steps = []
    for seed in range(SEEDS):
        run = workbench.track(dataset, seed=seed)
        tracks = run.tracks.set_index("time").loc[truth["time"]]
        errors = space.distance(space.positions(tracks), space.positions(truth))
        rows.append(
            {
                "median error": np.median(errors),
                f"within {near:g}": np.mean(errors < near),
                "coverage": np.mean(errors <= tracks["radius95"]),
                "CPU": run.seconds,
            }
        )
        for step in run.fitted["clock_steps"]:
            steps.append(f"{step['beacon'] or 'receiver'} {step['size']:+.1f}")

    spans = [f"{name} {values.min():.4g} to {values.max():.4g}" for name, values in pd.DataFrame(rows).items()]
    print(f"{title}: {'; '.join(spans)}; steps: {', '.join(steps) or 'none'}", flush=True)


def stepped(dataset: workbench.Dataset, size: float, rows: np.ndarray | None = None) -> workbench.Dataset:
    """The dataset with `size` added to its arrivals from mid-mission on: to these rows, or else to all."""
    table = dataset.tables["arrivals"]
    start = table["time"].min()
    middle = start + (table["time"].max() - start) / 2
    delayed = table["time"] >= middle
    if rows is not None:
        delayed &= rows
    arrivals = table.assign(arrival=table["arrival"] + np.where(delayed, size, 0))
    return workbench.Dataset("ranked", dataset.tables | {"arrivals": arrivals}, dataset.model)


def without_surfacing(name: str) -> workbench.Dataset:
    """A float with its launch fix alone. Its surfacing fix is the truth of the last cycle."""
    dataset = workbench.load(recording(f"dimes/{name}"))
    fixes = dataset.tables["fixes"]
    truth = fixes.tail(1)[["lat", "lon"]].assign(track=0, time=dataset.observed["time"].max())
    return workbench.Dataset("ranked", dataset.tables | {"fixes": fixes.head(1)}, dataset.model, truth=truth, name=name)


def on_recordings() -> None:
    with skipping():
        ship = workbench.load(recording("gnss-a"))
        measure("gnss-a", ship, ship.truth, 50)
    with skipping():
        on_floats()


def on_floats() -> None:
    references = recording("dimes/reference")
    for name in ("767", "811"):
        published = workbench.load(recording(f"dimes/{name}"))
        reference = pd.read_csv(references / f"{name}-fit.csv", parse_dates=["time"])
        measure(f"float {name}", published, reference, 4e3)
        for size in (7, 45):
            measure(f"float {name}, its clock {size:+} s", stepped(published, size), reference, 4e3)
        labels = pd.read_csv(references / f"{name}-fit-labels.csv")["label"]
        of_beacon = (labels == "US1-3").to_numpy()
        measure(f"float {name}, US1-3's clock -20 s", stepped(published, -20, of_beacon), reference, 4e3)


def speed() -> None:
    peers = Peer("particle_filters.py")
    print(f"{PARTICLES} particles, {STEPS} steps of ranked-line; medians of {REPEATS} warm runs")
    for method, peer in {"ranked-bp": "stonesoup", "ranked-exact": "particles"}.items():
        our_times = []
        peer_times = []
        for seed in range(REPEATS + 1):
            dataset = workbench.simulate("ranked-line", seed=seed, steps=STEPS)
            our_times.append(workbench.track(dataset, method, particles=PARTICLES).seconds)
            rmse, seconds = peers.call("run", peer=peer, count=PARTICLES, steps=STEPS)
            peer_times.append(seconds)
        ours = median(our_times[1:])  # the first run compiles
        theirs = median(peer_times[1:])
        print(f"{method}: {ours:.3f} s; {peer}: {theirs:.3f} s (its RMSE {rmse:.3f}); ratio {ours / theirs:.2f}")


def contests() -> None:
    for rate in (4, 10):
        contest(
            f"ranked-line, clutter rate {rate}", "ranked-line", SPACES, SHOWN, set={"clutter_rate": rate}, trials=30
        )
    for scenario in ("ranked-spiral", "ranked-float"):
        contest(scenario, scenario, SPACES, SHOWN, tuning_trials=4, trials=12)
    for table in ("", "-calibrated"):
        with skipping():
            floats = [without_surfacing(f"{name}{table}") for name in (811, 767)]
            contest(f"float 767{table}, tuned on 811", floats, SPACES, SHOWN[:1], tuning_trials=2, trials=3)


PARTS = {"recordings": on_recordings, "speed": speed, "contests": contests}
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
