"""A bridge to Stone Soup, for the multitarget problem. It needs the extra `stonesoup`.

States are as Stone Soup usually has them: x, vx, y, vy, in three dimensions z, vz, and then any further entries of the
dataset's motion. A second is our unit of time.

A detection has one of two forms. In the linear one it is a point, with the covariance of its conversion, and the state
is just the positions and velocities. In the nonlinear one it is what its sensor read, with that sensor as its model.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import partial, wraps
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from ..core import registry
from ..core.arrays import Floats
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.estimate import Estimate
from ..files.loading import load
from ..models import Motion
from ..models.sensor import KINEMATIC
from ..problems.multitarget import Observations
from ..problems.multitarget.boxes import without_shape
from ..problems.multitarget.parts import motion_of, sensors_of
from .layout import position_entries, soup_state

__all__ = ["detector", "method", "state_names", "transition_model"]

Builder = TypeVar("Builder", bound=Callable[..., Any])
Source = Observations | Dataset | str | Path
History = dict[datetime, Any]  # a track's state at each time
EPOCH = datetime(1970, 1, 1)


def detector(source: Source, *, nonlinear: bool | None = None) -> Any:
    """A `DetectionReader` that gives each scan's time and detections. Each has its own measurement model.

    A detection's metadata hold its `index` in the observations, and its `sensor`.

    Args:
        source: A multitarget dataset, its folder or its observations. The sensors' noise must be stated.
        nonlinear: Whether a detection is its sensor's reading, in the order of its `measures` and with angles in
            radians, and not a point. By default it is so only where points at constant velocity will not do. A point
            has no range rate.
    """
    data = _observations(source)
    if nonlinear is None:
        nonlinear = _needs_true_models(data)
    detection_class = _soup("types.detection").Detection
    measurements = _readings(data) if nonlinear else _points(data)
    scans = data.scans

    def detections_gen(_reader: Any) -> Iterator[tuple[datetime, set[Any]]]:
        for scan in np.flatnonzero(scans.sensor >= 0):
            time = _timestamp(scans.times[scan])
            sensor = data.sensors.names[scans.sensor[scan]]
            detections = set()
            rows = range(scans.starts[scan], scans.starts[scan + 1])
            for row, (vector, model) in zip(rows, measurements(rows), strict=True):
                detections.add(detection_class(vector, time, model, {"index": row, "sensor": sensor}))
            yield time, detections

    # The class is made here because its base can only be imported once Stone Soup is known to be installed.
    base = _soup("reader").DetectionReader
    generator_method = _soup("buffered_generator").BufferedGenerator.generator_method
    reader_class = type("Detector", (base,), {"detections_gen": generator_method(detections_gen)})
    return reader_class()


def transition_model(source: Source, mode: int = 0) -> Any:
    """The dataset's motion as a `TransitionModel`. That of a linear motion has a `matrix` too.

    Args:
        source: A multitarget dataset, its folder or its observations. The motion's values must be stated.
        mode: Which of a mixture's motions, since such a model has just one.
    """
    data = _observations(source)
    motion = motion_of(data.model.stated(), data.dimensions, data.step)  # a box is tracked by its centre
    if not 0 <= mode < len(motion.modes):
        raise InputError(f"the motion {motion.name} has no mode {mode}; they are numbered from 0")
    usual_state = np.zeros(len(motion.state))
    usual_state[: data.dimensions] = data.region.mean(axis=1)
    models = _our_models()
    model_class = models.LinearMotion if motion.modes[mode].plugin.linear else models.NonlinearMotion
    return model_class(motion=motion, mode=mode, usual_state=usual_state)


def state_names(source: Source) -> tuple[str, ...]:
    """The entries of a state for `transition_model` and the nonlinear detections, such as x, vx, y, vy, turn.

    Args:
        source: A multitarget dataset, its folder or its observations.
    """
    return soup_state(_motion(_observations(source)).state)


def method(
    name: str, *, online: bool = True, nonlinear: bool | None = None, label: str | None = None
) -> Callable[[Builder], Builder]:
    """Register `function(data, detector, *, options...)`, which builds a Stone Soup tracker, as a method.

    Args:
        name: What commands call it.
        online: Whether the estimate is each track's newest state at each scan. If not, it is every track's whole
            history at the end, with what it had before it was confirmed, and without the predictions at its end.
        nonlinear: As for `detector`.
        label: What a paper's tables and charts call it; by default its name.
    """

    def register(build: Builder) -> Builder:
        @wraps(build)
        def run(data: Observations, rng: Generator, **options: Any) -> Estimate:
            is_nonlinear = _needs_true_models(data) if nonlinear is None else nonlinear
            state = _motion(data).state if is_nonlinear else _plain_state(data)
            with _global_generator_seeded(rng):
                tracker = build(data, detector(data, nonlinear=is_nonlinear), **options)
                histories = _run_tracker(tracker, data, online=online)
                return _estimate(data, histories, state)

        registry.method(name, problem="multitarget", online=online, label=label)(run)
        return build

    return register


def _soup(module: str) -> Any:
    """Import a module of Stone Soup."""
    try:
        return import_module(f"stonesoup.{module}")
    except ModuleNotFoundError:
        raise InputError("Stone Soup is not installed: pip install 'tracking-workbench[stonesoup]'") from None


def _our_models() -> Any:
    _soup("models.base")
    return import_module(".models", __name__)


def _observations(source: Source) -> Observations:
    if isinstance(source, str | Path):
        source = load(source)
    data = source.observations if isinstance(source, Dataset) else source
    if not isinstance(data, Observations):
        raise InputError("the bridge to Stone Soup takes a dataset of the problem multitarget, with its detections")
    return data


def _motion(data: Observations) -> Motion:
    """For its state alone, which needs no stated `sigma_a`."""
    return motion_of({"sigma_a": 1.0} | data.model.stated(), data.dimensions, data.step)


def _plain_state(data: Observations) -> tuple[str, ...]:
    return tuple(entry for entry in KINEMATIC if data.dimensions == 3 or not entry.endswith("z"))


def _needs_true_models(data: Observations) -> bool:
    """Whether a linear tracker of points could not run: for the state, for the sensors, or for the plots' own times."""
    sensors = data.sensors
    if _motion(data).state != _plain_state(data) or (len(data.points) and not data.readings.located.any()):
        return True
    if any("model" in values for values in sensors.stated):
        return True
    is_timed = any(view.period for view in sensors.views) or any("offset_time" in values for values in sensors.stated)
    return is_timed and bool(data.readings.lags.any())


def _readings(data: Observations) -> Callable[[range], list[tuple[Any, Any]]]:
    """What gives the vector and the model of each of some detections, in the nonlinear form."""
    measures = [without_shape(its_measures) for its_measures in data.sensors.measures]
    sensors = sensors_of(measures, data.sensors.stated, _motion(data).state)
    noise = data.reading_noise(sensors)
    for index in np.unique(data.sensor[np.isnan(noise).any(axis=(1, 2))]):
        keys = np.array(sensors[index].noise_keys)[np.isnan(sensors[index].sigmas)]
        raise InputError(f"Stone Soup needs the noise: give {', '.join(dict.fromkeys(keys))} under [model]")
    return partial(_our_models().measurements, data, sensors, noise)


def _points(data: Observations) -> Callable[[range], list[tuple[Any, Any]]]:
    """The same in the linear form."""
    noise = data.noise()
    if np.isnan(noise).any():
        raise InputError("Stone Soup needs the noise: give sigma under [model], and for bearings sigma_bearing")
    models = _measurement_models(noise, data.dimensions)
    return lambda rows: [(data.points[row], models[row]) for row in rows]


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


def _estimate(data: Observations, histories: list[History], entries: tuple[str, ...]) -> Estimate:
    """The tracks' positions and velocities with their covariances, and the track of each detection that updated one."""
    # A timestamp is rounded to microseconds, so the scan's exact time is looked up.
    seconds_of = {_timestamp(time): time for time in np.unique(data.scans.times)}
    axes = np.append(position_entries(entries), position_entries(entries, "v"))

    track_numbers = []
    times = []
    means = []
    covariances = []
    labels = np.full(len(data.points), -1)
    for number, history in enumerate(histories):
        for timestamp, state in history.items():
            track_numbers.append(number)
            times.append(seconds_of[timestamp])
            means.append(np.ravel(state.mean)[axes])
            covariances.append(np.asarray(state.covar)[np.ix_(axes, axes)])

            # A prediction has no hypothesis, and the hypothesis of a mixture has no single detection.
            hypothesis = getattr(state, "hypothesis", None)
            detection = getattr(hypothesis, "measurement", None)
            if detection:
                labels[detection.metadata["index"]] = number

    d = data.dimensions
    states = np.array(means, np.float64).reshape(-1, len(axes))
    return data.estimate(
        track_numbers,
        times,
        states[:, :d],
        np.array(covariances, np.float64).reshape(-1, len(axes), len(axes)),
        labels=labels if (labels >= 0).any() else None,
        velocities=states[:, d:] if len(axes) > d else None,
    )
