"""Figures 6 and 8: each event's error beside the genie's."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...core.registry import rank
from ...experiments.statistics import mean_interval
from ...metrics.coincidence import match_events
from ...plots.style import TRUTH, colour, marker
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import POSITIVE, SHARE, by_method, estimate, known, means
from ..verdicts import every, within

SENSORS = [8, 16]
MEAN_ERRORS = {"inside": (5.32, 3.69), "outside": (13.77, 9.46)}  # the paper's, in metres
RIGHT, RATIO = 0.96, 1.15  # the paper counts right in all of 100 trials, which shows no more than this share
COLUMNS = {"count right": ("right_count", SHARE), "error (m)": ("location_error", POSITIVE)}


def against_the_genie(folio: Folio) -> None:
    trials = 4 if folio.quick else 300
    tables = []
    methods = folio.with_guests("toa-lp", "toa-genie", "toa-robust")
    drawn = folio.with_guests("toa-genie", "toa-lp")
    for number, where in ((6, "inside"), (8, "outside")):
        comparison = folio.compare(where, f"toa-{where}", methods, trials=trials, sweep={"sensors": SENSORS})
        seeds = comparison.trials["seed"].unique()[: trials // 3].tolist()
        caption = f"Events {where} the sensors' hull: each event's error, in the first {len(seeds)} trials."
        with folio.figure(f"figure-{number}", caption, 10, 5.5) as figure:
            for axes, sensors in zip(figure.subplots(1, 2), SENSORS, strict=True):
                _scatter(axes, f"toa-{where}", sensors, seeds, drawn)
        for sensors, theirs in zip(SENSORS, MEAN_ERRORS[where], strict=True):
            tables.append(means(comparison, COLUMNS, scenario=f"toa-{where}", sensors=sensors))
            errors, right = (by_method(comparison, name, sensors=sensors) for name in ("location_error", "right_count"))
            ratios = 1 + (errors["toa-lp"] - errors["toa-genie"]) / errors["toa-genie"].mean()
            folio.claim(
                f"Figure {number}",
                f"With {sensors} sensors and events {where}, the count is right and the error is the "
                f"genie's: {theirs} m.",
                f"`toa-lp` clearly counts right in over {RIGHT:.0%}, with under {RATIO} times the genie's mean error.",
                f"{estimate(right['toa-lp'], SHARE)}; {errors['toa-lp'].mean():.2f} m, {estimate(ratios)} times",
                every(within(mean_interval(right["toa-lp"], SHARE), RIGHT), within(mean_interval(ratios), high=RATIO)),
            )
    folio.table("errors", f"The {trials} trials of Figures 6 and 8.", pd.concat(tables))


def _scatter(axes: Axes, scenario: str, sensors: int, seeds: list[int], methods: list[str]) -> None:
    """Each of the other `methods` against the first."""
    errors: dict[str, list[pd.Series]] = {method: [] for method in methods}
    for seed in seeds:
        dataset = simulate(scenario, seed=seed, sensors=sensors)
        for method, found in errors.items():
            pairs = match_events(track(dataset, method, seed=seed).tracks, known(dataset.truth), 300, 1)
            found.append(pd.Series(pairs.distance, pairs.truth).reindex(range(len(known(dataset.truth)))))
    genie, *others = (pd.concat(found).to_numpy() for found in errors.values())
    for name, own in zip(methods[1:], others, strict=True):
        label = f"{name}: {np.isnan(own).sum()} not found"
        place = rank(name)
        axes.scatter(genie, own, s=12, color=colour(place), marker=marker(place), alpha=0.7, linewidths=0, label=label)
    axes.axline((0, 0), slope=1, color=TRUTH, linewidth=0.7)
    top = 1.05 * np.nanmax([genie, *others])
    axes.set(xlabel="error of toa-genie (m)", ylabel="error (m)", xlim=(0, top), ylim=(0, top), aspect=1)
    axes.set_title(f"{sensors} sensors: {len(genie)} events")
    axes.legend(loc="lower right")
