"""Sweeping and learning by turns: coordinate ascent on the association, the model's values and the offsets."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from workbench.arrays import Floats, Ints
from workbench.toolkit.association import NONE

from .association import Association
from .ghosts import without_ghosts
from .learning import learn
from .offsets import Offsets, fit_offsets
from .parting import parted_by_class
from .smoothing import Trajectories
from .sweeping import sweep
from .world import World

ROUNDS = 4
FIRST_ITERATIONS = 4  # of the smoother, from a filter's guesses
ITERATIONS = 2  # from the guesses of a sweep, most of which were smoothed before
SCREENINGS = 4
OUTLIER = 6.0  # standard deviations
FITS = 2  # of the values, to each association
LEAST_STATED_NOISE = 0.7  # of a stated sigma: with less, one wide target becomes several
LEAST_NOISE = 0.01  # of a guessed one


class Fit(NamedTuple):
    """The tracks in their world, whose data have the `offsets` taken out.

    Each sensor's noise there is that of so many `runs` of its looks, if those count as one.
    """

    tracks: Trajectories
    offsets: Offsets
    runs: Ints | None = None


class Start(NamedTuple):
    """An association to start from, and its world: the record as it was given, with stated values and guesses."""

    first: World
    association: Association


def search(starts: list[Start], rounds: int | None, offsets: Offsets) -> Fit:
    """The best fit that it finds.

    Args:
        starts: It goes on from the one that is best after a sweep.
        rounds: How many sweeps follow that.
        offsets: Any that are known already.
    """
    sweeps = []
    for first, association in starts:
        world = corrected(first, first, offsets)
        sweeps.append(sweep(screened(world, association, FIRST_ITERATIONS), initiate=True))
    choice = int(np.argmax([swept.log_likelihood for swept in sweeps]))
    best = sweeps[choice]
    first = starts[choice].first
    world = corrected(first, first, offsets)

    rounds = ROUNDS if rounds is None else rounds
    for number in range(rounds):
        fit = refit(first, Fit(without_ghosts(screened(world, best.association, ITERATIONS)), offsets))
        world = fit.tracks.world
        offsets = fit.offsets
        best = sweep(fit.tracks, initiate=number < rounds - 1)
    return Fit(parted_by_class(screened(world, best.association, FIRST_ITERATIONS), ITERATIONS), offsets)


def screened(world: World, association: Association, iterations: int) -> Trajectories:
    """The smoothed tracks, without what hindsight rules out: a filter's track that is still wide takes almost anything.

    A track's worst outliers go first, since they drag the rest. Then go the tracks that are less probable than clutter.
    """
    tracks = Trajectories(world, association, iterations)
    for _ in range(SCREENINGS):
        cells = tracks.cells
        track = cells.track[cells.detected]
        squares = np.sum(tracks.smoothed_residuals() ** 2, axis=1)
        worst = np.zeros(len(cells.firsts))
        np.maximum.at(worst, track, squares)
        is_outlier = (squares > OUTLIER**2) & (squares > worst[track] / 4)
        is_dropped = is_outlier | (~(tracks.log_odds() > 0) & (worst <= OUTLIER**2))[track]
        if not is_dropped.any():
            break
        association = tracks.association
        association.track[cells.detection[cells.detected[is_dropped]]] = NONE
        tracks = Trajectories(world, association, ITERATIONS)
    return tracks


def refit(first: World, fit: Fit) -> Fit:
    """The same association, under new offsets and values."""
    tracks = fit.tracks
    offsets = fit.offsets
    least_sigmas = _least_sigmas(first)
    for _ in range(FITS):
        new_offsets = fit_offsets(tracks, offsets)
        if new_offsets is not offsets and (new_offsets.names or offsets.names):
            offsets = new_offsets
            tracks = Trajectories(corrected(first, tracks.world, offsets), tracks.association, iterations=1)
        tracks = Trajectories(*learn(tracks, first, least_sigmas), iterations=1)
    return Fit(tracks, offsets)


def corrected(first: World, world: World, offsets: Offsets) -> World:
    """The first world's readings less the offsets, under the other's values and clutter map."""
    if world is first and not offsets.names:
        return first
    data = first.data.without_offsets(offsets.by_sensor(len(first.parts.sensors)))
    readings = replace(data.readings, uniform=world.data.readings.uniform)
    return World(replace(data, readings=readings), world.parts, world.has_landmarks)


def _least_sigmas(first: World) -> list[Floats]:
    floors = []
    for sensor, stated in zip(first.parts.sensors, first.data.sensors.stated, strict=True):
        keys = zip(sensor.measures, sensor.noise_keys, strict=True)
        is_stated = [key in stated or f"sigma_{name}" in stated for name, key in keys]
        floors.append(np.where(is_stated, LEAST_STATED_NOISE, LEAST_NOISE) * sensor.sigmas)
    return floors
