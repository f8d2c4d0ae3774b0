"""Figures 5 and 7: what becomes of tracks when detections are deleted at random, as in sections 4.1 and 4.2."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ...core import seeds
from ...core.arrays import Floats, Ints
from ...core.dataset import Dataset
from ...core.registry import rank
from ...experiments.statistics import mean_interval
from ...files.loading import load
from ...plots.style import colour, marker
from ...problems.linking.scores import lifetimes
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import SIGNED, by_method, mean_text
from ..verdicts import clearly_less, confirm_only, near

METHODS = ("lnn", "mha", "link-optimal")
TRIALS = 50
DELETED_SHARES = [0.01, 0.02, 0.04, 0.1, 0.2]  # in Figure 5; the paper gives the ends and the median of these
P_DELETE = 0.04  # in Figure 7
LIFETIMES = np.arange(4, 41)  # weeks
LONG_LIFETIME = 11  # weeks
AUTHORS_FEATURES = "eddies/eddyscan-1992"


def simulated(folio: Folio) -> None:
    """Both figures, on simulated features that are stripped of their truth, as a real record is."""
    frames = 20 if folio.quick else 104
    features = simulate("eddy-features", features=50, frames=frames, p_delete=0)
    record = Dataset("linking", features.tables, features.model, name="two-years")
    title = "two years of `eddy-features`"
    _recovery(folio, record, title, suffix="")
    _lifetimes(folio, record, title, suffix="")


def real(folio: Folio, grids: Path) -> None:
    """Both figures, on the features of the South Pacific: the authors' own if we have them, or else ours in `grids`."""
    title = "12 weeks of the South Pacific in 1992"
    if folio.data is not None and (folio.data / AUTHORS_FEATURES).exists():
        features = load(folio.data / AUTHORS_FEATURES)
    else:
        features = load(grids)
        title += ", by our detector"
        folio.note(
            "Figures 5 and 7 of 1992 are on the features that our detector finds in the grids. Those of the authors' "
            f"detector are not in the catalogue, and need `--data DIR`, with `{AUTHORS_FEATURES}` in DIR."
        )
    detections = features.observed
    in_pacific = detections["lat"].between(-60, -20)
    in_pacific &= (detections["lon"] % 360).between(180, 280)
    model = {"max_speed": features.model.max_speed}
    record = Dataset("linking", {"detections": detections[in_pacific]}, model, name="south-pacific")
    _recovery(folio, record, title, suffix="-1992")
    _lifetimes(folio, record, title, suffix="-1992")


def _recovery(folio: Folio, record: Dataset, title: str, suffix: str) -> None:
    """Figure 5. The record has no labels, so `p_delete` first reduces it to the paper's baseline tracks."""
    shares = DELETED_SHARES[::4] if folio.quick else DELETED_SHARES
    trials = 2 if folio.quick else TRIALS
    methods = folio.with_guests(*METHODS, learned=False)
    sweep = {"p_delete": shares}
    comparison = folio.compare(f"deletion{suffix}", record, methods, trials=trials, sweep=sweep, keep_tracks=False)
    recovered = [by_method(comparison, "tracks_recovered", p_delete=share) for share in shares]

    caption = (
        f"On {title}. The baseline is the tracks of four weeks or more on which LNN and MHA agree, which favours "
        f"those two where little is deleted. Means and standard deviations of {trials} deletions."
    )
    with folio.figure(f"figure-5{suffix}", caption, width=7) as figure:
        axes = figure.add_subplot()
        for method in methods:
            values = np.transpose([table[method] for table in recovered])
            _draw_mean_and_deviation(axes, shares, values, method)
        axes.set_xlabel("chance that a detection is deleted")
        axes.set_ylabel("share of baseline tracks recovered")
        axes.set_ylim(0, 1.02)
        axes.legend(loc="lower left")

    hardest = recovered[-1]
    gain = mean_text(hardest["mha"] - hardest["lnn"], (-1, 1))
    means = ", ".join(f"{method} {hardest[method].mean():.0%}" for method in methods)
    folio.claim(
        "Figure 5",
        "MHA recovers many more tracks than LNN as features go missing.",
        f"On {title}, with {shares[-1]:.0%} deleted, its paired gain is clearly above 0.",
        f"{gain}; {means}",
        clearly_less(hardest["lnn"], hardest["mha"]),
    )


def _lifetimes(folio: Folio, record: Dataset, title: str, suffix: str) -> None:
    """Figure 7. Here the deletions are from all the features, and not only from the baseline tracks."""
    methods = folio.with_guests(*METHODS, learned=False)
    trials = 2 if folio.quick else TRIALS
    frames = record.observed["time"].nunique()
    weeks = LIFETIMES[frames >= LIFETIMES]
    counts = _surviving_tracks(record, methods, weeks, trials)

    caption = f"On all the features of {title}, with {P_DELETE:.0%} deleted: means and standard deviations of {trials}."
    with folio.figure(f"figure-7{suffix}", caption, width=7) as figure:
        axes = figure.add_subplot()
        for method in methods:
            _draw_mean_and_deviation(axes, weeks, counts[method], method)
        axes.set(xlabel="lifetime in weeks", ylabel="tracks that last at least so long", ylim=(0, None))
        axes.legend()

    column = LONG_LIFETIME - LIFETIMES[0]
    lnn_counts = counts["lnn"][:, column]
    mha_counts = counts["mha"][:, column]
    shortfall = 1 - lnn_counts / mha_counts
    verdict = clearly_less(lnn_counts, mha_counts)
    if verdict:
        verdict = confirm_only(near(mean_interval(shortfall), 0.2))
    folio.claim(
        "Figure 7",
        f"LNN finds 20% fewer tracks of {LONG_LIFETIME} weeks or longer than MHA.",
        f"On {title}, it finds clearly fewer, by a share within a factor of 1.5 of that. We lack the paper's record, "
        "so another share does not refute it.",
        mean_text(shortfall, SIGNED),
        verdict,
    )


def _surviving_tracks(record: Dataset, methods: list[str], weeks: Ints, trials: int) -> dict[str, Floats]:
    """For each method, (trials, weeks): how many of its tracks last at least so many weeks, after random deletions."""
    detections = record.observed
    counts = {method: np.empty((trials, len(weeks))) for method in methods}
    for trial in range(trials):
        draws = seeds.generator(trial, "deletion").random(len(detections))
        thinned = Dataset("linking", {"detections": detections[draws >= P_DELETE]}, record.model)
        for method in methods:
            run = track(thinned, method)
            track_lifetimes = lifetimes(run.tracks, record.observations.step)
            counts[method][trial] = np.sum(track_lifetimes[:, None] >= weeks, axis=0)
    return counts


def _draw_mean_and_deviation(axes: Axes, x: ArrayLike, values: Floats, method: str) -> None:
    """Draw the mean of `values` (trials, x), with error bars of one standard deviation."""
    mean = values.mean(axis=0)
    deviation = values.std(axis=0, ddof=1)
    n = rank(method)
    axes.errorbar(x, mean, deviation, color=colour(n), marker=marker(n), markersize=3.5, capsize=2, label=method)
