"""`multitarget` methods on `linking` data.

A frame is a scan of one sensor that sees everything, and a feature is a detection. The features of each kind are
tracked by themselves, and on the globe zone by zone. Every feature is real to a linker, so there is no clutter. The
tracker fits whatever else `tracker` under `[model]` does not state. Its labels then link the features, which keep their
own positions.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from workbench import Dataset, Estimate, Guest, adapter
from workbench.arrays import Ints
from workbench.problems import linking
from workbench.toolkit.association import NONE

from ..linking.chains import estimate_from
from .answers import track_numbers
from .zones import Zone, zones_of

MARGIN_GATES = 3  # a track that enters a zone has then been followed for three frames, and has a velocity


@adapter("features-as-detections", problem="linking", to="multitarget")
def features_as_detections(data: linking.Observations, guest: Guest) -> Estimate:
    """Track the features of each kind as one sensor's detections, and link those that get one label."""
    gate = data.max_speed * data.step
    successor = np.full(len(data.times), NONE)
    answers = {}
    for name, zone in _groups(data, MARGIN_GATES * gate):
        dataset = _as_multitarget(data, zone.rows)
        answers[name] = guest.run(dataset, zone.rows)
        earlier, later = _links(track_numbers(answers[name], dataset, gate), data.times[zone.rows])
        is_new = zone.is_inside[earlier] & ~np.isin(zone.rows[later], successor)  # two zones may disagree
        successor[zone.rows[earlier[is_new]]] = zone.rows[later[is_new]]

    estimate = estimate_from(data, successor, min_length=1)
    estimate.warnings = _unused_values(data)
    if len(answers) == 1:
        (answer,) = answers.values()
        estimate.fitted = answer.fitted
        estimate.diagnostics = answer.diagnostics
        estimate.warnings += answer.warnings
    else:
        estimate.fitted = {name: answer.fitted for name, answer in answers.items()}
        estimate.diagnostics = {name: answer.diagnostics for name, answer in answers.items()}
        estimate.warnings += _gathered_warnings(answers)
    return estimate


def _groups(data: linking.Observations, margin: float) -> Iterator[tuple[str, Zone]]:
    """The features that are tracked together, with a name such as "cyclonic, zone 3"."""
    for kind in np.unique(data.kind):
        rows = np.flatnonzero(data.kind == kind)
        zones = zones_of(data.space, data.positions[rows], margin)
        for number, zone in enumerate(zones, 1):
            words = [data.kinds[kind], f"zone {number}" if len(zones) > 1 else ""]
            yield ", ".join(filter(None, words)), zone._replace(rows=rows[zone.rows])


def _as_multitarget(data: linking.Observations, rows: Ints) -> Dataset:
    detections = pd.DataFrame(data.positions[rows], columns=list(data.space.columns)).assign(time=data.times[rows])
    if data.heights is not None:
        detections["z"] = data.heights[rows]
    tables = {"detections": detections, "scans": pd.DataFrame({"time": np.unique(data.times)})}
    model = {"step": data.step, "clutter_rate": 0} | data.model.tracker
    return Dataset("multitarget", tables, model, name="the features")


def _links(track: Ints, times: np.ndarray) -> tuple[Ints, Ints]:
    """Each feature that has a later one in its `track` (m,), and the next such."""
    order = np.lexsort((times, track))
    earlier = order[:-1]
    later = order[1:]
    is_link = (track[earlier] == track[later]) & (track[later] != NONE) & (times[earlier] < times[later])
    return earlier[is_link], later[is_link]


def _unused_values(data: linking.Observations) -> list[str]:
    causes = {
        "splits": "a tracker's targets do not divide",
        "merges": "a tracker's targets do not merge",
        "period": "a tracker's plane does not wrap, so tracks end at the sides",
    }
    return [f"{key} is not used, since {cause}" for key, cause in causes.items() if getattr(data.model, key)]


def _gathered_warnings(answers: dict[str, Estimate]) -> list[str]:
    """Those of the first group that has any. The others' mostly differ just in their numbers, and are counted."""
    warning = [name for name, answer in answers.items() if answer.warnings]
    warnings = [f"{name}: {message}" for name in warning[:1] for message in answers[name].warnings]
    if len(warning) > 1:
        warnings.append(f"the tracker also warns of {len(warning) - 1} more of the {len(answers)} kinds and zones")
    return warnings
