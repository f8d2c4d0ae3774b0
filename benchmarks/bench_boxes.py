"""The trackers of boxes with their default options, beside roboflow's `trackers`.

    bench_boxes.py [RECORDINGS ...] [METHODS ...]        such as: mot bytetrack multi-filter

The recordings are mot, dancetrack and kitti. With none named all are run, and likewise the methods. Roboflow's tracker
runs by turns with ours of the same name, and only its `update` is timed. The scores are TrackEval's combined ones.
"""

import sys
from functools import cache

from harness import Peer, recordings, skipping

import numpy as np
import pandas as pd

import workbench

RECORDINGS = ["mot", "dancetrack", "kitti"]
BASELINES = ["sort", "bytetrack", "oc-sort"]  # which take only boxes in an image
METHODS = {name: (name, {}) for name in ["multi-smoother", "multi-filter", "pmbm", *BASELINES]}
METHODS |= {f"{name}, lag=all": (name, {"lag": "all"}) for name in ["pmbm", *BASELINES]}
IN_IMAGES = ["hota", "deta", "assa", "idf1", "mota"]
BY_CLASS = [f"{score}.{name}" for name in ("car", "pedestrian") for score in ("hota", "deta", "assa")]


@cache
def peer() -> Peer:
    return Peer("box_trackers.py", environment="box-peers")


def with_roboflow(sequence: workbench.Dataset, method: str) -> tuple[pd.DataFrame, float]:
    data = sequence.observations
    corners = np.hstack([data.points - data.sizes / 2, data.points + data.sizes / 2])
    labels, seconds = peer().call("track", method=method, corners=corners, scores=data.scores, starts=data.scans.starts)
    labels = np.array(labels)
    rows = labels >= 0
    return data.estimate(labels[rows], data.times[rows], data.points[rows], sizes=data.sizes[rows]).tracks, seconds


def runs_on(sequences: list[workbench.Dataset], name: str) -> dict[str, list[tuple[pd.DataFrame, float]]]:
    """The tracks and the seconds of each sequence: ours, and roboflow's if it has the method."""
    method, options = METHODS[name]
    workbench.track(min(sequences, key=lambda sequence: len(sequence.observed)), method, **options)  # to warm up
    runs = {}
    for sequence in sequences:
        run = workbench.track(sequence, method, **options)
        runs.setdefault(name, []).append((run.tracks, run.seconds))
        if name in BASELINES:
            runs.setdefault(f"roboflow's {name}", []).append(with_roboflow(sequence, name))
    return runs


def compare(recording: str, names: list[str]) -> None:
    sequences = [workbench.load(path) for path in recordings(recording)]
    frames = sum(len(sequence.observations.scans.times) for sequence in sequences)
    columns = BY_CLASS if recording == "kitti" else IN_IMAGES
    combined = {}
    by_sequence = {}
    for name in names:
        for label, runs in runs_on(sequences, name).items():
            tracks, seconds = zip(*runs, strict=True)
            scores = 100 * workbench.score_sequences(list(tracks), sequences)[columns]
            combined[label] = {**scores.loc["combined"], "frames a second": frames / sum(seconds)}
            by_sequence[label] = scores.drop(index="combined").filter(like="hota").unstack()

    table = pd.DataFrame(combined).T
    speeds = table["frames a second"]
    table["times roboflow's speed"] = speeds / speeds.reindex("roboflow's " + table.index).to_numpy()
    show(f"{recording}, {len(sequences)} sequences combined", table.dropna(axis=1, how="all"))
    show(f"{recording}, by sequence", pd.DataFrame(by_sequence).T)


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.to_string(float_format='{:.1f}'.format, na_rep='')}", flush=True)


words = set(sys.argv[1:])
known_methods = {method for method, _ in METHODS.values()}
if words - {*RECORDINGS, *known_methods}:
    sys.exit(f"choose from {', '.join([*RECORDINGS, *sorted(known_methods)])}")
for recording in [name for name in RECORDINGS if name in words] or RECORDINGS:
    methods = words & known_methods or known_methods
    if recording == "kitti":
        methods = methods - set(BASELINES)
    if methods:
        with skipping():
            compare(recording, [name for name, (method, _) in METHODS.items() if method in methods])
