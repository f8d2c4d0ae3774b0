"""A large recording is shared among the cores, and gives the very same numbers as on one."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import hashlib, threading, warnings
import pandas as pd
import workbench

warnings.simplefilter("ignore")
dataset, started = workbench.simulate({scenario!r}, **{parameters}), []
start = threading.Thread.start
threading.Thread.start = lambda thread: (started.append(thread), start(thread))
run = workbench.track(dataset, set={settings})
rows = [pd.util.hash_pandas_object(table).to_numpy() for table in (run.tracks, run.associations) if table is not None]
print(len(started), hashlib.sha256(b"".join(map(bytes, rows)) + repr(run.fitted).encode()).hexdigest())
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "parameters", "settings"),
    [
        ("targets-crowd", {"targets": 600, "scans": 25}, {"multi-smoother.samples": 3}),
        ("eddy-features", {"features": 600, "frames": 150}, {"link-optimal.window": 30_000}),
        ("binary-circle", {"steps": 4}, {"binary-smc.particles": 30_000}),
        ("robots-moving", {"steps": 300, "robots": 8, "range_limit": 80}, {}),
        ("robots-moving", {"steps": 1000, "robots": 8, "range_limit": 80}, {}),  # one start at a time
        ("toa-stream", {"events": 2000}, {}),
    ],
)
def test_one_thread_and_three_agree(scenario, parameters, settings):
    """In processes of their own, since BLAS too takes its number of threads from there, when it is loaded."""
    script = SCRIPT.format(scenario=scenario, parameters=parameters, settings=settings)
    environment = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    (alone, first), (together, second) = (
        subprocess.check_output([sys.executable, "-c", script], env=environment | {"OMP_NUM_THREADS": threads}).split()
        for threads in "13"
    )
    assert int(alone) == 0 < int(together)
    assert first == second
