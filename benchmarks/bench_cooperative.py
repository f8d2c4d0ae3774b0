"""The cooperative methods beside GTSAM on the real recordings, each at its best, and the cost of NBP as it grows.

Name some of `targets`, `robustness`, `contests`, `speed`, `growth` and `banded` to run only those.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from itertools import product
from typing import Literal
from unittest.mock import patch

from harness import Peer, recording, skipping, timed

import numpy as np
import pandas as pd
from fair import contest, renamed
from scipy.linalg import cho_solve_banded, cholesky_banded, lapack

import workbench
from workbench.methods.cooperative.odometry import START_HEADING_SIGMA, START_POSITION_SIGMAS
from workbench.methods.cooperative.smoother import lifting, system
from workbench.methods.cooperative.smoother.banded import RIDGE, BandedCholesky, SparseRows, add_products

SCALES = [0.95, 1.0, 1.025, 1.05, 1.075]  # a rival that cannot fit the ranges' scale may be tuned to it
STARTS = (1, 2, 4)
SEEDS = 21
AS_GOOD = 1.02  # an RMSE within that factor of GTSAM's best has reached it
GAP_SECONDS = 97
REPEATS = 5  # of each timing in `banded`
SPACES = {
    "coop-smoother": {"scale_error": [0, 0.05, 0.15], "starts": [2, 4]},
    "nbp": {"agility": [0.7, 1, 2, 4], "schedule": ["filter", "smooth"], "iterations": [1, 2], "range_scale": SCALES},
    "gtsam": {"loss": ["huber", "cauchy"], "walk": [0.3, 1], "noise": [1, 2], "range_scale": SCALES},
    "coop-ekf": {"agility": [0.3, 0.5, 1, 2, 4], "gate": [2, 5, 15]},
}


@cache
def peer() -> Peer:
    """GTSAM's process. It is started on first use, so that the parts without GTSAM need no peers."""
    return Peer("factor_graph.py")


def nearest_steps(data) -> np.ndarray:
    return np.round((data.times - data.grid[0]) / data.step).astype(int)


@workbench.method("gtsam", problem="cooperative")
def gtsam(
    data,
    rng,
    *,
    loss: Literal["huber", "cauchy", "squares"] = "huber",
    walk: float = 1,
    noise: float = 1,
    range_scale: float = 1,
    starts: int = 2,
):
    positions, seconds = peer().call(
        "smooth",
        anchors=data.anchors,
        robots=len(data.robots),
        count=len(data.grid),
        steps=nearest_steps(data).clip(max=len(data.grid) - 1),
        ends=data.ends,
        ranges=data.ranges / range_scale,
        sigma=noise * data.model.sigma,
        stride=walk * data.speed * data.step,
        loss=loss,
        starts=starts,
        seed=int(rng.integers(2**31)),
    )
    times = np.tile(data.grid, len(data.robots))
    names = np.repeat(data.robots, len(data.grid))
    estimate = workbench.Estimate.from_arrays(data.space, times, positions, names)
    estimate.diagnostics["peer_seconds"] = seconds
    return estimate


@workbench.method("gtsam-3d", problem="cooperative")
def gtsam_3d(data, rng, *, loss: Literal["huber", "cauchy"] = "huber", walk: float = 1, offset: float = 0):
    positions, seconds = peer().call(
        "fly",
        anchors=np.column_stack([data.anchors, data.heights]),
        count=len(data.grid),
        steps=nearest_steps(data),
        ends=data.ends,
        ranges=data.ranges - offset,
        sigma=data.model.sigma,
        stride=walk * data.speed * data.step,
        loss=loss,
    )
    positions = np.array(positions)
    name = data.robots[0]
    estimate = workbench.Estimate.from_arrays(data.space, data.grid, positions[:, :2], name, z=positions[:, 2])
    estimate.diagnostics["peer_seconds"] = seconds
    return estimate


@workbench.method("gtsam-odometry", problem="cooperative")
def gtsam_odometry(data, rng, *, loss: Literal["huber", "cauchy"] = "huber", slip: float = 1, veer: float = 1):
    odometry = data.odometry
    starts = data.starts

    # GTSAM gets a pose for each row of odometry, and one for each start, which goes before its robot's rows.
    first_rows = np.searchsorted(odometry.robots, starts.robots)
    robots = np.insert(odometry.robots, first_rows, starts.robots)
    times = np.insert(odometry.times, first_rows, starts.times)
    start_poses = np.column_stack([starts.positions, starts.headings])

    # A start is trusted as ours trusts it.
    position_sigma = START_POSITION_SIGMAS * data.model.sigma
    start_sigmas = [position_sigma, position_sigma, START_HEADING_SIGMA]
    move_sigmas = odometry.sigmas[:, [0, 0, 1]] * [slip, slip, veer]

    # A range goes to its robot's nearest pose. The anchors are numbered after the poses.
    ends = data.ends + len(times) - len(data.robots)
    for robot in range(len(data.robots)):
        poses = np.flatnonzero(robots == robot)
        rows, sides = np.nonzero(data.ends == robot)
        ends[rows, sides] = np.round(np.interp(data.times[rows], times[poses], poses))

    positions, seconds = peer().call(
        "drive",
        anchors=data.anchors,
        starts={int(row + n): start_poses[n] for n, row in enumerate(first_rows)},
        moves=np.insert(odometry.moves, first_rows, 0, axis=0),
        ends=ends,
        ranges=data.ranges,
        sigma=data.model.sigma,
        sigmas=np.insert(move_sigmas, first_rows, start_sigmas, axis=0),
        loss=loss,
    )
    estimate = workbench.Estimate.from_arrays(data.space, times, positions, np.array(data.robots)[robots])
    estimate.diagnostics["peer_seconds"] = seconds
    return estimate


def load(name: str) -> workbench.Dataset:
    return workbench.load(recording(f"ranges/{name}"))


def available(*names: str) -> dict[str, workbench.Dataset]:
    """Those of the recordings that can be had."""
    datasets = {}
    for name in names:
        with skipping():
            datasets[name] = load(name)
    return datasets


def changed(dataset: workbench.Dataset, **tables: pd.DataFrame | None) -> workbench.Dataset:
    remaining = {name: table for name, table in (dataset.tables | tables).items() if table is not None}
    return workbench.Dataset("cooperative", remaining, dataset.model, truth=dataset.truth)


def combinations(space: dict[str, list]) -> list[dict]:
    return [dict(zip(space, values, strict=True)) for values in product(*space.values())]


def measure(dataset: workbench.Dataset, method: str = "coop-smoother", **options) -> dict:
    run = workbench.track(dataset, method, **options)
    scores = workbench.score(run, dataset)
    row = {"method": method, "rmse": scores["rmse"], "coverage": scores.get("coverage")}
    if "z" in run.tracks:
        heights = np.interp(dataset.truth["time"], run.tracks["time"], run.tracks["z"])
        row["z_rmse"] = np.sqrt(np.mean((heights - dataset.truth["z"]) ** 2))
    row["seconds"] = run.diagnostics.get("peer_seconds", run.seconds)
    row["options"] = options or ""
    return row


def best_of(dataset: workbench.Dataset, method: str, space: dict[str, list]) -> dict:
    """The row of the options that the truth itself says are best."""
    rows = [measure(dataset, method, **options) for options in combinations(space)]
    return min(rows, key=lambda row: row["rmse"])


def show(title: str, rows: list[dict]) -> None:
    if not rows:
        return
    table = pd.DataFrame(rows).to_string(index=False, float_format="{:.3g}".format, na_rep="")
    print(f"\n{title}\n{table}", flush=True)


def targets() -> None:
    """Ours with its defaults. GTSAM with the stated model, and with the options that the truth itself says are best."""
    for method in ("coop-smoother", "coop-ekf", "nbp"):  # imports and compiling are not timed
        workbench.track(workbench.simulate("robots-odometry", steps=5, start=False), method)

    flying = "gtsam-3d", {"loss": ["huber", "cauchy"], "walk": [0.5, 1, 2], "offset": [-0.25, -0.3]}
    driving = "gtsam-odometry", {"slip": [1, 0.3, 0.1], "veer": [1, 0.3, 0.1]}
    rivals = {"drone-circle": flying, "drone-wave": flying, "tiers": driving, "plaza2-odometry": driving}
    for name, dataset in available(*rivals).items():
        rival, space = rivals[name]
        rows = [measure(dataset), measure(dataset, rival), best_of(dataset, rival, space)]
        if "odometry" in dataset.tables:
            rows += [measure(dataset, "coop-ekf"), measure(dataset, "nbp")]
        if name == "plaza2-odometry":
            rows.append(measure(changed(dataset, start=None)) | {"options": "no start.csv"})
        show(name, rows)


def robustness() -> None:
    """A wrong `target_speed`, and long gaps with no range."""
    rows = []
    for name, dataset in available("mrclam6", "plaza2", "drone-circle", "office44").items():
        speed = dataset.model.target_speed
        factors = (1, 0.5, 2) if speed else (1,)
        for factor in factors:
            misstated = dataset.with_model(target_speed=factor * speed)
            rows.append({"recording": name, "speed": factor} | measure(misstated))
    show("target_speed, times a factor", rows)

    rows = []
    for (name, dataset), start in product(available("plaza2", "plaza2-odometry").items(), (50, 150, 250)):
        rows.append({"recording": name, "from": start} | measure_in_gap(dataset, start, start + GAP_SECONDS))
    show("within a gap", rows)


def measure_in_gap(dataset: workbench.Dataset, start: float, stop: float) -> dict:
    ranges = dataset.observed
    with_gap = changed(dataset, ranges=ranges[~ranges["time"].between(start, stop)])
    tracks = workbench.track(with_gap).tracks
    tracks = tracks[tracks["time"].between(start, stop)]

    truth = dataset.truth
    east = tracks["x"] - np.interp(tracks["time"], truth["time"], truth["x"])
    north = tracks["y"] - np.interp(tracks["time"], truth["time"], truth["y"])
    errors = np.hypot(east, north)
    return {"farthest": errors.max(), "coverage": np.mean(errors <= tracks["radius95"])}


def split(dataset: workbench.Dataset) -> list[workbench.Dataset]:
    """The first third of a recording, and the rest."""
    cut = np.quantile(dataset.observations.grid, 1 / 3)
    parts = []
    for number, condition in enumerate([f"time <= {cut}", f"time > {cut}"]):
        tables = dataset.tables | {"ranges": dataset.observed.query(condition)}
        truth = dataset.truth.query(condition)
        name = f"{dataset.name}-{number}"
        parts.append(workbench.Dataset("cooperative", tables, dataset.model, truth=truth, name=name))
    return parts


def contests() -> None:
    for name, dataset in available("mrclam6", "plaza2").items():
        contest(name, split(dataset), SPACES, ["charged_rmse"], trials=3)
    with skipping():
        static_contest(load("office44"))


def static_contest(office: workbench.Dataset) -> None:
    """A static network has no parts, so it is tuned on a simulation of its own size and stated noise."""
    data = office.observations
    room = float(np.ptp(data.anchors, axis=0).max())
    twin = workbench.simulate(
        "robots-static",
        robots=len(data.robots),
        anchors=len(data.anchors),
        room=room,
        sigma=data.model.sigma,
        range_limit=2 * room,
    )
    static_spaces = SPACES | {
        "nbp": {"samples": [100, 200], "first_iterations": [2, 5]},
        "gtsam": {"loss": ["huber", "cauchy", "squares"], "noise": [1, 3], "starts": [20]},
    }
    contest("office44", [renamed(twin, "twin"), office], static_spaces, ["charged_rmse"], trials=3)


def speed() -> None:
    """CPU on a whole recording. GTSAM has the options that the truth says are best, and the fewest starts that do."""
    spaces = {
        "plaza2": {"loss": ["huber", "cauchy"], "walk": [0.3, 1], "noise": [1, 2], "range_scale": [1.075]},
        "office44": {"loss": ["huber", "cauchy", "squares"], "noise": [1, 3], "range_scale": [1.0, 1.075]},
    }
    for name, dataset in available(*spaces).items():
        best = best_of(dataset, "gtsam", spaces[name] | {"starts": [STARTS[-1]]})
        measure(dataset)  # imports and compiling are not timed
        for starts in STARTS:
            options = best["options"] | {"starts": starts}
            ours, theirs = medians_by_turns(dataset, options)
            if theirs["rmse"] <= AS_GOOD * best["rmse"]:
                break
        rows = [{"method": "coop-smoother", **ours}, {"method": "gtsam", **theirs, "options": options}]
        show(f"{name}, medians of {SEEDS} seeds; ratio {ours['seconds'] / theirs['seconds']:.2f}", rows)


def medians_by_turns(dataset: workbench.Dataset, gtsam_options: dict) -> tuple[pd.Series, pd.Series]:
    ours = []
    theirs = []
    for seed in range(SEEDS):
        ours.append(measure(dataset, seed=seed))
        theirs.append(measure(dataset, "gtsam", seed=seed, **gtsam_options))
    columns = ["rmse", "seconds"]
    return pd.DataFrame(ours)[columns].median(), pd.DataFrame(theirs)[columns].median()


def growth() -> None:
    print("\nnbp on robots-moving, at one density of robots")
    steps = 4
    for robots in (25, 50, 100, 200):
        room = 30 * robots**0.5
        dataset = workbench.simulate("robots-moving", robots=robots, room=room, anchors=robots // 8, steps=steps)
        seconds = workbench.track(dataset, "nbp", first_iterations=1).seconds
        ranges = len(dataset.observed)
        print(f"{robots} robots, {ranges // steps} ranges a step: {1e3 * seconds / ranges:.2f} ms a range")


class SciPyCholesky:
    """`BandedCholesky` on SciPy's routines. The band is summed by the same kernel as ours."""

    def __init__(self, diagonal, *terms):
        dtype = np.result_type(diagonal, *(term.data for term in terms))
        all_rows = [SparseRows.of(term, dtype) for term in terms]
        bandwidth = max(rows.bandwidth for rows in all_rows)
        band = np.zeros((len(diagonal), 1 + bandwidth), dtype)
        band[:, 0] = diagonal
        for rows in all_rows:
            add_products(band, rows, 0, len(diagonal), 0)
        band[:, 0] *= 1 + RIDGE
        self.factor = cholesky_banded(band.T, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, right_side):
        return cho_solve_banded((self.factor, True), right_side, check_finite=False)

    def solve_rows(self, vectors):
        vectors[:] = cho_solve_banded((self.factor, True), vectors.T, overwrite_b=True, check_finite=False).T

    def draw(self, normals):
        draws, _ = lapack.dtbtrs(self.factor, normals.T, uplo="L", trans="T", overwrite_b=True)
        return np.ascontiguousarray(draws)


def track_with(cholesky: Callable, dataset: workbench.Dataset) -> None:
    with patch.object(system, "BandedCholesky", cholesky), patch.object(lifting, "BandedCholesky", cholesky):
        workbench.track(dataset)


def last_matrix(dataset: workbench.Dataset) -> tuple:
    """The arguments of the last factorization in a run of the smoother."""
    calls = []

    def recording_cholesky(*arguments):
        calls[:] = [arguments]
        return BandedCholesky(*arguments)

    track_with(recording_cholesky, dataset)
    return calls[0]


def time_ratio(job: Callable, reference: Callable, calls: int = 1) -> float:
    """The median ratio of the CPU times of two jobs, which run by turns."""

    def seconds(function: Callable) -> float:
        return timed(lambda: [function() for _ in range(calls)])[1]

    return float(np.median([seconds(job) / seconds(reference) for _ in range(REPEATS)]))


def banded() -> None:
    """SciPy's banded Cholesky in place of ours: on the last matrix of a run, and over the whole run."""
    datasets = {"robots-moving": workbench.simulate("robots-moving")}
    datasets |= available("plaza2", "drone-circle", "mrclam6", "tiers", "office44")

    rows = []
    for name, dataset in datasets.items():
        matrix = last_matrix(dataset)
        theirs = SciPyCholesky(*matrix)
        ours = BandedCholesky(*matrix)
        width, unknowns = theirs.factor.shape
        vector = np.ones(unknowns)
        np.testing.assert_allclose(theirs.solve(vector), ours.solve(vector), rtol=1e-3)

        row = {"data": name, "unknowns": unknowns, "bandwidth": width - 1}
        row["factor"] = time_ratio(partial(SciPyCholesky, *matrix), partial(BandedCholesky, *matrix), calls=10)
        row["solve"] = time_ratio(partial(theirs.solve, vector), partial(ours.solve, vector), calls=50)
        row["whole run"] = time_ratio(
            partial(track_with, SciPyCholesky, dataset), partial(track_with, BandedCholesky, dataset)
        )
        rows.append(row)
    show("SciPy's CPU time over ours", rows)


PARTS = {part.__name__: part for part in (targets, robustness, contests, speed, growth, banded)}
for part_name in sys.argv[1:] or PARTS:
    PARTS[part_name]()
