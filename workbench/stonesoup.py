"""A bridge to Stone Soup, for the multitarget problem. It needs the extra `stonesoup`.

States are as Stone Soup usually has them: x, vx, y, vy, and in three dimensions z, vz. A second is our unit of time.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from .core import registry
from .core.arrays import Floats
from .core.dataset import Dataset
from .core.errors import InputError
from .core.estimate import Estimate
from .files.loading import load
from .problems.multitarget import Observations

__all__ = ["detector", "method"]

Builder = TypeVar("Builder", bound=Callable[..., Any])
History = dict[datetime, Any]  # a track's state at each time
EPOCH = datetime(1970, 1, 1)


def detector(source: Observations | Dataset | str | Path) -> Any:
    """A `DetectionReader` that gives each scan's time and detections. Each has its own linear measurement model.

    A detection's metadata hold its `index` in the observations, and its `sensor`.

    Args:
        source: A multitarget dataset, its folder or its observations. The sensors' noise must be stated.
    """
    if isinstance(source, str | Path):
        source = load(source)
    data = source.observations if isinstance(source, Dataset) else source
    if not isinstance(data, Observations):
        raise InputError("Stone Soup's detector takes a dataset of the problem multitarget")
    noise = data.noise()
    if np.isnan(noise).any():
        raise InputError("Stone Soup needs the noise: give sigma under [model], and for bearings sigma_bearing")

    detection_class = _soup("types.detection").Detection
    models = _measurement_models(noise, data.dimensions)
    scans = data.scans

    def detections_gen(_reader: Any) -> Iterator[tuple[datetime, set[Any]]]:
        for scan in np.flatnonzero(scans.sensor >= 0):
            time = _timestamp(scans.times[scan])
            sensor = data.sensors.names[scans.sensor[scan]]
            detections = set()
            for row in range(scans.starts[scan], scans.starts[scan + 1]):
                metadata = {"index": row, "sensor": sensor}
                detections.add(detection_class(data.points[row], time, models[row], metadata))
            yield time, detections

    # The class is made here because its base can only be imported once Stone Soup is known to be installed.
    base = _soup("reader").DetectionReader
    generator_method = _soup("buffered_generator").BufferedGenerator.generator_method
    reader_class = type("Detector", (base,), {"detections_gen": generator_method(detections_gen)})
    return reader_class()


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
            with _global_generator_seeded(rng):
                tracker = build(data, detector(data), **options)
                histories = _run_tracker(tracker, data, online=online)
                return _estimate(data, histories)

        registry.method(name, problem="multitarget", online=online)(run)
        return build

    return register


def _soup(module: str) -> Any:
    """Import a module of Stone Soup."""
    try:
        return import_module(f"stonesoup.{module}")
    except ModuleNotFoundError:
        raise InputError("Stone Soup is not installed: pip install 'tracking-workbench[stonesoup]'") from None


def _timestamp(seconds: float) -> datetime:
    return EPOCH + timedelta(seconds=seconds)


def _measurement_models(noise: Floats, d: int) -> list[Any]:
    """A linear model for each detection, from its noise covariance (n, d, d). Equal covariances share a model."""
    model_class = _soup("models.measurement.linear").LinearGaussian
    distinct, indices = np.unique(noise.reshape(len(noise), d * d), axis=0, return_inverse=True)
    models = []
    for covariance in distinct.reshape(-1, d, d):
        models.append(model_class(ndim_state=2 * d, mapping=range(0, 2 * d, 2), noise_covar=covariance))
    return [models[index] for index in indices]


@contextmanager
def _global_generator_seeded(rng: Generator) -> Iterator[None]:
    """Stone Soup draws from NumPy's global generator, so seed that from `rng`, and restore it afterwards."""
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    try:
        yield
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _run_tracker(tracker: Any, data: Observations, *, online: bool) -> list[History]:
    """Run a tracker to its end, and return the history of each track that has one. `online` is as for `method`."""
    reported: dict[Any, History] = {}
    for time, tracks in tracker:
        for track in tracks:
            history = reported.setdefault(track, {})
            if track.timestamp == time:
                history[time] = track.state

    if online:
        histories = list(reported.values())
    else:
        scan_times = {_timestamp(time) for time in data.scans.times}
        histories = [_whole_history(track, scan_times) for track in reported]

    # Stone Soup gives its tracks as sets. Sorting them by their first states makes their numbers reproducible.
    return sorted(filter(None, histories), key=_first_mean)


def _whole_history(track: Any, scan_times: set[datetime]) -> History:
    """A track's states at the times of scans, up to its last update."""
    update_class = _soup("types.update").Update
    updates = [n for n, state in enumerate(track) if isinstance(state, update_class)]
    states = track.states[: updates[-1] + 1] if updates else track.states
    return {state.timestamp: state for state in states if state.timestamp in scan_times}


def _first_mean(history: History) -> list[float]:
    first_state = history[min(history)]
    return list(first_state.mean.ravel().tolist())


def _estimate(data: Observations, histories: list[History]) -> Estimate:
    """The positions of the tracks with their covariances, and the track of each detection that updated one."""
    # A timestamp is rounded to microseconds, so the scan's exact time is looked up.
    seconds_of = {_timestamp(time): time for time in np.unique(data.scans.times)}
    position_axes = np.arange(0, 2 * data.dimensions, 2)
    position_block = np.ix_(position_axes, position_axes)

    track_numbers = []
    times = []
    positions = []
    covariances = []
    labels = np.full(len(data.points), -1)
    for number, history in enumerate(histories):
        for timestamp, state in history.items():
            track_numbers.append(number)
            times.append(seconds_of[timestamp])
            positions.append(np.ravel(state.mean)[position_axes])
            covariances.append(np.asarray(state.covar)[position_block])

            # A prediction has no hypothesis, and the hypothesis of a mixture has no single detection.
            hypothesis = getattr(state, "hypothesis", None)
            detection = getattr(hypothesis, "measurement", None)
            if detection:
                labels[detection.metadata["index"]] = number

    has_labels = (labels >= 0).any()
    return data.estimate(track_numbers, times, positions, covariances, labels=labels if has_labels else None)
