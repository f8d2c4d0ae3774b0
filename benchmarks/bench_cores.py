"""How many cores `track` keeps busy on one large recording: the method's CPU time, over the time that passes."""

import time

import workbench

CASES = [
    ("targets-crowd", {"targets": 3000}),
    ("ranked-float", {"steps": 1500}),
    ("toa-stream", {"events": 10_000}),
    ("eddy-features", {"features": 6000, "frames": 120}),
    ("binary-circle", {"sensors": 256, "targets": 8, "steps": 12}),
    ("robots-moving", {"steps": 1000, "robots": 8, "range_limit": 80}),
]

for scenario, parameters in CASES:
    dataset = workbench.simulate(scenario, **parameters)
    workbench.track(dataset)  # compiles
    start = time.perf_counter()
    run = workbench.track(dataset)
    passed = time.perf_counter() - start
    print(f"{run.method}, {len(dataset.observed)} rows: {passed:.1f} s, {run.seconds / passed:.1f} cores", flush=True)
