"""`link-optimal` on dividing cells beside laptrack, and its time and memory on a long record."""

import tracemalloc
from itertools import product

from harness import Peer, recording, skipping, timed

import numpy as np
import pandas as pd

import workbench
from workbench.methods.linking.optimal import link_optimal

SHOWN = ["tracks_recovered", "lineage_f1"]
peer = Peer("linkers.py")


@workbench.method("laptrack", problem="linking")
def laptrack(data, rng, *, gate=1.0, split_gate=1.0, gaps=0):
    reach = data.max_speed * data.step
    (labels, pairs), seconds = peer.call(
        "divide",
        frame=data.frames(),
        points=data.positions if data.heights is None else np.column_stack([data.positions, data.heights]),
        reach=gate * reach,
        split_reach=split_gate * reach,
        gaps=gaps,
    )
    parents = pd.Series(labels).map({child: parent for parent, child in pairs}).to_numpy()
    estimate = workbench.Estimate.from_arrays(data.space, data.times, data.positions, labels, parent=parents)
    estimate.associations = pd.DataFrame({"label": labels})
    estimate.diagnostics = {"seconds": seconds}
    return estimate


def scored(run):
    scores = workbench.score(run, run.dataset)
    return {name: round(scores[name], 3) for name in SHOWN} | {"CPU": run.diagnostics.get("seconds", run.seconds)}


def successors(dataset, window):
    """The row of the next detection in each one's track, or NaN."""
    associations = workbench.track(dataset, window=window).associations
    return associations.reset_index().groupby("label")["index"].shift(-1)


def on_cells(name):
    cells = workbench.load(recording(f"cells/{name}"), model={"splits": True})
    print(name, "link-optimal", scored(workbench.track(cells)))
    options = [{"gate": gate, "split_gate": split} for gate, split in product((0.6, 0.8, 1), (1, 1.3, 1.6))]
    tried = [scored(workbench.track(cells, "laptrack", **setting)) | setting for setting in options]
    best = max(tried, key=lambda result: result["tracks_recovered"])
    print(name, "laptrack, the best of 9 on these very cells:", best)


workbench.track(workbench.simulate("dividing-features", frames=5))  # compiles
for name in ("epidermis", "myoblasts", "embryo"):
    with skipping():
        on_cells(name)

print("\nframes, detections, seconds, and the peak of memory in MB beyond the input: in all, and less the output")
for frames in (100, 1000):
    data = workbench.simulate("eddy-features", features=3000, frames=frames).observations
    seconds = min(timed(lambda data=data: link_optimal(data, None))[1] for _ in range(2))
    tracemalloc.start()
    estimate = link_optimal(data, None)
    output_size, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(frames, len(data.times), f"{seconds:.2f} {peak / 1e6:.0f} {(peak - output_size) / 1e6:.0f}")

dataset = workbench.simulate("eddy-features", features=3000, frames=300)
at_once = successors(dataset, window=10**9)
in_windows = successors(dataset, window=300_000)
print(f"\nwindows keep {(at_once == in_windows).sum() / at_once.notna().sum():.2%} of the links of one solution")
