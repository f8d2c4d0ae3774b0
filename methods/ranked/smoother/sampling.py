"""Several chains from different starts, of which those that explain the data best go on to give the draws.

By small steps a chain cannot find a clock that is a minute wrong, or a track that it lost months ago. The starts make
those moves. One trusts the listed table, and the others begin with a `search`, in each direction of time that has a
fix. Each is warmed up until its log evidence stops rising. The chains that come near the best evidence are the
contenders, and further starts are tried until there are two.

In a long mission the first two starts run on two threads, and the contenders are forked to run on more.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from workbench.arrays import Floats
from workbench.compiled import side_by_side

from . import tuned
from .chain import Chain, Sweep
from .mission import Mission
from .model import Model, Parameters

TIMES_PER_FORK = 500  # with fewer for each, threads would mostly wait for the interpreter
SWEEPS_PER_FORK = 6  # forks begin alike, so each needs some sweeps to go its own way
MAX_FORKS = 8


class Samples(NamedTuple):
    """What the sampler returns."""

    sweeps: list[Sweep]  # those of the contenders, after their warm-up
    last_tracks: Floats  # (chains, n, 2) of every chain that was started


def sample(model: Model, sweeps: int | None, rng: Generator) -> Samples:
    """Warm the chains up, and draw from the best.

    Args:
        model: The data and the priors.
        sweeps: The number that give draws, or None to choose it by their cost.
        rng: For all the chains.
    """
    useful_forks = min(len(model.mission.gaps) // TIMES_PER_FORK, MAX_FORKS)
    threads = None if useful_forks > 1 else 1
    warm_up = _WarmUp(model, rng)
    warm_up.run(threads)
    contenders = warm_up.contenders()

    sweep_count = sweeps or _affordable_sweeps(contenders)
    draws_per_sweep = math.ceil(tuned.DRAWS / sweep_count)
    fork_count = _fork_count(len(contenders), useful_forks, sweep_count)
    parents = itertools.cycle(contenders)
    forks = [next(parents).fork(fork_rng) for fork_rng in rng.spawn(fork_count)]

    def run_fork(n: int) -> list[Sweep]:
        return [forks[n].sweep(draws_per_sweep) for _ in range(n, sweep_count, fork_count)]

    by_fork = list(side_by_side(run_fork, range(fork_count), threads))

    continuations = dict(zip(contenders, forks, strict=False))
    last_tracks = [continuations.get(chain, chain).track for chain in warm_up.chains]
    return Samples(_sound_sweeps(by_fork), np.array(last_tracks))


def fix_errors(model: Model, parameters: Parameters, rng: Generator) -> Floats:
    """(n,) `Chain.fix_errors` in the worse direction of time, since a filter cannot test the fix it starts from."""
    chains = [Chain(model, parameters, rng, backward=backward) for backward in directions(model.mission)]
    return np.asarray(np.max([chain.fix_errors() for chain in chains], axis=0))


def log_predictions(model: Model, parameters: Parameters, rng: Generator, *, backward: bool) -> Floats:
    """(cycles,) `Chain.log_predictions` at the data's cycles, and in the data's unit of time."""
    chain = Chain(model, parameters, rng, backward=backward)
    log_densities = chain.log_predictions() - model.mission.counts * math.log(model.units.sigma)
    return np.asarray(log_densities[model.units.cycles])


class _WarmUp:
    """The starts of the chains, and their comparison."""

    def __init__(self, model: Model, rng: Generator) -> None:
        self.model = model
        self.rng = rng
        self.directions = directions(model.mission)
        self.chains: list[Chain] = []  # those that are warmed up

    def leader(self) -> Chain:
        """The chain with the best evidence."""
        return max(self.chains, key=_log_evidence)

    def contenders(self) -> list[Chain]:
        """The leader, and the chains that are not decisively behind it."""
        threshold = _log_evidence(self.leader()) - tuned.DECISIVE_LOG_RATIO
        return [chain for chain in self.chains if _log_evidence(chain) > threshold]

    def run(self, threads: int | None) -> None:
        """Start chains until two agree, or all the starts are tried."""
        stated = self.model.stated
        self._start_first_two(threads)

        # A search sees much further once the noise, the motion and the detection are known. Steps slow it, so it
        # allows them only if the leader shows a sign of one.
        for backward in self.directions:
            if len(self.contenders()) < 2:
                leader = self.leader()
                suspects_step = bool(leader.parameters.steps or leader.leap_variances(leader.track).any())
                self._start_by_search(leader.parameters, backward=backward, allow_steps=suspects_step)

        # A clock that may step can explain anything for a while, so starts that allow none must get their chance.
        if self.leader().parameters.steps:
            self._start_by_search(stated, backward=self.directions[0], allow_steps=False)
        for backward in reversed(self.directions):
            leader = self.leader()
            if leader.parameters.steps and len(self.contenders()) < 2:
                self._start_by_search(leader.parameters, backward=backward, allow_steps=False)

    def _start_first_two(self, threads: int | None) -> None:
        """One chain searches. The other trusts the listed table, and coasts where the first may get lost."""
        stated = self.model.stated
        backward = self.directions[0]
        # Its memory is about one standard deviation of the log-normal prior above the centre, however wide that is.
        memory_factor = tuned.COASTING_MEMORY_FACTOR**self.model.options.prior_width
        straight_motion = stated.motion._replace(memory=memory_factor * stated.motion.memory)
        trusting = self._new_chain(replace(stated, motion=straight_motion), backward=backward)

        def start_searching() -> None:
            self._start_by_search(stated, backward=backward, allow_steps=True)

        def start_trusting() -> None:
            for _ in range(tuned.EVIDENCE_SWEEPS):  # it cannot be given up before these, so they need not wait
                trusting.sweep()

        jobs: list[Callable[[], None]] = [start_searching, start_trusting]
        side_by_side(lambda job: job(), jobs, threads)
        self._warm_up(trusting)

    def _start_by_search(self, parameters: Parameters, *, backward: bool, allow_steps: bool) -> None:
        chain = self._new_chain(parameters, backward=backward)
        chain.search(allow_steps=allow_steps)
        self._warm_up(chain)

    def _new_chain(self, parameters: Parameters, *, backward: bool) -> Chain:
        return Chain(self.model, parameters, self.rng.spawn(1)[0], backward=backward)

    def _warm_up(self, chain: Chain) -> None:
        while _is_rising(chain) and not self._is_hopeless(chain):
            chain.sweep()
        self.chains.append(chain)

    def _is_hopeless(self, chain: Chain) -> bool:
        """Whether a chain would stay far behind even if it kept rising as it last did. Lost chains are the slowest."""
        history = chain.log_evidences
        if not self.chains or len(history) < tuned.EVIDENCE_SWEEPS:
            return False
        last_rise = max(history[-1] - history[-2], 0.0)
        sweeps_left = tuned.MAX_WARM_UP - len(history)
        return history[-1] + last_rise * sweeps_left < _log_evidence(self.leader()) - tuned.HOPELESS_LOG_RATIO


def _is_rising(chain: Chain) -> bool:
    """Whether a chain's warm-up should go on: one of its last two sweeps has clearly beaten all the earlier ones."""
    history = chain.log_evidences
    if len(history) < tuned.MIN_WARM_UP:
        return True
    if len(history) >= tuned.MAX_WARM_UP:
        return False
    return max(history[-2:]) > max(history[:-2]) + tuned.NOTABLE_LOG_RATIO


def _sound_sweeps(by_fork: list[list[Sweep]]) -> list[Sweep]:
    """The sweeps that are draws of the posterior, as far as their evidence tells.

    Many sweeps measure a chain's evidence better than its warm-up did, so a contender may now turn out to be decisively
    behind. And in a single sweep that is far behind, the filter has pruned the true track.
    """
    evidences = [np.array([sweep.log_evidence for sweep in sweeps]) for sweeps in by_fork]
    levels = np.array([np.median(values) for values in evidences])
    deviations = np.concatenate([values - level for values, level in zip(evidences, levels, strict=True)])
    noise = np.median(np.abs(deviations)) / ndtri(0.75)
    threshold = levels.max() - tuned.DECISIVE_LOG_RATIO - tuned.IMPLAUSIBLE_SIGMAS * noise

    sound = []
    for sweeps, level in zip(by_fork, levels, strict=True):
        level_error = noise / math.sqrt(len(sweeps))
        if level + tuned.PLAUSIBLE_SIGMAS * level_error > levels.max() - tuned.DECISIVE_LOG_RATIO:
            sound += [sweep for sweep in sweeps if sweep.log_evidence > threshold]
    return sound


def _log_evidence(chain: Chain) -> float:
    return float(np.mean(chain.log_evidences[-tuned.EVIDENCE_SWEEPS :]))


def _affordable_sweeps(chains: list[Chain]) -> int:
    """The number of sweeps that give draws, which is lower where they cost most."""
    disagreement = np.mean([chain.disagreement for chain in chains])
    work = np.mean([chain.work for chain in chains])
    by_labels = tuned.MAX_SWEEPS - tuned.SWEEPS_SAVED_BY_DISAGREEMENT * disagreement
    by_work = tuned.MAX_WORK / work
    return int(max(min(by_labels, by_work), tuned.MIN_SWEEPS))


def _fork_count(contenders: int, useful_forks: int, sweeps: int) -> int:
    """The number of chains that share the sweeps. It does not depend on the machine, so neither do the results."""
    parallel = min(useful_forks, sweeps // SWEEPS_PER_FORK)
    if parallel > 1:
        parallel += parallel % 2  # cores come in pairs
    return min(max(contenders, parallel), sweeps)


def directions(mission: Mission) -> list[bool]:
    """For each direction in which to filter, whether it is backward.

    The first starts at the end that is nearer to a fix. The second is tried only if both ends have one.
    """
    fix_times = mission.elapsed[~np.isnan(mission.fixes[:, 0])]
    wait_from_start = fix_times[0]
    wait_from_end = 1 - fix_times[-1]
    backward = bool(wait_from_end < wait_from_start)
    if max(wait_from_start, wait_from_end) < tuned.NEAR_END_SHARE:
        return [backward, not backward]
    return [backward]
