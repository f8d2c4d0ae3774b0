"""What the smoother reports beside the track: labels, fitted values and warnings, in the data's own units.

The functions share their parameters: the recording `data`, its `setting` or that one's `units`, and the chains' kept
`sweeps`. `labels`, `fitted` and `estimate` are what the earlier ones made.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from workbench import Estimate
from workbench.arrays import Bools, Floats, Ints
from workbench.problems import ranked

from ..labelling import associations, most_probable
from . import tuned
from .chain import Setting, Sweep
from .mission import FLOAT_DRIFT, OFFSETS, RECEIVER, SLOWNESS, Units, by_beacon
from .steps import Step


class Labels(NamedTuple):
    """The likeliest labels. Each array is (cycles, r)."""

    table: pd.DataFrame  # the own columns of `associations.csv`
    labels: Ints
    residuals: Floats  # means over the draws
    strays: Bools  # the arrivals that are neither signals nor their second peaks


def label_table(data: ranked.Observations, setting: Setting, sweeps: Sequence[Sweep]) -> Labels:
    units = setting.units
    counts = np.zeros((len(units.times), len(data.names), setting.mission.arrivals.shape[1]))
    for sweep in sweeps:
        counts += np.sum(sweep.labels[:, :, None] == np.arange(len(data.names))[:, None], axis=0)
    labels, probability = most_probable(counts[units.cycles] / sum(len(sweep.labels) for sweep in sweeps))
    everywhere = np.full(setting.mission.arrivals.shape, ranked.CLUTTER)
    everywhere[units.cycles] = labels
    total, agreeing, peak = (np.zeros(everywhere.shape) for _ in range(3))
    for sweep in sweeps:
        agree = sweep.labels == everywhere
        total += np.sum(sweep.residuals * agree, axis=0)
        agreeing += agree.sum(axis=0)
        peak += setting.clutter_model.second_peaks(sweep.state.clutter, everywhere) / len(sweeps)
    residual = units.sigma * (total / np.maximum(agreeing, 1))[units.cycles]
    kind = np.where(labels >= 0, "signal", np.where(peak[units.cycles] > 0.5, "second peak", "clutter"))
    table = associations(data, labels, probability)
    table["residual"] = data.by_row(np.where(labels >= 0, residual, np.nan), np.nan)
    table["kind"] = data.by_row(kind.astype(object), "fill")
    return Labels(table, labels, residual, (kind == "clutter") & (data.rows >= 0))


def fitted_values(data: ranked.Observations, units: Units, sweeps: Sequence[Sweep], labels: Ints) -> dict[str, Any]:
    """Posterior means, each with its standard deviation under `<name>_sd`. A beacon never heard keeps its listing."""
    states = [sweep.state for sweep in sweeps]
    length = units.chart.unit
    values = np.array([state.calibration.values for state in states])
    offsets, drifts, paths = by_beacon(values)
    duration = float(np.ptp(units.times)) or 1.0
    p_detect, half_range, width = np.array([state.curve for state in states]).T
    draws = {
        "signal_speed": data.model.signal_speed / (1 + values[:, SLOWNESS]),
        "offset": data.offset + offsets * units.sigma,
        "drift": drifts * units.sigma / duration,
        "path_speed": data.model.signal_speed / (1 + values[:, SLOWNESS, None] + paths),
        "float_drift": values[:, FLOAT_DRIFT] * units.sigma / duration,
        "sigma": np.array([state.sigma for state in states]) * units.sigma,
        "clutter_rate": np.array([state.clutter.rate for state in states]),
        "second_peak_rate": np.array([state.clutter.peaks.sum() for state in states]),
        "p_detect": p_detect,
        "half_range": half_range * length,
        "half_range_width": width * length,
        "target_speed": np.array([state.motion.speed for state in states]) * np.sqrt(2) * length / units.step,
        "velocity_memory": np.array([state.motion.memory for state in states]) * units.step,
    }
    heard = _heard(data, labels)
    unheard = {"offset": data.offset, "drift": 0.0, "path_speed": draws["signal_speed"].mean()}
    fitted: dict[str, Any] = {}
    for name, drawn in draws.items():
        mean = drawn.mean(axis=0)
        spread = drawn.std(axis=0)
        if drawn.ndim == 1:
            fitted |= {name: float(mean), f"{name}_sd": float(spread)}
        else:
            mean = np.where(heard > 0, mean, unheard[name])
            fitted[name] = dict(zip(data.names, mean.tolist(), strict=True))
            fitted[f"{name}_sd"] = {
                b: float(sd) if n else None for b, sd, n in zip(data.names, spread, heard, strict=True)
            }
    fitted["clock_steps"] = _clock_steps(data, units, [state.steps for state in states])
    return fitted | {"heard": dict(zip(data.names, heard.tolist(), strict=True))}


def _clock_steps(data: ranked.Observations, units: Units, draws: Sequence[Sequence[Step]]) -> list[dict[str, Any]]:
    """The steps that most draws have. Those of one clock count as the same if they are nearest to one usual time."""
    table = pd.DataFrame([(k, *step) for k, own in enumerate(draws) for step in own], columns=["draw", *Step._fields])
    found = []
    while len(table):
        clock, time = table.value_counts(["clock", "time"]).index[0]
        own = table[table["clock"] == clock]
        same = own.loc[(own["time"] - time).abs().groupby(own["draw"]).idxmin()]
        table = table.drop(same.index)
        sizes = same["size"].to_numpy() * units.sigma
        if len(same) > len(draws) / 2 and abs(sizes.mean()) > sizes.std():
            span = np.quantile(units.times[same["time"]], [0.025, 0.5, 0.975], method="nearest")
            earliest, usual, latest = (moment(data, when) for when in span)
            step = {
                "clock": "receiver" if clock == RECEIVER else "beacon",
                "beacon": None if clock == RECEIVER else data.names[clock],
                "time": usual,
                "earliest": earliest,
                "latest": latest,
                "size": float(sizes.mean()),
                "size_sd": float(sizes.std()),
                "probability": len(same) / len(draws),
            }
            found.append((span[1], step))
    return [step for _, step in sorted(found, key=lambda pair: pair[0])]


def clock_table(data: ranked.Observations, units: Units, sweeps: Sequence[Sweep], labels: Ints) -> pd.DataFrame:
    """`clocks.csv`: what each clock adds to an arrival beyond its listing, at the ends and about every step drawn."""
    states = [sweep.state for sweep in sweeps]
    times = len(units.times)
    beacons = len(data.names)
    shown = np.unique([0, times - 1, *(step.time - side for own in states for step in own.steps for side in (0, 1))])
    shown = shown[(shown >= 0) & (shown < times)]
    elapsed = (units.times[shown] - units.times[0]) / (np.ptp(units.times) or 1.0)
    errors = np.zeros((len(states), beacons + 1, len(shown)))  # the receiver's are last
    for state, own in zip(states, errors, strict=True):
        offsets, drifts, _ = by_beacon(state.calibration.values)
        own[:RECEIVER] = offsets[:, None] + np.outer(drifts, elapsed)
        own[RECEIVER] = state.calibration.values[FLOAT_DRIFT] * elapsed
        for clock, time, size in state.steps:
            own[clock, shown >= time] += size
    known = [RECEIVER, *np.flatnonzero(_heard(data, labels))]
    errors = errors[:, known] * units.sigma
    names = np.array([*data.names, ""], object)[known]
    table = {"time": np.tile(units.times[shown], len(known)), "beacon": names.repeat(len(shown))}
    return pd.DataFrame(table | {"error": errors.mean(axis=0).ravel(), "error_sd": errors.std(axis=0).ravel()})


def moment(data: ranked.Observations, time: float) -> str | float:
    """A time as the tables have it."""
    if data.dated:
        return pd.Timestamp(time, unit="s").isoformat().removesuffix("T00:00:00")
    return int(time) if time == int(time) else float(time)


def calibration_warnings(
    data: ranked.Observations, setting: Setting, sweeps: Sequence[Sweep], fitted: dict[str, Any]
) -> list[str]:
    found = []
    unit = " s" if data.space.geographic else ""
    far = tuned.FAR_OFFSET * setting.prior.widest[OFFSETS] * setting.units.sigma
    for name, listed in zip(data.names, data.offset, strict=True):
        error = fitted["offset"][name] - listed
        spread = fitted["offset_sd"][name]
        least = max(far, tuned.CLEAR_OF_ERROR * (spread or 0), tuned.CLEAR_OF_NOISE * fitted["sigma"])
        if spread is not None and abs(error) > least:
            side = "before" if error < 0 else "after"
            found.append(
                f"beacon {name} is far from its listed time: "
                f"it arrives {abs(error):.3g} +- {spread:.2g}{unit} {side} it"
            )
    for step in fitted["clock_steps"] if len(fitted["clock_steps"]) <= tuned.USUAL_STEPS else []:
        size = f"{abs(step['size']):.3g} +- {step['size_sd']:.2g}{unit}"
        whose = f"the clock of beacon {step['beacon']}" if step["beacon"] else "the receiver's clock"
        found.append(
            f"{whose} steps at {step['time']}: arrivals are then {size} "
            f"{'earlier' if step['size'] < 0 else 'later'}. If it cannot have, check the beacons' positions "
            "and the fixes, and set the option max_steps to 0"
        )
    in_service = np.asarray(setting.mission.active.any(axis=0))
    if silent := [
        name for name, active in zip(data.names, in_service, strict=True) if active and not fitted["heard"][name]
    ]:
        found.append(f"never heard, though in service: {', '.join(silent)}")

    vague = np.median([sweep.state.calibration.resolution for sweep in sweeps], axis=0) > tuned.UNDETERMINED
    shared = {SLOWNESS: "the signal speed", FLOAT_DRIFT: "the receiver's clock drift"}
    unknown = [what for index, what in shared.items() if vague[index]]
    for what, flags in zip(("offset", "drift"), by_beacon(vague)[:2], strict=True):
        if names := [name for name, flag in zip(data.names, flags, strict=True) if flag and fitted["heard"][name]]:
            unknown.append(f"the {what} of {', '.join(names)}")
    if unknown:
        found.append(f"the data cannot determine {'; '.join(unknown)}; these rest mostly on the listed values")
    return found


def track_warnings(data: ranked.Observations, estimate: Estimate) -> list[str]:
    found = []
    tracks = estimate.tracks
    table = pd.DataFrame(estimate.associations)
    if ambiguous := int(tracks["ambiguous"].sum()):
        found.append(f"a mirror solution is alive at {ambiguous} of {len(tracks)} times; see the column ambiguous")
    corrected = data.by_row(data.corrections >= 0, False)
    if wrong := int(np.sum(table["residual"][corrected].abs() > tuned.FAR_CORRECTION * estimate.fitted["sigma"])):
        found.append(f"{wrong} corrected labels do not fit the track; see their residual")
    return found


def _heard(data: ranked.Observations, labels: Ints) -> Ints:
    return np.bincount(labels[labels >= 0], minlength=len(data.names))
