"""The trials that a report opens: each method's best, median and worst, on a map and with their errors over time.

Each becomes a scene, which is the JSON that the viewer draws. Scenes are made from the stored tracks and kept in the
store, so a later report needs neither the scenario nor its files.
"""

import json
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.errors import InputError, RunError
from ..running.runs import Run
from ..running.simulation import Source, draw_dataset
from .over_time import MOST_POINTS
from .packing import DataHashes, unpack_curves, unpack_run
from .ranking import is_higher
from .store import Store, TrialRow
from .summary import paired_column, shown_cells

MOST_ROWS = 3000  # in a layer of a map
ERRORS = ("rms_gospa", "ospa", "gospa", "charged_rmse", "rmse", "coverage")  # that the page shows over time
# These bound the page's size, and the time that it takes to write.
MOST_BYTES = 3_500_000
MOST_RUNS = 700
MOST_ROWS_READ = 1_500_000

Place = tuple[int, int]  # a cell's number, and a trial's


class Pick(NamedTuple):
    """A method's best, median or worst trial. That of a pooled cell is in one of its datasets' cells."""

    kind: str
    cell: int
    trial: int
    score: float
    replay: str


Picks = dict[int, dict[str, list[Pick]]]  # by cell and method


@dataclass
class Examples:
    """Single trials of an experiment.

    Attributes:
        picks: By cell and method.
        maps: Packed scenes, whose runs also have their `errors` over time.
        absent: Why a cell has no maps, or not all.
    """

    picks: Picks = field(default_factory=dict)
    maps: dict[Place, bytes] = field(default_factory=dict)
    absent: dict[int, str] = field(default_factory=dict)


@dataclass
class _Budget:
    """What the scenes so far have cost."""

    map_bytes: int = 0
    runs: int = 0
    rows_read: int = 0

    def is_spent(self) -> bool:
        return self.map_bytes > MOST_BYTES or self.runs > MOST_RUNS or self.rows_read > MOST_ROWS_READ


def gather_examples(
    store: Store,
    experiment: int,
    record: dict[str, Any],
    trials: pd.DataFrame,
    summary: pd.DataFrame,
    source_of_cell: Callable[[int], Source],
) -> Examples:
    """The examples of an experiment. `source_of_cell` is only called for scenes that the store lacks."""
    examples = Examples(_pick_trials(record, trials, summary))
    budget = _Budget()
    for cell, trial in _wanted_trials(record, examples.picks):
        if cell in examples.absent:
            continue
        rows = store.successful_rows(experiment, cell, trial)
        if not rows:
            continue
        if budget.is_spent():
            examples.absent[cell] = "the report has no room for more trials"
            continue
        try:
            packed = _stored_or_new_scene(store, record, rows, source_of_cell)
        except (InputError, RunError) as error:
            examples.absent[cell] = str(error)
            continue

        scene = json.loads(zlib.decompress(packed))
        budget.runs += len(rows)
        budget.rows_read += scene["rows"]
        budget.map_bytes += len(packed)
        examples.maps[cell, trial] = packed
    return examples


def _pick_trials(record: dict[str, Any], trials: pd.DataFrame, summary: pd.DataFrame) -> Picks:
    """Each method's best, median and worst trial in each cell that is shown, by the metric that ranks."""
    ranking_metrics = summary.groupby(level=0)[paired_column(record, "ranked_by")].first()
    rows_of_cell = trials.groupby(level=0).indices

    picks: Picks = {}
    for number, cell in shown_cells(record).items():
        members = cell.get("pools", [number])
        cell_trials = trials.iloc[np.concatenate([rows_of_cell[member] for member in members])]
        metric = ranking_metrics[number]
        scored = cell_trials.loc[cell_trials["status"] == "ok", ["method", "trial", metric, "replay"]].dropna()
        best_first = scored.sort_values(metric, ascending=not is_higher(record, metric), kind="stable")
        picks[number] = {str(method): _pick_from(rows) for method, rows in best_first.groupby("method")}
    return picks


def _pick_from(best_first: pd.DataFrame) -> list[Pick]:
    """Of two middle trials, the worse is the median."""
    places = {"only": 0}
    if len(best_first) > 1:
        places = {"best": 0, "median": len(best_first) // 2, "worst": -1}
    rows = best_first.iloc[list(places.values())].drop(columns="method").itertuples()
    return [Pick(kind, *row) for kind, row in zip(places, rows, strict=True)]


def _wanted_trials(record: dict[str, Any], picks: Picks) -> list[Place]:
    """The picked trials, with the most wanted first.

    The cells that stand for a source come before the others. Within each kind the cells take turns, so that a spent
    budget leaves all of them something.
    """
    requests = []
    for number, picks_by_method in picks.items():
        priority = 0 if record["cells"][number]["illustrated"] else 1
        picked = [(pick.cell, pick.trial) for method_picks in picks_by_method.values() for pick in method_picks]
        requests += [(priority, turn, place) for turn, place in enumerate(dict.fromkeys(picked))]
    return list(dict.fromkeys(place for _priority, _turn, place in sorted(requests)))


def _stored_or_new_scene(
    store: Store, record: dict[str, Any], rows: list[TrialRow], source_of_cell: Callable[[int], Source]
) -> bytes:
    """The packed scene of the trial that has these rows."""
    cell = record["cells"][rows[0].cell]
    # Only some cells are drawn, but those of one problem have the same hash of the code that draws.
    drawing_hashes = (peer["drawing"] for peer in record["cells"] if peer["problem"] == cell["problem"])
    drawing_hash = next(filter(None, drawing_hashes), None)
    has_map = True  # a part of the key, since earlier stores also have scenes without one
    key = digest(drawing_hash, has_map, [(row.method, row.result_key) for row in rows])

    packed = store.scene(key)
    if packed is None:
        runs = _stored_runs(store, cell, rows, source_of_cell)
        packed = _make_scene(runs, {row.method: store.curves_of_result(row.result_key) for row in rows})
        store.add_scene(key, packed)
    return packed


def _stored_runs(
    store: Store, cell: dict[str, Any], rows: list[TrialRow], source_of_cell: Callable[[int], Source]
) -> list[Run]:
    """The runs of one trial. Raises an error if there is none."""
    estimates = {row.method: store.estimate(row.estimate_key) for row in rows}
    if not any(estimates.values()):
        raise InputError("its tracks were not kept")

    source = source_of_cell(rows[0].cell)
    seed = rows[0].seed
    dataset = source.for_trial(seed) if isinstance(source, Dataset) else draw_dataset(source, seed, cell["parameters"])
    data_hashes = DataHashes.of(dataset)

    runs = []
    for method, packed in estimates.items():
        run = unpack_run(packed, dataset, data_hashes, method=method, parameters={}, seed=seed) if packed else None
        if run is not None:
            runs.append(run)
    if not runs:
        raise RunError(f"{dataset.name} no longer gives the data that the methods ran on")
    return runs


def _make_scene(runs: list[Run], curves: dict[str, bytes | None]) -> bytes:
    from ..plots.viewer.pages import pack
    from ..plots.viewer.scenes import scene_of

    dataset = runs[0].dataset
    try:
        scene = scene_of(dataset.usable, [run.usable for run in runs], MOST_ROWS)
    except Exception as error:  # the report is worth writing without this map
        raise RunError(f"drawing failed: {type(error).__name__}: {error}") from error

    for run in runs:
        packed = curves[run.method]
        scene["runs"][run.method]["errors"] = None if packed is None else _error_series(packed)
    scene["rows"] = sum(len(run.tracks) + len(dataset.observed) for run in runs)
    return pack(scene)


def _error_series(packed: bytes) -> dict[str, list[Any]]:
    from ..plots.viewer.scenes import rounded

    curves = unpack_curves(packed).merged(MOST_POINTS)
    errors = {name: rounded(sums.scores()) for name, sums in curves.sums.items() if name in ERRORS}
    return {"time": curves.times.tolist()} | errors
