"""Figures 1 and 3-5: single runs."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...plots.maps import Map
from ...plots.style import TRUTH, colour
from ...problems.binary.picture import draw_counts
from ...running.runs import Run
from ...running.scoring import score
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import required
from ..verdicts import confirm_only

SHOWN_TIME = 10
ARROW_DURATION = 5  # A target's arrow is as long as the way that it goes in this time.


def counts(folio: Folio) -> None:
    """Figure 1: how many targets approach each sensor at one time."""
    dataset = simulate("binary-circle", targets=3, p_error=0)
    truth = required(dataset.truth)
    states = truth.loc[truth["time"] == SHOWN_TIME, ["x", "y", "vx", "vy"]]

    caption = (
        f"The counts at t = {SHOWN_TIME}, with no sensor errors. A target approaches the sensors ahead of its line."
    )
    with folio.figure("figure-1", caption, width=6.5, height=6.5) as figure:
        axes = figure.add_subplot()
        draw_counts(axes, dataset.observations, SHOWN_TIME - 1)
        for n, (x, y, vx, vy) in enumerate(states.to_numpy(), 1):
            # The line through the target, at right angles to its velocity.
            axes.axline((x, y), (x - vy, y + vx), color=colour(n), linestyle="--", linewidth=1)
            tip = (x + ARROW_DURATION * vx, y + ARROW_DURATION * vy)
            axes.annotate("", tip, (x, y), arrowprops={"color": colour(n), "width": 1.5, "headwidth": 7})


def five_targets(folio: Folio) -> None:
    """Figure 3: ABC-RW on five targets, beside the filter on the exact likelihood."""
    dataset = simulate("binary-circle", targets=5, sigma_v=0.1)
    abc_run = track(dataset, "abc-rw", particles=5000, samples=True)
    exact_run = track(dataset, "binary-smc")

    caption = "Five calm targets. Left: the last 250 of the 5000 states of `abc-rw` at each time. Right: `binary-smc`."
    with folio.figure("figure-3", caption, width=11, height=5.5) as figure:
        left, right = figure.subplots(1, 2)
        _draw_samples(left, abc_run, 250)
        chart = Map(right, dataset.space, dataset.observations.sensors)
        chart.estimate(exact_run.tracks, dataset.truth)
        right.legend()

    abc_error = score(abc_run, dataset)["rmse"]
    exact_error = score(exact_run, dataset)["rmse"]
    folio.claim(
        "Figure 3",
        "ABC-RW follows five calm targets well.",
        "In that one run its RMSE is under 10, the range to which the paper knows the start.",
        f"{abc_error:.1f} (`binary-smc`: {exact_error:.1f})",
        abc_error < 10,
    )


def bearings(folio: Folio) -> None:
    """Figures 4 and 5: the posterior of the targets' directions of motion, which the paper calls bearings."""
    dataset = simulate("binary-circle", targets=3, sigma_v=0.3)
    run = track(dataset, "abc-rw", particles=10_000, samples=True)
    samples = _with_bearing(run.tables["samples"])
    truth = _with_bearing(required(dataset.truth))

    # A time at which the chain accepted nothing has no samples.
    sampled_times = samples["time"].unique().tolist()
    shown_time = min(sampled_times, key=lambda time: abs(time - SHOWN_TIME))
    caption = f"`abc-rw` on three targets, and its bearings at t = {shown_time!s}; dashes are the true ones."
    with folio.figure("figure-4", caption) as figure:
        left, right = figure.subplots(1, 2)
        _draw_samples(left, run, 100)
        _draw_histograms(right, run, samples[samples["time"] == shown_time], truth[truth["time"] == shown_time])

    caption = "The bearings of the same run, with the true ones as lines. Nothing was accepted at a time with no dots."
    with folio.figure("figure-5", caption, width=12, height=4) as figure:
        panels = figure.subplots(1, 3)
        for n, name in enumerate(_track_names(run)):
            track_samples = samples[samples["track"] == name]
            true_track = truth[truth["track"] == name]
            _draw_bearings_over_time(panels[n], track_samples, true_track, colour(n))
            panels[n].set(xlabel="time", ylabel="bearing (degrees)", title=f"target {name!s}")

    rate = run.diagnostics["acceptance_rate"]
    folio.claim(
        "Figure 4",
        "The acceptance rate is about 0.12.",
        "It is within a factor of 2. If not, the cause may be the sensors' error, which the paper omits.",
        f"{rate:.2f}",
        confirm_only(0.06 < rate < 0.24),
    )


def _with_bearing(states: pd.DataFrame) -> pd.DataFrame:
    radians = np.arctan2(states["vy"], states["vx"])
    return states.assign(bearing=np.degrees(radians))


def _track_names(run: Run) -> Any:
    """An index of the tracks' names, in the order in which a map colours them."""
    return pd.Index(run.tracks["track"].unique())


def _draw_samples(axes: Axes, run: Run, count: int) -> None:
    """Draw a run's tracks, and the last `count` states of its chain for each target and time."""
    chart = Map(axes, run.dataset.space, run.dataset.observations.sensors)
    chart.estimate(run.tracks, run.dataset.truth)

    samples = run.tables["samples"].groupby(["track", "time"]).tail(count)
    track_numbers = _track_names(run).get_indexer(pd.Index(samples["track"]))
    colours = [colour(n) for n in track_numbers]
    chart.points(samples[["x", "y"]].to_numpy(), s=2, color=colours, alpha=0.3, label="accepted")
    axes.legend()


def _draw_histograms(axes: Axes, run: Run, samples: pd.DataFrame, truth: pd.DataFrame) -> None:
    """Draw each target's sampled bearings and its true one. Both tables are of one time."""
    bin_edges = np.arange(-180, 181, 3)
    for name, track_samples in samples.groupby("track"):
        track_colour = colour(_track_names(run).get_loc(name))
        true_bearing = truth.loc[truth["track"] == name, "bearing"].item()
        axes.hist(track_samples["bearing"], bin_edges.tolist(), color=track_colour, alpha=0.6)
        axes.axvline(true_bearing, color=track_colour, linestyle="--")
    axes.set(xlabel="bearing (degrees from the x axis)", ylabel="states of the chain")


def _draw_bearings_over_time(axes: Axes, samples: pd.DataFrame, truth: pd.DataFrame, track_colour: str) -> None:
    """Draw one target's true bearing without jumps of 360 degrees, and each sample within 180 degrees of it."""
    true_bearings = np.unwrap(truth["bearing"], period=360)
    shown = samples.groupby("time").tail(200)
    truth_at_samples = np.interp(shown["time"], truth["time"], true_bearings)
    errors = (shown["bearing"] - truth_at_samples + 180) % 360 - 180
    axes.scatter(shown["time"], truth_at_samples + errors, s=3, color=track_colour, alpha=0.3)
    axes.plot(truth["time"], true_bearings, color=TRUTH)
