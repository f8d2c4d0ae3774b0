"""Figures 2, 3 and 8: features in the sea surface, and merged ones that self-learning splits."""

from pathlib import Path

import numpy as np
import pandas as pd

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.space import GLOBE
from ...experiments.statistics import mean_interval
from ...plots.maps import Map
from ...plots.style import TRUTH
from ...problems.linking import HeldGrids, Model, Survey, find_eddies
from ...problems.linking.eddies.file_grids import FileGrids
from ...problems.linking.picture import KIND_COLOURS, draw_field
from ...report.curves import draw_band
from ...running.runs import Run
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import POSITIVE, SHARE, by_method, known
from ..verdicts import ascending, within

SEPARATIONS = [3.2, 3.6, 4.0, 4.4, 4.8, 5.2, 5.6]  # beyond these, a pair is seldom merged
FRAMES = 5
WIDE, TALL = 3.3, 2.5  # degrees from a close-up's centre to its edges


def simulated(folio: Folio) -> None:
    dataset = simulate("eddy-field")
    survey = Survey(dataset.observations.grids, dataset.model)
    _features(folio, "figure-2", "The first frame of `eddy-field`, simulated.", survey)
    run = track(dataset, "mha")
    _one_eddy(folio, "figure-3", "Simulated", run)
    _repairs(folio, "figure-8", "Simulated", run)
    _separations(folio)


def _separations(folio: Folio) -> None:
    trials, separations = (2, SEPARATIONS[::3]) if folio.quick else (16, SEPARATIONS)
    comparison = folio.compare("merges", "eddy-field", "mha", trials=trials, sweep={"separation": separations})
    labels = {"merges_repaired": "of the merged features", "singles_split": "of the single ones"}
    shares = {
        name: pd.DataFrame({apart: by_method(comparison, name, separation=apart)["mha"] for apart in separations})
        for name in labels
    }
    caption = (
        f"Not in the paper: what self-learning splits on `eddy-field`, as means of {trials} trials with 95% bands. It "
        "flags a growth in area, so it cannot find a pair that has always been merged."
    )
    with folio.figure("self-learning", caption, 7) as figure:
        axes = figure.add_subplot()
        for n, (name, table) in enumerate(shares.items()):
            draw_band(axes, separations, [mean_interval(table[apart], POSITIVE) for apart in table], labels[name], n)
        axes.set(xlabel="mean separation of a pair, in Gaussian widths", ylabel="share that is split", ylim=(-0.02, 1))
        axes.legend()
    merged, single = shares.values()
    folio.claim(
        "Figure 8",
        "Self-learning finds and splits artificial merges.",
        f"On average over separations from {separations[0]} to {separations[-1]} widths, it splits clearly more of the "
        "merged features than of the single ones.",
        f"{merged.mean().min():.0%} to {merged.mean().max():.0%}, against at most {single.mean().max():.1%}",
        ascending(pd.DataFrame({"single": single.mean(axis=1), "merged": merged.mean(axis=1)})),
    )


def real(folio: Folio, eddies: Path) -> None:
    world = FileGrids([eddies / "global-1992" / "ssh.nc"], None, None)
    survey = Survey(world, Model())
    count = _features(folio, "figure-2-1992", "The week of 14 October 1992, with one extremum in each feature.", survey)
    folio.claim("Figure 2", "A frame holds several thousand features.", "It holds over 2000.", str(count), count > 2000)

    rows = (world.lat > -60) & (world.lat < -20)
    columns = (world.lon > 180) & (world.lon < 280)
    times = world.times[: 5 if folio.quick else None]
    heights = np.array([world.frame(n)[np.ix_(rows, columns)] for n in range(len(times))])
    pacific = HeldGrids(times, world.lat[rows], world.lon[columns], heights)
    model = Model(max_speed=0.25, criteria="sweep")
    tables = {"detections": find_eddies(pacific, model)}
    run = track(Dataset("linking", tables, model.model_dump(exclude_unset=True), attachments={"ssh": pacific}), "mha")
    _one_eddy(folio, "figure-3-1992", "The South Pacific in 1992", run)
    _repairs(folio, "figure-8-1992", "The South Pacific in 1992", run)
    flagged = run.diagnostics["flagged"]
    split = run.diagnostics["split"]
    folio.claim(
        "Section 4.3",
        "About half of the flagged features can be split: 1058 of 2185.",
        f"In {len(times)} weeks of the South Pacific, the share is clearly between a third and two thirds.",
        f"{split} of {flagged}",
        within(mean_interval(np.arange(flagged) < split, SHARE), 1 / 3, 2 / 3),
    )


def _features(folio: Folio, name: str, caption: str, survey: Survey) -> int:
    found = survey.eddies(0)
    with folio.figure(name, f"{caption} Circles have the area of the detected features.", 12, 6) as figure:
        chart = Map(figure.add_subplot(), GLOBE, GLOBE.positions(found))
        draw_field(chart, survey.grids, survey.anomaly(0), "high-passed height (m)")
        for kind, own in found.groupby("kind"):
            _circles(chart, own, KIND_COLOURS[str(kind)], str(kind), 0.35 if len(found) > 500 else 1)
        chart.axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return len(found)


def _one_eddy(folio: Folio, name: str, where: str, run: Run) -> None:
    data = run.dataset.observations
    tracks = run.tracks.groupby("track").head(FRAMES)
    lat = data.grids.lat
    lon = data.grids.lon
    inside = tracks["lat"].between(lat[0] + TALL, lat[-1] - TALL)
    inside &= (tracks["lon"] - lon[0] - WIDE) % 360 < np.ptp(lon) - 2 * WIDE
    whole = (
        tracks[inside]
        .groupby("track")
        .filter(lambda own: len(own) == FRAMES and np.ptp(seconds(own["time"])) < FRAMES * data.step)
    )
    eddy = whole[whole["track"] == whole.groupby("track")["amplitude"].median().idxmax()]
    survey = Survey(data.grids, data.model)
    centre = GLOBE.centre(GLOBE.positions(eddy))[None]
    caption = f"{where}: a strong eddy in five successive frames, and its changing size as detected."
    with folio.figure(name, caption, 12, 2.9) as figure:
        for n, axes in enumerate(figure.subplots(1, FRAMES)):
            chart = Map(axes, GLOBE, centre)
            feature = eddy.iloc[[n]]
            index = int(np.searchsorted(data.grids.seconds, seconds(feature["time"])[0]))
            draw_field(chart, data.grids, survey.anomaly(index), None)
            _circles(chart, feature, TRUTH, "as detected", 1.5)
            x, y = chart.xy(centre)[0]
            axes.set_adjustable("box")
            axes.set(xlim=(x - WIDE, x + WIDE), ylim=(y - TALL, y + TALL), title=str(feature["time"].iloc[0].date()))
            axes.locator_params(nbins=3)
            axes.label_outer()


def _repairs(folio: Folio, name: str, where: str, run: Run) -> None:
    data = run.dataset.observations
    merged = known(run.associations).query("pieces > 1")
    merged = merged.drop_duplicates("label").nlargest(2, "amplitude")
    survey = Survey(data.grids, data.model)
    pieces = run.tracks[run.tracks["split"]]
    with folio.figure(name, f"{where}: the strongest features that `mha` split.", 10, 5) as figure:
        for axes, (_, feature) in zip(figure.subplots(1, 2), merged.groupby(level=0), strict=False):
            centre = GLOBE.positions(feature)
            index = int(np.searchsorted(data.grids.seconds, seconds(feature["time"])[0]))
            chart = Map(axes, GLOBE, centre)
            draw_field(chart, data.grids, survey.anomaly(index), None)
            _circles(chart, feature, TRUTH, "as detected", 1.5)
            own = pieces.merge(feature[["time", "kind"]])
            _circles(chart, own[GLOBE.distance(centre, GLOBE.positions(own)) < 250e3], "#009E73", "as split", 1.5)
            x, y = chart.xy(centre)[0]
            axes.set(xlim=(x - WIDE, x + WIDE), ylim=(y - TALL, y + TALL), title=str(feature["time"].iloc[0].date()))
            axes.legend(loc="lower left", frameon=True)


def _circles(chart: Map, features: pd.DataFrame, colour: str, label: str, width: float) -> None:
    turn = np.linspace(0, 2 * np.pi, 25)
    rims: Floats = features["radius"].to_numpy()[:, None, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    points = GLOBE.move(GLOBE.positions(features)[:, None], rims).reshape(-1, 2)
    table = pd.DataFrame(points, columns=["lat", "lon"]).assign(
        track=np.arange(len(points)) // 25, time=range(len(points))
    )
    chart.tracks(table, colour, label, dot=0, linewidths=width)
