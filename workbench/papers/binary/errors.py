"""Figure 2 and Table 1: errors over many trials."""

from itertools import product

import pandas as pd

from ...core.registry import rank
from ...experiments.statistics import mean_interval
from ...report.curves import draw_band
from ..folio import Folio
from ..outcomes import POSITIVE, by_method, estimate
from ..verdicts import ascending, every, within

ABC = ["abc-rej", "abc-rw", "abc-pt"]
TIMES = [10, 20, 30]
# The paper's Table 1, by targets and sensors: a row for each of TIMES, and a column for each of ABC.
PUBLISHED = {
    (2, 16): [(9.70, 8.80, 5.34), (20.37, 18.96, 8.29), (34.21, 21.98, 12.75)],
    (2, 64): [(9.96, 9.27, 3.39), (21.64, 17.24, 6.03), (37.32, 21.73, 9.39)],
    (3, 16): [(11.88, 9.30, 6.84), (20.53, 19.96, 12.50), (36.91, 23.30, 15.88)],
    (3, 64): [(12.91, 9.87, 3.15), (20.15, 19.11, 5.34), (36.93, 23.06, 13.25)],
    (4, 16): [(11.62, 9.64, 6.02), (25.35, 20.90, 12.67), (43.85, 23.31, 16.80)],
    (4, 64): [(11.25, 10.23, 4.80), (24.58, 20.39, 12.57), (43.18, 24.12, 16.24)],
}


def one_target(folio: Folio) -> None:
    methods = folio.with_guests("binary-mcmc", "abc-pt", "abc-rw", "binary-smc")
    times = list(range(2, 31, 2))
    trials = 3 if folio.quick else 100
    comparison = folio.compare(
        "one", "binary-circle", methods, trials=trials, set={"targets": 1, "rmse_at.times": times}
    )
    errors = [by_method(comparison, f"rmse_at.{time}") for time in times]
    with folio.figure("figure-2", f"One target and 64 sensors: means of {trials} trials, with 95% bands.", 7) as figure:
        axes = figure.add_subplot()
        for method in methods:
            draw_band(axes, times, [mean_interval(table[method], POSITIVE) for table in errors], method, rank(method))
        axes.set(xlabel="time", ylabel="error of the position", ylim=(0, None))
        axes.legend()
    folio.claim(
        "Figure 2",
        "With one target, MCMC is best, then ABC-PT, then ABC-RW.",
        "Their errors at t = 30 are clearly in that order.",
        "; ".join(estimate(errors[-1][method]) for method in methods[:3]),
        ascending(errors[-1][methods[:3]]),
    )


def table(folio: Folio) -> None:
    trials = 2 if folio.quick else 100
    methods = folio.with_guests(*ABC, "binary-smc")
    sweep = {"targets": [2, 3, 4], "sensors": [16, 64]}
    comparison = folio.compare(
        "table", "binary-circle", methods, trials=trials, sweep=sweep, set={"rmse_at.times": TIMES}
    )
    rows = []
    finals = []
    for (targets, sensors), published in PUBLISHED.items():
        setting = {"targets": targets, "sensors": sensors}
        for time, theirs in zip(TIMES, published, strict=True):
            errors = by_method(comparison, f"rmse_at.{time}", **setting)
            cells = {name: estimate(errors[name]) for name in methods}
            cells |= {name: f"{cells[name]}; paper {own:.2f}" for name, own in zip(ABC, theirs, strict=True)}
            rows.append(setting | {"t": str(time)} | cells)
        seconds = by_method(comparison, "seconds", **setting).mean()
        rows.append(setting | {"t": "CPU"} | {name: f"{1e3 * seconds[name]:.0f} ms" for name in methods})
        finals.append(errors)
    folio.table("table-1", f"RMSE over {trials} trials; each ABC chain has 300 particles.", pd.DataFrame(rows))
    _claims_of_the_table(folio, finals)


def _claims_of_the_table(folio: Folio, finals: list[pd.DataFrame]) -> None:
    """`finals` has the trials' errors at t = 30, for each setting."""
    orders = [ascending(errors[ABC[::-1]]) for errors in finals]
    folio.claim(
        "Table 1",
        "ABC-PT is best, then ABC-RW, then rejection.",
        "The errors at t = 30 are clearly in that order in all six settings.",
        f"the means are in {sum(own[ABC].mean().is_monotonic_decreasing for own in finals)} of 6, and clearly so in "
        f"{orders.count(True)}",
        every(*orders),
    )
    listed = [dict(zip(ABC, published[-1], strict=True)) for published in PUBLISHED.values()]
    for name in ABC:
        ratios = [mean_interval(own[name] / theirs[name], POSITIVE) for own, theirs in zip(finals, listed, strict=True)]
        folio.claim(
            "Table 1",
            f"`{name}` reaches the errors that are listed for t = 30.",
            "In each setting, ours is clearly under 1.5 times the paper's.",
            f"{min(ratios)[0]:.2f} to {max(ratios)[0]:.2f} times",
            every(*(within(ratio, high=1.5) for ratio in ratios)),
        )
    ratios_exact = [errors["binary-smc"].mean() / errors["abc-pt"].mean() for errors in finals]
    folio.claim(
        "Section 2",
        "The likelihood of several targets is intractable, so ABC is needed.",
        "A filter on the exact likelihood is worse at t = 30 than `abc-pt`.",
        f"`binary-smc` has {min(ratios_exact):.2f} to {max(ratios_exact):.2f} of its error",
        every(*(ascending(errors[["abc-pt", "binary-smc"]]) for errors in finals)),
    )


def readings(folio: Folio) -> None:
    trials = 2 if folio.quick else 50
    carried = ["mean", "spread", "draws"]
    variants = {f"{name}-{carry}": name for name, carry in product(ABC, carried)}
    settings = {f"{variant}.carry": variant.rpartition("-")[2] for variant in variants}
    comparison = folio.compare(
        "readings", "binary-circle", variants, trials=trials, set=settings | {"targets": 3}, sweep={"sensors": [16, 64]}
    )
    finals = {sensors: by_method(comparison, "final_rmse", sensors=sensors) for sensors in (16, 64)}
    rows = [
        {"sensors": sensors, "carry": carry} | {name: estimate(errors[f"{name}-{carry}"]) for name in ABC}
        for (sensors, errors), carry in product(finals.items(), carried)
    ]
    caption = f"Not in the paper: RMSE at t = 30 for three targets, by what each time hands on; {trials} trials."
    folio.table("readings", caption, pd.DataFrame(rows))
    pairs = [errors[["abc-rw-spread", "abc-rej-spread"]] for errors in finals.values()]
    folio.claim(
        "Section 3.3",
        "The pseudo-likelihood is what makes ABC-RW better than rejection.",
        "It is better when both carry the spread. The paper gives f no formula, so ours can only confirm this.",
        "; ".join(f"{own.iloc[:, 0].mean():.1f} against {own.iloc[:, 1].mean():.1f}" for own in pairs),
        every(*map(ascending, pairs)) or None,
    )
