"""Figures 5 and 7: what becomes of tracks when detections are deleted at random, as sections 4.1 and 4.2 do it."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ...core import seeds
from ...core.arrays import Floats
from ...core.dataset import Dataset
from ...core.registry import rank
from ...experiments.statistics import mean_interval
from ...files.loading import load
from ...plots.style import colour, marker
from ...problems.linking.scores import lifetimes
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import SIGNED, by_method, estimate
from ..verdicts import ascending, near

SHARES, TRIALS = [0.01, 0.02, 0.04, 0.1, 0.2], 50  # the paper gives the ends and the median of the shares
AGES = np.arange(4, 41)
LONG = 11
P_DELETE = 0.04


def simulated(folio: Folio) -> None:
    features = simulate("eddy-features", features=50, frames=20 if folio.quick else 104, p_delete=0)
    record = Dataset("linking", features.tables, features.model, name="two-years")
    _recovery(folio, record, "two years of `eddy-features`", "")
    _lifetimes(folio, record, "two years of `eddy-features`", "")


def real(folio: Folio, eddies: Path) -> None:
    features = load(eddies / "eddyscan-1992")
    rows = features.observed
    pacific = rows[rows["lat"].between(-60, -20) & (rows["lon"] % 360).between(180, 280)]
    record = Dataset("linking", {"detections": pacific}, {"max_speed": features.model.max_speed}, name="south-pacific")
    _recovery(folio, record, "12 weeks of the South Pacific in 1992", "-1992")
    _lifetimes(folio, record, "12 weeks of the South Pacific in 1992", "-1992")


def _recovery(folio: Folio, record: Dataset, title: str, suffix: str) -> None:
    """The record has no labels, so `p_delete` first cuts it down to the paper's baseline."""
    shares, trials = (SHARES[::4], 2) if folio.quick else (SHARES, TRIALS)
    methods = folio.with_guests("lnn", "mha", "link-optimal")
    comparison = folio.compare(
        f"deletion{suffix}", record, methods, trials=trials, sweep={"p_delete": shares}, keep_tracks=False
    )
    recovered = [by_method(comparison, "tracks_recovered", p_delete=share) for share in shares]
    caption = (
        f"On {title}. The baseline is the tracks of four weeks or more on which LNN and MHA agree, which favours "
        f"those two where little is deleted. Means and standard deviations of {trials} deletions."
    )
    with folio.figure(f"figure-5{suffix}", caption, 7) as figure:
        axes = figure.add_subplot()
        for method in methods:
            _draw_spread(axes, shares, np.transpose([table[method] for table in recovered]), method)
        axes.set(
            xlabel="chance that a detection is deleted", ylabel="share of baseline tracks recovered", ylim=(0, 1.02)
        )
        axes.legend(loc="lower left")
    last = recovered[-1]
    folio.claim(
        "Figure 5",
        "MHA recovers many more tracks than LNN as features go missing.",
        f"On {title}, with {shares[-1]:.0%} deleted, its paired gain is clearly above 0.",
        f"{estimate(last['mha'] - last['lnn'], (-1, 1))}; " + ", ".join(f"{m} {last[m].mean():.0%}" for m in methods),
        ascending(last[["lnn", "mha"]]),
    )


def _lifetimes(folio: Folio, record: Dataset, title: str, suffix: str) -> None:
    """Here the deletions are from all the features, and not from the baseline."""
    rows = record.observed
    step = record.observations.step
    methods = folio.with_guests("lnn", "mha", "link-optimal")
    ages = AGES[rows["time"].nunique() >= AGES]
    trials = 2 if folio.quick else TRIALS
    counts = np.empty((len(methods), trials, len(ages)))
    for trial in range(trials):
        kept = rows[seeds.generator(trial, "deletion").random(len(rows)) >= P_DELETE]
        thinned = Dataset("linking", {"detections": kept}, record.model)
        for n, method in enumerate(methods):
            counts[n, trial] = np.sum(lifetimes(track(thinned, method).tracks, step)[:, None] >= ages, axis=0)
    caption = f"On all the features of {title}, with {P_DELETE:.0%} deleted: means and standard deviations of {trials}."
    with folio.figure(f"figure-7{suffix}", caption, 7) as figure:
        axes = figure.add_subplot()
        for method, own in zip(methods, counts, strict=True):
            _draw_spread(axes, ages, own, method)
        axes.set(xlabel="lifetime in weeks", ylabel="tracks that last at least so long", ylim=(0, None))
        axes.legend()
    long = pd.DataFrame(counts[:2, :, LONG - AGES[0]].T, columns=methods[:2])
    fewer = 1 - long["lnn"] / long["mha"]
    folio.claim(
        "Figure 7",
        f"LNN finds 20% fewer tracks of {LONG} weeks or longer than MHA.",
        f"On {title}, it finds clearly fewer, by a share within a factor of 1.5 of that. We lack the paper's record, "
        "so another share does not refute it.",
        estimate(fewer, SIGNED),
        ascending(long) and (near(mean_interval(fewer), 0.2) or None),
    )


def _draw_spread(axes: Axes, x: ArrayLike, values: Floats, method: str) -> None:
    """`values` are (trials, x)."""
    mean = values.mean(axis=0)
    spread = values.std(axis=0, ddof=1)
    place = rank(method)
    axes.errorbar(x, mean, spread, color=colour(place), marker=marker(place), markersize=3.5, capsize=2, label=method)
