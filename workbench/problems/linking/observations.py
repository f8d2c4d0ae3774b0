"""From a table of detections to the arrays that a method receives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...core.arrays import Floats, Ints
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.errors import InputError
from ...core.sorting import repeated
from ...core.space import Space
from .eddies.detection import KINDS
from .eddies.grids import Grids
from .model import Model

JITTER, ON_SCHEDULE = 0.12, 0.8  # steps, as months differ; and the share of the gaps that must be so near to whole ones
LONGEST_GAP = 10_000  # frames; no method bridges as many


@dataclass(frozen=True)
class Observations:
    """n detections, in the order of `detections.csv`.

    Attributes:
        space: The plane or the globe, which measures distances.
        model: The values of `[model]`, as attributes; `workbench list linking` has them.
        times: (n,) a frame is all the detections of one time.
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

    def frames(self) -> Ints:
        """(n,) the number of each detection's frame. On a regular schedule, the frames that have none count too."""
        frame, instants = pd.factorize(self.times, sort=True)
        steps = np.diff(instants) / self.step
        whole = np.maximum(np.round(steps), 1)
        regular = np.sum(np.abs(steps - whole) < JITTER) >= ON_SCHEDULE * len(steps)
        numbers = np.cumsum(np.append(0, np.minimum(whole, LONGEST_GAP) if regular else np.ones(len(steps))))
        return np.asarray(numbers.astype(np.int64)[frame])


def observe(dataset: Dataset) -> Observations:
    table = dataset.tables["detections"]
    space = dataset.space
    grids = dataset.attachments.get("ssh")
    times = seconds(table["time"])
    positions = space.positions(table)
    kind, names = (
        pd.factorize(np.asarray(table["kind"]), sort=True) if "kind" in table else (np.zeros(len(table)), [""])
    )
    kinds = pd.Index(names, dtype=object)
    if len(kinds) > 1 and "" in kinds:
        dataset.reject("detections", "kind", table["kind"] == "", "kind is empty, but given in other rows")
    if len(set(kinds.str.lower())) < len(kinds):
        raise InputError(f"{dataset.where('detections')}: some kinds differ only in case: {', '.join(kinds[:8])}")
    radius, amplitude = (
        table[name].to_numpy(np.float64) if name in table else np.full(len(table), np.nan)
        for name in ("radius", "amplitude")
    )
    dataset.reject("detections", "radius", radius < 0, "radius {} is negative")
    heights = None
    if "z" in table and (empty := int(table["z"].isna().sum())) < len(table):
        heights = None if empty else table["z"].to_numpy(np.float64)
        if empty:
            dataset.warnings.append(f"{dataset.where('detections')}: z is not used, since it is empty in {empty} rows")
    _check_period(dataset, positions)
    keys = [name for name in ("time", *space.columns, "z", "kind") if name in table]
    if repeats := int(repeated(table, keys).sum()):
        dataset.warnings.append(f"{repeats} detections repeat an earlier row's time and position; each is linked apart")
    frames = np.unique(times)
    step = float(np.quantile(np.diff(frames), 0.5, method="lower")) if len(frames) > 1 else 1.0
    max_speed = dataset.model.max_speed
    if max_speed is None:
        max_speed = 10 * _typical_speed(space, times, positions, heights, kind, frames) or 1.0
        if len(frames) > 1:
            dataset.warnings.append(
                f"max_speed is not set, so it is taken as {max_speed:.3g}: ten times the typical speed"
            )
    eddies = space.geographic and dataset.clock.dated and set(kinds.str.lower()) <= set(KINDS)
    return Observations(
        space,
        dataset.model,
        times,
        positions,
        kind.astype(np.int64),
        kinds.tolist(),
        radius,
        amplitude,
        max_speed,
        step,
        eddies,
        grids if isinstance(grids, Grids) else None,
        heights,
    )


def _check_period(dataset: Dataset, positions: Floats) -> None:
    if (period := dataset.model.period) is None:
        return
    if dataset.space.geographic:
        raise InputError(f"{dataset.where('model')}: period is for x, y; on the globe, longitudes wrap by themselves")
    if len(positions) and np.any((extent := np.ptp(positions, axis=0)) > (1 + JITTER) * np.array(period)):
        raise InputError(
            f"{dataset.where('model')}: period is {period}, but the detections span {extent[0]:g} by {extent[1]:g}"
        )


def _typical_speed(
    space: Space, times: Floats, positions: Floats, heights: Floats | None, kind: np.ndarray, frames: Floats
) -> float:
    """The median speed to the nearest detection of the next frame, over up to fifty pairs of frames."""
    from scipy.spatial import KDTree

    def points(rows: np.ndarray) -> Floats:
        return np.column_stack([space.cartesian(positions[rows]), *([] if heights is None else [heights[rows]])])

    speeds = [np.empty(0)]
    for n in range(0, len(frames) - 1, 1 + len(frames) // 50):
        for own in np.unique(kind[times == frames[n]])[:20]:
            here, there = (points((times == frames[k]) & (kind == own)) for k in (n, n + 1))
            if len(there):
                speeds.append(KDTree(there).query(here)[0] / (frames[n + 1] - frames[n]))
    moving = np.concatenate(speeds)
    return float(np.median(moving[moving > 0])) if np.any(moving > 0) else 0.0
