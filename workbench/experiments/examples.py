"""The trials that a report opens: each method's best, median and worst on a map, and the first ones' errors over time.

They are made from the stored tracks and kept in the store, so a later report needs neither the scenario nor its files.
"""

import json
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core import registry
from ..core.dataset import Dataset
from ..core.descriptions import digest
from ..core.errors import InputError, RunError
from ..metrics.scoring import prepare, rules
from ..metrics.series import errors_over_time
from ..running.runs import Run
from ..running.settings import Settings, owner_of
from ..running.simulation import draw_dataset
from .packing import hash_tables, unpack_run
from .ranking import is_higher
from .sources import Source
from .store import Store, Trial
from .summary import paired_column, shown_cells

MOST_ROWS = 3000  # in a layer of a map
MOST_POINTS = 120  # of a series
AVERAGED = 10  # trials, for the mean error over time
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


@dataclass
class Examples:
    """Single trials of an experiment.

    Attributes:
        picks: By cell and method.
        maps: Packed scenes, whose runs also have their `errors` over time.
        errors: By cell, those of each of its first trials, as scenes with nothing else.
        absent: Why a cell has no maps, or not all.
    """

    picks: dict[int, dict[str, list[Pick]]] = field(default_factory=dict)
    maps: dict[Place, bytes] = field(default_factory=dict)
    errors: dict[int, list[dict[str, Any]]] = field(default_factory=dict)
    absent: dict[int, str] = field(default_factory=dict)


def gather(
    store: Store,
    number: int,
    record: dict[str, Any],
    trials: pd.DataFrame,
    summary: pd.DataFrame,
    source: Callable[[int], Source],
) -> Examples:
    """Those of the experiment `number`. `source` gives a cell's, and is only called for what the store lacks."""
    found = Examples(_picks(record, trials, summary))
    spent = np.zeros(3)
    drawings = {cell["problem"]: cell["drawing"] for cell in record["cells"] if cell["drawing"]}
    for (cell, trial), mapped in _wishes(record, found.picks):
        if cell in found.absent or not (rows := store.trial(number, cell, trial)):
            continue
        if (spent > (MOST_BYTES, MOST_RUNS, MOST_ROWS_READ)).any():
            found.absent[cell] = "the report has no room for more trials"
            continue
        key = digest(drawings.get(record["cells"][cell]["problem"]), mapped, [(row.method, row.key) for row in rows])
        try:
            packed = store.scene(key) or store.add_scene(key, _scene(store, record, rows, source, mapped))
        except (InputError, RunError) as error:
            found.absent[cell] = str(error)
            continue
        scene = json.loads(zlib.decompress(packed))
        spent += mapped * len(packed), len(rows), scene["rows"]
        if mapped:
            found.maps[cell, trial] = packed
        if trial < AVERAGED:
            errors = {name: run["errors"] for name, run in scene["runs"].items() if run["errors"]}
            found.errors.setdefault(cell, []).append({"trial": trial, "dated": scene["dated"], "runs": errors})
    for cell, own in found.errors.items():  # only an unbroken run of first trials is a fair sample
        own.sort(key=lambda scene: scene["trial"])
        found.errors[cell] = [scene for n, scene in enumerate(own) if scene["trial"] == n]
    return found


def _picks(record: dict[str, Any], trials: pd.DataFrame, summary: pd.DataFrame) -> dict[int, dict[str, list[Pick]]]:
    """By the metric that ranks. Of two middle trials the worse is the median."""
    picks: dict[int, dict[str, list[Pick]]] = {}
    rankings = summary.groupby(level=0)[paired_column(record, "ranked_by")].first()
    rows = trials.groupby(level=0).indices
    for number, cell in shown_cells(record).items():
        metric = rankings[number]
        own = trials.iloc[np.concatenate([rows[n] for n in cell.get("pools", [number])])]
        higher = is_higher(record, metric)
        scored = own.loc[own["status"] == "ok", ["method", "trial", metric, "replay"]].dropna()
        picks[number] = {}
        for method, ordered in scored.sort_values(metric, ascending=not higher, kind="stable").groupby("method"):
            places = {"best": 0, "median": len(ordered) // 2, "worst": -1} if len(ordered) > 1 else {"only": 0}
            chosen = ordered.iloc[list(places.values())].drop(columns="method").itertuples()
            picks[number][str(method)] = [Pick(kind, *row) for kind, row in zip(places, chosen, strict=True)]
    return picks


def _wishes(record: dict[str, Any], picks: dict[int, dict[str, list[Pick]]]) -> Iterator[tuple[Place, bool]]:
    """Each trial that is wanted, and whether on a map. Cells take turns; those that stand for a source go first."""
    cells = record["cells"]
    mapped: set[Place] = set()
    turns = []
    for number, own in picks.items():
        places = list(dict.fromkeys((pick.cell, pick.trial) for picked in own.values() for pick in picked))
        mapped.update(places)
        first = [] if "pools" in cells[number] else [(number, trial) for trial in range(AVERAGED)]
        for wanted in (places, first):
            turns += [(not cells[number]["illustrated"], turn, place) for turn, place in enumerate(wanted)]
    return ((place, place in mapped) for place in dict.fromkeys(place for *_, place in sorted(turns)))


def _scene(
    store: Store, record: dict[str, Any], rows: list[Trial], source: Callable[[int], Source], mapped: bool
) -> bytes:
    from ..plots.viewer.pages import pack
    from ..plots.viewer.scenes import scene_of

    described = record["cells"][rows[0].cell]
    seed = rows[0].seed
    stored = [store.estimate(row.run) for row in rows]
    if not any(stored):
        raise InputError("its tracks were not kept")
    own = source(rows[0].cell)
    dataset = own.for_trial(seed) if isinstance(own, Dataset) else draw_dataset(own, seed, described["parameters"])
    data = hash_tables(dataset)
    runs = []
    for row, packed in zip(rows, stored, strict=True):
        if packed and (run := unpack_run(packed, dataset, data, method=row.method, parameters={}, seed=seed)):
            runs.append(run)
    if not runs:
        raise RunError(f"{dataset.name} no longer gives the data that the methods ran on")
    try:
        scene: dict[str, Any] = {"dated": dataset.clock.dated, "runs": {run.method: {} for run in runs}}
        if mapped:
            scene = scene_of(dataset.usable, [run.usable for run in runs], MOST_ROWS)
        for run in runs:
            scene["runs"][run.method]["errors"] = _errors(run, record["choices"], described["settings"])
    except Exception as error:  # a map is not worth a report
        raise RunError(f"drawing failed: {type(error).__name__}: {error}") from error
    return pack(scene | {"rows": sum(len(run.tracks) + len(dataset.observed) for run in runs)})


def _errors(run: Run, choices: dict[str, Any], settings: dict[str, Any]) -> dict[str, list[float | None]] | None:
    """Its series, as means over at most `MOST_POINTS` stretches of time."""
    from ..plots.viewer.scenes import rounded

    if run.dataset.truth is None:
        return None
    metric = next(metric for metric in registry.metrics if metric.function is rules)
    given = {key: own for key, own in settings.items() if owner_of(key) == metric.name}
    chosen = [(metric, Settings.sort(given, (), [metric]).options_for(metric))]
    scoring = prepare(run.tracks, run.dataset.truth, None, run.dataset, chosen, choices["cutoff"], choices["order"])
    table = pd.DataFrame(errors_over_time(scoring)).filter(["ospa", "gospa", "rmse", "coverage"])
    table = table.assign(time=scoring.aligned.times).groupby(table.index * MOST_POINTS // max(len(table), 1)).mean()
    return {"time": table.pop("time").tolist()} | {str(name): rounded(own) for name, own in table.items()}
