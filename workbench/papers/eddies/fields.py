"""Figures 2, 3 and 8: features in the height of the sea surface, and merged ones that self-learning splits."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ...core.arrays import Floats
from ...core.clock import seconds
from ...core.dataset import Dataset
from ...core.space import GLOBE
from ...experiments.statistics import mean_interval
from ...plots.maps import Map, unit_circle
from ...plots.style import TRUTH
from ...problems.linking import HeldGrids, Model, Survey, find_eddies
from ...problems.linking.eddies.file_grids import FileGrids
from ...problems.linking.picture import KIND_COLOURS, draw_field
from ...report.comparison import Comparison
from ...report.curves import draw_band
from ...running.runs import Run
from ...running.simulation import simulate
from ...running.tracking import track
from ..folio import Folio
from ..outcomes import POSITIVE, SHARE, by_method, required
from ..verdicts import clearly_less, within

SEPARATIONS = [3.2, 3.6, 4.0, 4.4, 4.8, 5.2, 5.6]  # in Gaussian widths; beyond these, a pair is seldom merged
FRAMES = 5  # in Figure 3
CLOSE_UP_HALF_WIDTH = 3.3  # degrees
CLOSE_UP_HALF_HEIGHT = 2.5  # degrees
PIECE_REACH = 250e3  # metres from a merged feature, within which pieces are drawn with it
PIECE_COLOUR = "#009E73"
RIM_POINTS = 25


def simulated(folio: Folio) -> None:
    """The three figures on a simulated sea surface, and how often self-learning splits the right features."""
    dataset = simulate("eddy-field")
    survey = Survey(dataset.observations.grids, dataset.model)
    _draw_features(folio, "figure-2", "The first frame of `eddy-field`, simulated.", survey)

    run = track(dataset, "mha")
    _draw_one_eddy(folio, "figure-3", "Simulated", run)
    _draw_splits(folio, "figure-8", "Simulated", run)
    _splits_by_separation(folio)


def real(folio: Folio, folder: Path) -> None:
    """The three figures on the global grids of 1992, whose folder is given."""
    world = FileGrids([folder / "ssh.nc"], None, None)
    caption = "The week of 14 October 1992, with one extremum in each feature."
    count = _draw_features(folio, "figure-2-1992", caption, Survey(world, Model()))
    folio.claim("Figure 2", "A frame holds several thousand features.", "It holds over 2000.", str(count), count > 2000)

    times = world.times[:5] if folio.quick else world.times
    rows = (world.lat > -60) & (world.lat < -20)
    columns = (world.lon > 180) & (world.lon < 280)
    window = np.ix_(rows, columns)
    heights = np.array([world.frame(n)[window] for n in range(len(times))])
    pacific = HeldGrids(times, world.lat[rows], world.lon[columns], heights)

    model = Model(max_speed=0.25, criteria="sweep")
    tables = {"detections": find_eddies(pacific, model)}
    dataset = Dataset("linking", tables, model.model_dump(exclude_unset=True), attachments={"ssh": pacific})
    run = track(dataset, "mha")
    _draw_one_eddy(folio, "figure-3-1992", "The South Pacific in 1992", run)
    _draw_splits(folio, "figure-8-1992", "The South Pacific in 1992", run)

    flagged = run.diagnostics["flagged"]
    split = run.diagnostics["split"]
    was_split = np.arange(flagged) < split
    folio.claim(
        "Section 4.3",
        "About half of the flagged features can be split: 1058 of 2185.",
        f"In {len(times)} weeks of the South Pacific, the share is clearly between a third and two thirds.",
        f"{split} of {flagged}",
        within(mean_interval(was_split, SHARE), 1 / 3, 2 / 3),
    )


def _splits_by_separation(folio: Folio) -> None:
    trials = 2 if folio.quick else 16
    separations = SEPARATIONS[::3] if folio.quick else SEPARATIONS
    comparison = folio.compare("merges", "eddy-field", "mha", trials=trials, sweep={"separation": separations})
    merged = _by_separation(comparison, "merges_repaired", separations)
    single = _by_separation(comparison, "singles_split", separations)

    caption = (
        f"Not in the paper: what self-learning splits on `eddy-field`, as means of {trials} trials with 95% bands. It "
        "flags a growth in area, so it cannot find a pair that has always been merged."
    )
    curves = {"of the merged features": merged, "of the single ones": single}
    with folio.figure("self-learning", caption, width=7) as figure:
        axes = figure.add_subplot()
        for n, (label, shares) in enumerate(curves.items()):
            intervals = [mean_interval(shares[separation], POSITIVE) for separation in separations]
            draw_band(axes, separations, intervals, label, n)
        axes.set(xlabel="mean separation of a pair, in Gaussian widths", ylabel="share that is split", ylim=(-0.02, 1))
        axes.legend()

    folio.claim(
        "Figure 8",
        "Self-learning finds and splits artificial merges.",
        f"On average over separations from {separations[0]} to {separations[-1]} widths, it splits clearly more of the "
        "merged features than of the single ones.",
        f"{merged.mean().min():.0%} to {merged.mean().max():.0%}, against at most {single.mean().max():.1%}",
        clearly_less(single.mean(axis=1), merged.mean(axis=1)),
    )


def _by_separation(comparison: Comparison, metric: str, separations: list[float]) -> pd.DataFrame:
    """A metric of MHA, with a row for each trial and a column for each separation."""
    columns = {}
    for separation in separations:
        columns[separation] = by_method(comparison, metric, separation=separation)["mha"]
    return pd.DataFrame(columns)


def _draw_features(folio: Folio, name: str, caption: str, survey: Survey) -> int:
    """Figure 2: the first frame with its features. Returns their number."""
    features = survey.eddies(0)
    line_width = 0.35 if len(features) > 500 else 1
    caption += " Circles have the area of the detected features."
    with folio.figure(name, caption, width=12, height=6) as figure:
        chart = Map(figure.add_subplot(), GLOBE, GLOBE.positions(features))
        draw_field(chart, survey.grids, survey.anomaly(0), "high-passed height (m)")
        for kind, rows in features.groupby("kind"):
            _draw_circles(chart, rows, KIND_COLOURS[str(kind)], str(kind), line_width)
        chart.axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return len(features)


def _draw_one_eddy(folio: Folio, name: str, region: str, run: Run) -> None:
    """Figure 3: close-ups of one eddy in successive frames."""
    data = run.dataset.observations
    survey = Survey(data.grids, data.model)
    eddy = _strongest_eddy(run)
    centre = GLOBE.centre(GLOBE.positions(eddy))[None]

    caption = f"{region}: a strong eddy in five successive frames, and its changing size as detected."
    with folio.figure(name, caption, width=12, height=2.9) as figure:
        for n, axes in enumerate(figure.subplots(1, FRAMES)):
            _draw_close_up(axes, survey, eddy.iloc[[n]], centre)
            axes.locator_params(nbins=3)
            axes.label_outer()


def _strongest_eddy(run: Run) -> pd.DataFrame:
    """The first `FRAMES` rows of the strongest track that misses none of those frames, and stays clear of the edges."""
    data = run.dataset.observations
    lat = data.grids.lat
    lon = data.grids.lon
    beginnings = run.tracks.groupby("track").head(FRAMES)
    inside = beginnings["lat"].between(lat[0] + CLOSE_UP_HALF_HEIGHT, lat[-1] - CLOSE_UP_HALF_HEIGHT)
    east_of_margin = (beginnings["lon"] - lon[0] - CLOSE_UP_HALF_WIDTH) % 360
    inside &= east_of_margin < np.ptp(lon) - 2 * CLOSE_UP_HALF_WIDTH

    def is_unbroken(rows: pd.DataFrame) -> bool:
        duration = np.ptp(seconds(rows["time"]))
        return len(rows) == FRAMES and bool(duration < FRAMES * data.step)

    candidates = beginnings[inside].groupby("track").filter(is_unbroken)
    strongest = candidates.groupby("track")["amplitude"].median().idxmax()
    eddy: pd.DataFrame = candidates[candidates["track"] == strongest]
    return eddy


def _draw_splits(folio: Folio, name: str, region: str, run: Run) -> None:
    """Figure 8: close-ups of the two strongest features that were split, with their pieces."""
    data = run.dataset.observations
    survey = Survey(data.grids, data.model)
    merged = required(run.associations).query("pieces > 1")
    merged = merged.drop_duplicates("label").nlargest(2, "amplitude")
    all_pieces = run.tracks[run.tracks["split"]]

    caption = f"{region}: the strongest features that `mha` split."
    with folio.figure(name, caption, width=10, height=5) as figure:
        for axes, (_, feature) in zip(figure.subplots(1, 2), merged.groupby(level=0), strict=False):
            centre = GLOBE.positions(feature)
            chart = _draw_close_up(axes, survey, feature, centre)
            pieces = all_pieces.merge(feature[["time", "kind"]])
            is_near = GLOBE.distance(centre, GLOBE.positions(pieces)) < PIECE_REACH
            _draw_circles(chart, pieces[is_near], PIECE_COLOUR, "as split", 1.5)
            axes.legend(loc="lower left", frameon=True)


def _draw_close_up(axes: Axes, survey: Survey, feature: pd.DataFrame, centre: Floats) -> Map:
    """Draw the sea surface around `centre` (1, 2) at the time of a feature, which is a table of one row."""
    frame = int(np.searchsorted(survey.grids.seconds, seconds(feature["time"])[0]))
    chart = Map(axes, GLOBE, centre)
    draw_field(chart, survey.grids, survey.anomaly(frame), None)
    _draw_circles(chart, feature, TRUTH, "as detected", 1.5)

    x, y = chart.xy(centre)[0]
    axes.set_adjustable("box")
    axes.set_xlim(x - CLOSE_UP_HALF_WIDTH, x + CLOSE_UP_HALF_WIDTH)
    axes.set_ylim(y - CLOSE_UP_HALF_HEIGHT, y + CLOSE_UP_HALF_HEIGHT)
    axes.set_title(str(feature["time"].iloc[0].date()))
    return chart


def _draw_circles(chart: Map, features: pd.DataFrame, colour: str, label: str, line_width: float) -> None:
    """Draw the rim of each feature. Each is passed as a track, so that the map cuts those that cross its edge."""
    radii = features["radius"].to_numpy()
    offsets = radii[:, None, None] * unit_circle(RIM_POINTS)
    centres = GLOBE.positions(features)[:, None]
    points = GLOBE.move(centres, offsets).reshape(-1, 2)

    rims = pd.DataFrame(points, columns=["lat", "lon"])
    rims["track"] = np.arange(len(points)) // RIM_POINTS
    rims["time"] = np.arange(len(points))
    chart.tracks(rims, colour, label, dot=0, linewidths=line_width)
