"""The times of a turning antenna's plots, where its clock is coarse: whole seconds, say, for a turn of 4.8 s.

The bearing is then the better clock. If the beam turns steadily at f turns a second, a plot at the time t has the
bearing f t + c, in turns. So exp(2 pi i bearing) is a tone in t, and the peak of its spectrum gives f and c. Those say
in which turn each plot was made, and a straight line through the stamps gives its time.
"""

import numpy as np

from ...core.arrays import Floats
from .measuring import Measured
from .sensing import Platform
from .turning import LEAST_TURNS, ON_BEAM

LEAST_PLOTS = 30
MOST_TICKS = 100_000  # in a record; a finer clock needs no help, or else the antenna will not have kept its rate
PADDING = 8  # of the spectrum, so that its peak is right to a sixteenth of a turn over the whole record
FASTEST = 0.45  # turns a tick; at one half, the two ways of turning look alike
AGREEING = 0.9  # the share of the stamps that must be the beam's times, rounded


def with_beam_times(plots: Measured, platform: Platform) -> Measured:
    """The plots at the times that their bearings show, if their stamps are those times rounded. Else as they are."""
    if "bearing" not in plots.measures or len(plots.rows) < LEAST_PLOTS:
        return plots
    corrections = _corrections(plots.stamps - plots.stamps.min(), plots.column("bearing") / 360)
    if corrections is None:
        return plots
    times = plots.times + corrections
    return plots._replace(stamps=plots.stamps + corrections, times=times, poses=platform.at(times))


def _corrections(stamps: Floats, phases: Floats) -> Floats | None:
    """(m,) what rounding took from each stamp. The `stamps` start at 0, and the `phases` are bearings in turns."""
    tick = np.diff(np.unique(stamps)).min(initial=np.inf)
    ticks = np.round(stamps / tick)
    if not 0 < ticks.max() < MOST_TICKS or np.isnan(phases).any():
        return None

    tone = np.zeros(int(ticks.max()) + 1, complex)
    np.add.at(tone, ticks.astype(np.int64), np.exp(2j * np.pi * phases))
    spectrum = np.fft.fft(tone, PADDING * len(tone))
    peak = np.argmax(np.abs(spectrum))
    turns_a_tick = np.fft.fftfreq(len(spectrum))[peak]  # negative if it turns anticlockwise
    if not max(ON_BEAM, LEAST_TURNS / len(tone)) < abs(turns_a_tick) < FASTEST:
        return None

    beam = turns_a_tick * ticks + np.angle(spectrum[peak]) / (2 * np.pi)
    unwrapped = phases + np.round(beam - phases)
    corrections = np.polyval(np.polyfit(unwrapped, stamps, 1), unwrapped) - stamps

    # Rounding errs evenly within half a tick, which is 0.29 ticks in RMS. A target that circles the sensor errs less.
    is_rounding = np.mean(np.abs(corrections) < 0.55 * tick) > AGREEING and corrections.std() > 0.15 * tick
    is_coherent = np.abs(spectrum[peak]) > len(stamps) / 2
    return np.asarray(np.clip(corrections, -tick, tick)) if is_rounding and is_coherent else None
