"""Time and memory of each default method, at a usual size and at ten times it."""

import tracemalloc
from tempfile import TemporaryDirectory

from harness import timed

import workbench

CASES = [
    ("ranked-float", "steps", 365, {}),
    ("toa-stream", "events", 1000, {}),
    ("eddy-features", "features", 1000, {}),
    ("binary-circle", "steps", 30, {}),
    ("robots-moving", "steps", 100, {"robots": 8, "range_limit": 80}),
    ("robots-static", "robots", 40, {"range_limit": 40}),
]

for scenario, key, usual, parameters in CASES:
    found = []
    for size in (usual, 10 * usual):
        dataset = workbench.simulate(scenario, **parameters, **{key: size})
        run = workbench.track(dataset)
        tracemalloc.start()
        workbench.track(dataset)
        found.append(
            f"{size} {key} ({len(dataset.observed)} rows): {run.seconds:.2f} s, "
            f"{tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB"
        )
        tracemalloc.stop()
    print(f"{run.method} on {scenario}: {'; '.join(found)}")

with TemporaryDirectory() as folder:
    dataset = workbench.simulate("eddy-features", features=3000, out=folder)
    rows = sum(map(len, (dataset.observed, dataset.labels, dataset.truth)))
    print(f"reading {rows} rows: {rows / timed(lambda: workbench.load(folder))[1]:.0f} a second")
