"""Time and memory of each default method, at a usual size and at ten times it; and the reader against pandas."""

import tracemalloc
from functools import partial
from tempfile import TemporaryDirectory

from harness import timed

import numpy as np
import pandas as pd

import workbench

ROWS, REPEATS = 1_000_000, 5
CASES = [
    ("ranked-float", "steps", 365, {}),
    ("toa-stream", "events", 1000, {}),
    ("eddy-features", "features", 1000, {}),
    ("binary-circle", "steps", 30, {}),
    ("robots-moving", "steps", 100, {"robots": 8, "range_limit": 80}),
    ("robots-static", "robots", 40, {"range_limit": 40}),
]

for scenario, key, usual, parameters in CASES:
    small, large = (workbench.simulate(scenario, **parameters, **{key: size}) for size in (usual, 10 * usual))
    # The short runs stand on both sides of the long one, since a machine's speed drifts.
    runs, found = [workbench.track(own) for own in (*[small] * REPEATS, large, *[small] * REPEATS)], []
    for dataset in (small, large):
        seconds = np.mean([run.seconds for run in runs if len(run.dataset.observed) == len(dataset.observed)])
        tracemalloc.start()
        workbench.track(dataset)
        found.append(
            f"{len(dataset.observed)} rows: {seconds:.2f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        )
        tracemalloc.stop()
    print(f"{runs[0].method} on {scenario}, {usual} {key} and ten times: {'; '.join(found)}", flush=True)

rng = np.random.default_rng(0)
names, elapsed = [f"S{n}" for n in range(20)], np.sort(rng.uniform(0, 1e5, ROWS))
points = pd.DataFrame({"time": np.arange(ROWS) // 100, "x": rng.random(ROWS), "y": rng.random(ROWS)})
arrivals = pd.DataFrame({"sensor": rng.choice(names, ROWS), "time": elapsed})
instants = np.datetime64("2024-01-01", "us") + (elapsed * 1e6).astype("timedelta64[us]")
sensors = pd.DataFrame({"sensor": names, "x": rng.random(len(names)), "y": rng.random(len(names))})
sound = {"signal_speed": 343, "sigma": 1e-3}
FILES = {
    "numbers": ("linking", {"detections": points}, {"max_speed": 1}),
    "names and numbers": ("toa", {"arrivals": arrivals, "sensors": sensors}, sound),
    "names and instants": ("toa", {"arrivals": arrivals.assign(time=instants), "sensors": sensors}, sound),
}

for cells, (problem, tables, model) in FILES.items():
    with TemporaryDirectory() as folder:
        file = workbench.save(workbench.Dataset(problem, tables, model), folder) / f"{next(iter(tables))}.csv"
        jobs = partial(workbench.load, folder), partial(pd.read_csv, file)
        ours, theirs = np.min([[timed(job)[1] for job in jobs] for _ in range(REPEATS)], axis=0)
    print(f"loading {ROWS} rows of {cells}: {ROWS / ours:.0f} a second, {ours / theirs:.1f} times pandas.read_csv")
