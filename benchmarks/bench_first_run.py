"""The wall time of `workbench track`, picture included, with an empty cache of kernels and then with a full one.

Each problem's default method runs on its first scenario, with every core. Name scenarios to run those in their place.
"""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import workbench

SCENARIOS = ["targets-coalescing", "ranked-line", "toa-inside", "eddy-features", "binary-circle", "robots-moving"]


def wall_time(dataset: Path, cache: Path, out: Path) -> float:
    command = [sys.executable, "-m", "workbench", "track", dataset, "--out", out]
    start = time.perf_counter()
    subprocess.run(command, env=os.environ | {"NUMBA_CACHE_DIR": str(cache)}, check=True, capture_output=True)
    return time.perf_counter() - start


for scenario in sys.argv[1:] or SCENARIOS:
    with TemporaryDirectory() as name:
        dataset, cache, out = Path(name, scenario), Path(name, "cache"), Path(name, "out")
        workbench.simulate(scenario, out=dataset)
        cold, warm = (wall_time(dataset, cache, out) for _ in range(2))
        method = json.loads((out / scenario / "run.json").read_text())["method"]
    print(f"{method} on {scenario}: {cold:.1f} s at first, then {warm:.1f} s", flush=True)
