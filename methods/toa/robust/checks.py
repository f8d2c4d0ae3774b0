"""Whether the solution fits the arrivals, and if not, the likeliest cause and the setting that would help."""

from collections.abc import Iterator

import numpy as np

from workbench.arrays import Bools, Floats
from workbench.toolkit.association import NONE

from . import tuned
from .calibration import fixed_at
from .clocks import Alignment
from .events import X, Y, Z
from .faults import faulty_sensors, speed_error
from .restarts import better_clocks, better_heights
from .solving import Solution

CHECK = (
    "check signal_speed and sigma, the units of positions and times, whether the axes are swapped, and that the "
    "sensors share one clock"
)


def warnings(solution: Solution, alignment: Alignment | None) -> list[str]:
    notes = list(_of_clocks(solution, alignment))
    if not len(solution.found.scores):
        return [f"no event was found: {_why_empty(solution)}", *notes]
    if not (arrivals := np.diff(solution.scene.starts)).all():
        notes.insert(0, f"these sensors recorded nothing, and were left out: {_named(solution, arrivals == 0)}")
    misfits = [*_of_sensors(solution), *_of_fit(solution), *_of_phases(solution)]
    remedy = _remedy(solution, misfits)  # which explains them all
    return [*notes, *([remedy] if remedy else misfits), *_of_events(solution)]


def _named(solution: Solution, chosen: Bools) -> str:
    return ", ".join(np.array(solution.setting.recording.data.names)[chosen])


def _of_sensors(solution: Solution) -> Iterator[str]:
    recording = solution.setting.recording
    count = len(solution.found.scores)
    arrivals = np.diff(recording.starts)
    owned = np.bincount(recording.sensor[solution.found.owners(len(recording.times)) != NONE], minlength=len(arrivals))
    share = owned / np.maximum(arrivals, 1)
    enough = np.minimum(arrivals, count) >= tuned.STRAY_COUNT
    if enough.any():  # a noisy sensor also fits little of what it records, but it hears as much as the others
        behind = (share < tuned.BEHIND * np.median(share[enough])) & (owned < tuned.BEHIND * np.median(owned[enough]))
        if np.any(stray := enough & (behind | (share < tuned.STRAY_SHARE))):
            yield f"few arrivals at {_named(solution, stray)} fit an event; check the position and the clock of each"
    yield from faulty_sensors(solution)


def _of_clocks(solution: Solution, alignment: Alignment | None) -> Iterator[str]:
    if alignment is None:
        if solution.setting.recording.data.tag_sites is not None:
            yield 'the sensors are taken to share one clock; to set theirs by the sync tags, set clocks = "fit"'
        return
    if alignment.unmatched.any():
        yield (
            f"the clocks of {_named(solution, alignment.unmatched)} were not found: each needs {tuned.FEWEST_VOTES} "
            f"arrivals or more in common with a neighbour, and an offset under {tuned.LARGEST_OFFSET / 60:.0f} minutes"
        )
    data = solution.setting.recording.data
    if data.model.time_keeper not in (None, keeper := data.names[alignment.keeper]):
        yield f"the clock of the time_keeper {data.model.time_keeper} was not found, so times are on that of {keeper}"
    shared = np.sqrt(solution.shared[:, X, X] + solution.shared[:, Y, Y])
    loose = len(shared) and np.median(shared) > tuned.LOOSE_CLOCKS * solution.setting.recording.diameter
    if loose and np.all(fixed_at(solution.setting, solution.found) < 0):
        yield (
            "the events come from too few places to fix the clocks, and may all be displaced together; "
            "a tag at a known sensor, in sync_tags.csv, would fix them"
        )
    if alignment.aliased.any():
        yield (
            f"the arrivals are so regular that the clocks of {_named(solution, alignment.aliased)} may be off by a "
            "whole interval; check their offsets in clocks.csv"
        )


def _of_fit(solution: Solution) -> Iterator[str]:
    model = solution.setting.recording.data.model
    if solution.explained < tuned.TOO_LITTLE:
        yield f"only {solution.explained:.0%} of the arrivals fit an event; {CHECK}"
    elif (noisier := solution.values.sigmas[0] / model.sigma) > tuned.NOISIER:
        yield f"the arrivals scatter by {noisier:.0f} times sigma; {CHECK}"
    elif len(solution.found.scores) > 2 and np.median(_lags_over_crossings(solution)) < tuned.AT_ONCE:
        yield f"each event reaches its sensors almost at once, though they are far apart; {CHECK}"
    if solution.setting.fit_speed:
        return
    phased = len(solution.setting.speeds) > 1
    remedy = "set toa-robust.fit_speed=true"
    slower = max(speed_error(solution), key=abs) if phased or solution.step is None else solution.step.slower
    if abs(slower) > (tuned.WRONG_SPEED if phased else 2 * tuned.SPEED_ERROR):
        yield f"the arrivals do not fit {'phase_speeds' if phased else 'signal_speed'}; check that, and {remedy}"
    elif abs(slower) > tuned.WRONG_SPEED:
        speed = max(solution.setting.speeds.values()) / (1 + slower)
        yield f"the arrivals suggest a signal speed near {speed:.4g}; {remedy} to fit it"


def _of_phases(solution: Solution) -> Iterator[str]:
    setting = solution.setting
    picks = solution.found.picks
    for phase, name in enumerate(setting.speeds):
        labelled = np.flatnonzero(setting.labels == phase)
        own = picks[:, solution.scene.phase == phase]
        if len(labelled) >= tuned.STRAY_COUNT and np.isin(labelled, own).mean() < tuned.BEHIND * solution.explained:
            yield f"few arrivals of the phase {name} fit an event as that phase; check its speed in phase_speeds"
    if solution.values.mislabelled >= tuned.MOST_MISLABELLED:
        yield "many arrivals fit another phase than their own; check the column phase, and phase_speeds"


def _of_events(solution: Solution) -> Iterator[str]:
    data = solution.setting.recording.data
    scene = solution.scene
    posterior = solution.posterior
    count = len(posterior.loss)
    ambiguous = posterior.loss < tuned.AS_WELL
    if ambiguous.any():
        gaps = np.abs(posterior.mirrors - posterior.states[:, [X, Y, Z]])[ambiguous]
        mirrored = data.model.heights is None and np.any(gaps[:, 2] > np.hypot(gaps[:, 0], gaps[:, 1]))
        remedy = "; to choose between above and below the sensors, set heights = [low, high]" * bool(mirrored)
        yield f"{ambiguous.sum()} of {count} events have a second solution; see the column ambiguous{remedy}"
    unbounded = np.sum(posterior.radii > tuned.UNBOUNDED * np.linalg.norm(posterior.states[:, :2], axis=1))
    if unbounded and not (data.model.target_speed and data.tags):
        yield f"{unbounded} of {count} events are too far for the array to bound their range; rely on their bearing"
    if data.model.target_speed and data.tag is None:
        yield "target_speed is not used, since no arrival has a tag to say which events are of one source"
    site = fixed_at(solution.setting, solution.found)
    for s in np.unique(site[site >= 0]):
        away = np.linalg.norm(np.median(posterior.states[site == s, :2], axis=0) - scene.sites[s, :2])
        if away > tuned.MISPLACED_TAG * data.model.sigma:
            away *= data.model.signal_speed
            yield f"the sync tag of {data.names[s]} is heard at {away:.3g} from that sensor; check sync_tags.csv"


def _remedy(solution: Solution, misfits: list[str]) -> str:
    """The setting under which a sample of the recording fits far better, if the solution gives cause to try one."""
    setting = solution.setting
    recording = solution.setting.recording
    stated = solution.setting.recording.data.model.heights
    poor = solution.explained < tuned.HALF and len(recording.times) >= tuned.ENOUGH * recording.live > 0
    if poor and setting.keeper is None and (offsets := better_clocks(solution)) is not None:
        return f"the sensors' clocks seem to differ by up to {np.ptp(offsets):.3g} s; " + 'set clocks = "fit"'
    uneven = misfits or solution.noisy or (solution.step is not None and solution.step.inflation > 1)
    doubted = len(recording.times) and (stated or (uneven and not setting.in_space))
    if not doubted or (heights := better_heights(solution)) is None:
        return ""
    z = heights[:2]
    reach = 2 * heights[2]
    if stated is None:
        high = np.median(np.abs(z))  # from far above, a signal sweeps the array as a faster one would
        other = ", or else check signal_speed and its unit" * bool(
            high > solution.scene.radius * recording.chart.unit / 2
        )
        return f"events fit far better some {high:.2g} above or below the sensors; set heights{other}"
    beyond = np.mean(np.all((z + reach < stated[0]) | (z - reach > stated[1]), axis=0)) > tuned.BEYOND_HEIGHTS
    cause = _other_datum(recording.data.heights, z[0], stated) or "widen it (z is up)"
    return f"the arrivals fit far better with events beyond heights = {stated}; {cause}" * bool(beyond)


def _other_datum(sensors: Floats | None, events: Floats, stated: list[float]) -> str:
    """The advice, if the sensors are outside the `stated` heights and the events are about as near to them as that."""
    level = 0.0 if sensors is None else float(np.median(sensors))
    gap = max(stated[0] - level, level - stated[1])
    rise = np.median(np.abs(events - level))
    if gap <= 0 or rise > max(gap, np.ptp(stated)):
        return ""
    return (
        f"the sensors are at z = {level:.4g}, and heights must count from the same level as their z: "
        "both from the ellipsoid, say, or both from the ground"
    )


def _lags_over_crossings(solution: Solution) -> Floats:
    """For each event, the time from its first arrival to its last, over the time that crosses its sensors."""
    scene = solution.scene
    heard = solution.residuals.heard
    times = np.where(heard, scene.times[solution.found.picks], np.nan)
    sites = np.where(heard[..., None], scene.sites, np.nan)
    crossings = np.linalg.norm(np.nanmax(sites, axis=1) - np.nanmin(sites, axis=1), axis=1)
    return np.asarray((np.nanmax(times, axis=1) - np.nanmin(times, axis=1)) / (crossings + 1e-300))


def _why_empty(solution: Solution) -> str:
    recording = solution.setting.recording
    fewest = solution.setting.fewest
    live = recording.live
    needed = solution.setting.fewest_sensors
    if live < needed:
        return f"{live} sensors recorded an arrival, and an event needs {needed}" if live else "there are no arrivals"
    if len(recording.times) < fewest:
        return f"there are {len(recording.times)} arrivals, and an event needs {fewest}"
    times = np.sort(recording.times)
    cause = _remedy(solution, [CHECK]) or CHECK
    if np.min(times[fewest - 1 :] - times[: len(times) - fewest + 1]) > recording.diameter:
        return f"no {fewest} arrivals are within the {recording.diameter:.3g} s that cross the array; {cause}"
    if len(solution.candidates.scores):
        picks = solution.candidates.picks[solution.candidates.scores.argmax()]
        heard = len(np.unique(solution.scene.sensor[picks != NONE]))
        return f"the best candidate fits {heard} of {live} sensors, which chance explains better; {cause}"
    return f"no place and time fits arrivals at {needed} sensors better than chance would; {cause}"
