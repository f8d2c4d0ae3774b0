"""Several chains from different starts, of which those that explain the data best go on to give the draws.

A chain cannot find a clock that is a minute wrong, or a track that it lost months ago, by small steps. The starts
make those leaps: one trusts the listed table, the others search, in each direction of time that has a fix. The first
search lets the clocks step; the later ones, which that slows, do so if the best chain has a step or a leap.

In a long mission the first two starts run side by side, and the best chains fork into strands that do so too.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from workbench.arrays import Floats
from workbench.compiled import side_by_side
from workbench.problems import ranked

from . import tuned
from .calibration import CalibrationPrior
from .chain import Chain, Setting, State, Sweep
from .clutter import ClutterModel
from .mission import Mission, prepare
from .motion import Motion, leaps_of
from .reception import Curve
from .steps import StepPrior


def make_setting(
    data: ranked.Observations,
    max_offset: float,
    max_speed_error: float,
    fix_sigma: float | None,
    hypotheses: int,
    max_steps: int,
) -> Setting:
    """The recording in the smoother's units, and the priors.

    Args:
        data: The recording.
        max_offset: The largest error of a beacon's clock, in the data's unit of time.
        max_speed_error: The same for the signal speed, as a share of it.
        fix_sigma: The error of a fix on each axis, or None for the usual one.
        hypotheses: The Gaussians that the filter keeps.
        max_steps: The most steps of clocks.
    """
    (mission, units) = prepare(data, fix_sigma)
    model = data.model
    offset = max_offset / units.sigma
    clutter_model = ClutterModel(mission, max(offset * tuned.PEAK_REACH_SHARE, tuned.LEAST_PEAK_REACH))
    prior = CalibrationPrior(len(data.names), max_speed_error / tuned.LIMIT_IN_SD, offset / tuned.LIMIT_IN_SD)
    speed = float(model.target_speed * units.step / units.chart.unit / np.sqrt(2))

    # At sea, and wherever the strongest are kept, the nearer beacons are the likelier sources. Without that, a
    # distant beacon whose signal is due at the same time would explain the arrivals just as well.
    ranges = np.sort(np.hypot(mission.sites.distances(np.zeros((1, 2)))[:, 0], mission.rises[0])) + 1
    falls = model.ranking == "strongest" or data.space.geographic
    half = float(ranges[min(model.keep, len(ranges)) - 1] if falls else tuned.FAR_HALF_RANGE * ranges[-1])
    stated = State(
        motion=Motion(speed, tuned.MEMORY, speed * tuned.JITTER_SHARE),
        sigma=1.0,
        curve=Curve(min(model.p_detect, tuned.MOST_P_DETECT), half, half * tuned.FALL_WIDTH_SHARE),
        audibility=np.ones(mission.active.shape),
        clutter=clutter_model.initial(max(model.clutter_rate, tuned.LEAST_CLUTTER)),
        calibration=prior.listed(0),
    )
    step_prior = StepPrior(max(offset / tuned.LIMIT_IN_SD, tuned.NARROWEST_STEPS), offset * tuned.LEAST_STEP, max_steps)
    return Setting(mission, units, clutter_model, prior, step_prior, stated, hypotheses)


def sample(setting: Setting, sweeps: int | None, rng: Generator) -> tuple[list[Sweep], Floats]:
    """Warm the chains up. Returns the further sweeps of the best, and the last track of each (chains, n, 2).

    Args:
        setting: From `make_setting`.
        sweeps: Their number, or None to choose it.
        rng: For all the chains.
    """
    chains: list[Chain] = []
    pieces = min(len(setting.mission.gaps) // tuned.TIMES_A_STRAND, tuned.MOST_STRANDS)
    threads = None if pieces > 1 else 1

    def climb(chain: Chain, search: bool = False, stepping: bool = False) -> Chain:
        if search:
            chain.search(stepping and setting.step_prior.most > 0)
        while _is_climbing(chain) and not any(_is_hopeless(chain, rival) for rival in chains):
            chain.sweep()
        return chain

    def start(state: State, backward: bool, stepping: bool) -> None:
        chains.append(climb(Chain(setting, state, backward, rng.spawn(1)[0]), search=True, stepping=stepping))

    def rivals() -> list[Chain]:
        return [chain for chain in chains if _evidence(chain) > max(map(_evidence, chains)) - tuned.RIVAL]

    directions = _directions(setting.mission)
    steady = replace(setting.stated, motion=setting.stated.motion._replace(memory=tuned.STEADY_MEMORY))
    trusting = Chain(setting, steady, directions[0], rng.spawn(1)[0])
    jobs: list[Callable[[], object]] = [
        lambda: start(setting.stated, directions[0], stepping=True),
        lambda: [trusting.sweep() for _ in range(tuned.RECENT)],  # only after those could it be given up
    ]
    side_by_side(lambda job: job(), jobs, threads)
    chains.append(climb(trusting))
    # Until two chains agree, search again: it sees much further once noise, motion and detection are known.
    for backward in directions:
        if len(rivals()) < 2:
            leader = max(chains, key=_evidence)
            leapt = leaps_of(leader.track, leader.state.motion, setting.mission.gaps, leader.state.sigma).any()
            start(leader.state, backward, stepping=bool(leader.state.steps or leapt))
    # A clock that may step can explain anything for a while, so starts that allow none must have had their chance.
    if max(chains, key=_evidence).state.steps:
        start(setting.stated, directions[0], stepping=False)
    for backward in reversed(directions):
        if (leader := max(chains, key=_evidence)).state.steps and len(rivals()) < 2:
            start(leader.state, backward, stepping=False)

    best = rivals()
    count = sweeps or _affordable(best)
    worth = min(pieces, count // tuned.SWEEPS_A_STRAND)
    if worth > 1:
        worth += worth % 2  # cores come in pairs
    strands = min(max(len(best), worth), count)
    forks = [best[n % len(best)].fork(own) for n, own in enumerate(rng.spawn(strands))]

    def go_on(n: int) -> list[Sweep]:
        return [forks[n].sweep(-(-tuned.DRAWS // count)) for _ in range(n, count, strands)]

    kept = [sweep for strand in side_by_side(go_on, range(strands), threads) for sweep in strand]
    last = dict(zip(best, forks, strict=False))
    return kept, np.array([last.get(chain, chain).track for chain in chains])


def fix_errors(setting: Setting, state: State, rng: Generator) -> Floats:
    """(n,) those of `Chain`, in the worse direction: a filter cannot doubt the fix that it starts from."""
    errors = [Chain(setting, state, backward, rng).fix_errors() for backward in _directions(setting.mission)]
    return np.asarray(np.max(errors, axis=0))


def _affordable(chains: list[Chain]) -> int:
    """The number of sweeps that give draws: fewer where they cost most."""
    fewest, most = tuned.SWEEPS
    disagreement, work = np.mean([(chain.disagreement, chain.work) for chain in chains], axis=0)
    return int(max(min(most - tuned.SWEEPS_SAVED * disagreement, tuned.MOST_WORK / work), fewest))


def _is_climbing(chain: Chain) -> bool:
    fewest, most = tuned.WARM_UP
    turns = chain.evidence
    return len(turns) < fewest or (len(turns) < most and max(turns[-2:]) > max(turns[:-2]) + tuned.CLIMB)


def _is_hopeless(chain: Chain, rival: Chain) -> bool:
    """Whether it would stay behind even if it kept its latest rate of climb. Lost chains are the slowest to run."""
    if len(chain.evidence) < tuned.RECENT:
        return False
    climb = max(chain.evidence[-1] - chain.evidence[-2], 0.0) * (tuned.WARM_UP[1] - len(chain.evidence))
    return chain.evidence[-1] + climb < _evidence(rival) - tuned.HOPELESS


def _evidence(chain: Chain) -> float:
    return float(np.mean(chain.evidence[-tuned.RECENT :]))


def _directions(mission: Mission) -> list[bool]:
    """Whether to run backward: from the end that is nearer to a fix, and then from the other if it has its own."""
    fixed = mission.elapsed[~np.isnan(mission.fixes[:, 0])]
    backward = bool(1 - fixed[-1] < fixed[0])
    return [backward, not backward] if max(fixed[0], 1 - fixed[-1]) < tuned.NEAR_END else [backward]
