"""Scenarios of the linking problem: drifting features, dividing ones, and a sea in which a detector merges pairs."""

from typing import Annotated

import numpy as np
import pandas as pd
from numpy.random import Generator
from pydantic import Field
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from workbench import GLOBE, Dataset, check_limit, scenario
from workbench.arrays import Floats
from workbench.problems import linking

Frames = Annotated[int, Field(ge=1, le=10_000, description="The number of weekly frames.")]

MAX_SPEED = 0.25  # m/s: the usual gate of 150 km a week
KINDS = np.array(["anticyclonic", "cyclonic"])
TOUCHING, APART, P_VANISH = 2.0, 3.5, 0.01  # how near drops merge, how far apart they divide, and how often one is lost


@scenario("eddy-features", problem="linking")
def drifting_features(
    rng: Generator,
    *,
    features: Annotated[int, Field(ge=1, le=100_000, description="The number alive at a time.")] = 100,
    frames: Frames = 30,
    p_delete: Annotated[float, Field(ge=0, lt=1, description="The chance that a feature is not detected.")] = 0.1,
    clutter: Annotated[float, Field(ge=0, le=10, description="False detections, for each feature.")] = 0.05,
    lifetime: Annotated[float, Field(ge=1, description="The mean life, in frames.")] = 16.0,
    spacing: Annotated[
        float, Field(gt=0, description="The side of each feature's share of the sea, in metres.")
    ] = 300e3,
    max_speed: Annotated[
        float, Field(gt=0, description="The gate, in m/s; by default 0.5% of steps exceed it.")
    ] = 0.12,
) -> Dataset:
    """Features that drift west on a plane, are born and die, and change in size, as those of a weekly atlas do."""
    check_limit("the detections", features * frames * (1 + clutter), 2e7)
    side = spacing * np.sqrt(features)
    serial = np.arange(features)

    def born(count: int) -> Floats:
        """Rows of x, y, own velocity, log radius, log amplitude and kind."""
        usual = rng.normal([0, 0, 11.2, -3], [12e3, 12e3, 0.3, 0.7], (count, 4))
        return np.column_stack([rng.uniform(0, side, (count, 2)), usual, rng.integers(2, size=count)])

    state = born(features)
    rows = []
    for frame in range(frames):
        false = born(rng.poisson(clutter * features))
        seen = np.concatenate([state, false])
        seen[:, [0, 1, 4, 5]] += rng.standard_t(4, (len(seen), 4)) * [7e3, 7e3, 0.08, 0.13]
        rows.append(np.column_stack([seen, np.append(serial, np.full(len(false), -1)), np.full(len(seen), frame)]))
        state[:, 2:4] = 0.8 * state[:, 2:4] + rng.normal(0, 7.2e3, (features, 2))
        state[:, :2] += state[:, 2:4] + [-15e3, 0]
        state[:, 4:6] += 0.05 * ([11.2, -3] - state[:, 4:6]) + rng.normal(0, [0.07, 0.15], (features, 2))
        dead = np.flatnonzero(rng.random(features) < 1 / lifetime)
        state[dead] = born(len(dead))
        serial[dead] = serial.max() + 1 + np.arange(len(dead))
    table = np.concatenate(rows)
    table = table[np.lexsort((table[:, 0], table[:, 8]))]  # as a detector scans them: from west to east
    x, y, _, _, radius, amplitude, kind, name, frame_of = table.T
    everything = pd.DataFrame(
        {
            "time": _weeks(frames)[frame_of.astype(int)],
            "x": x,
            "y": y,
            "kind": KINDS[kind.astype(int)],
            "radius": np.exp(radius),
            "amplitude": np.exp(amplitude),
            "label": np.where(name >= 0, name.astype(int).astype(str), ""),
        }
    )
    labels = everything[(name < 0) | (rng.random(len(name)) >= p_delete)].reset_index(drop=True)
    truth = labels.loc[labels["label"] != "", ["label", "time", "x", "y"]].rename(columns={"label": "track"})
    tables = {"detections": labels.drop(columns="label")}
    return Dataset("linking", tables, {"max_speed": max_speed}, truth=truth, labels=labels)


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
    sites = max(singles + pairs, 1)
    week = np.arange(frames)[:, None]
    rows = min(int(np.sqrt(sites / 1.5)), 4) or 1
    row, column = np.divmod(rng.permutation(sites), -(-sites // rows))
    lat = np.arange(-48, -42 + 6 * (rows - 1), 0.25)
    lon = np.arange(20, 29 + 8 * column.max() + 0.15 * frames, 0.25)
    homes = np.column_stack([-45 + 6 * row, 24.5 + 8 * column + 0.15 * frames]) + rng.uniform(-0.3, 0.3, (sites, 2))

    site = np.concatenate([np.arange(singles + pairs), np.arange(singles, singles + pairs)])
    arm = np.repeat([0, 0.5, -0.5], [singles, pairs, pairs])
    widths = rng.uniform(28e3, 34e3, sites)
    apart = widths * (separation + 0.4 * np.cos(2 * np.pi * week / rng.uniform(8, 14, sites)))
    offsets = arm * (apart * np.exp(1j * (rng.uniform(0, 2 * np.pi, sites) + 0.1 * week)))[:, site]
    places = GLOBE.move(homes[site] - week[..., None] * [0, 0.15], np.stack([offsets.real, offsets.imag], axis=-1))
    kind = rng.integers(2, size=sites)[site]
    heights = rng.uniform(0.2, 0.4, sites)[site] * rng.uniform(0.9, 1.1, len(site)) * (1 - 2 * kind)
    widths = widths[site]

    field = gaussian_filter(rng.standard_normal((frames, len(lat), len(lon))), (0, 2, 2))
    field *= noise / field.std()
    for e in range(len(site)):
        north = (lat - places[:, e, :1]) * 111.2e3 / widths[e]
        east = (lon - places[:, e, 1:]) * 111.2e3 * np.cos(np.radians(places[:, e, :1])) / widths[e]
        field += heights[e] * np.exp(-(north**2) / 2)[:, :, None] * np.exp(-(east**2) / 2)[:, None]
    grids = linking.HeldGrids(pd.Series(_weeks(frames)), lat, lon, field)
    model = {"max_speed": MAX_SPEED, "criteria": "sweep", "min_amplitude": 0.03}
    detections = linking.find_eddies(grids, linking.Model.model_validate(model))

    # A detection holds the true eddies of its kind that are within it. A merged one has the label of the nearest.
    reach = GLOBE.distance(
        GLOBE.positions(detections)[:, None], places[_weeks(frames).searchsorted(detections["time"])]
    )
    reach = np.where(
        detections["kind"].to_numpy()[:, None] == KINDS[kind], reach / detections[["radius"]].to_numpy(), np.inf
    )
    held = np.sum(reach < 1.2, axis=1)
    nearest = np.argmin(np.column_stack([reach, np.full(len(reach), 1.2)]), axis=1)
    labels = detections.assign(label=np.where(held > 0, nearest.astype(str), ""), eddies=held)
    truth = pd.DataFrame({"track": np.tile(np.arange(len(site)), frames), "time": _weeks(frames).repeat(len(site))})
    truth[["lat", "lon"]] = places.reshape(-1, 2)
    return Dataset("linking", {"detections": detections}, model, truth=truth, labels=labels, attachments={"ssh": grids})


@scenario("dividing-features", problem="linking")
def dividing_features(
    rng: Generator,
    *,
    features: Annotated[int, Field(ge=1, le=10_000, description="The number at the start.")] = 100,
    frames: Annotated[int, Field(ge=1, le=1000, description="The number of frames.")] = 30,
    p_split: Annotated[float, Field(ge=0, le=0.5, description="The chance of dividing in a frame.")] = 0.03,
    p_merge: Annotated[float, Field(ge=0, le=1, description="The same of merging with one that touches.")] = 0.3,
    p_delete: Annotated[float, Field(ge=0, lt=1, description="The chance that a feature is not detected.")] = 0.02,
    spacing: Annotated[float, Field(gt=0, description="The side of each one's share of the plane.")] = 10.0,
    depth: Annotated[float, Field(ge=0, description="The range of z; with 0 they have none.")] = 0.0,
) -> Dataset:
    """Drops with a radius of about 1 that wander, divide and merge, keeping their area, and now and then vanish."""
    moving = np.array([1, 1, depth > 0])
    rows = []
    place = rng.random((features, 3)) * [*[spacing * np.sqrt(features)] * 2, depth]
    velocity = rng.normal(0, 0.5, (features, 3)) * moving
    area = np.exp(rng.normal(0, 0.4, features))
    name = np.arange(features)
    parents = [-1] * features
    results: dict[int, int] = {}
    for frame in range(frames):
        check_limit("the detections", len(name) * frames, 2e7)
        radius = np.sqrt(area) * np.exp(rng.normal(0, 0.05, len(name)))
        rows.append(np.column_stack([name, 0 * name + frame, rng.normal(place, 0.1 * moving), radius]))
        touching = KDTree(place).query_pairs(TOUCHING, output_type="ndarray")
        touching = touching[rng.random(len(touching)) < p_merge]
        touching = touching[np.all(np.bincount(touching.ravel())[touching] == 1, axis=1)]
        touching = np.take_along_axis(touching, np.argsort(-area[touching], axis=1), axis=1)
        fate = np.where(np.isin(np.arange(len(name)), touching), -1, rng.random(len(name)))
        split = np.flatnonzero((fate >= 0) & (fate < p_split))
        kept = np.flatnonzero(fate >= p_split + P_VANISH)
        share = rng.uniform(0.35, 0.65, (len(split), 1))
        way = rng.normal(size=(len(split), 3)) * moving
        way *= rng.normal(APART, APART / 10, share.shape) / np.linalg.norm(way, axis=1, keepdims=True)
        joined = area[touching].sum(axis=1)
        centres = np.sum(place[touching] * area[touching, None], axis=1) / joined[:, None]
        place = np.concatenate([place[kept], place[split] + (1 - share) * way, place[split] - share * way, centres])
        area = np.concatenate([area[kept], share[:, 0] * area[split], (1 - share[:, 0]) * area[split], joined])
        sources = np.concatenate([split, split, touching[:, 0]])
        born = len(parents) + np.arange(len(sources))
        if frame + 1 < frames:
            results |= dict(zip(name[touching].ravel(), born[2 * len(split) :].repeat(2), strict=True))
        parents += name[sources].tolist()
        name = np.append(name[kept], born)
        velocity = velocity[np.append(kept, sources)]
        velocity = 0.8 * velocity + rng.normal(0, 0.3, velocity.shape) * moving
        place += velocity
    table = pd.DataFrame(np.concatenate(rows), columns=["track", "time", "x", "y", "z", "radius"])
    table = table.astype({"track": int, "time": int}).drop(columns=[] if depth else ["z"]).sort_values(["time", "x"])
    table = table[rng.random(len(table)) >= p_delete].reset_index(drop=True)
    parent = pd.Series(np.array(parents)[table["track"]])
    truth = table.drop(columns="radius").assign(
        parent=parent.where(parent >= 0), merged_into=table["track"].map(results)
    )
    model = {"max_speed": 4.0, "splits": p_split > 0, "merges": p_merge > 0}
    labels = table.rename(columns={"track": "label"})
    return Dataset("linking", {"detections": table.drop(columns="track")}, model, truth=truth, labels=labels)


def _weeks(count: int) -> pd.DatetimeIndex:
    return pd.date_range("2005-01-05", periods=count, freq="7D", unit="us")
