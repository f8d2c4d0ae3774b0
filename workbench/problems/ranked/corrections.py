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
    names = dataset.tables["beacons"]["beacon"]
    reject(dataset.where(table), labels, ~labels.isin([*names, ""]), lambda cell: unknown("beacon", cell, names))


def corrected_labels(dataset: Dataset, usable: Bools, active: Bools) -> Ints:
    """The user's label for each row of arrivals. `active` is (rows, beacons)."""
    table = dataset.tables["arrivals"]
    given = dataset.tables.get("corrections")
    labels = np.full(len(table), FREE)
    if given is None:
        return labels
    names = dataset.tables["beacons"]["beacon"].tolist()
    given = given.assign(label=as_listed(given["label"], names))
    check_labels(dataset, "corrections", given["label"])
    given = given[given["arrival"].notna() | (given["label"] != "")]
    slotted = all("slot" in own and own["slot"].notna().all() for own in (table, given))
    keys = ["arrival", "slot"] if slotted else ["arrival"]
    where = dataset.where("corrections")
    rows = places_in(table, given, keys)
    reject(
        where,
        given["arrival"],
        rows < 0,
        f"{dataset.where('arrivals')} has no arrival {{}} at this time, or it is corrected twice",
    )
    beacon = pd.Index(names).get_indexer(pd.Index(given["label"]))  # -1 is CLUTTER
    named = beacon >= 0
    reject(
        where,
        given["arrival"],
        named & ~usable[rows],
        "the arrival {} is a fill value, and cannot be a signal",
    )
    reject(where, given["label"], named & ~active[rows, beacon], "the beacon {} is not in service at this time")
    reject(
        where,
        given["label"],
        named & given.duplicated(["time", "label"]),
        "the beacon {} already has an arrival at this time",
    )
    labels[rows] = beacon
    return labels
