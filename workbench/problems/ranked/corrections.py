"""`corrections.csv`: the labels that a user vouches for."""

import numpy as np
import pandas as pd

from ...core.arrays import Bools, Ints
from ...core.consistency import places_in
from ...core.dataset import Dataset
from ...core.errors import unknown
from ...core.tables import as_listed, reject

FREE = -2
"""In place of a beacon's index: the user has not labelled the arrival."""
CLUTTER = -1
"""In place of a beacon's index: the arrival is from no beacon."""


def check_labels(dataset: Dataset, table: str, labels: pd.Series) -> None:
    """Refuse a label of that table which is neither blank nor a beacon's name."""
    names = dataset.tables["beacons"]["beacon"]
    unlisted = ~labels.isin([*names, ""])
    reject(dataset.where(table), labels, unlisted, lambda cell: unknown("beacon", cell, names))


def corrected_labels(dataset: Dataset, usable: Bools, active: Bools) -> Ints:
    """The user's label for each row of arrivals: a beacon's index, `CLUTTER` or `FREE`.

    Args:
        dataset: It need not have corrections.
        usable: (rows,) whether each row holds an arrival, and no fill value.
        active: (rows, beacons) whether each beacon is in service at each row's time.
    """
    labels = np.full(len(usable), FREE)
    corrections = dataset.tables.get("corrections")
    if corrections is None:
        return labels

    names = dataset.tables["beacons"]["beacon"].tolist()
    corrections = corrections.assign(label=as_listed(corrections["label"], names))
    check_labels(dataset, "corrections", corrections["label"])
    corrections = corrections[corrections["arrival"].notna() | (corrections["label"] != "")]

    rows = _corrected_rows(dataset, corrections)
    beacon = pd.Index(names).get_indexer(pd.Index(corrections["label"]))  # a blank gives -1, which is CLUTTER
    is_signal = beacon >= 0

    where = dataset.where("corrections")
    is_fill_value = is_signal & ~usable[rows]
    reject(where, corrections["arrival"], is_fill_value, "the arrival {} is a fill value, and cannot be a signal")
    out_of_service = is_signal & ~active[rows, beacon]
    reject(where, corrections["label"], out_of_service, "the beacon {} is not in service at this time")
    heard_twice = is_signal & corrections.duplicated(["time", "label"])
    reject(where, corrections["label"], heard_twice, "the beacon {} already has an arrival at this time")

    labels[rows] = beacon
    return labels


def _corrected_rows(dataset: Dataset, corrections: pd.DataFrame) -> Ints:
    """The row of arrivals that each correction is about."""
    arrivals = dataset.tables["arrivals"]
    keys = ["arrival"]
    if _has_slots(arrivals) and _has_slots(corrections):
        keys.append("slot")
    rows = places_in(arrivals, corrections, keys)

    cause = f"{dataset.where('arrivals')} has no arrival {{}} at this time, or it is corrected twice"
    reject(dataset.where("corrections"), corrections["arrival"], rows < 0, cause)
    return rows


def _has_slots(table: pd.DataFrame) -> bool:
    return "slot" in table and bool(table["slot"].notna().all())
