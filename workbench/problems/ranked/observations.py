"""From the tables of a ranked dataset to the arrays that a method receives."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core import sorting
from ...core.arrays import Bools, Floats, Ints
from ...core.cadence import Cadence
from ...core.clock import Clock, seconds, with_skipped_times
from ...core.dataset import Dataset
from ...core.errors import InputError, check_limit
from ...core.misplaced import warn_of_misplaced_columns
from ...core.space import Space
from ...models import Motion
from ...models.stating import stated_motion
from ...toolkit.association import Scan
from .corrections import FREE, check_labels, corrected_labels
from .fill_values import column_or_zero, is_known_late, usable_rows
from .model import Model, complete, fitted_values

DAY = 86400.0  # seconds
MOST_PAIRINGS = 5e7  # of an arrival with a beacon, over all cycles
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
        motion: The one that `[model]` states, for x and y in the plane or metres on the globe; or None.
        recorded: (n,) whether a cycle has rows, and so is not one that was skipped. None if all have.
        service: When each beacon's service begins and ends, or None if all are always in service.
        height_profile: The times and the `z` between which `receiver_heights` run. None if `heights` is.
        usual_step: `step`, if it is stated, or known from earlier cycles than these.
        hindsight: What a filter would take from later in the record, such as a `window` that is not stated. A run that
            rests on any is not online.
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
    motion: Motion | None = None
    recorded: Bools | None = None
    service: "Service | None" = None
    height_profile: tuple[Floats, Floats] | None = None
    usual_step: float | None = None
    hindsight: tuple[str, ...] = ()

    @property
    def rises(self) -> Floats:
        """(n, s) how far each beacon is above the receiver; 0 without heights. A range is `hypot(distance, rise)`."""
        if self.heights is None or self.receiver_heights is None:
            return np.zeros(self.active.shape)
        return self.heights - self.receiver_heights[:, None]

    @property
    def cutoffs(self) -> Floats:
        """(n,) the time after which a signal would not have been stored.

        That is the last arrival, T_r, if the cycle is full and the earliest are stored, and otherwise the window's end.
        """
        window_end = self.model.window[1]
        if self.model.ranking != "earliest":
            return np.full(len(self.times), window_end)
        is_full = self.counts == self.model.keep
        return np.where(is_full, self.arrivals[:, -1], window_end)

    @property
    def scans(self) -> list[Scan]:
        """(n,) each cycle's arrivals with their model, as `toolkit.association.matching_odds` takes them."""
        model = self.model
        window_length = model.window[1] - model.window[0]
        clutter_density = max(model.clutter_rate, LEAST_CLUTTER) / window_length
        return [
            Scan(arrivals[:count], model.sigma, model.p_detect, clutter_density, cutoff)
            for arrivals, count, cutoff in zip(self.arrivals, self.counts, self.cutoffs, strict=True)
        ]

    @property
    def step(self) -> float:
        """The usual time between cycles."""
        return self.usual_step or _usual_step(self.times)

    def by_time(self) -> Iterator[tuple[float, "Observations"]]:
        """Each cycle's time and its observations alone, as a live tracker would get them.

        They have the fixes since the cycle before, and no corrections. Their `step`, and the cycles that count as
        skipped, are judged by the earlier cycles only.
        """
        cycles = np.arange(len(self.times)) if self.recorded is None else np.flatnonzero(self.recorded)
        cadence = Cadence(self.usual_step)
        fixes_given = 0
        for time, number in cadence.steps(self.times[cycles].tolist()):
            if number is None:
                yield time, self.of_cycle(time, cadence.step)
                continue
            stored = np.s_[cycles[number], : self.counts[cycles[number]]]
            new_fixes = slice(fixes_given, int(self.fix_times.searchsorted(time, "right")))
            fixes_given = new_fixes.stop
            heard = Heard(self.arrivals[stored], self.slots[stored], self.rows[stored], self.row_count)
            yield time, self.of_cycle(time, cadence.step, heard, (self.fix_times[new_fixes], self.fixes[new_fixes]))

    def of_cycle(
        self, time: float, step: float | None, heard: "Heard | None" = None, fixes: tuple[Floats, Floats] | None = None
    ) -> "Observations":
        """The observations of one cycle, with the same model and beacons.

        Args:
            time: The cycle's.
            step: The usual time between the cycles so far. If there is none yet, the time since the first fix serves.
            heard: Its arrivals, if any.
            fixes: The times and the positions of any that come with it.
        """
        times = np.array([time])
        fix_times, positions = fixes or (self.fix_times[:0], self.fixes[:0])
        count = 0 if heard is None else len(heard.arrivals)
        if heard is None or not count:
            heard = Heard(np.array([np.nan]), np.zeros(1, np.int64), np.array([-1]), heard.row_count if heard else 0)
        receiver_heights = None
        if self.height_profile is not None:
            receiver_heights = np.interp(times, *self.height_profile)
        return replace(
            self,
            times=times,
            arrivals=heard.arrivals[None],
            counts=np.array([count]),
            slots=heard.slots[None],
            rows=heard.rows[None],
            row_count=heard.row_count,
            corrections=np.full((1, len(heard.arrivals)), FREE),
            active=np.ones((1, len(self.names)), bool) if self.service is None else self.service.include(times),
            fix_times=fix_times,
            fixes=positions,
            receiver_heights=receiver_heights,
            recorded=None,
            usual_step=step or abs(time - float(self.fix_times[0])),
        )

    def by_row(self, values: np.ndarray, fill: object) -> np.ndarray:
        """Values of the arrivals, in the order of `arrivals.csv`.

        Args:
            values: (n, r) one for each of `arrivals`.
            fill: What the table's rows of fill values get.
        """
        is_arrival = self.rows >= 0
        column = np.full(self.row_count, fill, values.dtype)
        column[self.rows[is_arrival]] = values[is_arrival]
        return column


class Heard(NamedTuple):
    """One cycle's part of the fields of `Observations` that have these names, with no padding."""

    arrivals: Floats
    slots: Ints
    rows: Ints
    row_count: int


def observe(dataset: Dataset) -> Observations:
    """Check the tables against each other, complete the model, and lay the arrivals out by cycle."""
    table = dataset.tables["arrivals"]
    beacons = dataset.tables["beacons"]
    fixes = dataset.tables["fixes"]
    _check_beacons_and_fixes(dataset)
    warn_of_misplaced_columns(dataset)
    usable = usable_rows(dataset)
    model = complete(dataset, usable)

    row_times = seconds(table["time"])
    row_arrivals = table["arrival"].to_numpy(np.float64)
    times = with_skipped_times(np.unique(row_times))
    row_cycles = np.searchsorted(times, row_times)
    rows = _rows_by_cycle(dataset, usable, row_cycles, len(times), model.keep)
    slots = _by_cycle(_slots(table), rows, fill=0)

    service = service_times(beacons, dataset.clock)
    dataset.reject("beacons", "beacon", service.until < service.since, "until is before since for the beacon {}")
    active = service.include(times)
    _warn_of_distant_fixes(dataset, times)
    corrections = corrected_labels(dataset, usable, active[row_cycles])
    fix_times = seconds(fixes["time"])
    fix_order = np.argsort(fix_times)
    has_heights = _has_any(beacons, "z") or _has_any(fixes, "z")
    step = dataset.model.step or _usual_step(times)
    data = Observations(
        space=dataset.space,
        model=model,
        times=times,
        arrivals=_by_cycle(row_arrivals, rows, fill=np.nan),
        counts=np.bincount(row_cycles[usable], minlength=len(times)),
        slots=np.minimum(slots, rows.shape[1] - 1),
        rows=rows,
        row_count=len(table),
        corrections=_by_cycle(corrections, rows, fill=FREE),
        names=beacons["beacon"].tolist(),
        beacons=dataset.space.positions(beacons),
        transmit=column_or_zero(beacons, "transmit"),
        offset=column_or_zero(beacons, "offset"),
        active=active,
        fix_times=fix_times[fix_order],
        fixes=dataset.space.positions(fixes)[fix_order],
        dated=dataset.clock.dated,
        heights=column_or_zero(beacons, "z") if has_heights else None,
        receiver_heights=heights_between_fixes(fixes, times) if has_heights else None,
        motion=stated_motion(dataset, model.target_speed, step),
        recorded=np.isin(times, row_times),
        service=None if np.isnan(service).all() else service,
        height_profile=_height_profile(fixes) if has_heights else None,
        usual_step=dataset.model.step,
    )
    return replace(data, hindsight=_hindsight(dataset, data, usable))


def _hindsight(dataset: Dataset, data: Observations, usable: Bools) -> tuple[str, ...]:
    names = fitted_values(dataset, data.model)
    if data.motion is not None and dataset.model.step is None and _refers_to_step(data.motion, dataset):
        names.append("step")
    if is_known_late(dataset, usable):
        names.append("the fill value")
    if len(data.times) and data.fix_times[0] > data.times[0]:
        names.append("the first position")
    if data.height_profile is not None and _needs_later_heights(data.height_profile, data.times):
        names.append("the receiver's z")
    return tuple(names)


def _refers_to_step(motion: Motion, dataset: Dataset) -> bool:
    """A mixture's `p_stay` does, and so does the first spread of any further entry that has none stated."""
    further = set(motion.state) - {"x", "y", "vx", "vy"}
    return len(motion.modes) > 1 or any(getattr(dataset.model, f"target_{name}", None) is None for name in further)


def _needs_later_heights(profile: tuple[Floats, Floats], times: Floats) -> bool:
    """Whether the receiver's height at any of the times is other than that of its last fix, or than 0 before any."""
    fix_times, heights = profile
    latest = np.append(0.0, heights)[np.searchsorted(fix_times, times, "right")]
    return not np.array_equal(latest, np.interp(times, fix_times, heights))


def _usual_step(times: Floats) -> float:
    return float(np.median(np.diff(times))) if len(times) > 1 else 1.0


def _check_beacons_and_fixes(dataset: Dataset) -> None:
    beacons = dataset.tables["beacons"]
    fixes = dataset.tables["fixes"]
    if beacons.empty:
        raise InputError(f"{dataset.where('beacons')}: it lists no beacon")
    if fixes.empty:
        raise InputError(f"{dataset.where('fixes')}: it needs at least one known position, such as the launch")
    dataset.reject("beacons", "beacon", beacons["beacon"].duplicated(), "the beacon {} is listed twice")
    dataset.reject("fixes", "time", fixes["time"].duplicated(), "there is a second fix at {}")

    if _has_any(beacons, "transmit"):
        blank = beacons["transmit"].isna()
        dataset.reject("beacons", "beacon", blank, "transmit is empty for {}, but given for others")
    if _has_any(beacons, "z") and beacons["z"].isna().any():
        names = ", ".join(beacons.loc[beacons["z"].isna(), "beacon"])
        dataset.warnings.append(f"{dataset.where('beacons')}: z is empty for {names}, and is taken as 0 there")
    if dataset.labels is not None:
        check_labels(dataset, "labels", dataset.labels["label"])


def _rows_by_cycle(dataset: Dataset, usable: Bools, row_cycles: Ints, cycle_count: int, keep: int) -> Ints:
    """`Observations.rows`: the usable rows of each cycle, in order of arrival, padded with -1."""
    arrivals = dataset.tables["arrivals"]["arrival"].to_numpy(np.float64)
    order = sorting.order_within(row_cycles[usable], arrivals[usable, None])
    sorted_rows = np.flatnonzero(usable)[order]
    cycle = row_cycles[sorted_rows]
    cycle_starts = np.searchsorted(cycle, cycle)
    place = np.arange(len(cycle)) - cycle_starts

    is_excess = np.zeros(len(usable), bool)
    is_excess[sorted_rows[place >= keep]] = True
    dataset.reject("arrivals", "time", is_excess, f"the cycle at {{}} has more arrivals than keep = {keep}")
    width = int(place.max(initial=0)) + 1
    pairings = cycle_count * len(dataset.tables["beacons"]) * width
    check_limit(f"{dataset.where('arrivals')}: cycles times beacons times arrivals in a cycle", pairings, MOST_PAIRINGS)

    rows = np.full((cycle_count, width), -1)
    rows[cycle, place] = sorted_rows
    return rows


def _by_cycle(values: np.ndarray, rows: Ints, fill: float) -> np.ndarray:
    """The inverse of `Observations.by_row`. The padding's index of -1 takes `fill`, which is put last."""
    return np.asarray(np.append(values, fill)[rows])


def _slots(table: pd.DataFrame) -> Ints:
    """Each row's place in the receiver's ranking, from 0, however the table numbers its slots."""
    if "slot" not in table:
        return np.zeros(len(table), np.int64)
    ranks = table["slot"].rank(method="dense").fillna(1)
    return np.asarray(ranks - 1, np.int64)


class Service(NamedTuple):
    """When (s,) each beacon's service begins and ends. A blank is NaN, which excludes no time."""

    since: Floats
    until: Floats

    def include(self, times: Floats) -> Bools:
        """(cycles, beacons) whether each is in service at each time."""
        too_early = times[:, None] < self.since
        too_late = times[:, None] > self.until
        return ~(too_early | too_late)


def service_times(beacons: pd.DataFrame, clock: Clock) -> Service:
    """The columns `since` and `until` as floats."""
    blanks = np.full(len(beacons), np.nan)
    since = seconds(beacons["since"]) if "since" in beacons else blanks
    until = seconds(beacons["until"]) if "until" in beacons else blanks
    if clock.dated:
        until = np.where(until % DAY == 0, until + DAY - 1e-3, until)  # a last day counts to its end
    return Service(since, until)


def _warn_of_distant_fixes(dataset: Dataset, times: Floats) -> None:
    """A fix that is over twice the record's length away from it more likely has a mistyped time."""
    if len(times) <= 10:
        return
    fixes = dataset.tables["fixes"]
    fix_times = seconds(fixes["time"])
    gaps = np.abs(fix_times - np.clip(fix_times, times[0], times[-1]))
    distant = gaps > 2 * np.ptp(times)
    if distant.any():
        where = f"{dataset.where('fixes')}, row {fixes.index[distant][0]}"
        dataset.warnings.append(f"{where}: this fix is long before or after all the arrivals; check its time")


def heights_between_fixes(fixes: pd.DataFrame, times: Floats) -> Floats:
    """Linear between the fixes that have a `z`. If none has, the receiver is at 0, and the beacons count from it."""
    return np.asarray(np.interp(times, *_height_profile(fixes)))


def _height_profile(fixes: pd.DataFrame) -> tuple[Floats, Floats]:
    if not _has_any(fixes, "z"):
        return np.zeros(1), np.zeros(1)
    known = fixes[fixes["z"].notna()].sort_values("time")
    return seconds(known["time"]), known["z"].to_numpy(np.float64)


def _has_any(table: pd.DataFrame, column: str) -> bool:
    return column in table and bool(table[column].notna().any())
