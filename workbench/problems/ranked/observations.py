"""From the tables of a ranked dataset to the arrays that a method receives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core import sorting
from ...core.arrays import Bools, Floats, Ints
from ...core.clock import seconds, with_skipped_times
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit
from ...core.space import Space
from ...toolkit.association import Scan
from .corrections import FREE, check_labels, corrected_labels
from .model import SEA_SOUND_SPEED, Model, complete, extent

DAY = 86400.0
LEAST_CLUTTER = 1e-5  # a model with none keeps this much in a cycle, so that a filter recovers from a stray arrival


@dataclass(frozen=True)
class Observations:
    """A recording of n cycles, with up to r arrivals each, from s beacons.

    Attributes:
        space: The plane or the globe, which measures distances.
        model: The values of `[model]`, as attributes; `workbench list ranked` has them.
        times: (n,) ascending. Cycles that a regular schedule skips are included, with no arrivals.
        arrivals: (n, r) ascending within a cycle, padded with NaN. Fill values are left out.
        counts: (n,) the number of arrivals. A cycle with none says nothing about the position.
        slots: (n, r) each arrival's place in the receiver's ranking, from 0; all 0 if the table has no slots.
        rows: (n, r) each arrival's row in `arrivals.csv`, from 0, padded with -1.
        row_count: The rows of `arrivals.csv`, fill values included.
        corrections: (n, r) the user's labels: a beacon's index, CLUTTER or FREE.
        names: (s,) the beacons' names.
        beacons: (s, 2) their positions.
        transmit: (s,) their listed transmit times within a cycle.
        offset: (s,) their listed clock offsets.
        active: (n, s) whether a beacon is in service.
        fix_times: (f,) ascending.
        fixes: (f, 2) known positions of the receiver.
        dated: Whether times are seconds since 1970.
        heights: (s,) the beacons' `z`, up. None if neither they nor any fix has one.
        receiver_heights: (n,) the receiver's: linear between the fixes that have a `z`, and 0 if none has. None if
            `heights` is.
    """

    space: Space
    model: Model
    times: Floats
    arrivals: Floats
    counts: Ints
    slots: Ints
    rows: Ints
    row_count: int
    corrections: Ints
    names: list[str]
    beacons: Floats
    transmit: Floats
    offset: Floats
    active: Bools
    fix_times: Floats
    fixes: Floats
    dated: bool
    heights: Floats | None = None
    receiver_heights: Floats | None = None

    @property
    def rises(self) -> Floats:
        """(n, s) how far each beacon is above the receiver; 0 without heights. A range is `hypot(distance, rise)`."""
        if self.heights is None or self.receiver_heights is None:
            return np.zeros(self.active.shape)
        return self.heights - self.receiver_heights[:, None]

    @property
    def cutoffs(self) -> Floats:
        """(n,) the time after which a signal would not have been stored: T_r, or else the window's end."""
        full = (self.counts == self.model.keep) & (self.model.ranking == "earliest")
        return np.where(full, self.arrivals[:, -1], self.model.window[1])

    @property
    def scans(self) -> list[Scan]:
        """(n,) each cycle's arrivals with their model, as `toolkit.association.matching_odds` takes them."""
        model = self.model
        clutter = max(model.clutter_rate, LEAST_CLUTTER) / (model.window[1] - model.window[0])
        cycles = zip(self.arrivals, self.counts, self.cutoffs, strict=True)
        return [Scan(own[:count], model.sigma, model.p_detect, clutter, cutoff) for own, count, cutoff in cycles]

    @property
    def step(self) -> float:
        """The usual time between cycles."""
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 1.0

    def by_row(self, values: np.ndarray, fill: object) -> np.ndarray:
        """Values of the arrivals, in the order of `arrivals.csv`.

        Args:
            values: (n, r) one for each of `arrivals`.
            fill: What the table's rows of fill values get.
        """
        column = np.full(self.row_count, fill, values.dtype)
        column[self.rows[self.rows >= 0]] = values[self.rows >= 0]
        return column


def observe(dataset: Dataset) -> Observations:
    table, beacons, fixes = (dataset.tables[name] for name in ("arrivals", "beacons", "fixes"))
    _check_beacons_and_fixes(dataset)
    usable = _usable(dataset)
    model = complete(dataset, usable)
    when = seconds(table["time"])
    values = table["arrival"].to_numpy(np.float64)
    times = with_skipped_times(np.unique(when))

    cycle = np.searchsorted(times, when[usable])
    among = sorting.order_within(cycle, values[usable, None])
    order = np.flatnonzero(usable)[among]
    cycle = cycle[among]
    place = np.arange(len(order)) - np.searchsorted(cycle, cycle)
    excess = np.bincount(order[place >= model.keep], minlength=len(table)) > 0
    dataset.reject("arrivals", "time", excess, f"the cycle at {{}} has more arrivals than keep = {model.keep}")
    sizes = len(times) * len(beacons) * (int(place.max(initial=0)) + 1)
    check_limit(f"{dataset.where('arrivals')}: cycles times beacons times arrivals in a cycle", sizes, 5e7)
    rows = np.full((len(times), place.max(initial=0) + 1), -1)
    rows[cycle, place] = order

    active = _active(dataset, times)
    slots = (
        table["slot"].rank(method="dense").fillna(1).to_numpy(np.int64) - 1
        if "slot" in table
        else np.zeros(len(table), np.int64)
    )
    by_time = np.argsort(seconds(fixes["time"]))
    _doubt_distant_fixes(dataset, times)
    heights, receiver_heights = _heights(dataset, times)
    return Observations(
        space=dataset.space,
        model=model,
        times=times,
        arrivals=np.append(values, np.nan)[rows],
        counts=np.bincount(cycle, minlength=len(times)),
        slots=np.minimum(np.append(slots, 0)[rows], rows.shape[1] - 1),
        rows=rows,
        row_count=len(table),
        corrections=np.append(corrected_labels(dataset, usable, active[np.searchsorted(times, when)]), FREE)[rows],
        names=beacons["beacon"].tolist(),
        beacons=dataset.space.positions(beacons),
        transmit=_or_zero(beacons, "transmit"),
        offset=_or_zero(beacons, "offset"),
        active=active,
        fix_times=seconds(fixes["time"])[by_time],
        fixes=dataset.space.positions(fixes)[by_time],
        dated=dataset.clock.dated,
        heights=heights,
        receiver_heights=receiver_heights,
    )


def _heights(dataset: Dataset, times: Floats) -> tuple[Floats, Floats] | tuple[None, None]:
    """The beacons' and the receiver's. A table without `z` is at 0, so the other's counts from it."""
    beacons = dataset.tables["beacons"]
    fixes = dataset.tables["fixes"].sort_values("time")
    known = fixes[fixes["z"].notna()] if "z" in fixes else fixes[:0]
    if known.empty and not ("z" in beacons and beacons["z"].notna().any()):
        return None, None
    own = np.interp(times, seconds(known["time"]), _or_zero(known, "z")) if len(known) else np.zeros(len(times))
    return _or_zero(beacons, "z"), own


def _check_beacons_and_fixes(dataset: Dataset) -> None:
    beacons = dataset.tables["beacons"]
    fixes = dataset.tables["fixes"]
    if beacons.empty:
        raise InputError(f"{dataset.where('beacons')}: it lists no beacon")
    if fixes.empty:
        raise InputError(f"{dataset.where('fixes')}: it needs at least one known position, such as the launch")
    dataset.reject("beacons", "beacon", beacons["beacon"].duplicated(), "the beacon {} is listed twice")
    dataset.reject("fixes", "time", fixes["time"].duplicated(), "there is a second fix at {}")
    if "transmit" in beacons and beacons["transmit"].notna().any():
        empty = beacons["transmit"].isna()
        dataset.reject("beacons", "beacon", empty, "transmit is empty for {}, but given for others")
    if "z" in beacons and 0 < (empty := beacons["z"].isna()).sum() < len(beacons):
        names = ", ".join(beacons.loc[empty, "beacon"])
        dataset.warnings.append(f"{dataset.where('beacons')}: z is empty for {names}, and is taken as 0 there")
    if dataset.labels is not None:
        check_labels(dataset, "labels", dataset.labels["label"])


def _doubt_distant_fixes(dataset: Dataset, times: Floats) -> None:
    when = seconds(dataset.tables["fixes"]["time"])
    if len(times) > 10 and (far := np.abs(when - np.clip(when, times[0], times[-1])) > 2 * np.ptp(times)).any():
        place = f"{dataset.where('fixes')}, row {dataset.tables['fixes'].index[far][0]}"
        dataset.warnings.append(f"{place}: this fix is long before or after all the arrivals; check its time")


def _usable(dataset: Dataset) -> Bools:
    """Rows that hold an arrival. An empty slot is blank, outside the window, or one value written again and again."""
    table = dataset.tables["arrivals"]
    window = dataset.model.window
    values = table["arrival"].to_numpy(np.float64)
    repeats = np.ones(len(table))
    if sorting.repeated(table, ["time", "arrival"])[~np.isnan(values)].any():
        repeats = table.groupby(["time", "arrival"])["arrival"].transform("size").to_numpy(np.float64)
    repeated = (repeats >= 2) & np.isin(values, values[repeats >= 3])
    outside = (values < window[0]) | (values > window[1]) if window else _absurd(dataset, values)
    usable: Bools = ~(np.isnan(values) | repeated | outside)
    if outside.any() and not usable.any():
        dataset.reject(
            "arrivals",
            "arrival",
            outside,
            f"arrival {{}} is outside the window {list(window)}, as all are; are their units the same?",
        )
    if len(rows := np.flatnonzero(repeated | outside)):
        first = f"{values[rows[0]]:g} in row {table.index[rows[0]]}"
        dataset.warnings.append(
            f"{len(rows)} arrivals are outside the window or repeated within a cycle, "
            f"and count as fill values (first: {first})"
        )
    if np.sum(repeats[usable] == 2) > usable.sum() / 2:
        dataset.warnings.append("most arrivals are listed twice; were the same rows pasted again?")
    return usable


def _absurd(dataset: Dataset, arrivals: Floats) -> Bools:
    """Arrivals that no window could hold: twenty times as late as both the usual one and a signal from the far side."""
    beacons = dataset.tables["beacons"]
    sent = np.abs(_or_zero(beacons, "transmit") + _or_zero(beacons, "offset")).max()
    height = np.ptp(np.concatenate([_or_zero(dataset.tables[name], "z") for name in ("beacons", "fixes")]))
    travel = np.hypot(extent(dataset), height) / (dataset.model.signal_speed or SEA_SOUND_SPEED)
    given = np.abs(arrivals[~np.isnan(arrivals)])
    usual = np.median(given) if len(given) else 0.0
    return np.asarray(np.abs(arrivals) > 20 * max(usual, sent + travel))


def _active(dataset: Dataset, times: Floats) -> Bools:
    beacons = dataset.tables["beacons"]
    since, until = (
        seconds(beacons[name]) if name in beacons else np.full(len(beacons), np.nan) for name in ("since", "until")
    )
    if dataset.clock.dated:
        until = np.where(until % DAY == 0, until + DAY - 1e-3, until)  # a last day counts to its end
    dataset.reject("beacons", "beacon", until < since, "until is before since for the beacon {}")
    return ~(times[:, None] < since) & ~(times[:, None] > until)


def _or_zero(table: pd.DataFrame, column: str) -> Floats:
    return table[column].fillna(0).to_numpy(np.float64) if column in table else np.zeros(len(table))
