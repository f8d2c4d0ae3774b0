"""Section 3.2 and Appendix B: the two DIMES floats, and a simulated stand-in for float 759."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...core.arrays import Bools
from ...core.dataset import Dataset
from ...core.registry import methods, rank
from ...core.space import GLOBE
from ...files.loading import load
from ...files.tracks import read_tracks
from ...plots.style import MUTED, TRUTH, colour
from ...problems.ranked.picture import draw_arrivals
from ...running.runs import Run
from ...running.scoring import score
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import required
from ..verdicts import confirm_only

FIGURE_OF_FLOAT = {"767": 7, "811": 8}
AGREEMENT = 25e3  # metres: about three standard deviations of a range, at the paper's timing error of 5 s
AGILITIES = [0.5, 1, 2, 4]  # values of the filter's option `agility`, which scales its process noise
CREDIT = (
    "The DIMES floats: Li, Pareek, Ravikumar, Balwada and Speer (2015) and Hancock and Speer (2013), with the beacon "
    "table and fixes of Chamberlain et al. The arrivals and the paper's tracks were read back from its drawings."
)


def real_floats(folio: Folio, dimes: Path) -> None:
    """Figures 1, 7 and 8, and the paper's claims about the recordings in the folder `dimes`."""
    folio.note(CREDIT)
    sweeps = 10 if folio.quick else None
    smoothed = {name: track(dimes / name, "ranked-smoother", sweeps=sweeps) for name in FIGURE_OF_FLOAT}

    with folio.figure("figure-1", "The stored arrivals of the two real floats.") as figure:
        for axes, name in zip(figure.subplots(1, 2), smoothed, strict=True):
            draw_arrivals(axes, smoothed[name].dataset, None)
            axes.set_title(f"float {name}")
    for name, figure_number in FIGURE_OF_FLOAT.items():
        _against_the_authors_track(folio, dimes, smoothed[name], figure_number)
    _claims_about_the_data(folio, smoothed)


def _against_the_authors_track(folio: Folio, dimes: Path, smoothed: Run, figure_number: int) -> None:
    float_name = smoothed.dataset.name
    path = dimes / "reference" / f"{float_name}-paper-hand-labelled.csv"
    authors_track = read_tracks(path, str(path))

    calibrated = load(dimes / f"{float_name}-calibrated")
    filtered = track(calibrated, "ranked-bp")
    runs = [filtered, smoothed]
    for name in folio.with_guests(learned=False):
        if name not in ("ranked-bp", "ranked-smoother") and not methods[name].oracle:
            runs.append(track(filtered.dataset, name))

    caption = (
        f"Float {float_name}. `ranked-smoother` has the beacon table as published. Any other method has a fitted "
        "sound speed and one fitted beacon offset."
    )
    with folio.figure(f"figure-{figure_number}", caption) as figure:
        panels = figure.subplots(1, 2)
        label = "the paper's track from its authors' labels"
        _draw_coordinates(panels, authors_track, color=TRUTH, linewidth=0.9, label=label)
        for run in runs:
            _draw_coordinates(panels, run.tracks, color=colour(rank(run.method)), linewidth=1.1, label=run.method)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)

    bias = score(smoothed.tracks, authors_track)["median_error"]
    folio.note(
        f"The paper's track of float {float_name} rests on the listed clocks and 1500 m/s, and is a median of "
        f"{bias / 1e3:.0f} km from the self-calibrated one."
    )

    seeds = range(1 if folio.quick else 3)
    published_distance, published_agility = _closest_agreement(smoothed.dataset, authors_track, seeds)
    calibrated_distance, calibrated_agility = _closest_agreement(filtered.dataset, authors_track, seeds)
    folio.claim(
        f"Figure {figure_number}",
        f"The filter agrees with the authors' labelling of float {float_name}.",
        f"On the published table, `ranked-bp` is within a median of {AGREEMENT / 1e3:g} km of their track, at some "
        f"agility from {AGILITIES[0]} to {AGILITIES[-1]}. The paper omits its motion model, so a miss refutes nothing.",
        f"published: {published_distance / 1e3:.0f} km, at {published_agility}; "
        f"calibrated: {calibrated_distance / 1e3:.0f} km, at {calibrated_agility}",
        confirm_only(published_distance < AGREEMENT),
    )


def _closest_agreement(dataset: Dataset, authors_track: pd.DataFrame, seeds: range) -> tuple[float, float]:
    """The least median distance in metres from the filter's track to the authors', and the agility that gives it."""
    outcomes = []
    for agility in AGILITIES:
        runs = [track(dataset, "ranked-bp", seed=seed, agility=agility) for seed in seeds]
        distances = [score(run.tracks, authors_track)["median_error"] for run in runs]
        outcomes.append((float(np.median(distances)), agility))
    return min(outcomes)


def _claims_about_the_data(folio: Folio, smoothed: dict[str, Run]) -> None:
    clutter_shares = {}
    three_beacon_shares = {}
    ordered_shares = {}
    for name, run in smoothed.items():
        arrivals = required(run.associations)
        clutter_shares[name] = float(np.mean(arrivals["label"] == ""))
        three_beacon_shares[name] = float(np.mean(run.tracks["beacons_heard"] >= 3))
        days = arrivals.sort_values("slot").groupby("time")
        ordered_shares[name] = float(days["arrival"].is_monotonic_increasing.mean())

    folio.claim(
        "Section 1",
        "Clutter outnumbers the true signals.",
        "`ranked-smoother` leaves over half of each float's arrivals unlabelled.",
        _percentages(clutter_shares),
        min(clutter_shares.values()) > 0.5,
    )
    folio.claim(
        "Section 3.2",
        "Both floats hear at least three beacons on every day.",
        "`ranked-smoother` labels three or more on 90% of the days.",
        _percentages(three_beacon_shares),
        min(three_beacon_shares.values()) >= 0.9,
    )
    folio.claim(
        "Section 3.2",
        "The floats store their four earliest arrivals.",
        "The stored arrivals are in order of time on 90% of the days; chance gives 4%.",
        _percentages(ordered_shares),
        min(ordered_shares.values()) >= 0.9,
    )


def _percentages(shares: dict[str, float]) -> str:
    return ", ".join(f"{name}: {share:.0%}" for name, share in shares.items())


def simulated_float(folio: Folio) -> None:
    """Figures 11 and 12: a float that at times hears only two beacons, so that even known labels leave it ambiguous."""
    mission_count = 1 if folio.quick else 10
    missions = [_genie_runs(seed) for seed in range(mission_count)]
    genie_runs = max(missions, key=_latitude_disagreement)
    dataset = genie_runs[0].dataset
    truth = required(dataset.truth)
    few_beacons = _days_with_few_beacons(dataset)
    filtered = track(dataset, "ranked-bp")

    remark = "Simulated, by `ranked-float`: the data of float 759 are not available. Shaded: at most two beacons."
    with folio.figure("figure-11", f"The stored arrivals. {remark}", width=8) as figure:
        axes = figure.add_subplot()
        draw_arrivals(axes, dataset, None)
        _shade(axes, truth["time"], few_beacons)
        figure.suptitle("A simulated float")

    caption = (
        "Five runs on the true labels, and one on none. "
        f"Of {mission_count} missions, this is the one in which the five differ most. {remark}"
    )
    with folio.figure("figure-12", caption) as figure:
        panels = figure.subplots(1, 2)
        for n, run in enumerate(genie_runs):
            label = "ranked-genie, five runs" if n == 0 else None
            _draw_coordinates(panels, run.tracks, color=colour(rank(run.method)), linewidth=0.8, label=label)
        _draw_coordinates(panels, filtered.tracks, color=colour(rank("ranked-bp")), label="ranked-bp")
        _draw_coordinates(panels, truth, color=TRUTH, linestyle="--", linewidth=0.9, label="simulated truth")
        for axes in panels:
            _shade(axes, truth["time"], few_beacons)
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)

    genie_positions = np.array([GLOBE.positions(run.tracks) for run in genie_runs])
    distances = GLOBE.distance(genie_positions, GLOBE.positions(filtered.tracks))  # (runs, days)
    days = np.searchsorted(truth["time"], filtered.tracks["time"])
    median_distance = float(np.median(distances[:, ~few_beacons[days]]))
    folio.claim(
        "Figure 12",
        "With three beacons or more, the filter agrees with the runs that are given the labels.",
        f"On the simulated float, they are within a median of {AGREEMENT / 1e3:g} km on those days.",
        f"{median_distance / 1e3:.1f} km",
        median_distance < AGREEMENT,
    )


def _genie_runs(mission_seed: int) -> list[Run]:
    """Five runs on the true labels of one mission. The paper's filters model no clock errors, so it has none."""
    dataset = simulate("ranked-float", seed=mission_seed, clock_error=0, speed_error=0, two_beacon_share=0.5)
    return [track(dataset, "ranked-genie", seed=seed) for seed in range(5)]


def _latitude_disagreement(runs: list[Run]) -> float:
    """The greatest difference of latitude between any two of the runs, on any day."""
    latitudes = [run.tracks["lat"] for run in runs]
    return float(np.ptp(latitudes, axis=0).max())


def _days_with_few_beacons(dataset: Dataset) -> Bools:
    """For each row of the truth, whether no day of the nine around it hears more than two beacons."""
    labels = required(dataset.labels)
    is_signal = labels["label"] != ""
    heard = is_signal.groupby(labels["time"]).sum()
    heard = heard.reindex(required(dataset.truth)["time"])
    most_heard = heard.rolling(9, center=True, min_periods=1).max()
    return np.asarray(most_heard <= 2)


def _draw_coordinates(panels: Sequence[Axes], tracks: pd.DataFrame, **style: Any) -> None:
    """Draw the longitude against time on the first panel, and the latitude on the second."""
    left, right = panels
    longitudes = np.unwrap(tracks["lon"] % 360, period=360)
    left.plot(tracks["time"], longitudes, **style)
    left.set_ylabel("longitude (degrees east)")
    right.plot(tracks["time"], tracks["lat"], **style)
    right.set_ylabel("latitude (degrees north)")


def _shade(axes: Axes, times: pd.Series, where: Any) -> None:
    """Shade the whole height of the axes at the times for which `where` is true."""
    axes.fill_between(times, 0, 1, where, color=MUTED, alpha=0.25, linewidth=0, transform=axes.get_xaxis_transform())
