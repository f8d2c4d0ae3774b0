"""Section IV-D: the candidates and the time of each stage, and the failures at coarse time steps."""

import numpy as np
import pandas as pd

from ...experiments.statistics import mean_interval
from ...report.comparison import Comparison
from ...report.tables import interval
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import SHARE, by_method, estimate
from ..verdicts import Interval, every, median_interval, near, within
from .accuracy import SENSORS

COUNTS = {"candidates": (5777, 5713), "plausible": (879, 66), "distinct": (165, 38)}  # the paper's W1, W2 and W3
FAILURES = {(8, 0.16): 0.01, (8, 0.2): 0.02, (16, 0.2): 0.015, (16, 0.24): 0.016}  # by sensors and time step
MARGIN = 0.02  # of a failure rate; the paper's are from a few failures each
COMPARABLE = 3  # the paper calls times comparable that differ by a factor of 2.2


def counts_and_times(folio: Folio) -> None:
    trials = 3 if folio.quick else 150
    methods = ["toa-lp", "toa-consensus"]
    comparison = folio.compare(
        "stages", "toa-inside", methods, trials=trials, sweep={"sensors": SENSORS}, set={"toa-lp.timed": True}
    )

    def of_lp(name: str) -> list[pd.Series]:
        return [by_method(comparison, f"diagnostics.{name}", sensors=sensors)["toa-lp"] for sensors in SENSORS]

    counts = {name: of_lp(name) for name in (*COUNTS, "palette")}
    times = [of_lp(f"stage_{stage}_seconds") for stage in (1, 2, 3)]
    rows = {name: list(map(estimate, own)) for name, own in counts.items()}
    rows |= {f"stage {n} (ms)": [f"{1e3 * own.median():.1f}" for own in pair] for n, pair in enumerate(times, 1)}
    table = pd.DataFrame([[name, *own] for name, own in rows.items()], columns=["what", "8 sensors", "16 sensors"])
    folio.table("stages", f"Figure 5's W1 to W4, and the median time of each stage, in {trials} trials.", table)
    for n, sensors in enumerate(SENSORS):
        folio.claim(
            "Section IV-D",
            f"With {sensors} sensors, intersection, goodness and merging leave "
            f"{', '.join(str(pair[n]) for pair in COUNTS.values())} candidates.",
            "Each of our means is clearly within a factor of 1.5.",
            "; ".join(estimate(counts[name][n]) for name in COUNTS),
            every(*(near(mean_interval(counts[name][n]), pair[n]) for name, pair in COUNTS.items())),
        )
    fractional = pd.concat(of_lp("fractional"))
    folio.claim(
        "Section IV-C",
        "The relaxed program's solution is always whole.",
        "It is fractional in no trial.",
        f"{fractional.sum():.0f} of {len(fractional)} trials",
        not fractional.any(),
    )
    _ratios_of_time(folio, comparison, times)


def _ratios_of_time(folio: Folio, comparison: Comparison, times: list[list[pd.Series]]) -> None:
    """`times` are each stage's trials, with 8 sensors and with 16. Each ratio is a median over the trials."""
    first = median_interval(times[0][1] / times[0][0])
    folio.claim(
        "Section IV-D",
        "Intersecting the circles takes as long with 16 sensors as with 8.",
        "Stage 1's ratio is within a factor of 1.5. Ours also rates each candidate at every sensor, so more does not "
        "refute it.",
        interval(*first),
        near(first, 1) or None,
    )
    shares = [(times[1][n] + times[2][n]) / times[0][n] for n in range(2)]
    folio.claim(
        "Section IV-D",
        "Stages 2 and 3 take a larger share with 8 sensors than with 16: 62% of the circles' time, against 13%.",
        "The ratio of the two shares, 4.6 in the paper, is clearly over 2. The shares themselves depend on the code.",
        f"{interval(*(ratio := median_interval(shares[0] / shares[1])))}, of {shares[0].median():.0%} and "
        f"{shares[1].median():.0%}",
        within(ratio, 2),
    )
    seconds = [by_method(comparison, "seconds", sensors=sensors) for sensors in SENSORS]
    ratios = [median_interval(own["toa-lp"] / own["toa-consensus"]) for own in seconds]
    folio.claim(
        "Section V",
        "It takes a time comparable to the counting method's: 0.46 of it with 8 sensors, and 1.01 with 16.",
        f"Both ratios of CPU time are clearly within a factor of {COMPARABLE} of 1.",
        "; ".join(interval(*own) for own in ratios),
        every(*(near(own, 1, COMPARABLE) for own in ratios)),
    )
    gain = _gain_from_threads(1 if folio.quick else 9)
    folio.claim(
        "Section IV-A",
        "The search is parallel over hypothesized times and pairs of sensors.",
        "On 100 events, stage 1 is clearly 1.25 times as fast on two threads. That needs two free cores.",
        interval(*gain),
        within(gain, 1.25) or None,
    )


def _gain_from_threads(repeats: int) -> Interval:
    dataset = simulate("toa-stream")
    runs = [[track(dataset, "toa-lp", threads=count, timed=True) for count in (1, 2)] for _ in range(repeats)]
    seconds = np.array([[run.diagnostics["stage_1_seconds"] for run in pair] for pair in runs])
    return median_interval(seconds[:, 0] / seconds[:, 1])


def time_steps(folio: Folio) -> None:
    trials = 4 if folio.quick else 600
    for (sensors, step), theirs in FAILURES.items():
        settings = {"sensors": sensors, "toa-lp.time_step": step}
        rows = folio.compare("steps", "toa-inside", "toa-lp", trials=trials, set=settings, cutoff=40).trials
        failed = (rows["right_count"] < 1) | (rows["event_recall"] < 1)
        mean, low, high = rate = mean_interval(failed, SHARE)
        folio.claim(
            "Section IV-D",
            f"With {sensors} sensors and a time step of {step} s, {theirs:.1%} of trials fail.",
            f"Of {trials} trials, clearly under {theirs + MARGIN:.1%} have a wrong count or an error of 40 m.",
            f"{mean:.1%} [{low:.1%}, {high:.1%}]",
            within(rate, high=theirs + MARGIN),
        )
