"""Several chains from different starts, of which those that explain the data best go on to give the draws.

A chain cannot find a clock that is a minute wrong, or a track that it lost months ago, by small steps. The starts
make those leaps: one trusts the listed table, the others search, in each direction of time that has a fix.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from workbench.problems import ranked

from ...chart import distances
from .calibration import CalibrationPrior
from .chain import Chain, Setting, State, Sweep
from .clutter import Neighbours
from .mission import Mission, Units
from .motion import Motion

WARM_UP = (5, 14)  # the fewest and the most sweeps of a start, before the chains are compared
RIVAL = 8.0  # a chain this close to the best in log evidence, which is noisy by a few units, goes on too
DRAWS = 400  # tracks in all; several share one forward pass
MEMORY = 15.0  # cycles: the middle of the prior on the velocity's memory


def make_setting(
    data: ranked.Observations,
    mission: Mission,
    units: Units,
    max_offset: float,
    max_speed_error: float,
    hypotheses: int,
) -> Setting:
    model, offset = data.model, max_offset / units.sigma
    neighbours = Neighbours(mission, max(offset / 10, 2.4))
    prior = CalibrationPrior(len(data.names), max_speed_error / 2, offset / 2)
    speed = model.target_speed * units.step / units.chart.unit / np.sqrt(2)

    # At sea, and wherever the strongest are kept, the nearer beacons are the likelier sources. Without that, a
    # distant beacon whose signal is due at the same time would explain the arrivals just as well.
    reaches = np.sort(distances(mission.lens, np.zeros((1, 2)), mission.sites)[:, 0]) + 1
    falls = model.ranking == "strongest" or data.space.geographic
    half = float(reaches[min(model.keep, len(reaches)) - 1] if falls else 3 * reaches[-1])
    stated = State(
        motion=Motion(float(speed), MEMORY, float(speed) / 10),
        sigma=1.0,
        curve=(min(model.p_detect, 0.95), half, half / 4),
        audibility=np.ones(mission.active.shape),
        clutter=neighbours.initial(max(model.clutter_rate, 0.05)),
        calibration=prior.listed(0),
    )
    return Setting(mission, neighbours, prior, stated, hypotheses)


def sample(setting: Setting, sweeps: int | None, rng: Generator) -> list[Sweep]:
    chains: list[Chain] = []

    def start(state: State, backward: bool, search: bool) -> None:
        chain = Chain(setting, state, backward, rng)
        if search:
            chain.search()
        while _is_climbing(chain) and not any(_is_hopeless(chain, rival) for rival in chains):
            chain.sweep()
        chains.append(chain)

    def rivals() -> list[Chain]:
        return [chain for chain in chains if _evidence(chain) > max(map(_evidence, chains)) - RIVAL]

    directions = _directions(setting.mission)
    start(setting.stated, directions[0], search=True)
    steady = replace(setting.stated, motion=setting.stated.motion._replace(memory=20 * MEMORY))
    start(steady, directions[0], search=False)
    # Until two chains agree, search again: it sees much further once noise, motion and detection are known.
    for backward in directions:
        if len(rivals()) < 2:
            start(max(chains, key=_evidence).state, backward, search=True)

    best = rivals()
    # Where labels are in doubt, a sweep costs most, and the spread of the tracks outweighs that of the model.
    sweeps = sweeps or int(np.clip(80 - 150 * np.mean([chain.doubt for chain in best]), 20, 80))
    return [best[n % len(best)].sweep(-(-DRAWS // sweeps)) for n in range(sweeps)]


def _is_climbing(chain: Chain) -> bool:
    fewest, most = WARM_UP
    turns = chain.evidence
    return len(turns) < fewest or (len(turns) < most and max(turns[-2:]) > max(turns[:-2]) + RIVAL / 2)


def _is_hopeless(chain: Chain, rival: Chain) -> bool:
    """Whether it would stay behind even if it kept its latest rate of climb. Lost chains are the slowest to run."""
    if len(chain.evidence) < 3:
        return False
    climb = max(chain.evidence[-1] - chain.evidence[-2], 0.0) * (WARM_UP[1] - len(chain.evidence))
    return chain.evidence[-1] + climb < _evidence(rival) - 10 * RIVAL


def _evidence(chain: Chain) -> float:
    return float(np.mean(chain.evidence[-3:]))


def _directions(mission: Mission) -> list[bool]:
    """Whether to run backward: from the end that is nearer to a fix, and then from the other if it has its own."""
    fixed = mission.elapsed[~np.isnan(mission.fixes[:, 0])]
    backward = bool(1 - fixed[-1] < fixed[0])
    return [backward, not backward] if fixed[0] < 0.05 and fixed[-1] > 0.95 else [backward]
