"""Section IV-D: the candidates and the time of each stage of `toa-lp`, and its failures at coarse time steps.

Stage 1 intersects circles to make candidate events, and drops the implausible ones and the duplicates. Stage 2 refines
the rest, and stage 3 chooses among them by a linear program.
"""

import pandas as pd

from ...experiments.statistics import mean_interval
from ...report.comparison import Comparison
from ...report.formatting import interval
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import SHARE, by_method, mean_text
from ..verdicts import confirm_only, every, median_interval, near, within
from .accuracy import SENSOR_COUNTS

# The paper's counts W1, W2 and W3, by the number of sensors, under the names of our diagnostics.
PUBLISHED_COUNTS = {
    8: {"candidates": 5777, "plausible": 879, "distinct": 165},
    16: {"candidates": 5713, "plausible": 66, "distinct": 38},
}
# The paper's shares of trials that fail, by the number of sensors and the time step in seconds.
PUBLISHED_FAILURES = {(8, 0.16): 0.01, (8, 0.2): 0.02, (16, 0.2): 0.015, (16, 0.24): 0.016}
FAILURE_MARGIN = 0.02  # The paper's rates come from a few failures each, so ours may be this much higher.
COMPARABLE_FACTOR = 3  # The paper calls times comparable that differ by a factor of 2.2.


def counts_and_times(folio: Folio) -> None:
    """A table of the stages, and the paper's claims on their counts and times."""
    trials = 3 if folio.quick else 150
    comparison = folio.compare(
        "stages",
        "toa-inside",
        ["toa-lp", "toa-consensus"],
        trials=trials,
        sweep={"sensors": SENSOR_COUNTS},
        set={"toa-lp.timed": True},
    )
    caption = f"Figure 5's W1 to W4, and the median time of each stage, in {trials} trials."
    folio.table("stages", caption, _table_of_stages(comparison))

    for sensors in SENSOR_COUNTS:
        _claim_the_counts(folio, comparison, sensors)
    _claim_whole_solutions(folio, comparison)
    _claim_the_stages_times(folio, comparison)
    _claim_a_comparable_time(folio, comparison)
    _claim_a_parallel_search(folio)


def _diagnostic(comparison: Comparison, name: str, sensors: int) -> pd.Series:
    """A diagnostic of `toa-lp` in each trial with that many sensors."""
    return by_method(comparison, f"diagnostics.{name}", sensors=sensors)["toa-lp"]


def _stage_seconds(comparison: Comparison, stage: int, sensors: int) -> pd.Series:
    return _diagnostic(comparison, f"stage_{stage}_seconds", sensors)


def _table_of_stages(comparison: Comparison) -> pd.DataFrame:
    rows = []
    for name in ("candidates", "plausible", "distinct", "palette"):
        counts = [_diagnostic(comparison, name, sensors) for sensors in SENSOR_COUNTS]
        rows.append([name, *map(mean_text, counts)])
    for stage in (1, 2, 3):
        medians = [_stage_seconds(comparison, stage, sensors).median() for sensors in SENSOR_COUNTS]
        milliseconds = [f"{1e3 * median:.1f}" for median in medians]
        rows.append([f"stage {stage} (ms)", *milliseconds])
    return pd.DataFrame(rows, columns=["what", "8 sensors", "16 sensors"])


def _claim_the_counts(folio: Folio, comparison: Comparison, sensors: int) -> None:
    published = PUBLISHED_COUNTS[sensors]
    measured = []
    verdicts = []
    for name, published_count in published.items():
        counts = _diagnostic(comparison, name, sensors)
        measured.append(mean_text(counts))
        verdicts.append(near(mean_interval(counts), published_count))
    listed = ", ".join(map(str, published.values()))
    folio.claim(
        "Section IV-D",
        f"With {sensors} sensors, intersection, goodness and merging leave {listed} candidates.",
        "Each of our means is clearly within a factor of 1.5.",
        "; ".join(measured),
        every(*verdicts),
    )


def _claim_whole_solutions(folio: Folio, comparison: Comparison) -> None:
    fractional = pd.concat([_diagnostic(comparison, "fractional", sensors) for sensors in SENSOR_COUNTS])
    folio.claim(
        "Section IV-C",
        "The relaxed program's solution is always whole.",
        "It is fractional in no trial.",
        f"{fractional.sum():.0f} of {len(fractional)} trials",
        not fractional.any(),
    )


def _claim_the_stages_times(folio: Folio, comparison: Comparison) -> None:
    """Ratios of times are medians over the trials, which a trial that the machine interrupted does not move."""
    first_stage_ratio = median_interval(_stage_seconds(comparison, 1, 16) / _stage_seconds(comparison, 1, 8))
    folio.claim(
        "Section IV-D",
        "Intersecting the circles takes as long with 16 sensors as with 8.",
        "Stage 1's ratio is within a factor of 1.5. Ours also rates each candidate at every sensor, so more does not "
        "refute it.",
        interval(*first_stage_ratio),
        confirm_only(near(first_stage_ratio, 1)),
    )

    shares = {}
    for sensors in SENSOR_COUNTS:
        later_stages = _stage_seconds(comparison, 2, sensors) + _stage_seconds(comparison, 3, sensors)
        shares[sensors] = later_stages / _stage_seconds(comparison, 1, sensors)
    share_ratio = median_interval(shares[8] / shares[16])
    folio.claim(
        "Section IV-D",
        "Stages 2 and 3 take a larger share with 8 sensors than with 16: 62% of the circles' time, against 13%.",
        "The ratio of the two shares, 4.6 in the paper, is clearly over 2. The shares themselves depend on the code.",
        f"{interval(*share_ratio)}, of {shares[8].median():.0%} and {shares[16].median():.0%}",
        within(share_ratio, low=2),
    )


def _claim_a_comparable_time(folio: Folio, comparison: Comparison) -> None:
    measured = []
    verdicts = []
    for sensors in SENSOR_COUNTS:
        seconds = by_method(comparison, "seconds", sensors=sensors)
        ratio = median_interval(seconds["toa-lp"] / seconds["toa-consensus"])
        measured.append(interval(*ratio))
        verdicts.append(near(ratio, 1, COMPARABLE_FACTOR))
    folio.claim(
        "Section V",
        "It takes a time comparable to the counting method's: 0.46 of it with 8 sensors, and 1.01 with 16.",
        f"Both ratios of CPU time are clearly within a factor of {COMPARABLE_FACTOR} of 1.",
        "; ".join(measured),
        every(*verdicts),
    )


def _claim_a_parallel_search(folio: Folio) -> None:
    dataset = simulate("toa-stream")

    def first_stage_seconds(threads: int) -> float:
        run = track(dataset, "toa-lp", threads=threads, timed=True)
        return float(run.diagnostics["stage_1_seconds"])

    repeats = 1 if folio.quick else 9
    speedups = [first_stage_seconds(1) / first_stage_seconds(2) for _ in range(repeats)]
    speedup = median_interval(speedups)
    folio.claim(
        "Section IV-A",
        "The search is parallel over hypothesized times and pairs of sensors.",
        "On 100 events, stage 1 is clearly 1.25 times as fast on two threads. That needs two free cores.",
        interval(*speedup),
        confirm_only(within(speedup, low=1.25)),
    )


def time_steps(folio: Folio) -> None:
    """The paper's claims on how often the method fails when its grid of hypothesized times is coarse."""
    trials = 4 if folio.quick else 600
    for (sensors, step), published_rate in PUBLISHED_FAILURES.items():
        settings = {"sensors": sensors, "toa-lp.time_step": step}
        scores = folio.compare("steps", "toa-inside", "toa-lp", trials=trials, set=settings, cutoff=40).trials
        failed = (scores["right_count"] < 1) | (scores["event_recall"] < 1)
        rate, low, high = mean_interval(failed, SHARE)
        limit = published_rate + FAILURE_MARGIN
        folio.claim(
            "Section IV-D",
            f"With {sensors} sensors and a time step of {step} s, {published_rate:.1%} of trials fail.",
            f"Of {trials} trials, clearly under {limit:.1%} have a wrong count or an error of 40 m.",
            f"{rate:.1%} [{low:.1%}, {high:.1%}]",
            within((rate, low, high), high=limit),
        )
