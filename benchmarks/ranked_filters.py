"""CPU time of the ranked filters, as a ratio to two particle-filter libraries on a plain position measurement.

    python benchmarks/ranked_filters.py PEERS_PYTHON

Ours and the peer take turns, after a run each to warm up, so that both meet the same state of the machine.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

import workbench

PARTICLES, STEPS, REPEATS = 1000, 200, 15
PAIRS = {"ranked-bp": "stonesoup", "ranked-exact": "particles"}


def main(python: str) -> None:
    command = [python, str(Path(__file__).with_name("peer_filters.py")), str(PARTICLES), str(STEPS)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peers:
        print(f"{PARTICLES} particles, {STEPS} steps of ranked-line; medians of {REPEATS} runs")
        for method, peer in PAIRS.items():
            ours, theirs = [], []
            for seed in range(REPEATS + 1):
                dataset = workbench.simulate("ranked-line", seed=seed, steps=STEPS)
                ours.append(workbench.track(dataset, method, particles=PARTICLES).seconds)
                print(peer, file=peers.stdin, flush=True)
                theirs.append(json.loads(peers.stdout.readline()))
            own, other = median(ours[1:]), median(run["seconds"] for run in theirs[1:])
            print(f"{method}: {own:.3f} s; {peer} {theirs[0]['version']}: {other:.3f} s", end=" ")
            print(f"(its RMSE {theirs[0]['rmse']:.3f}); ratio {own / other:.2f}")


if __name__ == "__main__":
    # Idle BLAS threads spin, and would count as CPU time on either side. NumPy is not loaded yet.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    main(sys.argv[1])
