"""Figure 2 and Table 1: the errors of the ABC (approximate Bayesian computation) methods over many trials."""

from itertools import product

import pandas as pd

from ...core.registry import rank
from ...experiments.statistics import mean_interval
from ...report.curves import draw_band
from ..folio import Folio
from ..outcomes import POSITIVE, by_method, mean_text
from ..verdicts import ascending, clearly_less, confirm_only, every, within

ABC_METHODS = ["abc-rej", "abc-rw", "abc-pt"]  # from worst to best, according to the paper
TIMES = [10, 20, 30]
# The paper's Table 1, by targets and sensors: a row for each of TIMES, and a column for each of ABC_METHODS.
PUBLISHED = {
    (2, 16): [(9.70, 8.80, 5.34), (20.37, 18.96, 8.29), (34.21, 21.98, 12.75)],
    (2, 64): [(9.96, 9.27, 3.39), (21.64, 17.24, 6.03), (37.32, 21.73, 9.39)],
    (3, 16): [(11.88, 9.30, 6.84), (20.53, 19.96, 12.50), (36.91, 23.30, 15.88)],
    (3, 64): [(12.91, 9.87, 3.15), (20.15, 19.11, 5.34), (36.93, 23.06, 13.25)],
    (4, 16): [(11.62, 9.64, 6.02), (25.35, 20.90, 12.67), (43.85, 23.31, 16.80)],
    (4, 64): [(11.25, 10.23, 4.80), (24.58, 20.39, 12.57), (43.18, 24.12, 16.24)],
}


def one_target(folio: Folio) -> None:
    """Figure 2: the error over time, with one target."""
    best_to_worst = ["binary-mcmc", "abc-pt", "abc-rw"]
    methods = folio.with_guests(*best_to_worst, "binary-smc")
    times = list(range(2, 31, 2))
    trials = 3 if folio.quick else 100
    settings = {"targets": 1, "rmse_at.times": times}
    comparison = folio.compare("one", "binary-circle", methods, trials=trials, set=settings)
    errors_by_time = [by_method(comparison, f"rmse_at.{time}") for time in times]

    caption = f"One target and 64 sensors: means of {trials} trials, with 95% bands."
    with folio.figure("figure-2", caption, width=7) as figure:
        axes = figure.add_subplot()
        for method in methods:
            intervals = [mean_interval(errors[method], POSITIVE) for errors in errors_by_time]
            draw_band(axes, times, intervals, method, rank(method))
        axes.set(xlabel="time", ylabel="error of the position", ylim=(0, None))
        axes.legend()

    final_errors = errors_by_time[-1]
    folio.claim(
        "Figure 2",
        "With one target, MCMC is best, then ABC-PT, then ABC-RW.",
        "Their errors at t = 30 are clearly in that order.",
        "; ".join(mean_text(final_errors[method]) for method in best_to_worst),
        ascending(final_errors[best_to_worst]),
    )


def several_targets(folio: Folio) -> None:
    """Table 1: our errors beside the paper's, for 2 to 4 targets and 16 or 64 sensors."""
    trials = 2 if folio.quick else 100
    methods = folio.with_guests(*ABC_METHODS, "binary-smc")
    sweep = {"targets": [2, 3, 4], "sensors": [16, 64]}
    settings = {"rmse_at.times": TIMES}
    comparison = folio.compare("table", "binary-circle", methods, trials=trials, sweep=sweep, set=settings)

    rows = []
    final_errors = []
    for (targets, sensors), published_rows in PUBLISHED.items():
        setting = {"targets": targets, "sensors": sensors}
        for time, published_row in zip(TIMES, published_rows, strict=True):
            errors = by_method(comparison, f"rmse_at.{time}", **setting)
            entries = {method: mean_text(errors[method]) for method in methods}
            for method, published in zip(ABC_METHODS, published_row, strict=True):
                entries[method] += f"; paper {published:.2f}"
            rows.append({**setting, "t": str(time), **entries})

        milliseconds = 1e3 * by_method(comparison, "seconds", **setting).mean()
        entries = {method: f"{milliseconds[method]:.0f} ms" for method in methods}
        rows.append({**setting, "t": "CPU", **entries})
        final_errors.append(by_method(comparison, f"rmse_at.{TIMES[-1]}", **setting))
    folio.table("table-1", f"RMSE over {trials} trials; each ABC chain has 300 particles.", pd.DataFrame(rows))

    _claim_the_order(folio, final_errors)
    _claim_the_published_errors(folio, final_errors)
    _claim_that_abc_is_needed(folio, final_errors)


def _claim_the_order(folio: Folio, final_errors: list[pd.DataFrame]) -> None:
    """Here and below, `final_errors` has a table for each setting of `PUBLISHED`: the trials' errors at t = 30."""
    best_to_worst = ABC_METHODS[::-1]
    verdicts = [ascending(errors[best_to_worst]) for errors in final_errors]
    means_in_order = [errors[best_to_worst].mean().is_monotonic_increasing for errors in final_errors]
    folio.claim(
        "Table 1",
        "ABC-PT is best, then ABC-RW, then rejection.",
        "The errors at t = 30 are clearly in that order in all six settings.",
        f"the means are in {sum(means_in_order)} of 6, and clearly so in {verdicts.count(True)}",
        every(*verdicts),
    )


def _claim_the_published_errors(folio: Folio, final_errors: list[pd.DataFrame]) -> None:
    for column, method in enumerate(ABC_METHODS):
        ratios = []
        for errors, published_rows in zip(final_errors, PUBLISHED.values(), strict=True):
            published = published_rows[-1][column]
            ratios.append(mean_interval(errors[method] / published, POSITIVE))
        mean_ratios = [mean for mean, _, _ in ratios]
        verdicts = [within(ratio, high=1.5) for ratio in ratios]
        folio.claim(
            "Table 1",
            f"`{method}` reaches the errors that are listed for t = 30.",
            "In each setting, ours is clearly under 1.5 times the paper's.",
            f"{min(mean_ratios):.2f} to {max(mean_ratios):.2f} times",
            every(*verdicts),
        )


def _claim_that_abc_is_needed(folio: Folio, final_errors: list[pd.DataFrame]) -> None:
    ratios = [errors["binary-smc"].mean() / errors["abc-pt"].mean() for errors in final_errors]
    verdicts = [clearly_less(errors["abc-pt"], errors["binary-smc"]) for errors in final_errors]
    folio.claim(
        "Section 2",
        "The likelihood of several targets is intractable, so ABC is needed.",
        "A filter on the exact likelihood is worse at t = 30 than `abc-pt`.",
        f"`binary-smc` has {min(ratios):.2f} to {max(ratios):.2f} of its error",
        every(*verdicts),
    )


def carried_information(folio: Folio) -> None:
    """Not in the paper: the errors under each value of `carry`, which is what one time step hands on to the next."""
    trials = 2 if folio.quick else 50
    carries = ["mean", "spread", "draws"]
    sensor_counts = [16, 64]
    variants = {}
    settings: dict[str, object] = {}
    for method, carry in product(ABC_METHODS, carries):
        variants[f"{method}-{carry}"] = method
        settings[f"{method}-{carry}.carry"] = carry
    settings["targets"] = 3
    sweep = {"sensors": sensor_counts}
    comparison = folio.compare("readings", "binary-circle", variants, trials=trials, set=settings, sweep=sweep)

    rows = []
    measured = []
    verdicts = []
    for sensors in sensor_counts:
        errors = by_method(comparison, "final_rmse", sensors=sensors)
        for carry in carries:
            entries = {method: mean_text(errors[f"{method}-{carry}"]) for method in ABC_METHODS}
            rows.append({"sensors": sensors, "carry": carry, **entries})
        random_walk = errors["abc-rw-spread"]
        rejection = errors["abc-rej-spread"]
        measured.append(f"{random_walk.mean():.1f} against {rejection.mean():.1f}")
        verdicts.append(clearly_less(random_walk, rejection))

    caption = f"Not in the paper: RMSE at t = 30 for three targets, by what each time hands on; {trials} trials."
    folio.table("readings", caption, pd.DataFrame(rows))
    folio.claim(
        "Section 3.3",
        "The pseudo-likelihood is what makes ABC-RW better than rejection.",
        "It is better when both carry the spread. The paper gives f no formula, so ours can only confirm this.",
        "; ".join(measured),
        confirm_only(every(*verdicts)),
    )
