"""Stepping a live tracker beside the batch run of the same method, and its memory over many scans.

python benchmarks/bench_live.py [SCANS]
"""

import resource
import sys

from harness import timed

import numpy as np
import pandas as pd

import workbench

CASES = {
    "targets-twelve": ["gnn", "jpda", "bp-tracker", "gm-phd", "pmbm", "lmb", "glmb", "mht", "multi-filter"],
    "targets-coalescing": ["gnn", "pmbm"],
    "targets-radars": ["gnn", "pmbm"],
    "targets-bearings": ["gnn", "pmbm"],
    "ranked-spiral": ["ranked-bp"],
    "binary-circle": ["binary-smc"],
    "robots-moving": ["coop-ekf"],
}
REPEATS = 5


def cost(scenario: str, method: str) -> dict[str, float]:
    """Each is the best of a few turns. A step's time includes its table in and its table out."""
    dataset = workbench.simulate(scenario)
    scans = list(dataset.observed.groupby("time"))
    batch_seconds = []
    live_seconds = []
    for _ in range(REPEATS):
        run, seconds = timed(lambda: workbench.track(dataset, method))
        batch_seconds.append(seconds)
        tracker = workbench.tracker(method, dataset)
        live_seconds.append(timed(lambda tracker=tracker: [tracker.step(*scan) for scan in scans])[1])
    return {
        "batch, ms a scan": 1e3 * min(batch_seconds) / len(scans),
        "live": 1e3 * min(live_seconds) / len(scans),
        "ratio": min(live_seconds) / min(batch_seconds),
        "the step's median": 1e3 * run.latency["median"],
        "its 99th percentile": 1e3 * run.latency["p99"],
    }


def memory(method: str, count: int, **options: int) -> list[int]:
    """The process's peak in MB after each tenth of the scans, in which a record comes round again and again."""
    dataset = workbench.simulate("targets-coalescing")
    scans = [rows[["x", "y"]] for _, rows in dataset.observed.groupby("time")]
    model = workbench.Dataset("multitarget", {"detections": dataset.observed[:0]}, dataset.model)
    tracker = workbench.tracker(method, model, **options)
    peaks = []
    for times in np.array_split(np.arange(count), 10):
        for time in range(times[0], times[-1] + 1):
            tracker.step(time, scans[time % len(scans)])
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
    return peaks


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
    if count:
        print(f"pmbm with a lag of 3, MB over {count} scans:", memory("pmbm", count, lag=3), flush=True)
    rows = {(scenario, method): cost(scenario, method) for scenario, methods in CASES.items() for method in methods}
    print(pd.DataFrame(rows).T.to_string(float_format="{:.3g}".format))
