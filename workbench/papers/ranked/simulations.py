"""Section 3.1: the line, the spiral, and the baseline that ignores the ranking."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.registry import rank
from ...experiments.statistics import mean_interval
from ...plots.maps import Map
from ...plots.style import TRUTH, colour
from ...problems.ranked.picture import draw_arrivals, draw_map
from ...report.curves import draw_band
from ...report.formatting import interval
from ...running.simulation import simulate
from ...running.tracking import track
from ...running.training import trained_if_learned
from ..folio import Folio
from ..outcomes import POSITIVE, SIGNED, by_method, mean_text, median_seed, required, table_of_means
from ..verdicts import clearly_less, every, median_interval, within

FIGURE_OF_SHAPE = {"line": 4, "spiral": 5}
GREATEST_RMSE = 0.1  # at which a target counts as followed: a tenth of the side of the square


def trajectories(folio: Folio) -> None:
    """Figures 4 and 5: the filter on a line and on a spiral, and how close it comes to the exact sum over matchings."""
    methods = folio.with_guests("ranked-bp", "ranked-exact")
    trials = 3 if folio.quick else 100
    columns = {"charged RMSE": ("charged_rmse", POSITIVE)}
    tables = []
    ratios_to_exact = {}
    for shape, figure_number in FIGURE_OF_SHAPE.items():
        scenario = f"ranked-{shape}"
        comparison = folio.compare(shape, scenario, methods, trials=trials)
        _draw_trial(folio, figure_number, scenario, median_seed(comparison, "ranked-bp", "rmse"))
        tables.append(table_of_means(comparison, columns, scenario=scenario))

        errors = by_method(comparison, "rmse")
        ratios_to_exact[shape] = median_interval(errors["ranked-bp"] / errors["ranked-exact"])
        median_error = median_interval(errors["ranked-bp"])
        folio.claim(
            f"Figure {figure_number}",
            f"The filter follows a {shape} while the beacons that it hears change.",
            f"The median RMSE of {len(errors)} trials is clearly below {GREATEST_RMSE}, in a unit square.",
            interval(*median_error),
            within(median_error, high=GREATEST_RMSE),
        )
    folio.table("errors", "The trials of Figures 4 and 5.", pd.concat(tables))

    verdicts = [within(ratio, high=1.1) for ratio in ratios_to_exact.values()]
    folio.claim(
        "Section 2.3",
        "Belief propagation is a good stand-in for the exact sum over matchings.",
        "In those trials, the median of the RMSE of `ranked-bp` over that of `ranked-exact` is clearly under 1.1.",
        "; ".join(f"{shape}: {interval(*ratio)}" for shape, ratio in ratios_to_exact.items()),
        every(*verdicts),
    )


def _draw_trial(folio: Folio, figure_number: int, scenario: str, seed: int) -> None:
    dataset = simulate(scenario, seed=seed)
    run = track(dataset, "ranked-bp", seed=seed)
    without_regions = replace(run, tracks=run.tracks.drop(columns="radius95"))

    caption = f"`ranked-bp` on `{scenario}`: the trial of median error. Right: the labels that it gave."
    with folio.figure(f"figure-{figure_number}", caption) as figure:
        left, right = figure.subplots(1, 2)
        draw_map(left, without_regions)
        draw_arrivals(right, run.dataset, run.associations)


def against_the_baseline(folio: Folio) -> None:
    """Figure 6: the squared error against the clutter rate, with and without the ranking."""
    rates = [1, 4, 10] if folio.quick else [0, 1, 2, 4, 6, 8, 10]
    methods = folio.with_guests("ranked-bp", "unranked")
    trials = 3 if folio.quick else 50
    comparison = folio.compare("clutter", "ranked-line", methods, trials=trials, sweep={"clutter_rate": rates})
    squared_errors = [by_method(comparison, "charged_rmse", clutter_rate=rate) ** 2 for rate in rates]

    dataset = simulate("ranked-line")
    caption = f"Left: one trial at clutter rate 4. Right: means of {trials} trials, with 95% bands."
    with folio.figure("figure-6", caption) as figure:
        left, right = figure.subplots(1, 2)
        chart = Map(left, dataset.space, np.empty((0, 2)))
        chart.tracks(required(dataset.truth), TRUTH, "truth", linestyles="--")
        for method in methods:
            run = track(dataset, method, fitted=trained_if_learned(method, "ranked-line"))
            chart.tracks(run.tracks, colour(rank(method)), method)
            intervals = [mean_interval(errors[method], POSITIVE) for errors in squared_errors]
            draw_band(right, rates, intervals, method, rank(method))
        right.set(xlabel="clutter rate", ylabel="mean squared error")
        left.legend(loc="upper left")
        right.legend()

    gains = {}
    verdicts = []
    for rate, errors in zip(rates, squared_errors, strict=True):
        gains[rate] = errors["unranked"] - errors["ranked-bp"]
        verdicts.append(clearly_less(errors["ranked-bp"], errors["unranked"]))
    worst_rate = min(rates, key=lambda rate: gains[rate].mean())
    folio.claim(
        "Figure 6",
        "Using the ranking beats the baseline that ignores it.",
        f"The paired gain in squared error is clearly above 0 at each clutter rate from {rates[0]} to {rates[-1]}.",
        f"least gain, at rate {worst_rate}: {mean_text(gains[worst_rate], SIGNED)}",
        every(*verdicts),
    )
