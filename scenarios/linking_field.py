"""A scenario of the linking problem: grids of sea surface height, in which a detector merges close pairs of eddies.

Each lone eddy and each pair has a site on a lattice, far from the others, and all the sites drift west.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.ndimage import gaussian_filter

from workbench import GLOBE, Dataset, scenario
from workbench.arrays import Floats, Ints
from workbench.problems import linking

from .linking import KINDS, weeks
from .shapes import from_complex

MAX_SPEED = 0.25  # m/s: the usual gate of 150 km a week
METRES_PER_DEGREE = 111.2e3
CELL = 0.25  # of the grid, in degrees
ROW_SPACING = 6  # of the lattice, in degrees of latitude
COLUMN_SPACING = 8  # in degrees of longitude
WESTWARD_DRIFT = 0.15  # degrees a week
HOLDING_RADII = 1.2  # a detection holds the true eddies of its kind that are within this many of its radii


class Lattice(NamedTuple):
    """The sites' first positions (sites, 2), and the axes of a grid that covers them for the whole time."""

    sites: Floats
    lat: Floats
    lon: Floats


class Eddies(NamedTuple):
    """e Gaussian bumps in the sea's surface.

    Attributes:
        positions: (frames, e, 2) latitudes and longitudes.
        kind: (e,) an index into KINDS.
        heights: (e,) in metres; negative for a cyclone.
        widths: (e,) standard deviations, in metres.
    """

    positions: Floats
    kind: Ints
    heights: Floats
    widths: Floats


@scenario("eddy-field", problem="linking")
def sea_surface(
    rng: Generator,
    *,
    singles: Annotated[int, Field(ge=0, le=80, description="The number of lone eddies.")] = 8,
    pairs: Annotated[int, Field(ge=0, le=40, description="The number of close pairs.")] = 8,
    frames: Annotated[int, Field(ge=1, le=200, description="The number of weekly frames.")] = 20,
    noise: Annotated[float, Field(ge=0, description="The standard deviation of the noise, in metres.")] = 0.01,
    separation: Annotated[float, Field(ge=1, le=8, description="Within a pair, in Gaussian widths.")] = 5.2,
) -> Dataset:
    """Gaussian eddies in noise on a quarter-degree grid, with the detections of the paper's threshold sweep.

    The two eddies of a pair circle each other, and draw near and apart. When they are near, the sweep merges them.
    """
    lattice = _lattice(rng, max(singles + pairs, 1), frames)
    eddies = _eddies(rng, lattice.sites, singles, pairs, frames, separation)
    dates = weeks(frames)
    grids = linking.HeldGrids(pd.Series(dates), lattice.lat, lattice.lon, _surface(rng, lattice, eddies, noise))
    model = {"max_speed": MAX_SPEED, "criteria": "sweep", "min_amplitude": 0.03}
    detections = linking.find_eddies(grids, linking.Model.model_validate(model))

    count = len(eddies.kind)
    truth = pd.DataFrame({"track": np.tile(np.arange(count), frames), "time": dates.repeat(count)})
    truth[["lat", "lon"]] = eddies.positions.reshape(-1, 2)
    labels = _label(detections, eddies, dates)
    return Dataset("linking", {"detections": detections}, model, truth=truth, labels=labels, attachments={"ssh": grids})


def _lattice(rng: Generator, sites: int, frames: int) -> Lattice:
    """Sites in a random order, in up to four rows of the Southern Ocean."""
    rows = min(max(int(np.sqrt(sites / 1.5)), 1), 4)
    columns = math.ceil(sites / rows)
    row, column = np.divmod(rng.permutation(sites), columns)

    whole_drift = WESTWARD_DRIFT * frames
    site_lat = -45 + ROW_SPACING * row
    site_lon = 24.5 + COLUMN_SPACING * column + whole_drift
    return Lattice(
        sites=np.column_stack([site_lat, site_lon]) + rng.uniform(-0.3, 0.3, (sites, 2)),
        lat=np.arange(-48, -42 + ROW_SPACING * (rows - 1), CELL),
        lon=np.arange(20, 29 + COLUMN_SPACING * column.max() + whole_drift, CELL),
    )


def _eddies(rng: Generator, sites: Floats, singles: int, pairs: int, frames: int, separation: float) -> Eddies:
    """The lone eddies, then one of each pair, and then the others. The two of a pair share their kind and width."""
    count = len(sites)
    pair_sites = np.arange(singles, singles + pairs)
    site = np.concatenate([np.arange(singles), pair_sites, pair_sites])
    week = np.arange(frames)[:, None]
    centres = sites[site] - week[..., None] * [0, WESTWARD_DRIFT]

    # A pair's axis turns steadily, and its length swings about `separation`. Each eddy is at one end of it.
    widths = rng.uniform(28e3, 34e3, count)
    periods = rng.uniform(8, 14, count)
    lengths = widths * (separation + 0.4 * np.cos(2 * np.pi * week / periods))
    angles = rng.uniform(0, 2 * np.pi, count) + 0.1 * week
    axes = lengths * np.exp(1j * angles)
    along_axis = np.repeat([0, 0.5, -0.5], [singles, pairs, pairs])
    positions = GLOBE.move(centres, from_complex(along_axis * axes[:, site]))

    kind = rng.integers(2, size=count)[site]
    amplitudes = rng.uniform(0.2, 0.4, count)[site] * rng.uniform(0.9, 1.1, len(site))
    heights = np.where(KINDS[kind] == "cyclonic", -amplitudes, amplitudes)
    return Eddies(positions, kind, heights, widths[site])


def _surface(rng: Generator, lattice: Lattice, eddies: Eddies, noise: float) -> Floats:
    """The heights (frames, lat, lon): the eddies, on noise that is smooth over about two cells."""
    shape = (len(eddies.positions), len(lattice.lat), len(lattice.lon))
    surface: Floats = gaussian_filter(rng.standard_normal(shape), (0, 2, 2))
    surface *= noise / surface.std()

    for eddy, width in enumerate(eddies.widths):
        lat = eddies.positions[:, eddy, :1]
        lon = eddies.positions[:, eddy, 1:]
        north = (lattice.lat - lat) * METRES_PER_DEGREE / width
        east = (lattice.lon - lon) * METRES_PER_DEGREE * np.cos(np.radians(lat)) / width
        north_profile = np.exp(-(north**2) / 2)
        east_profile = np.exp(-(east**2) / 2)
        surface += eddies.heights[eddy] * north_profile[:, :, None] * east_profile[:, None, :]
    return surface


def _label(detections: pd.DataFrame, eddies: Eddies, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Add how many true `eddies` each detection holds, and as its `label` the nearest of those."""
    frame = dates.searchsorted(detections["time"])
    distances = GLOBE.distance(GLOBE.positions(detections)[:, None], eddies.positions[frame])
    same_kind = detections["kind"].to_numpy()[:, None] == KINDS[eddies.kind]
    distances_in_radii = np.where(same_kind, distances / detections[["radius"]].to_numpy(), np.inf)

    held = np.sum(distances_in_radii < HOLDING_RADII, axis=1)
    nearest = np.zeros(len(detections), np.int64)
    if len(eddies.kind):
        nearest = distances_in_radii.argmin(axis=1)
    return detections.assign(label=np.where(held > 0, nearest.astype(str), ""), eddies=held)
