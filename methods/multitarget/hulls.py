"""Targets that give several points in a scan, as a ship's hull does to a lidar, where no `group_distance` says so.

The links would make a track of each point. So the points are grouped, and linked again. There are two ways to tell
a hull from targets that keep together:

    its points are new in each scan    `Extras` explains them better than a track for each does. Their mean is tracked.
    another sensor sees one target     That sensor's tracks come first. Of the points about each, the nearest is its
                                       detection. Their mean would jump as a bow or a wake comes and goes.

Before a lone sensor, points that keep their places on a hull cannot be told from a formation, and stay apart.
"""

from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.models import Extras, group_points
from workbench.problems.multitarget import Observations
from workbench.toolkit.association import NONE, gate, in_layers

from .linked import Linked, link, without_other_sensors
from .links.reporting import rows_of
from .links.solution import Solution
from .links.tuned import GATE

SIGNIFICANT = 3.0  # standard errors
LEAST_CLUSTERED = 0.2  # of a sensor's detections, beyond chance: fewer are not worth a second search
SAMPLE_SIZE = 2000  # detections, which are enough to judge that share by
CHAIN = 3.0  # spreads: nine in ten pairs of a target's points are nearer than this
EM_STEPS = 15


class Regrouped(NamedTuple):
    """A record with a detection for each group, its links, and what the user should be told."""

    data: Observations
    linked: Linked
    warnings: list[str]


def with_hulls(data: Observations, linked: Linked, rounds: int | None) -> Regrouped:
    """The record and its links as they are, unless its targets give several points each."""
    unchanged = Regrouped(data, linked, [])
    is_stated = any("group_distance" in values for values in data.sensors.stated)
    if is_stated or data.sizes is not None or not data.readings.located.all():
        return unchanged
    return _by_distance(data, linked, rounds) or _by_another_sensor(data, linked, rounds) or unchanged


def _by_distance(data: Observations, linked: Linked, rounds: int | None) -> Regrouped | None:
    """None unless the detections come in clusters, and `Extras` explains those better than the links do."""
    distances = np.array([_cluster_distance(data, sensor) for sensor in range(len(data.sensors.names))])
    if not distances.any():
        return None
    groups = group_points(data.points, data.scan, distances[data.sensor])
    log_likelihood_of_links = linked.solution.log_likelihood()
    extra_count = len(groups) - groups.max() - 1
    if _log_density_of_groups(data.points, groups) / extra_count < log_likelihood_of_links / len(groups):
        return None  # a group would explain its further points worse than the links explain a usual one

    noises: list[dict[str, float]] = [{} for _ in distances]
    for sensor in np.flatnonzero(distances).tolist():
        extras = Extras.fit(data.points[data.sensor == sensor], _renumbered(groups[data.sensor == sensor]))
        noises[sensor]["sigma"] = np.fmax(extras.spread / np.sqrt(1 + extras.rate), data.sensors.sigma[sensor])

    grouped = data.grouped(groups)
    again = link(grouped.with_values({}, noises), rounds)
    assert again is not None  # all its detections are located
    tracked_rows = grouped.rows[again.solution.in_track]
    is_tracked = np.isin(groups, groups[np.isin(data.rows, tracked_rows)])
    log_likelihood = again.solution.log_likelihood()
    for sensor in np.flatnonzero(distances).tolist():
        for rows in (is_tracked & (data.sensor == sensor), ~is_tracked & (data.sensor == sensor)):
            log_likelihood += _log_density_of_groups(data.points[rows], _renumbered(groups[rows]))
    if log_likelihood <= log_likelihood_of_links:
        return None

    warnings = []
    for sensor in np.flatnonzero(distances).tolist():
        warnings.append(
            f"{_prefix(data, sensor)}a target gives several points in a scan, so those within {distances[sensor]:.3g} "
            "of each other count as one; for the other methods, state that as group_distance"
        )
    return Regrouped(grouped, again, warnings)


def _cluster_distance(data: Observations, sensor: int) -> float:
    """That within which a sensor's detections have a neighbour most in excess of chance; 0 if few do.

    Chance is judged by the neighbours that they would have in a scan of another time, half the record away.
    """
    from scipy.spatial import KDTree

    rows = np.flatnonzero(data.sensor == sensor)
    stride = 1 + len(rows) // SAMPLE_SIZE
    scans = np.unique(data.scan[rows])
    scans = scans[:: max(min(stride, len(scans) // 2), 1)]
    if len(scans) < 2:
        return 0.0
    rows = rows[np.isin(data.scan[rows], scans)]
    points = data.points[rows]
    number = np.searchsorted(scans, data.scan[rows])
    other_number = (number + len(scans) // 2) % len(scans)

    diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
    tree = KDTree(in_layers(points, number, diameter))
    same = np.sort(tree.query(in_layers(points, number, diameter), 2)[0][:, 1])
    other = np.sort(tree.query(in_layers(points, other_number, diameter))[0])
    excess = (np.arange(1, len(rows) + 1) - np.searchsorted(other, same, "right")) / len(rows)
    if excess.max() < max(LEAST_CLUSTERED, SIGNIFICANT / np.sqrt(len(rows))):
        return 0.0
    return float(same[excess.argmax()])


def _log_density_of_groups(points: Floats, groups: Ints) -> float:
    """Given their means, under the `Extras` that fit them best."""
    if groups.max(initial=-1) + 1 == len(groups):
        return 0.0
    return float(Extras.fit(points, groups).log_density(points, groups).sum())


def _by_another_sensor(data: Observations, linked: Linked, rounds: int | None) -> Regrouped | None:
    """None unless some sensor sees more points at a target than another does."""
    seen = linked.solution.scene.data  # less the offsets between the sensors
    sigma = _coarsest_sigma(linked.solution)
    hull_sensors = _hull_sensors(linked.solution, GATE * sigma) or _hull_sensors(linked.solution, 2 * GATE * sigma)
    if not hull_sensors:
        return None
    anchor_rows = np.flatnonzero(np.isin(seen.sensor, hull_sensors, invert=True))
    anchors = link(without_other_sensors(seen, anchor_rows), rounds)
    if anchors is None or not anchors.solution.in_track.any():
        return None

    track = np.full(len(seen.points), NONE)
    track[anchor_rows] = anchors.solution.labels
    groups = np.arange(len(track))
    distances = np.zeros(len(track))
    for sensor in hull_sensors:
        rows = np.flatnonzero(seen.sensor == sensor)
        its_data = seen.take(rows)
        track[rows], distances[rows], spread = _tracks_near(its_data, anchors.solution, sigma)
        groups[rows] = groups.max() + 1 + _groups_about(its_data, track[rows], spread)

    grouped = data.grouped(_renumbered(groups), merits=-distances)
    again = link(grouped, rounds, start=track[np.isin(data.rows, grouped.rows)])
    assert again is not None  # all its detections are located
    finding = "it sees several points where another sensor sees one target, so those count as one"
    return Regrouped(grouped, again, [_prefix(data, sensor) + finding for sensor in hull_sensors])


def _coarsest_sigma(solution: Solution) -> float:
    """The error of a usual point of the least precise sensor: as stated, or as fitted if that is more."""
    data = solution.scene.data
    variances = np.fmax(solution.terms.measurement_noise[:, 0, 0], data.noise()[:, 0, 0])
    return float(np.sqrt(max(np.median(variances[data.sensor == sensor]) for sensor in np.unique(data.sensor))))


def _hull_sensors(solution: Solution, radius: float) -> list[int]:
    """Those that show more tracks within `radius` of a track than another does, where all the sensors can see."""
    data = solution.scene.data
    rows = np.flatnonzero(solution.in_track & solution.scene.in_reach.all(axis=1))
    sensors = data.sensor[rows]
    if len(np.unique(sensors)) < 2:
        return []
    places = in_layers(data.points[rows], data.scan[rows], radius)
    detected = np.bincount(gate(places, radius, places)[0]) - 1
    counts = detected / solution.values.p_detect[sensors]
    by_sensor = {sensor: counts[sensors == sensor] for sensor in np.unique(sensors).tolist()}
    fewest = min(by_sensor.values(), key=lambda its_counts: its_counts.mean())
    return [sensor for sensor, its_counts in by_sensor.items() if _are_more(its_counts, fewest)]


def _are_more(counts: Floats, others: Floats) -> bool:
    """Whether the mean of some counts of neighbours is significantly over twice that of others."""
    variance = counts.var() / len(counts) + 4 * others.var() / len(others)
    standard_error = np.sqrt(2 * variance)  # a pair is counted from both its ends
    return bool(counts.mean() - 2 * others.mean() > SIGNIFICANT * standard_error)


def _tracks_near(data: Observations, anchors: Solution, sigma: float) -> tuple[Ints, Floats, float]:
    """The track (n,) that each point came from, or `NONE`; its distance (n,); and the further ones' spread.

    The points are a mixture of even clutter, of a first point about each track that errs by `sigma`, and of further
    ones with a wider spread. EM fits the clutter, that spread, and the number of further points.
    """
    paths = rows_of(anchors)
    d = data.dimensions
    instants = np.searchsorted(np.unique(data.scans.times), data.times)
    reach = GATE**2 * sigma  # the gate of the spread that EM starts from
    places = in_layers(data.points, instants, reach)
    rows, path_rows = gate(places, reach, in_layers(paths.means[:, :d], paths.instant, reach))
    squares = np.sum((data.points[rows] - paths.means[path_rows, :d]) ** 2, axis=1)

    exposure = len(np.unique(data.scan)) * np.prod(np.maximum(np.ptp(data.points, axis=0), sigma))
    variance = (GATE * sigma) ** 2
    extra_rate = 1.0
    clutter_intensity = len(data.points) / 2 / exposure
    of_first = _gaussian(squares, sigma**2, d)
    for _ in range(EM_STEPS):
        of_extra = extra_rate * _gaussian(squares, variance, d)
        totals = clutter_intensity + np.bincount(rows, of_first + of_extra, len(data.points))
        chances = (of_first + of_extra) / totals[rows]
        extra_chances = of_extra / totals[rows]
        seen_targets = np.minimum(np.bincount(path_rows, chances), 1).sum()
        variance = max(extra_chances @ squares / (d * (extra_chances.sum() + 1)), sigma**2)
        extra_rate = (extra_chances.sum() + 1) / (seen_targets + 1)
        clutter_intensity = (len(data.points) - chances.sum() + 1) / exposure

    is_from_target = np.bincount(rows, chances, len(data.points)) > 0.5
    pairs = np.lexsort((squares, rows))
    pairs = pairs[np.unique(rows[pairs], return_index=True)[1]]  # each point's nearest track
    pairs = pairs[is_from_target[rows[pairs]]]
    track = np.full(len(data.points), NONE)
    distances = np.zeros(len(data.points))
    track[rows[pairs]] = paths.track[path_rows[pairs]]
    distances[rows[pairs]] = np.sqrt(squares[pairs])
    return track, distances, float(np.sqrt(variance))


def _gaussian(squares: Floats, variance: float, d: int) -> Floats:
    """Its density at some squared distances, in d dimensions."""
    return np.asarray(np.exp(-squares / (2 * variance)) / (2 * np.pi * variance) ** (d / 2))


def _groups_about(data: Observations, track: Ints, spread: float) -> Ints:
    """(n,) a group for each track in each scan. The points that are near no track are grouped by distance."""
    by_distance = group_points(data.points, data.scan, np.where(track == NONE, CHAIN * spread, 0.0))
    keys = np.column_stack([data.scan, track, np.where(track == NONE, by_distance, NONE)])
    return np.unique(keys, axis=0, return_inverse=True)[1].ravel()


def _renumbered(groups: Ints) -> Ints:
    return np.unique(groups, return_inverse=True)[1]


def _prefix(data: Observations, sensor: int) -> str:
    name = data.sensors.names[sensor]
    return f"{name}: " if name else ""
