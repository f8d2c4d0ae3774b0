"""A bridge to Stone Soup, for the multitarget problem. It needs the extra `stonesoup`.

States are as Stone Soup usually has them: x, vx, y, vy, and in three dimensions z, vz. A second is our unit of time.
"""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from .core import registry
from .core.dataset import Dataset
from .core.errors import InputError
from .core.estimate import Estimate
from .files.loading import load
from .problems.multitarget import Observations

__all__ = ["detector", "method"]

Builder = TypeVar("Builder", bound=Callable[..., Any])
EPOCH = datetime(1970, 1, 1)


def detector(source: Observations | Dataset | str | Path) -> Any:
    """A `DetectionReader` that gives each scan's time and detections. Each has its own linear measurement model.

    A detection's metadata hold its `index` in the observations, and its `sensor`.

    Args:
        source: A multitarget dataset, its folder or its observations. The sensors' noise must be stated.
    """
    source = load(source) if isinstance(source, str | Path) else source
    data = source.observations if isinstance(source, Dataset) else source
    if not isinstance(data, Observations):
        raise InputError("Stone Soup's detector takes a dataset of the problem multitarget")
    if np.isnan(noise := data.noise()).any():
        raise InputError("Stone Soup needs the noise: give sigma under [model], and for bearings sigma_bearing")
    detection = _soup("types.detection").Detection
    linear = _soup("models.measurement.linear").LinearGaussian
    d = data.dimensions
    scans = data.scans
    distinct, which = np.unique(noise.reshape(len(noise), d * d), axis=0, return_inverse=True)
    models = [linear(ndim_state=2 * d, mapping=range(0, 2 * d, 2), noise_covar=own.reshape(d, d)) for own in distinct]

    def detections_gen(_: Any) -> Iterator[tuple[datetime, set[Any]]]:
        for scan in np.flatnonzero(scans.sensor >= 0):
            time = EPOCH + timedelta(seconds=scans.times[scan])
            name = data.sensors.names[scans.sensor[scan]]
            own = range(scans.starts[scan], scans.starts[scan + 1])
            yield time, {detection(data.points[n], time, models[which[n]], {"index": n, "sensor": name}) for n in own}

    marked = _soup("buffered_generator").BufferedGenerator.generator_method(detections_gen)
    return type("Detector", (_soup("reader").DetectionReader,), {"detections_gen": marked})()


def method(name: str, *, online: bool = True) -> Callable[[Builder], Builder]:
    """Register `function(data, detector, *, options...)`, which builds a Stone Soup tracker, as a method.

    Args:
        name: What commands call it.
        online: Whether the estimate is each track's newest state at each scan. If not, it is every track's whole
            history at the end, with what it had before it was confirmed, and without the predictions at its end.
    """

    def register(build: Builder) -> Builder:
        @wraps(build)
        def run(data: Observations, rng: Generator, **options: Any) -> Estimate:
            state = np.random.get_state()  # noqa: NPY002 (Stone Soup draws from the global generator)
            np.random.seed(rng.integers(2**32))  # noqa: NPY002
            try:
                return _estimate(data, build(data, detector(data), **options), online)
            finally:
                np.random.set_state(state)  # noqa: NPY002

        registry.method(name, problem="multitarget", online=online)(run)
        return build

    return register


def _soup(module: str) -> Any:
    try:
        return import_module(f"stonesoup.{module}")
    except ModuleNotFoundError:
        raise InputError("Stone Soup is not installed: pip install 'tracking-workbench[stonesoup]'") from None


def _estimate(data: Observations, tracker: Any, online: bool) -> Estimate:
    d = data.dimensions
    scans = np.unique(data.scans.times)
    update = _soup("types.update").Update
    instants = {EPOCH + timedelta(seconds=time): time for time in scans}
    reported: dict[Any, dict[datetime, Any]] = {}
    for time, tracks in tracker:
        for track in tracks:
            own = reported.setdefault(track, {})
            if track.timestamp == time:
                own[time] = track.state
    for track in () if online else reported:
        last = max((n for n, state in enumerate(track) if isinstance(state, update)), default=len(track))
        reported[track] = {state.timestamp: state for state in track.states[: last + 1] if state.timestamp in instants}
    # Its sets have no order, so ours is that of where the tracks start.
    histories = sorted(filter(None, reported.values()), key=lambda own: own[min(own)].mean.ravel().tolist())
    rows = [(n, instants[time], state) for n, own in enumerate(histories) for time, state in own.items()]
    labels = np.full(len(data.points), -1)
    axes = np.arange(0, 2 * d, 2)
    for n, _, state in rows:
        if seen := getattr(getattr(state, "hypothesis", None), "measurement", None):  # a mixture has no one detection
            labels[seen.metadata["index"]] = n
    return data.estimate(
        [row[0] for row in rows],
        [row[1] for row in rows],
        [np.ravel(row[2].mean)[axes] for row in rows],
        [np.asarray(row[2].covar)[np.ix_(axes, axes)] for row in rows],
        labels=labels if (labels >= 0).any() else None,
    )
