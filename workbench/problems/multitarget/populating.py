"""A truth drawn from the model, for a world that has none.

In each step a Poisson number of targets is born, each target survives with `p_survive`, and those that do move on.
"""

import numpy as np
import pandas as pd
from numpy.random import Generator

from ...core.arrays import Floats
from ...core.errors import check_limit
from ...core.paths import MOST_ROWS
from ...models import Birth, Motion
from ...toolkit.geometry import Chart
from .true_states import state_table


def draw_truth(
    motion: Motion,
    birth: Birth,
    p_survive: float,
    times: Floats,
    step: float,
    first_count: int | None,
    chart: Chart,
    rng: Generator,
) -> pd.DataFrame:
    """`track, time` and the whole state, track after track.

    Args:
        motion: Of every target.
        birth: The new targets of a step.
        p_survive: The chance of lasting for a step.
        times: (k,) ascending floats, which need not be a step apart.
        step: The time that those two are for.
        first_count: The targets at the first time. By default a Poisson number: as many as such a run leaves alive.
        chart: That of the birth's region.
        rng: For all of it.
    """
    birth_rate = birth.rates.sum()
    steps = np.ptp(times) / step + 1
    lifetime = steps if p_survive == 1 else (1 - p_survive**steps) / (1 - p_survive)
    most_alive = (first_count or 0) + birth_rate * lifetime
    check_limit("the targets' positions at all times", most_alive * len(times), MOST_ROWS)
    born = int(rng.poisson(birth_rate * lifetime)) if first_count is None else first_count

    states = birth.sample(born, motion, rng)
    modes = rng.integers(len(motion.modes), size=born)
    tracks = np.arange(born)
    states_by_time = [states]
    tracks_by_time = [tracks]
    for gap in np.diff(times):
        survives = rng.random(len(states)) < p_survive ** (gap / step)
        modes = motion.sample_modes(modes[survives], gap, rng)
        moved = motion.sample(states[survives], gap, rng, modes)

        count = rng.poisson(birth_rate * gap / step)
        states = np.concatenate([moved, birth.sample(count, motion, rng)])
        modes = np.append(modes, rng.integers(len(motion.modes), size=count))
        tracks = np.append(tracks[survives], born + np.arange(count))
        born += count
        states_by_time.append(states)
        tracks_by_time.append(tracks)

    truth = state_table(np.concatenate(states_by_time), motion.state, chart)
    truth.insert(0, "track", np.concatenate(tracks_by_time) + 1)
    truth.insert(1, "time", np.repeat(times, [len(alive) for alive in tracks_by_time]))
    return truth.sort_values("track", kind="stable", ignore_index=True)
