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
from ...report.tables import interval
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import POSITIVE, SIGNED, by_method, estimate, known, means, median_seed
from ..verdicts import ascending, every, median_interval, within

FOLLOWED = 0.1  # a tenth of the square's side


def trajectories(folio: Folio) -> None:
    ratios = {}
    tables = []
    methods = folio.with_guests("ranked-bp", "ranked-exact")
    for number, shape in ((4, "line"), (5, "spiral")):
        comparison = folio.compare(shape, f"ranked-{shape}", methods, trials=3 if folio.quick else 100)
        errors = by_method(comparison, "rmse")
        seed = median_seed(comparison, "ranked-bp", "rmse")
        run = track(simulate(f"ranked-{shape}", seed=seed), "ranked-bp", seed=seed)
        caption = f"`ranked-bp` on `ranked-{shape}`: the trial of median error. Right: the labels that it gave."
        with folio.figure(f"figure-{number}", caption) as figure:
            left, right = figure.subplots(1, 2)
            draw_map(left, replace(run, tracks=run.tracks.drop(columns="radius95")))
            draw_arrivals(right, run.dataset, run.associations)
        typical, ratios[shape] = map(
            median_interval, (errors["ranked-bp"], errors["ranked-bp"] / errors["ranked-exact"])
        )
        tables.append(means(comparison, {"charged RMSE": ("charged_rmse", POSITIVE)}, scenario=f"ranked-{shape}"))
        folio.claim(
            f"Figure {number}",
            f"The filter follows a {shape} while the beacons that it hears change.",
            f"The median RMSE of {len(errors)} trials is clearly below {FOLLOWED}, in a unit square.",
            interval(*typical),
            within(typical, high=FOLLOWED),
        )
    folio.table("errors", "The trials of Figures 4 and 5.", pd.concat(tables))
    folio.claim(
        "Section 2.3",
        "Belief propagation is a good stand-in for the exact sum over matchings.",
        "In those trials, the median of the RMSE of `ranked-bp` over that of `ranked-exact` is clearly under 1.1.",
        "; ".join(f"{shape}: {interval(*ratio)}" for shape, ratio in ratios.items()),
        every(*(within(ratio, high=1.1) for ratio in ratios.values())),
    )


def against_the_baseline(folio: Folio) -> None:
    rates = [1, 4, 10] if folio.quick else [0, 1, 2, 4, 6, 8, 10]
    methods = folio.with_guests("ranked-bp", "unranked")
    trials = 3 if folio.quick else 50
    comparison = folio.compare("clutter", "ranked-line", methods, trials=trials, sweep={"clutter_rate": rates})
    squared = [by_method(comparison, "charged_rmse", clutter_rate=rate) ** 2 for rate in rates]
    dataset = simulate("ranked-line")
    caption = f"Left: one trial at clutter rate 4. Right: means of {trials} trials, with 95% bands."
    with folio.figure("figure-6", caption) as figure:
        left, right = figure.subplots(1, 2)
        chart = Map(left, dataset.space, np.empty((0, 2)))
        chart.tracks(known(dataset.truth), TRUTH, "truth", linestyles="--")
        for name in methods:
            chart.tracks(track(dataset, name).tracks, colour(rank(name)), name)
            draw_band(right, rates, [mean_interval(table[name], POSITIVE) for table in squared], name, rank(name))
        right.set(xlabel="clutter rate", ylabel="mean squared error")
        left.legend(loc="upper left")
        right.legend()
    gains = [table["unranked"] - table["ranked-bp"] for table in squared]
    least = min(range(len(rates)), key=lambda n: gains[n].mean())
    folio.claim(
        "Figure 6",
        "Using the ranking beats the baseline that ignores it.",
        f"The paired gain in squared error is clearly above 0 at each clutter rate from {rates[0]} to {rates[-1]}.",
        f"least gain, at rate {rates[least]}: {estimate(gains[least], SIGNED)}",
        every(*(ascending(table[methods[:2]]) for table in squared)),
    )
