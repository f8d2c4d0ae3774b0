"""Each track's state at each scan, given its detections.

The motion and the sensors are linearized over the present estimate, the linear model is smoothed, and that is repeated:
García-Fernández, Svensson and Särkkä, "Iterated posterior linearization smoother" (2017). Each mode of a mixture of
motions has its own linear model. A plot with its own time reads the state as it is traced back to then.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from workbench.arrays import Bools, Floats, Ints
from workbench.models import Motion
from workbench.toolkit import gaussian, kalman
from workbench.toolkit.association import NONE

from .association import Association
from .cells import Cells
from .messages import (
    Likelihoods,
    LinearModel,
    combine,
    filter_backward,
    filter_forward,
    log_integrals,
    smoothed_moments,
)
from .world import World

WILD = 4.0  # the mean squared error of a linear model, in units of the noise, past which a step is too long
HALVINGS = 6
LEAST_INTENSITY = 1e-300


class Sensing(NamedTuple):
    """The linear models of m detections, with the e numbers of the widest sensor.

    Attributes:
        jacobians: (m, e, d).
        residuals: (m, e) each reading less what its cell's point predicts.
        whitening: (m, e, e) the inverse of the Cholesky factor of its noise, with all that the model leaves out.
    """

    jacobians: Floats
    residuals: Floats
    whitening: Floats


class Priors(NamedTuple):
    """Of the targets that would first be detected at m cells.

    Attributes:
        states: Their Gaussians.
        log_weights: (m,) the log of their expected number.
        in_region: (m,) whether they are the region's, and not a birth place's.
    """

    states: kalman.Mixtures
    log_weights: Floats
    in_region: Bools


class Trajectories:
    """The smoothed tracks of an association.

    Attributes:
        world: The record and its model.
        cells: Those of the tracks.
        agility: (c,) the factor on the process noise after each cell.
        means: (c, d) of the state at each.
        covariances: (c, d, d).
        by_mode: The same for each mode of the motion into the cell, as deviations from `about`, with its probability.
        about: (c, d) the points of the last linearization.
        model: Its whole linear model.
        later: What each cell's later detections say of its state.
        from_here: The same, with its own.
    """

    about: Floats
    by_mode: kalman.Mixtures
    model: LinearModel
    _first_priors: Priors
    _sensings: list[Sensing]  # for each mode

    def __init__(self, world: World, association: Association, iterations: int, margins: Ints | None = None) -> None:
        self.world = world
        self.cells = Cells.of(association.track, world.data.scan, margins)
        self._guess(association)
        for _ in range(iterations):
            self._linearize()
            self.means, self.covariances = self.solve(self.model)
            if not world.data.readings.located.all():
                self._shorten_wild_steps()

    @property
    def association(self) -> Association:
        """With the smoothed states for its guesses."""
        association = Association.none(self.world)
        detected = self.cells.detected
        detections = self.cells.detection[detected]
        association.track[detections] = self.cells.track[detected]
        association.means[detections] = self.means[detected]
        association.covariances[detections] = self.covariances[detected]
        association.agility[detections] = self.agility[detected]
        return association

    @property
    def starts_in_region(self) -> Bools:
        """(tracks,) whether each starts anywhere, and not at a birth place."""
        return self._first_priors.in_region

    @property
    def likeliest_modes(self) -> Ints:
        """(c,) of the motion into each cell."""
        return np.asarray(self.by_mode.chances.argmax(axis=1))

    @property
    def sensing(self) -> Sensing:
        """The last linearization's models of the detections, each in its likeliest mode."""
        if all(sensing is self._sensings[0] for sensing in self._sensings):
            return self._sensings[0]
        modes = self.likeliest_modes[self.cells.detected]
        return Sensing(
            *(np.stack(arrays)[modes, np.arange(len(modes))] for arrays in zip(*self._sensings, strict=True))
        )

    def solve(self, model: LinearModel) -> tuple[Floats, Floats]:
        """The means and covariances under a linear model about `about`. It renews the likelihoods."""
        cells = self.cells
        deviations = self._first_priors.states.means[:, 0] - self.about[cells.firsts]
        filtered = filter_forward(model, deviations, self.prior_covariances)
        tiles = self.world.parts.birth.tile_of(self.about[cells.lasts])
        log_endings = np.log(self.world.silence[cells.scan[cells.lasts], tiles])
        self.later, self.from_here, ways_on = filter_backward(model, filtered, log_endings)
        self.by_mode = combine(filtered, self.later)
        if len(self.world.parts.motion.modes) == 1:
            return self.about + self.by_mode.means[:, 0], self.by_mode.covariances[:, 0]
        deviations, covariances = smoothed_moments(model, filtered, ways_on)
        return self.about + deviations, covariances

    @property
    def prior_covariances(self) -> Floats:
        """(tracks, d, d) of each one's first state."""
        return self._first_priors.states.covariances[:, 0].copy()

    def log_odds(self) -> Floats:
        """(tracks,) that of each against clutter, under the last linearization."""
        states, log_weights, _ = self._first_priors
        firsts = self.cells.firsts
        return log_weights + self.log_integrals(states, np.arange(len(firsts)), self.from_here, firsts)

    def log_integrals(self, states: kalman.Mixtures, rows: Ints, likelihoods: Likelihoods, cells: Ints) -> Floats:
        """(pairs,) those of some `rows` of the states against the `likelihoods` of some `cells`."""
        return log_integrals(states, rows, likelihoods, self.about, cells, self.world.parts.motion.periods)

    def smoothed_residuals(self) -> Floats:
        """(m, e) those of the detections, whitened, each in its likeliest mode."""
        chosen = (self.cells.detected, self.likeliest_modes[self.cells.detected])
        explained = np.einsum("med,md->me", self.model.jacobians[chosen], self.by_mode.means[chosen])
        return np.asarray(self.model.residuals[chosen] - explained)

    @cached_property
    def log_odds_alone(self) -> Floats:
        """(c,) the best that the detections after each cell can do without it: as a new track, or 0 as clutter."""
        detected = self.cells.detected
        priors = self._priors(detected)
        rows = np.arange(len(detected))
        log_odds = np.zeros(len(self.about))
        log_odds[detected] = priors.log_weights + self.log_integrals(priors.states, rows, self.from_here, detected)
        alone = np.zeros(len(self.about))
        for first, last in zip(self.cells.firsts, self.cells.lasts, strict=True):
            alone[first:last] = np.maximum.accumulate(log_odds[last:first:-1])[::-1]
        return np.maximum(alone, 0)

    @cached_property
    def chances_in_view(self) -> Floats:
        """(c,) that its scan sees each cell's target."""
        scans = self.world.data.scans
        chances = np.zeros(len(self.about))
        for sensor, detection in enumerate(self.world.parts.detections):
            rows = np.flatnonzero(scans.sensor[self.cells.scan] == sensor)
            poses = scans.poses[self.cells.scan[rows]]
            chances[rows] = detection.chance_in_view(self.means[rows], self.covariances[rows], poses)
        return chances

    def miss_runs(self, sensor: int) -> tuple[Ints, Floats]:
        """The cells of a sensor's scans, and at each its looks at the target since it last detected that."""
        cells = np.flatnonzero(self.world.data.scans.sensor[self.cells.scan] == sensor)
        in_view = self.chances_in_view[cells]
        looks_before = np.cumsum(in_view) - in_view
        starts_a_run = np.diff(self.cells.track[cells], prepend=NONE) != 0
        starts_a_run[1:] |= self.cells.detection[cells[:-1]] != NONE
        return cells, looks_before - np.maximum.accumulate(np.where(starts_a_run, looks_before, 0))

    def _guess(self, association: Association) -> None:
        """Between two detections, by linear interpolation."""
        cells = self.cells
        times = self.world.data.scans.times[cells.scan]
        before, after = cells.neighbours()
        shares = ((times - times[before]) / np.maximum(times[after] - times[before], 1e-300)).clip(0, 1)[:, None]
        guesses = association.means[cells.detection]
        for entry in np.flatnonzero(self.world.parts.motion.periods).tolist():
            guesses[cells.detected, entry] = self._aligned(guesses[cells.detected, entry], entry)
        self.means = (1 - shares) * guesses[before] + shares * guesses[after]
        earlier = cells.detection[before]
        self.covariances = association.covariances[earlier]
        self.agility = association.agility[earlier]

    def _aligned(self, headings: Floats, entry: int) -> Floats:
        """(m,) guesses of headings, turned by half turns so that a track's do not jump, and face as most readings."""
        motion = self.world.parts.motion
        half_turn = motion.periods[entry]
        headings = np.unwrap(headings, period=half_turn)
        readings = self.world.readings.values[self.cells.detection[self.cells.detected], entry - len(motion.state)]
        track = self.cells.track[self.cells.detected]
        is_reversed = np.bincount(track, np.cos(np.radians(headings - readings))) < 0
        return np.asarray(headings + half_turn * is_reversed[track])

    def _shorten_wild_steps(self) -> None:
        """A step that fits a track's readings far worse than its linear model promised is halved, again and again.

        Without ranges, a full step can carry a track behind its sensor. See Lindqvist, Särkkä, García-Fernández,
        Raitoharju and Svensson, "Posterior linearisation smoothing with robust iterations" (2021).
        """
        cells = self.cells
        tracks = cells.track[cells.detected]
        sizes = np.array([len(sensor.measures) for sensor in self.world.parts.sensors])
        counts = np.bincount(tracks, sizes[self.world.data.sensor[cells.detection[cells.detected]]])
        sensing = self.sensing
        for _ in range(HALVINGS):
            steps = (self.means - self.about)[cells.detected]
            promised = sensing.residuals - np.einsum("med,md->me", sensing.jacobians, steps)
            surprises = np.einsum("mab,mb->ma", sensing.whitening, self._residuals(self.means) - promised)
            is_wild = np.bincount(tracks, np.sum(surprises**2, axis=1)) > WILD * counts
            if not is_wild.any():
                return
            rows = is_wild[cells.track]
            self.means[rows] = (self.means[rows] + self.about[rows]) / 2

    def _residuals(self, means: Floats) -> Floats:
        """(m, e) each detection's reading, less that of its cell's mean. A lag is taken at the cell's velocity."""
        world = self.world
        motion = world.parts.motion
        detections = self.cells.detection[self.cells.detected]
        states = means[self.cells.detected]
        if motion.has_velocity:
            size = motion.dimensions
            states[:, :size] += world.data.readings.lags[detections, None] * states[:, size : 2 * size]
        residuals = np.zeros((len(detections), world.readings.values.shape[1]))
        for index, sensor in enumerate(world.parts.sensors):
            rows = np.flatnonzero(world.data.sensor[detections] == index)
            e = len(sensor.measures)
            expected = sensor.read(states[rows], world.data.readings.poses[detections[rows]])
            residuals[rows, :e] = kalman.wrap(world.readings.values[detections[rows], :e] - expected, sensor.periods)
        return residuals

    def _linearize(self) -> None:
        world = self.world
        cells = self.cells
        self.about = self.means
        self.__dict__.pop("chances_in_view", None)
        self._first_priors = self._priors(cells.firsts)

        gaps = np.diff(world.data.scans.times[cells.scan], append=0)
        gaps[cells.lasts] = 0
        moves = _in_each_mode(world.parts.motion, self.about, self.covariances, gaps, self.agility)
        drifts = moves.values - np.roll(self.about, -1, axis=0)[:, None]
        switching = world.parts.motion.switching(gaps)

        modes = len(world.parts.motion.modes)
        if world.data.readings.lags.any():
            self._sensings = [self._linearize_sensors(mode) for mode in range(modes)]
        else:
            self._sensings = [self._linearize_sensors(0)] * modes
        shape = (len(gaps), modes, world.readings.values.shape[1])
        jacobians = np.zeros((*shape, self.about.shape[1]))
        residuals = np.zeros(shape)
        log_factors = np.repeat(self._log_factors()[:, None], modes, axis=1)
        for mode, sensing in enumerate(self._sensings):
            jacobians[cells.detected, mode] = sensing.whitening @ sensing.jacobians
            residuals[cells.detected, mode] = np.einsum("mab,mb->ma", sensing.whitening, sensing.residuals)
            log_factors[cells.detected, mode] += np.log(sensing.whitening.diagonal(0, 1, 2)).sum(axis=1)
        self.model = LinearModel(
            cells.bounds, switching, moves.jacobians, drifts, moves.residuals, jacobians, residuals, log_factors
        )

    def _linearize_sensors(self, mode: int) -> Sensing:
        """A plot with its own time is traced back in that mode."""
        world = self.world
        data = world.data
        detections = self.cells.detection[self.cells.detected]
        means = self.about[self.cells.detected]
        covariances = self.covariances[self.cells.detected]
        lags = data.readings.lags[detections]
        traced = world.parts.motion.linearize(means, covariances, lags, mode) if lags.any() else None
        if traced is not None:
            means = traced.values
            covariances = traced.jacobians @ covariances @ traced.jacobians.mT

        noise = world.readings.noise[detections]
        residuals = np.zeros(noise.shape[:2])
        jacobians = np.zeros((*noise.shape[:2], means.shape[1]))
        for index, sensor in enumerate(world.parts.sensors):
            rows = np.flatnonzero(data.sensor[detections] == index)
            e = len(sensor.measures)
            models = sensor.linearize(means[rows], covariances[rows], data.readings.poses[detections[rows]])
            residuals[rows, :e] = kalman.wrap(
                world.readings.values[detections[rows], :e] - models.values, sensor.periods
            )
            jacobians[rows, :e] = models.jacobians
            noise[rows, :e, :e] += models.residuals
        if traced is not None:
            noise += jacobians @ traced.residuals @ jacobians.mT
            jacobians = jacobians @ traced.jacobians
        return Sensing(jacobians, residuals, np.linalg.inv(np.linalg.cholesky(noise)))

    def _log_factors(self) -> Floats:
        """(c,) those of the linear model, but for the determinant of each detection's whitening."""
        world = self.world
        cells = self.cells
        p_detect = world.p_detect[world.data.scans.sensor[cells.scan]]
        for sensor, detection in enumerate(world.parts.detections):
            if detection.steadiness < np.inf:
                its_cells, misses = self.miss_runs(sensor)
                p_detect[its_cells] *= detection.visibility(misses)
        log_factors = np.log1p(-p_detect * self.chances_in_view)

        detections = cells.detection[cells.detected]
        sizes = np.array([len(sensor.measures) for sensor in world.parts.sensors])[world.data.sensor[detections]]
        log_peaks = -sizes * np.log(gaussian.ROOT_TWO_PI)
        log_factors[cells.detected] = np.log(p_detect[cells.detected] / world.clutter[detections]) + log_peaks
        unlocated = cells.detected[~world.data.readings.located[detections]]
        log_factors[unlocated] += np.log(np.minimum(2 * self.chances_in_view[unlocated], 1) + 1e-12)  # half, at an edge
        return np.asarray(log_factors + np.log(world.survival[cells.scan]))

    def _priors(self, cells: Ints) -> Priors:
        """From the birth place that fits best; or from the region, as a Gaussian about the cell that is as wide."""
        world = self.world
        birth = world.parts.birth
        size = world.parts.motion.dimensions
        undetected = world.undetected[self.cells.scan[cells]]
        points = self.about[cells, :size]
        spreads = self.covariances[cells, :size, :size]
        source_means, source_covariances = birth.gaussians(world.parts.motion)

        source = birth.tile_of(points)
        rows = np.arange(len(cells))
        intensity = undetected[rows, source] / np.prod(birth.tile_sides) * birth.chance_inside(points, spreads)
        widths = np.diff(birth.region)[:, 0]
        weights = intensity * np.prod(gaussian.ROOT_TWO_PI * widths)
        for place in range(world.model.tiles, len(source_means)):
            errors = points - source_means[place, :size]
            density = np.exp(gaussian.log_density(errors, spreads + source_covariances[place, :size, :size]))
            is_better = undetected[:, place] * density > intensity
            source[is_better] = place
            weights[is_better] = undetected[is_better, place]
            intensity = np.maximum(intensity, undetected[:, place] * density)

        means = source_means[source]
        covariances = source_covariances[source]
        in_region = source < world.model.tiles
        means[in_region, :size] = points[in_region]
        covariances[in_region, :size, :size] = np.diag(widths**2)
        is_angle = world.parts.motion.periods > 0
        means[:, is_angle] = self.about[cells][:, is_angle]  # since any heading is as probable
        states = kalman.Mixtures(np.ones((len(cells), 1)), means[:, None], covariances[:, None])
        return Priors(world.parts.motion.in_every_mode(states), np.log(weights + LEAST_INTENSITY), in_region)


def _in_each_mode(
    motion: Motion, means: Floats, covariances: Floats, gaps: Floats, agility: Floats
) -> kalman.Linearization:
    """The linear models about each Gaussian, with the modes on the second axis."""
    models = [motion.linearize(means, covariances, gaps, mode, agility) for mode in range(len(motion.modes))]
    return kalman.Linearization(*(np.stack(arrays, axis=1) for arrays in zip(*models, strict=True)))
