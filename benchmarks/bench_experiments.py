"""The experiment runner's own cost, GOSPA beside Stone Soup's, and the time to start."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from tempfile import TemporaryDirectory
from typing import Any

from harness import Peer, timed

import numpy as np
import pandas as pd

import workbench
from workbench.metrics import gospa

# A dataset with no truth, so that a trial is only the method and the check of its estimate.
TRIVIAL = workbench.Dataset("linking", {"detections": pd.DataFrame({"time": [0], "x": [0.0], "y": [0.0]})})


def nothing(data: Any, rng: np.random.Generator) -> workbench.Estimate:
    return workbench.Estimate.from_arrays(data.space, data.times, data.positions)


def wall(job: Callable[[], Any]) -> float:
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def stored(*arguments: Any, **keywords: Any) -> float:
    with TemporaryDirectory() as folder:
        return wall(lambda: workbench.compare(*arguments, **keywords, out=folder, progress=False))


stored(TRIVIAL, nothing, trials=10, jobs=1)
few, many = (stored(TRIVIAL, nothing, trials=trials, jobs=1) for trials in (500, 5500))
each = (many - few) / 5
bare = wall(lambda: [workbench.track(TRIVIAL, "nothing") for _ in range(1000)])
print(
    f"a trivial trial in a worker, stored: {each:.2f} ms; called directly: {bare:.2f} ms; overhead {each - bare:.2f} ms"
)

seconds = stored(TRIVIAL, nothing, trials=100_000, jobs=2)
own, workers = (resource.getrusage(who).ru_maxrss / 1000 for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
print(f"100,000 trivial trials: {seconds:.0f} s; peak memory {own:.0f} MB, and at most {workers:.0f} MB in a worker")

stored("ranked-line", "ranked-bp", trials=2, jobs=1)
walls = []
for jobs in (1, 2):
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        trials = workbench.compare("ranked-line", "ranked-bp", trials=800, jobs=jobs, out=folder, progress=False).trials
        walls.append(time.perf_counter() - start)
    print(f"800 trials of ranked-bp, jobs = {jobs}: {walls[-1]:.1f} s; in the method {trials['seconds'].sum():.1f} s")
print(f"two workers are {walls[0] / walls[1]:.2f} times as fast")

rng = np.random.default_rng(0)
truth = rng.uniform(0, 100, (50, 50, 2))
estimates = rng.normal(truth, 1)
mean, ours = timed(lambda: np.mean([gospa(a, b, 5).distance for a, b in zip(truth, estimates, strict=True)]))
their_mean, theirs = Peer("soup_metrics.py").call("gospa", truth=truth, estimates=estimates, cutoff=5)
print(
    f"GOSPA, 50 targets by 50 frames: {mean:.4f} in {ours:.3f} s; Stone Soup {their_mean:.4f} in {theirs:.1f} s; "
    f"{theirs / ours:.0f} times as fast"
)

starts = [
    wall(lambda: subprocess.run([sys.executable, "-m", "workbench", "--help"], capture_output=True, check=True))
    for _ in range(5)
]
print(f"workbench --help: {np.median(starts):.2f} s")
