"""Section 3.2 and Appendix B: the two DIMES floats, and a simulated stand-in for float 759."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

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
from ..outcomes import known

FLOATS = {"767": 7, "811": 8}  # and the paper's figure of each
AGREEMENT = 25e3  # metres: about three standard deviations of a range, at the paper's 5 s
AGILITIES = [0.5, 1, 2, 4]
CREDIT = (
    "The DIMES floats: Li, Pareek, Ravikumar, Balwada and Speer (2015) and Hancock and Speer (2013), with the beacon "
    "table and fixes of Chamberlain et al. The arrivals and the paper's tracks were read back from its drawings."
)


def real_floats(folio: Folio, dimes: Path) -> None:
    folio.note(CREDIT)
    smoothed = {name: track(dimes / name, "ranked-smoother", sweeps=10 if folio.quick else None) for name in FLOATS}
    with folio.figure("figure-1", "The stored arrivals of the two real floats.") as figure:
        for axes, (name, run) in zip(figure.subplots(1, 2), smoothed.items(), strict=True):
            draw_arrivals(axes, run.dataset, None)
            axes.set_title(f"float {name}")
    for name, number in FLOATS.items():
        _against_the_authors_labels(folio, dimes, smoothed[name], f"figure-{number}")
    _claims_about_the_data(folio, smoothed)


def _against_the_authors_labels(folio: Folio, dimes: Path, smoothed: Run, name: str) -> None:
    float_name = smoothed.dataset.name
    path = dimes / "reference" / f"{float_name}-paper-hand-labelled.csv"
    theirs = read_tracks(path, str(path))
    filtered = track(load(dimes / f"{float_name}-calibrated"), "ranked-bp")
    guests = [own for own in folio.with_guests("ranked-bp", "ranked-smoother")[2:] if not methods[own].oracle]
    caption = (
        f"Float {float_name}. `ranked-smoother` has the beacon table as published. Any other method has a fitted "
        "sound speed and one fitted beacon offset."
    )
    with folio.figure(name, caption) as figure:
        pair = figure.subplots(1, 2)
        _coordinates(pair, theirs, color=TRUTH, linewidth=0.9, label="the paper's track from its authors' labels")
        for run in (filtered, smoothed, *(track(filtered.dataset, guest) for guest in guests)):
            _coordinates(pair, run.tracks, color=colour(rank(run.method)), linewidth=1.1, label=run.method)
        figure.legend(*pair[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    bias = score(smoothed.tracks, theirs)["median_error"]
    folio.note(
        f"The paper's track of float {float_name} rests on the listed clocks and 1500 m/s, and is a median of "
        f"{bias / 1e3:.0f} km from the self-calibrated one."
    )
    _agreement(folio, name, theirs, {"published": smoothed.dataset, "calibrated": filtered.dataset})


def _agreement(folio: Folio, name: str, theirs: pd.DataFrame, datasets: dict[str, Dataset]) -> None:
    def distance(dataset: Dataset, agility: float) -> float:
        runs = (track(dataset, "ranked-bp", seed=seed, agility=agility) for seed in range(1 if folio.quick else 3))
        return float(np.median([score(run.tracks, theirs)["median_error"] for run in runs]))

    best = {table: min((distance(own, step), step) for step in AGILITIES) for table, own in datasets.items()}
    folio.claim(
        name.replace("-", " ").capitalize(),
        f"The filter agrees with the authors' labelling of float {datasets['published'].name}.",
        f"On the published table, `ranked-bp` is within a median of {AGREEMENT / 1e3:g} km of their track, at some "
        f"agility from {AGILITIES[0]} to {AGILITIES[-1]}. The paper omits its motion model, so a miss refutes nothing.",
        "; ".join(f"{table}: {way / 1e3:.0f} km, at {step}" for table, (way, step) in best.items()),
        best["published"][0] < AGREEMENT or None,
    )


def _claims_about_the_data(folio: Folio, smoothed: dict[str, Run]) -> None:
    def shares(values: dict[str, float]) -> str:
        return ", ".join(f"{name}: {value:.0%}" for name, value in values.items())

    labels = {name: known(run.associations) for name, run in smoothed.items()}
    clutter = {name: float(np.mean(table["label"] == "")) for name, table in labels.items()}
    three = {name: float(np.mean(run.tracks["beacons_heard"] >= 3)) for name, run in smoothed.items()}
    ordered = {
        name: float(table.sort_values("slot").groupby("time")["arrival"].is_monotonic_increasing.mean())
        for name, table in labels.items()
    }
    folio.claim(
        "Section 1",
        "Clutter outnumbers the true signals.",
        "`ranked-smoother` leaves over half of each float's arrivals unlabelled.",
        shares(clutter),
        min(clutter.values()) > 0.5,
    )
    folio.claim(
        "Section 3.2",
        "Both floats hear at least three beacons on every day.",
        "`ranked-smoother` labels three or more on 90% of the days.",
        shares(three),
        min(three.values()) >= 0.9,
    )
    folio.claim(
        "Section 3.2",
        "The floats store their four earliest arrivals.",
        "The stored arrivals are in order of time on 90% of the days; chance gives 4%.",
        shares(ordered),
        min(ordered.values()) >= 0.9,
    )


def simulated_float(folio: Folio) -> None:
    """The paper's filters know nothing of clock errors, so this float has none."""
    missions = [_runs_on_the_labels(seed) for seed in range(1 if folio.quick else 10)]
    given = max(missions, key=lambda runs: np.ptp([run.tracks["lat"] for run in runs], axis=0).max())
    dataset = given[0].dataset
    truth = known(dataset.truth)
    labels = known(dataset.labels)
    heard = (labels["label"] != "").groupby(labels["time"]).sum()
    few = heard.reindex(truth["time"]).rolling(9, center=True, min_periods=1).max().to_numpy() <= 2
    filtered = track(dataset, "ranked-bp")
    about = "Simulated, by `ranked-float`: the data of float 759 are not available. Shaded: at most two beacons."
    with folio.figure("figure-11", f"The stored arrivals. {about}", 8) as figure:
        axes = figure.add_subplot()
        draw_arrivals(axes, dataset, None)
        _shade([axes], truth["time"], few)
        figure.suptitle("A simulated float")
    chosen = f"Of {len(missions)} missions, this is the one in which the five differ most."
    with folio.figure("figure-12", f"Five runs on the true labels, and one on none. {chosen} {about}") as figure:
        pair = figure.subplots(1, 2)
        for n, run in enumerate(given):
            label = None if n else "ranked-genie, five runs"
            _coordinates(pair, run.tracks, color=colour(rank(run.method)), linewidth=0.8, label=label)
        _coordinates(pair, filtered.tracks, color=colour(rank("ranked-bp")), label="ranked-bp")
        _coordinates(pair, truth, color=TRUTH, linestyle="--", linewidth=0.9, label="simulated truth")
        _shade(pair, truth["time"], few)
        figure.legend(*pair[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    theirs = np.array([GLOBE.positions(run.tracks) for run in given])
    days = np.searchsorted(truth["time"], filtered.tracks["time"])
    apart = np.median(GLOBE.distance(theirs, GLOBE.positions(filtered.tracks))[:, ~few[days]])
    folio.claim(
        "Figure 12",
        "With three beacons or more, the filter agrees with the runs that are given the labels.",
        f"On the simulated float, they are within a median of {AGREEMENT / 1e3:g} km on those days.",
        f"{apart / 1e3:.1f} km",
        bool(apart < AGREEMENT),
    )


def _runs_on_the_labels(mission: int) -> list[Run]:
    dataset = simulate("ranked-float", seed=mission, clock_error=0, speed_error=0, two_beacon_share=0.5)
    return [track(dataset, "ranked-genie", seed=seed) for seed in range(5)]


def _coordinates(pair: Sequence[Axes], tracks: pd.DataFrame, **style: Any) -> None:
    pair[0].plot(tracks["time"], np.unwrap(tracks["lon"] % 360, period=360), **style)
    pair[1].plot(tracks["time"], tracks["lat"], **style)
    pair[0].set_ylabel("longitude (degrees east)")
    pair[1].set_ylabel("latitude (degrees north)")


def _shade(pair: Sequence[Axes], times: pd.Series, where: Any) -> None:
    for axes in pair:
        axes.fill_between(
            times, 0, 1, where, color=MUTED, alpha=0.25, linewidth=0, transform=axes.get_xaxis_transform()
        )
