"""The toa methods beside PyOcto, which is tuned for each case: it gets the best of a grid of its settings."""

from itertools import product

from harness import Peer, recordings

import numpy as np
import pandas as pd

import workbench

TRIALS, TUNING = 500, 100
peer = Peer("octo.py")


def outcome(dataset: workbench.Dataset, method: str | dict) -> dict[str, float]:
    """Of one of our methods, or of PyOcto with these settings. Events match within 100 m and 0.3 s."""
    if isinstance(method, str):
        run = workbench.track(dataset, method)
        tracks, seconds = run.tracks, run.seconds
    else:
        data = dataset.observations
        arrays = {"sensors": data.sensors, "sensor": data.sensor, "times": data.times}
        found, seconds = peer.call(
            "associate", **arrays, speed=data.model.signal_speed, sigma=data.model.sigma, **method
        )
        tracks = pd.DataFrame(found)
    true = len(dataset.truth)
    pairs = workbench.Scoring(tracks, dataset.truth, None, None, 100, 2, False, 0.3).events
    return {
        "right": len(tracks) == true,
        "true": true,
        "false": len(tracks) - len(pairs.distance),
        "errors": pairs.distance,
        "seconds": seconds,
    }


def tuned(datasets: list[workbench.Dataset], picks: list[int]) -> dict:
    def cost(settings: dict) -> tuple[float, float]:
        rows = pd.DataFrame([outcome(dataset, settings) for dataset in datasets])
        errors = np.concatenate(rows["errors"])
        return rows["true"].sum() - len(errors) + rows["false"].sum(), errors.mean()

    grid = [{"picks": p, "tolerance": t, "node": n} for p, t, n in product(picks, (2.5, 3.5), (1, 2, 5))]
    return min(grid, key=cost)


def table(title: str, datasets: list[workbench.Dataset], methods: list[str], settings: dict) -> None:
    print(f"\n{title}; PyOcto with {settings}")
    for method in methods:
        outcome(workbench.simulate("toa-inside"), method)
    runs = [[outcome(dataset, method) for method in [*methods, settings]] for dataset in datasets]
    for name, own in zip([*methods, "PyOcto"], zip(*runs, strict=True), strict=True):
        rows = pd.DataFrame(own)
        errors = np.concatenate(rows["errors"])
        true = rows["true"].sum()
        print(
            f"{name:>10}: count right {rows['right'].mean():.1%}, found {len(errors)} of {true} "
            f"({np.sum(errors <= 15) / true:.1%} within 15 m), false {rows['false'].sum()}, "
            f"error mean {errors.mean():.2f} median {np.median(errors):.2f} m, CPU "
            f"{1e3 * rows['seconds'].mean():.1f} ms"
        )


for sensors, picks in ((8, [5, 6]), (16, [9, 11])):
    trials = [workbench.simulate("toa-inside", seed=seed, sensors=sensors) for seed in range(TRIALS)]
    settings = tuned(trials[:TUNING], picks)
    table(f"toa-inside, {sensors} sensors, {TRIALS} trials", trials, ["toa-robust", "toa-lp", "toa-genie"], settings)
settings = tuned([workbench.simulate("toa-stream", seed=1, events=150)], [9, 11])
table("toa-stream, 1000 events", [workbench.simulate("toa-stream", events=1000)], ["toa-robust", "toa-lp"], settings)
city = [workbench.load(folder) for folder in sorted((recordings() / "pittsburgh").iterdir())]
table(f"Pittsburgh, {len(city)} recordings", city, ["toa-robust", "toa-lp"], tuned(city, [7, 9]))
