"""The cooperative methods beside GTSAM on the real recordings, each at its best, and the cost of NBP as it grows.

Name some of `targets`, `robustness`, `contests`, `speed` and `growth` to run only those.
"""

import sys
from itertools import product
from typing import Literal

from harness import Peer, recordings

import numpy as np
import pandas as pd
from fair import contest, renamed

import workbench

peer = Peer("factor_graph.py")
SCALES = [0.95, 1.0, 1.025, 1.05, 1.075]  # a rival that cannot fit the ranges' scale may be tuned to it
STARTS, SEEDS, AS_GOOD = (1, 2, 4), 21, 1.02  # an RMSE within that factor of GTSAM's best has reached it
SPACES = {
    "coop-smoother": {"scale_error": [0, 0.05, 0.15], "starts": [2, 4]},
    "nbp": {"agility": [0.7, 1, 2, 4], "schedule": ["filter", "smooth"], "iterations": [1, 2], "range_scale": SCALES},
    "gtsam": {"loss": ["huber", "cauchy"], "walk": [0.3, 1], "noise": [1, 2], "range_scale": SCALES},
    "coop-ekf": {"agility": [0.3, 0.5, 1, 2, 4], "gate": [2, 5, 15]},
}


@workbench.method("gtsam", problem="cooperative")
def gtsam(
    data, rng, *, loss: Literal["huber", "cauchy", "squares"] = "huber", walk: float = 1, noise: float = 1,
    range_scale: float = 1, starts: int = 2,
):  # fmt: skip
    steps = np.round((data.times - data.grid[0]) / data.step).astype(int)
    found, seconds = peer.call(
        "smooth", anchors=data.anchors, robots=len(data.robots), count=len(data.grid),
        steps=steps.clip(max=len(data.grid) - 1), ends=data.ends, ranges=data.ranges / range_scale,
        sigma=noise * data.model.sigma, stride=walk * data.speed * data.step, loss=loss, starts=starts,
        seed=int(rng.integers(2**31)),
    )  # fmt: skip
    times, names = np.tile(data.grid, len(data.robots)), np.repeat(data.robots, len(data.grid))
    estimate = workbench.Estimate.from_arrays(data.space, times, found, names)
    estimate.diagnostics["peer_seconds"] = seconds
    return estimate


@workbench.method("gtsam-3d", problem="cooperative")
def gtsam_3d(data, rng, *, loss: Literal["huber", "cauchy"] = "huber", walk: float = 1, offset: float = 0):
    found, seconds = peer.call(
        "fly", anchors=np.column_stack([data.anchors, data.heights]), count=len(data.grid),
        steps=np.round((data.times - data.grid[0]) / data.step).astype(int), ends=data.ends,
        ranges=data.ranges - offset, sigma=data.model.sigma, stride=walk * data.speed * data.step, loss=loss,
    )  # fmt: skip
    found = np.array(found)
    estimate = workbench.Estimate.from_arrays(data.space, data.grid, found[:, :2], data.robots[0], z=found[:, 2])
    estimate.diagnostics["peer_seconds"] = seconds
    return estimate


@workbench.method("gtsam-odometry", problem="cooperative")
def gtsam_odometry(data, rng, *, loss: Literal["huber", "cauchy"] = "huber", slip: float = 1, veer: float = 1):
    odometry, starts = data.odometry, data.starts
    firsts = np.searchsorted(odometry.robots, starts.robots)
    robots, times = np.insert(odometry.robots, firsts, starts.robots), np.insert(odometry.times, firsts, starts.times)
    known = [data.model.sigma / 2, data.model.sigma / 2, 0.05]  # a start is trusted as ours trusts it
    ends = data.ends + len(times) - len(data.robots)
    for robot in range(len(data.robots)):
        own, (row, side) = np.flatnonzero(robots == robot), np.nonzero(data.ends == robot)
        ends[row, side] = np.round(np.interp(data.times[row], times[own], own))
    poses = np.column_stack([starts.positions, starts.headings])
    found, seconds = peer.call(
        "drive", anchors=data.anchors, starts={int(row + n): poses[n] for n, row in enumerate(firsts)},
        moves=np.insert(odometry.moves, firsts, 0, axis=0), ends=ends, ranges=data.ranges, sigma=data.model.sigma,
        sigmas=np.insert(odometry.sigmas[:, [0, 0, 1]] * [slip, slip, veer], firsts, known, axis=0), loss=loss,
    )  # fmt: skip
    estimate = workbench.Estimate.from_arrays(data.space, times, found, np.array(data.robots)[robots])
    estimate.diagnostics["peer_seconds"] = seconds
    return estimate


def load(name: str) -> workbench.Dataset:
    return workbench.load(recordings() / "ranges" / name)


def changed(dataset: workbench.Dataset, **tables: pd.DataFrame | None) -> workbench.Dataset:
    kept = {name: table for name, table in (dataset.tables | tables).items() if table is not None}
    return workbench.Dataset("cooperative", kept, dataset.model, truth=dataset.truth)


def measure(dataset: workbench.Dataset, method: str = "coop-smoother", **options) -> dict:
    run = workbench.track(dataset, method, **options)
    scores, truth = workbench.score(run, dataset), dataset.truth
    row = {"method": method, "rmse": scores["rmse"], "coverage": scores.get("coverage")}
    if "z" in run.tracks:
        heights = np.interp(truth["time"], run.tracks["time"], run.tracks["z"])
        row["z_rmse"] = np.sqrt(np.mean((heights - truth["z"]) ** 2))
    return row | {"seconds": run.diagnostics.get("peer_seconds", run.seconds), "options": options or ""}


def show(title: str, rows: list[dict]) -> None:
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format, na_rep="")
    print(f"\n{title}\n{table}", flush=True)


def targets() -> None:
    """Ours with its defaults. GTSAM with the stated model, and with the options that the truth itself says are best."""
    for method in ("coop-smoother", "coop-ekf", "nbp"):  # imports and compiling are not timed
        workbench.track(workbench.simulate("robots-odometry", steps=5, start=False), method)
    flying = "gtsam-3d", {"loss": ["huber", "cauchy"], "walk": [0.5, 1, 2], "offset": [-0.25, -0.3]}
    driving = "gtsam-odometry", {"slip": [1, 0.3, 0.1], "veer": [1, 0.3, 0.1]}
    for name, (rival, space) in {
        "drone-circle": flying, "drone-wave": flying, "tiers": driving, "plaza2-odometry": driving,
    }.items():  # fmt: skip
        dataset = load(name)
        tried = [measure(dataset, rival, **dict(zip(space, own, strict=True))) for own in product(*space.values())]
        rows = [measure(dataset), measure(dataset, rival), min(tried, key=lambda row: row["rmse"])]
        if "odometry" in dataset.tables:
            rows += [measure(dataset, "coop-ekf"), measure(dataset, "nbp")]
        if name == "plaza2-odometry":
            rows.append(measure(changed(dataset, start=None)) | {"options": "no start.csv"})
        show(name, rows)


def robustness() -> None:
    """A wrong `target_speed`, and gaps of 97 s with no range."""
    rows = []
    for name in ("mrclam6", "plaza2", "drone-circle", "office44"):
        dataset = load(name)
        for factor in (1, 0.5, 2) if dataset.model.target_speed else (1,):
            told = dataset.with_model(target_speed=factor * dataset.model.target_speed)
            rows.append({"recording": name, "speed": factor} | measure(told))
    show("target_speed, times a factor", rows)
    rows = []
    for name, start in product(("plaza2", "plaza2-odometry"), (50, 150, 250)):
        dataset = load(name)
        cut = changed(dataset, ranges=dataset.observed[~dataset.observed["time"].between(start, start + 97)])
        tracks, truth = workbench.track(cut).tracks.query(f"{start} <= time <= {start + 97}"), dataset.truth
        errors = np.hypot(*(tracks[axis] - np.interp(tracks["time"], truth["time"], truth[axis]) for axis in "xy"))
        covered = np.mean(errors <= tracks["radius95"])
        rows.append({"recording": name, "from": start, "farthest": errors.max(), "coverage": covered})
    show("within a gap", rows)


def parts(dataset: workbench.Dataset) -> list[workbench.Dataset]:
    """The first third of a recording, and the rest."""
    ranges, cut = dataset.observed, np.quantile(dataset.observations.grid, 1 / 3)
    return [
        workbench.Dataset(
            "cooperative", dataset.tables | {"ranges": ranges[(ranges["time"] > cut) == later]}, dataset.model,
            truth=dataset.truth[(dataset.truth["time"] > cut) == later], name=f"{dataset.name}-{int(later)}",
        )
        for later in (False, True)
    ]  # fmt: skip


def contests() -> None:
    for name in ("mrclam6", "plaza2"):
        contest(name, parts(load(name)), SPACES, ["charged_rmse"], trials=3)

    # A static network has no parts, so it is tuned on a simulation of its own size and stated noise.
    office = load("office44")
    data = office.observations
    size = {"robots": len(data.robots), "anchors": len(data.anchors), "room": float(np.ptp(data.anchors, axis=0).max())}
    twin = workbench.simulate("robots-static", **size, sigma=data.model.sigma, range_limit=2 * size["room"])
    static = SPACES | {
        "nbp": {"samples": [100, 200], "first_iterations": [2, 5]},
        "gtsam": {"loss": ["huber", "cauchy", "squares"], "noise": [1, 3], "starts": [20]},
    }
    contest("office44", [renamed(twin, "twin"), office], static, ["charged_rmse"], trials=3)


def speed() -> None:
    """CPU on a whole recording. GTSAM has the options that the truth says are best, and the fewest starts that do."""
    spaces = {
        "plaza2": {"loss": ["huber", "cauchy"], "walk": [0.3, 1], "noise": [1, 2], "range_scale": [1.075]},
        "office44": {"loss": ["huber", "cauchy", "squares"], "noise": [1, 3], "range_scale": [1.0, 1.075]},
    }
    for name, space in spaces.items():
        dataset = load(name)
        tried = [dict(zip(space, own, strict=True)) for own in product(*space.values())]
        best = min((measure(dataset, "gtsam", **own, starts=STARTS[-1]) for own in tried), key=lambda row: row["rmse"])
        measure(dataset)  # imports and compiling are not timed
        for starts in STARTS:
            options = best["options"] | {"starts": starts}
            turns = [(measure(dataset, seed=n), measure(dataset, "gtsam", seed=n, **options)) for n in range(SEEDS)]
            ours, theirs = (pd.DataFrame(own)[["rmse", "seconds"]].median() for own in zip(*turns, strict=True))
            if theirs["rmse"] <= AS_GOOD * best["rmse"]:
                break
        rows = [{"method": "coop-smoother", **ours}, {"method": "gtsam", **theirs, "options": options}]
        show(f"{name}, medians of {SEEDS} seeds; ratio {ours['seconds'] / theirs['seconds']:.2f}", rows)


def growth() -> None:
    print("\nnbp on robots-moving, at one density of robots")
    for robots in (25, 50, 100, 200):
        dataset = workbench.simulate(
            "robots-moving", robots=robots, room=30 * robots**0.5, anchors=robots // 8, steps=4
        )
        seconds = workbench.track(dataset, "nbp", first_iterations=1).seconds
        print(
            f"{robots} robots, {len(dataset.observed) // 4} ranges a step: "
            f"{1e3 * seconds / len(dataset.observed):.2f} ms a range"
        )


PARTS = {part.__name__: part for part in (targets, robustness, contests, speed, growth)}
for name in sys.argv[1:] or PARTS:
    PARTS[name]()
