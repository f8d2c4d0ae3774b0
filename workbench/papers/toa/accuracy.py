"""Figures 6 and 8: each event's error beside that of the genie, which is told which arrivals belong together."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...core.registry import rank
from ...experiments.statistics import mean_interval
from ...metrics.coincidence import match_events
from ...plots.style import TRUTH, colour, marker
from ...report.comparison import Comparison
from ...running.simulation import simulate
from ...running.tracking import track
from ...running.trained import Trained
from ...running.training import trained_if_learned
from ..folio import Folio
from ..outcomes import POSITIVE, SHARE, by_method, mean_text, required, table_of_means
from ..verdicts import every, within

SENSOR_COUNTS = [8, 16]
FIGURE_OF_REGION = {"inside": 6, "outside": 8}  # Events are inside or outside the sensors' convex hull.
PUBLISHED_ERRORS = {"inside": {8: 5.32, 16: 3.69}, "outside": {8: 13.77, 16: 9.46}}  # mean, in metres, by sensors
LEAST_SHARE_RIGHT = 0.96  # The paper counts the events right in all of 100 trials, which shows no more than this.
GREATEST_RATIO = 1.15  # of the mean error to the genie's
MATCH_DISTANCE = 300  # metres, and
MATCH_TIME = 1  # seconds, beyond which an estimate is not of a true event
COLUMNS = {"count right": ("right_count", SHARE), "error (m)": ("location_error", POSITIVE)}


def against_the_genie(folio: Folio) -> None:
    """Both figures, their claims, and a table of the mean errors."""
    trials = 4 if folio.quick else 300
    methods = folio.with_guests("toa-lp", "toa-genie", "toa-robust")
    drawn_methods = folio.with_guests("toa-genie", "toa-lp")

    tables = []
    for region, figure_number in FIGURE_OF_REGION.items():
        scenario = f"toa-{region}"
        comparison = folio.compare(region, scenario, methods, trials=trials, sweep={"sensors": SENSOR_COUNTS})
        seeds = comparison.trials["seed"].unique()[: trials // 3].tolist()

        caption = f"Events {region} the sensors' hull: each event's error, in the first {len(seeds)} trials."
        with folio.figure(f"figure-{figure_number}", caption, width=10, height=5.5) as figure:
            for axes, sensors in zip(figure.subplots(1, 2), SENSOR_COUNTS, strict=True):
                errors = _event_errors(scenario, sensors, seeds, drawn_methods)
                _draw_against_genie(axes, errors, sensors)

        for sensors in SENSOR_COUNTS:
            tables.append(table_of_means(comparison, COLUMNS, scenario=scenario, sensors=sensors))
            _claim_the_genies_accuracy(folio, comparison, region, sensors)
    folio.table("errors", f"The {trials} trials of Figures 6 and 8.", pd.concat(tables))


def _claim_the_genies_accuracy(folio: Folio, comparison: Comparison, region: str, sensors: int) -> None:
    errors = by_method(comparison, "location_error", sensors=sensors)
    counted_right = by_method(comparison, "right_count", sensors=sensors)["toa-lp"]
    # The mean of these is the ratio of the mean errors, and their spread is that of the paired differences.
    ratios = 1 + (errors["toa-lp"] - errors["toa-genie"]) / errors["toa-genie"].mean()

    counts_right = within(mean_interval(counted_right, SHARE), low=LEAST_SHARE_RIGHT)
    is_as_accurate = within(mean_interval(ratios), high=GREATEST_RATIO)
    folio.claim(
        f"Figure {FIGURE_OF_REGION[region]}",
        f"With {sensors} sensors and events {region}, the count is right and the error is the "
        f"genie's: {PUBLISHED_ERRORS[region][sensors]} m.",
        f"`toa-lp` clearly counts right in over {LEAST_SHARE_RIGHT:.0%}, with under {GREATEST_RATIO} times the "
        "genie's mean error.",
        f"{mean_text(counted_right, SHARE)}; {errors['toa-lp'].mean():.2f} m, {mean_text(ratios)} times",
        every(counts_right, is_as_accurate),
    )


def _event_errors(scenario: str, sensors: int, seeds: list[int], methods: list[str]) -> dict[str, Floats]:
    """For each method, its error in metres at every true event of those trials; NaN where it found none."""
    datasets = {seed: simulate(scenario, seed=seed, sensors=sensors) for seed in seeds}
    errors = {}
    for method in methods:
        fitted = trained_if_learned(method, scenario, sensors=sensors)
        trials = [_errors_in_trial(dataset, method, seed, fitted) for seed, dataset in datasets.items()]
        errors[method] = np.concatenate(trials)
    return errors


def _errors_in_trial(dataset: Dataset, method: str, seed: int, fitted: Trained | None) -> Floats:
    truth = required(dataset.truth)
    run = track(dataset, method, seed=seed, fitted=fitted)
    pairs = match_events(run.tracks, truth, MATCH_DISTANCE, MATCH_TIME)
    errors = np.full(len(truth), np.nan)
    errors[pairs.truth] = pairs.distance
    return errors


def _draw_against_genie(axes: Axes, errors: dict[str, Floats], sensors: int) -> None:
    genie_errors = errors["toa-genie"]
    for method, method_errors in errors.items():
        if method == "toa-genie":
            continue
        axes.scatter(
            genie_errors,
            method_errors,
            s=12,
            color=colour(rank(method)),
            marker=marker(rank(method)),
            alpha=0.7,
            linewidths=0,
            label=f"{method}: {np.isnan(method_errors).sum()} not found",
        )
    axes.axline((0, 0), slope=1, color=TRUTH, linewidth=0.7)

    limits = (0, 1.05 * np.nanmax(list(errors.values())))
    axes.set(xlabel="error of toa-genie (m)", ylabel="error (m)", xlim=limits, ylim=limits, aspect=1)
    axes.set_title(f"{sensors} sensors: {len(genie_errors)} events")
    axes.legend(loc="lower right")
