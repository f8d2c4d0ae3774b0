"""The cooperative methods beside GTSAM on the real recordings, and the cost of NBP as the network grows."""

from harness import Peer, recordings

import numpy as np
import pandas as pd

import workbench

SEEDS = {"coop-smoother": 10, "GTSAM": 5, "coop-ekf": 1, "nbp": 2}
peer = Peer("factor_graph.py")


def outcome(dataset: workbench.Dataset, method: str, seed: int) -> tuple[float, float]:
    if method != "GTSAM":
        run = workbench.track(dataset, method, seed=seed)
        return workbench.score(run, dataset)["rmse"], run.seconds
    data = dataset.observations
    steps = np.round((data.times - data.grid[0]) / data.step).astype(int)
    arrays = {
        "anchors": data.anchors,
        "robots": len(data.robots),
        "steps": steps,
        "ends": data.ends,
        "ranges": data.ranges,
    }
    found, seconds = peer.call("smooth", **arrays, sigma=data.model.sigma, stride=data.speed * data.step, seed=seed)
    times = data.grid[: steps.max() + 1]
    x, y = np.reshape(found, (-1, 2)).T
    tracks = pd.DataFrame(
        {"track": np.repeat(data.robots, len(times)), "time": np.tile(times, len(data.robots)), "x": x, "y": y}
    )
    return workbench.score(tracks, dataset)["rmse"], seconds


for name in ("mrclam6", "plaza2", "office44"):
    dataset = workbench.load(recordings() / "ranges" / name)
    print(f"\n{name}: {np.ptp(dataset.observations.times):.0f} s long")
    for method, seeds in SEEDS.items():
        errors, seconds = np.transpose([outcome(dataset, method, seed) for seed in range(seeds)])
        print(
            f"{method:>13}: RMSE median {np.median(errors):.2f}, {errors.min():.2f} to {errors.max():.2f} m over "
            f"{seeds} seeds; {np.median(seconds):.2f} s"
        )

print("\nnbp on robots-moving, at one density of robots")
for robots in (25, 50, 100, 200):
    dataset = workbench.simulate("robots-moving", robots=robots, room=30 * robots**0.5, anchors=robots // 8, steps=4)
    seconds = workbench.track(dataset, "nbp", first_iterations=1).seconds
    print(
        f"{robots} robots, {len(dataset.observed) // 4} ranges a step: "
        f"{1e3 * seconds / len(dataset.observed):.2f} ms a range"
    )
