"""What the smoother reports beside the track: the labels, the fitted values and the clocks, in the data's units.

The functions share their parameters: the recording `data`, its `model`, the `sweeps` that gave the draws, and the most
probable `labels` (cycles, r) from `summarize_labels`.
"""

import statistics
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench.arrays import Bools, Floats, Ints
from workbench.problems import ranked

from ..labelling import associations, most_probable
from .chain import Sweep
from .clocks import RECEIVER, RECEIVER_DRIFT, SLOWNESS, by_beacon, clock_errors
from .delay import ALL, NO_DELAY
from .mission import Units
from .model import Model


class LabelSummary(NamedTuple):
    """The most probable labels. Each array is (cycles, r)."""

    table: pd.DataFrame  # the method's columns of `associations.csv`
    labels: Ints
    residuals: Floats  # means over the draws that agree with the label
    unexplained: Bools  # the arrivals that are neither signals nor their second peaks


def summarize_labels(data: ranked.Observations, model: Model, sweeps: Sequence[Sweep]) -> LabelSummary:
    """The most probable label of each arrival, with its probability, its residual and its kind."""
    cycles = model.units.cycles
    shape = model.mission.arrivals.shape
    labels, probability = most_probable(_label_probabilities(sweeps, len(data.names))[cycles])
    labels_at_all_times = np.full(shape, ranked.CLUTTER)
    labels_at_all_times[cycles] = labels

    residual_sums = np.zeros(shape)
    agreeing_draws = np.zeros(shape)
    p_second_peak = np.zeros(shape)
    for sweep in sweeps:
        agrees = sweep.labels == labels_at_all_times
        residual_sums += np.sum(sweep.residuals * agrees, axis=0)
        agreeing_draws += agrees.sum(axis=0)
        p_second_peak += model.clutter_model.second_peaks(sweep.parameters.clutter, labels_at_all_times) / len(sweeps)
    mean_residuals = residual_sums / np.maximum(agreeing_draws, 1)
    residuals = model.units.sigma * mean_residuals[cycles]

    is_signal = labels >= 0
    kinds = np.full(labels.shape, "clutter", object)
    kinds[p_second_peak[cycles] > 0.5] = "second peak"
    kinds[is_signal] = "signal"

    table = associations(data, labels, probability)
    table["residual"] = data.by_row(np.where(is_signal, residuals, np.nan), np.nan)
    table["kind"] = data.by_row(kinds, "fill")
    return LabelSummary(table, labels, residuals, unexplained=(kinds == "clutter") & (data.rows >= 0))


def _label_probabilities(sweeps: Sequence[Sweep], beacons: int) -> Floats:
    """(n, s, r) the share of the draws in which each beacon has each arrival."""
    _, times, arrivals = sweeps[0].labels.shape
    counts = np.zeros((times, beacons, arrivals))
    draws = 0
    for sweep in sweeps:
        has_arrival = sweep.labels[:, :, None] == np.arange(beacons)[:, None]
        counts += has_arrival.sum(axis=0)
        draws += len(sweep.labels)
    return counts / draws


def fitted_values(data: ranked.Observations, units: Units, sweeps: Sequence[Sweep], labels: Ints) -> dict[str, Any]:
    """Posterior means, each with its standard deviation under `<name>_sd`. A beacon never heard keeps its listing."""
    draws = _parameter_draws(data, units, sweeps)
    label_counts = _label_counts(data, labels)
    heard = label_counts > 0
    if_unheard = {"offset": data.offset, "drift": 0.0, "path_speed": draws["signal_speed"].mean()}

    fitted: dict[str, Any] = {}
    for name, values in draws.items():
        mean = values.mean(axis=0)
        deviation = values.std(axis=0)
        if name in if_unheard:
            fitted[name] = _by_name(data, np.where(heard, mean, if_unheard[name]))
            fitted[f"{name}_sd"] = _by_name(data, np.where(heard, deviation, np.array(None)))
        else:
            fitted[name] = float(mean)
            fitted[f"{name}_sd"] = float(deviation)
    fitted["clock_steps"] = _clock_steps(data, units, sweeps)
    fitted["slow_delay"] = _slow_delay(data, units, sweeps)
    fitted["heard"] = _by_name(data, label_counts)
    return fitted


def _parameter_draws(data: ranked.Observations, units: Units, sweeps: Sequence[Sweep]) -> dict[str, Floats]:
    """The draws of each reported value: (sweeps,), or (sweeps, s) if each beacon has one."""
    draws = [sweep.parameters for sweep in sweeps]
    calibrations = np.array([draw.calibration.values for draw in draws])
    offsets, drifts, paths = by_beacon(calibrations)
    slowness = calibrations[:, SLOWNESS]
    p_detect, half_range, width = np.array([draw.curve for draw in draws]).T
    speed_per_axis, memory, _ = np.array([draw.motion for draw in draws]).T

    length = units.chart.unit
    duration = float(np.ptp(units.times)) or 1.0
    return {
        "signal_speed": data.model.signal_speed / (1 + slowness),
        "offset": data.offset + offsets * units.sigma,
        "drift": drifts * units.sigma / duration,
        "path_speed": data.model.signal_speed / (1 + slowness[:, None] + paths),
        "float_drift": calibrations[:, RECEIVER_DRIFT] * units.sigma / duration,
        "sigma": np.array([draw.sigma for draw in draws]) * units.sigma,
        "clutter_rate": np.array([draw.clutter.rate for draw in draws]),
        "second_peak_rate": np.array([draw.clutter.peak_rates.sum() for draw in draws]),
        "p_detect": p_detect,
        "half_range": half_range * length,
        "half_range_width": width * length,
        "target_speed": speed_per_axis * np.sqrt(2) * length / units.cycle,
        "velocity_memory": memory * units.cycle,
    }


def _clock_steps(data: ranked.Observations, units: Units, sweeps: Sequence[Sweep]) -> list[dict[str, Any]]:
    """The steps that most sweeps have, in order of time.

    A step's time varies between sweeps. So the most frequent clock and time are taken, each sweep's nearest step of
    that clock counts as the same step, and this is repeated with the steps that are left.
    """
    rows: list[tuple[int, int, int, float]] = []
    for number, sweep in enumerate(sweeps):
        rows.extend((number, *step) for step in sweep.parameters.steps)
    remaining = pd.DataFrame(rows, columns=["sweep", "clock", "time", "size"])

    dated_steps = []
    while len(remaining):
        clock, usual_time = remaining.value_counts(["clock", "time"]).index[0]
        of_clock = remaining[remaining["clock"] == clock]
        distances = (of_clock["time"] - usual_time).abs()
        same_step = of_clock.loc[distances.groupby(of_clock["sweep"]).idxmin()]
        remaining = remaining.drop(same_step.index)

        sizes = same_step["size"].to_numpy() * units.sigma
        probability = len(same_step) / len(sweeps)
        if probability > 0.5 and abs(sizes.mean()) > sizes.std():
            earliest, median, latest = np.quantile(
                units.times[same_step["time"]], [0.025, 0.5, 0.975], method="nearest"
            )
            step = {
                "clock": "receiver" if clock == RECEIVER else "beacon",
                "beacon": None if clock == RECEIVER else data.names[clock],
                "time": format_time(data, median),
                "earliest": format_time(data, earliest),
                "latest": format_time(data, latest),
                "size": float(sizes.mean()),
                "size_sd": float(sizes.std()),
                "probability": probability,
            }
            dated_steps.append((median, step))
    dated_steps.sort(key=lambda dated: dated[0])
    return [step for _, step in dated_steps]


def _slow_delay(data: ranked.Observations, units: Units, sweeps: Sequence[Sweep]) -> dict[str, Any] | None:
    """The commonest kind of delay, with the medians of its size and duration; or None unless most sweeps have one."""
    with_delay = [sweep for sweep in sweeps if sweep.parameters.delay != NO_DELAY]
    if len(with_delay) <= len(sweeps) / 2:
        return None
    beacon = statistics.mode(sweep.parameters.delay.beacon for sweep in with_delay)
    draws = [sweep.parameters for sweep in with_delay if sweep.parameters.delay.beacon == beacon]
    sigma, duration = np.median([draw.delay.drift for draw in draws], axis=0)
    return {
        "beacon": None if beacon == ALL else data.names[beacon],
        "sigma": float(sigma * units.sigma),
        "duration": float(duration * units.cycle),
        "tide": statistics.mode(draw.delay.has_tide for draw in draws),
        "probability": len(draws) / len(sweeps),
    }


def clock_table(data: ranked.Observations, model: Model, sweeps: Sequence[Sweep], labels: Ints) -> pd.DataFrame:
    """`clocks.csv`: what each clock adds to an arrival beyond its listing.

    The errors are linear between steps, so the table has only the mission's ends and both sides of every step drawn.
    """
    units = model.units
    draws = [sweep.parameters for sweep in sweeps]
    corners = {0, len(units.times) - 1}
    for draw in draws:
        for step in draw.steps:
            corners |= {step.time - 1, step.time}
    shown = [t for t in sorted(corners) if 0 <= t < len(units.times)]

    clocks = [RECEIVER, *np.flatnonzero(_label_counts(data, labels))]
    errors = np.empty((len(draws), len(clocks), len(shown)))
    for k, draw in enumerate(draws):
        by_time = clock_errors(draw.calibration.values, draw.steps, model.mission.elapsed)
        errors[k] = by_time[shown].T[clocks] * units.sigma

    names = np.array([*data.names, ""], object)[clocks]
    return pd.DataFrame(
        {
            "time": np.tile(units.times[shown], len(clocks)),
            "beacon": names.repeat(len(shown)),
            "error": errors.mean(axis=0).ravel(),
            "error_sd": errors.std(axis=0).ravel(),
        }
    )


def format_time(data: ranked.Observations, time: float) -> str | float:
    """A time as the tables have it: a date, a whole number or a float."""
    if data.dated:
        return pd.Timestamp(time, unit="s").isoformat().removesuffix("T00:00:00")
    return int(time) if time == int(time) else float(time)


def _label_counts(data: ranked.Observations, labels: Ints) -> Ints:
    """(s,) the number of arrivals that each beacon has."""
    return np.bincount(labels[labels >= 0], minlength=len(data.names))


def _by_name(data: ranked.Observations, values: np.ndarray) -> dict[str, Any]:
    return dict(zip(data.names, values.tolist(), strict=True))
