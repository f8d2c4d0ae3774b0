"""The level and the power of the verdicts, and the coverage of the intervals, by simulation."""

from collections.abc import Callable
from typing import NamedTuple

import harness  # noqa: F401 (it limits the threads)

import numpy as np
from scipy import stats

from workbench.experiments.statistics import LEVEL, mean_interval, paired_tests

NULL_EXPERIMENTS = {8: 20_000, 16: 4000, 100: 4000}  # with equal methods, by the number of trials
POWER_EXPERIMENTS = 1000  # with one worse method
P_LOST = 0.1  # the probability of a lost track
LOST_COST = 20  # times the usual error
rng = np.random.default_rng(0)


class Distribution(NamedTuple):
    """A distribution of scores.

    Attributes:
        draw: Gives an array of a shape.
        worsen: From scores and the number of trials, gives those of a worse method. It is less so with more trials, so
            that neither test is always right.
    """

    draw: Callable[[tuple[int, ...]], np.ndarray]
    mean: float
    worsen: Callable[[np.ndarray, int], np.ndarray]


def draw_with_lost_tracks(shape: tuple[int, ...]) -> np.ndarray:
    usual_errors = rng.lognormal(0, 0.3, shape)
    is_lost = rng.random(shape) < P_LOST
    return np.where(is_lost, LOST_COST * usual_errors, usual_errors)


DISTRIBUTIONS = {
    "normal": Distribution(
        draw=lambda shape: rng.normal(10, 1, shape),
        mean=10,
        worsen=lambda scores, trials: scores + 4.5 / trials**0.5,
    ),
    "log-normal": Distribution(
        draw=lambda shape: rng.lognormal(0, 1.5, shape),
        mean=np.exp(1.5**2 / 2),
        worsen=lambda scores, trials: scores * np.exp(10 / trials**0.5),
    ),
    "lost tracks": Distribution(
        draw=draw_with_lost_tracks,
        mean=np.exp(0.3**2 / 2) * (1 + (LOST_COST - 1) * P_LOST),
        worsen=lambda scores, trials: scores * np.exp(7 / trials**0.5),
    ),
}


def worse_by_permutation(scores: np.ndarray) -> np.ndarray:
    """(methods,) which are called worse than the best."""
    best = int(scores.mean(axis=0).argmin())
    return np.array([test.sign > 0 for test in paired_tests(scores, best, chosen=False)])


def worse_by_student(scores: np.ndarray) -> np.ndarray:
    """The same by Student's paired test, with Bonferroni's correction for all the pairs."""
    trials, methods = scores.shape
    best = scores.mean(axis=0).argmin()
    differences = scores - scores[:, [best]]
    standard_errors = differences.std(axis=0, ddof=1) / trials**0.5
    critical = stats.t.isf(LEVEL / (methods * (methods - 1)), trials - 1)
    return differences.mean(axis=0) > critical * standard_errors


def print_level_and_power(name: str, distribution: Distribution, trials: int, methods: int) -> None:
    false_verdicts = []
    for _ in range(NULL_EXPERIMENTS[trials]):
        scores = distribution.draw((trials, methods))
        false_verdicts.append(worse_by_permutation(scores).any())
    level = np.mean(false_verdicts)

    experiments = distribution.draw((POWER_EXPERIMENTS, trials, methods))
    experiments[..., -1] = distribution.worsen(experiments[..., -1], trials)
    our_power = np.mean([worse_by_permutation(scores)[-1] for scores in experiments])
    students_power = np.mean([worse_by_student(scores)[-1] for scores in experiments])
    print(f"{name:<12} {trials:>6} {methods:>8} {level:>17.1%} {our_power:>12.0%} {students_power:>15.0%}", flush=True)


def print_coverage(name: str, distribution: Distribution, trials: int) -> None:
    samples = distribution.draw((NULL_EXPERIMENTS[trials], trials))
    means, lows, highs = np.transpose([mean_interval(sample, (0, np.inf)) for sample in samples])
    our_coverage = np.mean((lows <= distribution.mean) & (distribution.mean <= highs))

    students_half_widths = stats.t.isf(LEVEL / 2, trials - 1) * stats.sem(samples, axis=1)
    students_coverage = np.mean(np.abs(means - distribution.mean) <= students_half_widths)
    width_ratio = np.median((highs - lows) / 2 / students_half_widths)
    print(f"{name:<12} {trials:>6} {our_coverage:>15.0%} {students_coverage:>10.0%} {width_ratio:>28.2f}")


def main() -> None:
    print("distribution trials  methods  any called worse  power: ours, Bonferroni's t")
    for name, distribution in DISTRIBUTIONS.items():
        for trials in NULL_EXPERIMENTS:
            for methods in (2, 5):
                print_level_and_power(name, distribution, trials, methods)

    print("\ndistribution trials  coverage: ours, Student's  median width over Student's")
    for name, distribution in DISTRIBUTIONS.items():
        for trials in NULL_EXPERIMENTS:
            print_coverage(name, distribution, trials)


if __name__ == "__main__":
    main()
