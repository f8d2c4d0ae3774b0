"""The level and the power of the verdicts, and the coverage of the intervals, by simulation."""

import harness  # noqa: F401 (it limits the threads)

import numpy as np
from scipy import stats

from workbench.experiments.statistics import LEVEL, mean_interval, paired_tests

FAMILIES = {8: 20_000, 16: 4000, 100: 4000}  # of equal methods, by the number of trials
SHIFTED = 1000
LOST = 0.1  # the chance of a lost track, which costs twenty times the usual error
rng = np.random.default_rng(0)

# Each law, with its mean.
LAWS = {
    "normal": (lambda size: rng.normal(10, 1, size), 10),
    "log-normal": (lambda size: rng.lognormal(0, 1.5, size), np.exp(1.5**2 / 2)),
    "lost tracks": (
        lambda size: rng.lognormal(0, 0.3, size) * np.where(rng.random(size) < LOST, 20, 1),
        np.exp(0.3**2 / 2) * (1 + 19 * LOST),
    ),
}
# How the last method is made worse, less so with more trials, so that neither test is always right.
WORSE = {
    "normal": lambda scores, trials: scores + 4.5 / trials**0.5,
    "log-normal": lambda scores, trials: scores * np.exp(10 / trials**0.5),
    "lost tracks": lambda scores, trials: scores * np.exp(7 / trials**0.5),
}


def ours(scores: np.ndarray) -> np.ndarray:
    """Which methods are called worse than the best."""
    return np.array([test.sign > 0 for test in paired_tests(scores, int(scores.mean(axis=0).argmin()), chosen=False)])


def bonferroni(scores: np.ndarray) -> np.ndarray:
    """The same by Student's paired test, with Bonferroni's correction for all the pairs."""
    trials, methods = scores.shape
    differences = scores - scores[:, [scores.mean(axis=0).argmin()]]
    critical = stats.t.isf(LEVEL / (methods * (methods - 1)), trials - 1)
    return differences.mean(axis=0) > critical * differences.std(axis=0, ddof=1) / trials**0.5


print("law          trials  methods  any called worse  power: ours, Bonferroni's t")
for name, (draw, _) in LAWS.items():
    for trials in (8, 16, 100):
        for methods in (2, 5):
            level = np.mean([ours(draw((trials, methods))).any() for _ in range(FAMILIES[trials])])
            shifted = draw((SHIFTED, trials, methods))
            shifted[..., -1] = WORSE[name](shifted[..., -1], trials)
            power = [np.mean([test(scores)[-1] for scores in shifted]) for test in (ours, bonferroni)]
            print(f"{name:<12} {trials:>6} {methods:>8} {level:>17.1%} {power[0]:>12.0%} {power[1]:>15.0%}", flush=True)

print("\nlaw          trials  coverage: ours, Student's  median width over Student's")
for name, (draw, mean) in LAWS.items():
    for trials in (8, 16, 100):
        samples = draw((FAMILIES[trials], trials))
        low, high = np.array([mean_interval(sample, (0, np.inf))[1:] for sample in samples]).T
        half = stats.t.isf(LEVEL / 2, trials - 1) * stats.sem(samples, axis=1)
        covered = np.mean((low <= mean) & (mean <= high)), np.mean(np.abs(samples.mean(axis=1) - mean) <= half)
        width = np.median((high - low) / 2 / half)
        print(f"{name:<12} {trials:>6} {covered[0]:>15.0%} {covered[1]:>10.0%} {width:>28.2f}")
