"""The runner's cost, the store's size, the cost of scoring, GOSPA beside Stone Soup's, and starting."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from harness import Peer, timed

import numpy as np
import pandas as pd

import workbench
from workbench.core import registry
from workbench.metrics import gospa
from workbench.metrics.scoring import evaluate, metrics_for, prepare
from workbench.running.simulation import suited

# A dataset with no truth, so that a trial is only the method and the check of its estimate.
TRIVIAL = workbench.Dataset("linking", {"detections": pd.DataFrame({"time": [0], "x": [0.0], "y": [0.0]})})

# The first scenario of each problem, with a quick method.
QUICK_METHODS = {
    "ranked-line": "ranked-exact",
    "toa-inside": "toa-robust",
    "eddy-features": "link-optimal",
    "binary-circle": "abc-rej",
    "robots-moving": "coop-ekf",
}
WHOLE_TRACKS = {"hota", "deta", "assa", "loca", "ospa2", "mostly_tracked", "mostly_lost", "nees"}


def nothing(data: Any, rng: np.random.Generator) -> workbench.Estimate:
    return workbench.Estimate.from_arrays(data.space, data.times, data.positions)


def wall_time(job: Callable[[], Any]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def time_stored_comparison(*arguments: Any, **keywords: Any) -> float:
    with TemporaryDirectory() as folder:
        return wall_time(lambda: workbench.compare(*arguments, **keywords, out=folder, progress=False))


def store_size(scenario: str, method: str, trials: int, keep_tracks: bool) -> int:
    with TemporaryDirectory() as folder:
        workbench.compare(scenario, method, trials=trials, keep_tracks=keep_tracks, jobs=0, out=folder, progress=False)
        return (Path(folder) / "results.sqlite").stat().st_size


def bytes_per_trial(scenario: str, method: str, keep_tracks: bool) -> float:
    return (store_size(scenario, method, 41, keep_tracks) - store_size(scenario, method, 1, keep_tracks)) / 40


def scoring_time(run: workbench.Run, left_out: set[str]) -> float:
    """The least of nine timings, for the metrics that a comparison computes by default."""
    dataset = run.dataset
    metrics = []
    for metric in metrics_for(dataset.problem.name):
        if not metric.costly and metric.name not in left_out:
            metrics.append((metric, metric.resolve({})))

    def score() -> None:
        evaluate(prepare(run.tracks, dataset.truth, run.associations, dataset, metrics, cutoff=None, order=2), metrics)

    return min(timed(score)[1] for _ in range(9))


def print_overhead() -> None:
    time_stored_comparison(TRIVIAL, nothing, trials=10, jobs=1)  # to warm up
    few = time_stored_comparison(TRIVIAL, nothing, trials=500, jobs=1)
    many = time_stored_comparison(TRIVIAL, nothing, trials=5500, jobs=1)
    # The seconds of a thousand trials are the milliseconds of one.
    stored_ms = (many - few) / 5
    direct_ms = wall_time(lambda: [workbench.track(TRIVIAL, "nothing") for _ in range(1000)])
    print(
        f"a trivial trial in a worker, stored: {stored_ms:.2f} ms; called directly: {direct_ms:.2f} ms; "
        f"overhead {stored_ms - direct_ms:.2f} ms"
    )


def print_peak_memory() -> None:
    seconds = time_stored_comparison(TRIVIAL, nothing, trials=100_000, jobs=2)
    parent_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    worker_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1000
    print(
        f"100,000 trivial trials: {seconds:.0f} s; peak memory {parent_mb:.0f} MB, "
        f"and at most {worker_mb:.0f} MB in a worker"
    )


def print_speedup() -> None:
    time_stored_comparison("ranked-line", "ranked-bp", trials=2, jobs=1)  # to compile
    seconds = {}
    for jobs in (1, 2):
        with TemporaryDirectory() as folder:
            start = time.perf_counter()
            comparison = workbench.compare(
                "ranked-line", "ranked-bp", trials=800, jobs=jobs, out=folder, progress=False
            )
            seconds[jobs] = time.perf_counter() - start
        in_method = comparison.trials["seconds"].sum()
        print(f"800 trials of ranked-bp, jobs = {jobs}: {seconds[jobs]:.1f} s; in the method {in_method:.1f} s")
    print(f"two workers are {seconds[1] / seconds[2]:.2f} times as fast")


def print_store_sizes() -> None:
    print("\nscenario, method: rows of tracks a trial; bytes a trial in the store, with tracks and without")
    for scenario, method in QUICK_METHODS.items():
        with_tracks = bytes_per_trial(scenario, method, keep_tracks=True)
        without_tracks = bytes_per_trial(scenario, method, keep_tracks=False)
        rows = len(workbench.track(workbench.simulate(scenario), method).tracks)
        print(f"{scenario}, {method}: {rows}; {with_tracks:,.0f} and {without_tracks:,.0f}")


def print_share_of_scoring() -> None:
    print("\nscenario: a default comparison's CPU seconds a trial; the share of all scoring, and of WHOLE_TRACKS")
    for scenario in QUICK_METHODS:
        dataset, simulating = timed(partial(workbench.simulate, scenario))
        methods = [method for method in registry.methods if method.problem == dataset.problem.name]
        names = [method.name for method in suited(methods, dataset)]
        runs = [workbench.track(dataset, name) for name in names]
        scoring = sum(scoring_time(run, set()) for run in runs)
        whole_tracks = scoring - sum(scoring_time(run, WHOLE_TRACKS) for run in runs)
        total = simulating + sum(run.seconds for run in runs) + scoring
        print(f"{scenario}: {total:.2f}; {scoring / total:.1%}, {whole_tracks / total:.1%}")


def print_gospa_beside_stone_soup() -> None:
    rng = np.random.default_rng(0)
    truth = rng.uniform(0, 100, (50, 50, 2))
    estimates = rng.normal(truth, 1)

    def mean_gospa() -> float:
        frames = zip(truth, estimates, strict=True)
        return np.mean([gospa(true_points, points, 5).distance for true_points, points in frames])

    our_mean, our_seconds = timed(mean_gospa)
    their_mean, their_seconds = Peer("soup_metrics.py").call("gospa", truth=truth, estimates=estimates, cutoff=5)
    print(
        f"GOSPA, 50 targets by 50 frames: {our_mean:.4f} in {our_seconds:.3f} s; "
        f"Stone Soup {their_mean:.4f} in {their_seconds:.1f} s; {their_seconds / our_seconds:.0f} times as fast"
    )


def print_start_time() -> None:
    command = [sys.executable, "-m", "workbench", "--help"]
    show_help = partial(subprocess.run, command, capture_output=True, check=True)
    seconds = np.median([wall_time(show_help) for _ in range(5)])
    print(f"workbench --help: {seconds:.2f} s")


if __name__ == "__main__":
    print_overhead()
    print_peak_memory()
    print_speedup()
    print_store_sizes()
    print_share_of_scoring()
    print_gospa_beside_stone_soup()
    print_start_time()
