"""From a table of detections to the arrays that a method receives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.consistency import places_in
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.frames import frame_times
from ...core.misplaced import warn_of_misplaced_columns
from ...core.sorting import repeated
from ...core.space import Space
from ...models.stating import warn_of_unused_values
from .eddies.detection import KINDS
from .eddies.grids import Grids
from .model import Model

JITTER = 0.12  # of a step, by which a gap on a regular schedule may differ from a whole number of them, as months do
ON_SCHEDULE = 0.8  # the share of the gaps that must be so near to whole steps
LONGEST_GAP = 10_000  # frames; no method bridges as many
PERIOD_OVERHANG = 0.12  # of the period, by which noisy detections may span more than a box that wraps
SPEED_FACTOR = 10  # the default max_speed, over the typical speed
SAMPLED_FRAMES = 50  # for the typical speed
SAMPLED_KINDS = 20  # in each of those


@dataclass(frozen=True)
class Observations:
    """n detections, in the order of `detections.csv`.

    Attributes:
        space: The plane or the globe, which measures distances.
        model: The values of `[model]`, as attributes; `workbench list linking` has them.
        times: (n,) the time of each one's frame. Where a frame's times differ by jitter, that is the last of them.
        positions: (n, 2).
        kind: (n,) an index into `kinds`. Only detections of one kind may be linked.
        kinds: The names of the kinds.
        radius: (n,) NaN where it is not known.
        amplitude: (n,) the same.
        max_speed: The model's, or an estimate.
        step: The usual time between frames.
        eddies: Whether these are ocean eddies at real dates, which run west fast in the tropics.
        grids: The sea surface height, if the dataset has it.
        heights: (n,) their `z`, or None.
        hindsight: The values that are not stated, and so were taken from the whole record. A run that rests on any is
            not online.
    """

    space: Space
    model: Model
    times: Floats
    positions: Floats
    kind: Ints
    kinds: list[str]
    radius: Floats
    amplitude: Floats
    max_speed: float
    step: float
    eddies: bool
    grids: Grids | None
    heights: Floats | None = None
    hindsight: tuple[str, ...] = ()

    def frames(self) -> Ints:
        """(n,) the number of each detection's frame. On a regular schedule, the frames that have none count too."""
        frame, distinct_times = pd.factorize(self.times, sort=True)
        gaps = np.diff(distinct_times) / self.step
        whole_gaps = np.maximum(np.round(gaps), 1)
        on_schedule = np.abs(gaps - whole_gaps) < JITTER
        if on_schedule.sum() < ON_SCHEDULE * len(gaps):
            return frame.astype(np.int64)
        numbers = np.cumsum(np.append(0, np.minimum(whole_gaps, LONGEST_GAP)))
        return np.asarray(numbers.astype(np.int64)[frame])


def observe(dataset: Dataset) -> Observations:
    """Check the detections, and turn them into arrays."""
    table = dataset.tables["detections"]
    space = dataset.space
    times = _frame_times(dataset)
    positions = space.positions(table)
    kind, kind_names = _kinds(dataset)
    radius = _optional_column(table, "radius")
    dataset.reject("detections", "radius", radius < 0, "radius {} is negative")
    heights = _heights(dataset)
    _check_period(dataset, positions)
    _warn_of_repeats(dataset)
    warn_of_misplaced_columns(dataset)
    warn_of_unused_values(dataset)

    distinct_times = np.unique(times)
    gaps = np.diff(distinct_times)
    step = float(np.quantile(gaps, 0.5, method="lower")) if len(gaps) else 1.0
    max_speed = dataset.model.max_speed
    if max_speed is None:
        points = space.cartesian(positions)
        if heights is not None:
            points = np.column_stack([points, heights])
        max_speed = SPEED_FACTOR * _typical_speed(times, points, kind, distinct_times) or 1.0
        if len(gaps):
            dataset.warnings.append(
                f"max_speed is not set, so it is taken as {max_speed:.3g}: ten times the typical speed"
            )

    has_eddy_kinds = all(name.lower() in KINDS for name in kind_names)
    grids = dataset.attachments.get("ssh")
    return Observations(
        space=space,
        model=dataset.model,
        times=times,
        positions=positions,
        kind=kind,
        kinds=kind_names,
        radius=radius,
        amplitude=_optional_column(table, "amplitude"),
        max_speed=max_speed,
        step=step,
        eddies=space.geographic and dataset.clock.dated and has_eddy_kinds,
        grids=grids if isinstance(grids, Grids) else None,
        heights=heights,
        hindsight=("max_speed",) if dataset.model.max_speed is None else (),
    )


def row_times(dataset: Dataset, tracks: pd.DataFrame) -> Floats:
    """The times of a method's rows. One that is a detection, at its frame's time, gets the detection's time back."""
    times = seconds(tracks["time"])
    table = dataset.usable.observed
    stamps = seconds(table["time"])
    if np.array_equal(stamps, dataset.observations.times):
        return times

    keys = list(dataset.space.columns)
    if dataset.observations.heights is not None and "z" in tracks:
        keys.append("z")
    detection = places_in(table.assign(time=dataset.observations.times), tracks, keys)
    return np.where(detection >= 0, stamps[detection], times)


def _frame_times(dataset: Dataset) -> Floats:
    """The time of each detection's frame."""
    stamps = seconds(dataset.tables["detections"]["time"])
    if dataset.model.exact_times:
        return stamps
    times = frame_times(stamps)
    if times is not stamps:
        dataset.warnings.append(
            f"{dataset.where('detections')}: times up to {np.max(times - stamps):.2g} apart are taken as one frame, "
            f"which makes {len(np.unique(times))} frames; if each time is a frame, set exact_times = true"
        )
    return times


def _kinds(dataset: Dataset) -> tuple[Ints, list[str]]:
    """The index of each detection's kind, and the kinds' names."""
    table = dataset.tables["detections"]
    if "kind" not in table:
        return np.zeros(len(table), np.int64), [""]

    kind, distinct = pd.factorize(np.asarray(table["kind"]), sort=True)
    names = distinct.tolist()
    if len(names) > 1 and "" in names:
        dataset.reject("detections", "kind", table["kind"] == "", "kind is empty, but given in other rows")
    if len({name.lower() for name in names}) < len(names):
        raise InputError(f"{dataset.where('detections')}: some kinds differ only in case: {', '.join(names[:8])}")
    return kind.astype(np.int64), names


def _heights(dataset: Dataset) -> Floats | None:
    """The column `z`, if every row has it."""
    heights = _optional_column(dataset.tables["detections"], "z")
    blanks = int(np.isnan(heights).sum())
    if blanks == len(heights):
        return None
    if blanks:
        dataset.unused("detections", "z", f"it is empty in {blanks} rows")
        return None
    return heights


def _optional_column(table: pd.DataFrame, name: str) -> Floats:
    """All NaN if the table lacks it."""
    return table[name].to_numpy(np.float64) if name in table else np.full(len(table), np.nan)


def _check_period(dataset: Dataset, positions: Floats) -> None:
    period = dataset.model.period
    if period is None:
        return
    where = dataset.where("model")
    if dataset.space.geographic:
        raise InputError(f"{where}: period is for x, y; on the globe, longitudes wrap by themselves")
    if not len(positions):
        return
    extent = np.ptp(positions, axis=0)
    if np.any(extent > (1 + PERIOD_OVERHANG) * np.array(period)):
        raise InputError(f"{where}: period is {period}, but the detections span {extent[0]:g} by {extent[1]:g}")


def _warn_of_repeats(dataset: Dataset) -> None:
    table = dataset.tables["detections"]
    keys = [name for name in ("time", *dataset.space.columns, "z", "kind") if name in table]
    repeats = int(repeated(table, keys).sum())
    if repeats:
        dataset.warnings.append(f"{repeats} detections repeat an earlier row's time and position; each is linked apart")


def _typical_speed(times: Floats, points: Floats, kind: Ints, distinct_times: Floats) -> float:
    """The median speed to the nearest detection of the same kind in the next frame, over those that move; or 0."""
    from scipy.spatial import KDTree

    samples = [np.empty(0)]
    stride = 1 + len(distinct_times) // SAMPLED_FRAMES
    for frame in range(0, len(distinct_times) - 1, stride):
        in_this_frame = times == distinct_times[frame]
        in_next_frame = times == distinct_times[frame + 1]
        duration = distinct_times[frame + 1] - distinct_times[frame]
        for index in np.unique(kind[in_this_frame])[:SAMPLED_KINDS]:
            sources = points[in_this_frame & (kind == index)]
            targets = points[in_next_frame & (kind == index)]
            if len(targets):
                distances, _ = KDTree(targets).query(sources)
                samples.append(distances / duration)

    speeds = np.concatenate(samples)
    speeds = speeds[speeds > 0]
    return float(np.median(speeds)) if len(speeds) else 0.0
