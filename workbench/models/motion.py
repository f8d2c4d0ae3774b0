"""A target's motion: where its state goes in a time, and how surely.

    state' = move(state, gap) + Gaussian noise

A `Motion` has one such mode or several, among which a target switches at random. A filter then keeps a Gaussian for
each mode: the interacting multiple models of Blom and Bar-Shalom (1988). The modes share one state, which has all the
entries that any of them has. A mode draws those that it lacks afresh, as for a new target, so a target that has stood
still can set off in any direction (Granström, Willett and Bar-Shalom, "Systematic approach to IMM mixing for unequal
dimension states", 2015).
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from ..core import registry
from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..toolkit import gaussian, kalman
from .box import Box
from .calling import call, checked, runs_of_equals, title
from .kinematics import random_walk

Gaps = float | Floats
Choice = str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]]

VERTICAL = ("z", "vz", "az")
VELOCITIES = ("vx", "vy", "vz")
P_STAY = 0.9  # of keeping a mode for a step, if that is not given
SETTLING_STEPS = 10  # a new target is taken to be like one that has moved for so long, where no spread is given
MOST_CACHED_GAPS = 4096


class Mode(NamedTuple):
    """One way to move.

    Attributes:
        plugin: The registered function.
        options: All of its options.
        entries: Where its own state is in the shared one.
        sudden: Whether a box changes suddenly in it.
    """

    plugin: registry.Motion
    options: dict[str, Any]
    entries: Ints
    sudden: bool = False


@dataclass(frozen=True)
class Motion:
    """A motion with its values, for states of d entries. `make_motion` builds one.

    Attributes:
        state: The entries' names: the positions, any velocities, and then any more.
        modes: One, or those of a mixture.
        spreads: (d,) the standard deviation of a new target's entries, which are about 0 or the usual shape. Its
            position's are 0 here.
        switching_rate: How often a target draws its mode afresh, in a unit of time.
        noise_scale: (d,) a factor on each entry's noise, which a fit may change.
        box: If targets have one, its shape is the last entries.
    """

    state: tuple[str, ...]
    modes: tuple[Mode, ...]
    spreads: Floats
    switching_rate: float
    noise_scale: Floats
    box: Box | None = None
    _matrices: dict[tuple[float, int], kalman.Modes] = field(init=False, default_factory=dict, repr=False)

    @property
    def name(self) -> str:
        """That of its mode, or those of its modes."""
        return " + ".join(mode.plugin.name for mode in self.modes if not mode.sudden)

    @property
    def dimensions(self) -> int:
        """2 or 3."""
        return 3 if "z" in self.state else 2

    @property
    def has_velocity(self) -> bool:
        """Whether the velocities follow the positions in the state."""
        return "vx" in self.state

    @cached_property
    def linear(self) -> bool:
        """Whether every mode is."""
        return all(mode.plugin.linear for mode in self.modes)

    @cached_property
    def shape_entries(self) -> Ints:
        """Where a box's shape is in the state; none without a box."""
        return np.arange(len(self.state))[len(self.state) - len(self.box.entries if self.box else ()) :]

    @cached_property
    def periods(self) -> Floats:
        """(d,) that of a box's heading, and else 0."""
        periods = np.zeros(len(self.state))
        if self.box is not None:
            periods[self.shape_entries] = self.box.periods
        return periods

    def with_box(self, box: Box, step: float = 1.0) -> "Motion":
        """The same motion, of targets that have a shape too. Each mode gets a twin, in which the box changes suddenly.

        Args:
            box: The model of the shape.
            step: The time that `P_STAY` is for, if the motion is no mixture already.
        """
        twins = tuple(mode._replace(sudden=True) for mode in self.modes if box.sudden_change > 1)
        return Motion(
            state=self.state + box.entries,
            modes=self.modes + twins,
            spreads=np.append(self.spreads, box.spreads),
            switching_rate=_switching_rate(2, P_STAY) / step if len(self.modes) == 1 else self.switching_rate,
            noise_scale=np.append(self.noise_scale, np.ones(len(box.entries))),
            box=box,
        )

    def move(self, states: Floats, gaps: Gaps, mode: int = 0) -> tuple[Floats, Floats]:
        """The means (n, d) after a time, and the covariance of the noise: (d, d), or (n, d, d).

        Args:
            states: (n, d).
            gaps: The time, or (n,) one for each. None is negative.
            mode: The one to move in.
        """
        chosen = self.modes[mode]
        if chosen.entries.tolist() == list(range(len(self.state))):
            means, noise = _move(chosen, states, gaps)
            return means, noise * (self.noise_scale[:, None] * self.noise_scale)

        entries = chosen.entries
        means = np.zeros(states.shape)
        means[:, entries], its_noise = _move(chosen, states[:, entries], gaps)
        each = its_noise.shape[:-2] or np.shape(gaps)
        noise = np.zeros((*each, len(self.state), len(self.state))) + np.diag(self.spreads**2)
        scale = self.noise_scale[entries]
        noise[..., entries[:, None], entries] = its_noise * np.outer(scale, scale)
        if self.box is not None:
            shape = self.shape_entries
            means[:, shape] = states[:, shape]
            walks = self.box.walks * self.noise_scale[shape]
            if chosen.sudden:
                walks *= self.box.sudden_change
                centre = np.arange(self.dimensions)
                noise[..., centre, centre] += np.multiply.outer(gaps, self.box.centre_moves(walks) ** 2)
            noise[..., shape, shape] = np.multiply.outer(gaps, walks**2)
        return means, noise

    def switching(self, gap: Gaps) -> Floats:
        """(k, k) the chance of going from the mode of a row to that of a column.

        Args:
            gap: The time for that; or (n,) of them, for a result (n, k, k).
        """
        count = len(self.modes)
        kept = np.exp(-self.switching_rate * np.abs(gap))[..., None, None]
        return np.asarray(kept * np.eye(count) + (1 - kept) / count)

    def in_every_mode(self, states: kalman.Mixtures) -> kalman.Mixtures:
        """New tracks: each of their Gaussians becomes a set, with an equally probable one for each mode.

        Args:
            states: With any number of components.
        """
        modes = len(self.modes)
        if modes == 1:
            return states
        chances, means, covariances = (np.repeat(array, modes, axis=1) for array in states)
        return kalman.Mixtures(chances / modes, means, covariances)

    def sample(self, states: Floats, gaps: Gaps, rng: Generator, modes: Ints | None = None) -> Floats:
        """A draw (n, d) of where states are after a time.

        Args:
            states: (n, d).
            gaps: The time, or (n,) one for each.
            rng: For the noise.
            modes: (n,) the one that each moves in, as from `sample_modes`. By default the first.
        """
        normals = rng.standard_normal(states.shape)
        drawn = np.empty(states.shape)
        for mode in [0] if modes is None else np.unique(modes):
            rows = slice(None) if modes is None else modes == mode
            means, noise = self.move(states[rows], gaps[rows] if isinstance(gaps, np.ndarray) else gaps, mode)
            roots = gaussian.square_root(noise)
            if roots.ndim == 2:  # one product for all is several times faster
                drawn[rows] = means + normals[rows] @ roots.T
            else:
                drawn[rows] = means + np.einsum("nab,nb->na", roots, normals[rows])
        return drawn

    def sample_modes(self, modes: Ints, gap: float, rng: Generator) -> Ints:
        """A draw (n,) of the targets' next modes.

        Args:
            modes: (n,) their present ones.
            gap: The time until then.
            rng: It is not used if there is only one mode.
        """
        if len(self.modes) == 1:
            return modes
        switches = rng.random(len(modes)) > math.exp(-self.switching_rate * gap)
        return np.where(switches, rng.integers(len(self.modes), size=len(modes)), modes)

    def log_density(self, before: Floats, after: Floats, gaps: Gaps, mode: int = 0) -> Floats:
        """(n,) that of each move. The noise must not be singular.

        Args:
            before: (n, d).
            after: (n, d).
            gaps: The time, or (n,) one for each.
            mode: The one that they move in.
        """
        means, noise = self.move(before, gaps, mode)
        return gaussian.log_density(after - means, noise)

    def linearize(
        self, means: Floats, covariances: Floats, gaps: Gaps, mode: int = 0, agility: Floats | None = None
    ) -> kalman.Linearization:
        """A linear model about each Gaussian, whose residual includes the noise.

        Args:
            means: (n, d).
            covariances: (n, d, d).
            gaps: The time, or (n,) one for each. For a negative one, the model of the way forward is inverted.
            mode: The one to move in.
            agility: (n,) a factor on each one's noise covariance, if they differ.
        """
        if self.modes[mode].plugin.linear:
            distinct, which = np.unique(np.broadcast_to(np.abs(gaps), len(means)), return_inverse=True)
            matrices = self._linear_motion(distinct, mode)
            transitions = matrices.transition[which]
            values = np.einsum("nab,nb->na", transitions, means)
            models = kalman.Linearization(means, values, transitions, np.zeros(transitions.shape))
            noise = matrices.noise[which]
        else:
            models, noise = self._regression(means, covariances, np.abs(gaps), mode)
        models.residuals[:] += noise if agility is None else agility[:, None, None] * noise
        backward = np.less(gaps, 0)
        if backward.any():
            _invert(models, np.flatnonzero(np.broadcast_to(backward, len(means))))
        return models

    def predict(self, tracks: kalman.Mixtures, gaps: Gaps, agility: Floats | None = None) -> kalman.Mixtures:
        """Tracks after a time.

        Args:
            tracks: n, whose components are one or more sets of a Gaussian for each mode.
            gaps: The time, or (n,) one for each. The modes then switch as in the mean of those.
            agility: (n,) a factor on each track's noise covariance, if they differ.
        """
        count, components, d = tracks.means.shape
        if count == 0:
            return tracks
        is_shared = not isinstance(gaps, np.ndarray)
        if is_shared and self.linear:
            matrices = self._cached_matrices(float(gaps), components)
            if agility is None:
                return kalman.interact(tracks, matrices)
            predicted = kalman.interact(tracks, matrices._replace(noises=np.zeros(matrices.noises.shape)))
            predicted.covariances[:] += agility[:, None, None, None] * matrices.noises
            return predicted

        modes = len(self.modes)
        if modes > 1:
            switching = self._switching_within_sets(float(np.mean(gaps)), components)
            still = np.tile(np.eye(d), (components, 1, 1))
            tracks = kalman.interact(tracks, kalman.Modes(switching, still, np.zeros(still.shape)))
        before_means = tracks.means.reshape(-1, modes, d)
        before_covariances = tracks.covariances.reshape(-1, modes, d, d)
        means = np.empty(before_means.shape)
        covariances = np.empty(before_covariances.shape)
        each_gap = gaps if is_shared else np.repeat(gaps, components // modes)
        each_agility = None if agility is None else np.repeat(agility, components // modes)
        for mode in range(modes):
            its_covariances = np.ascontiguousarray(before_covariances[:, mode])
            its_means = np.ascontiguousarray(before_means[:, mode])
            models = self.linearize(its_means, its_covariances, each_gap, mode, each_agility)
            means[:, mode] = models.values
            covariances[:, mode] = kalman.propagate(models, its_covariances)
        shape = tracks.covariances.shape
        return kalman.Mixtures(tracks.chances, means.reshape(shape[:3]), covariances.reshape(shape))

    def _regression(
        self, means: Floats, covariances: Floats, gaps: Gaps, mode: int
    ) -> tuple[kalman.Linearization, Floats]:
        """The linear models without the noise, and the noise."""
        points_each = 2 * len(self.state) + 1
        noises = []

        def move(points: Floats) -> Floats:
            moved, noise = self.move(points, np.repeat(gaps, points_each) if np.ndim(gaps) else gaps, mode)
            noises.append(noise if noise.ndim == 2 else noise[::points_each])  # at the means
            return moved

        models = kalman.linearize(move, means, covariances)
        return models, noises[0]

    def _linear_motion(self, gaps: Floats, mode: int) -> kalman.Motion:
        """The matrices for each gap. Those of a linear function are what it makes of the unit vectors."""
        d = len(self.state)
        moved, noise = self.move(np.tile(np.eye(d), (len(gaps), 1)), np.repeat(gaps, d), mode)
        transitions = np.ascontiguousarray(moved.reshape(-1, d, d).mT)
        return kalman.Motion(transitions, np.broadcast_to(noise, (len(moved), d, d))[::d].copy())

    def _cached_matrices(self, gap: float, components: int) -> kalman.Modes:
        gap = float(f"{gap:.6g}")  # the differences of regular times differ by rounding
        if (gap, components) not in self._matrices:
            if len(self._matrices) > MOST_CACHED_GAPS:
                self._matrices.clear()
            self._matrices[gap, components] = self._modes_over(gap, components)
        return self._matrices[gap, components]

    def _modes_over(self, gap: float, components: int) -> kalman.Modes:
        """The matrices of linear modes, for tracks that have so many components."""
        d = len(self.state)
        transitions = np.empty((components, d, d))
        noises = np.empty((components, d, d))
        for mode in range(len(self.modes)):
            moved, noise = self.move(np.eye(d), gap, mode)
            transitions[mode :: len(self.modes)] = moved.T
            noises[mode :: len(self.modes)] = noise if noise.ndim == 2 else noise[0]
        return kalman.Modes(self._switching_within_sets(gap, components), transitions, noises)

    def _switching_within_sets(self, gap: float, components: int) -> Floats:
        """(components, components) `switching` among each set of a Gaussian for each mode."""
        switching = np.eye(components)
        modes = len(self.modes)
        if modes > 1:
            for first in range(0, components, modes):
                switching[first : first + modes, first : first + modes] = self.switching(gap)
        return switching


def make_motion(choice: Choice, values: Mapping[str, Any], dimensions: int = 2, step: float = 1.0) -> Motion:
    """Build a motion from the values of `[model]`.

    Args:
        choice: A registered name; or a table of a `name` and values of its own; or a list of those, for a mixture.
        values: The options of its modes, `p_stay`, `target_speed`, and `target_<entry>` for any further entry of the
            state. Others are ignored.
        dimensions: 2 or 3.
        step: The time that `p_stay` is for.
    """
    tables = mode_tables(choice)
    plugins = [registry.motions[table["name"]] for table in tables]
    states = [_state_in(plugin, dimensions) for plugin in plugins]
    entries = [entry for state in states for entry in state]
    kinematic = [entry for entry in ("x", "y", "z", *VELOCITIES) if entry in entries]
    state = tuple(dict.fromkeys([*kinematic, *entries]))

    modes = []
    for plugin, table, its_state in zip(plugins, tables, states, strict=True):
        special = {key: value for key, value in table.items() if key != "name"}
        shared = {key: values.get(key) for key in plugin.options.model_fields}
        options = plugin.resolve({key: value for key, value in shared.items() if value is not None} | special)
        modes.append(Mode(plugin, options, np.array([state.index(entry) for entry in its_state])))

    rate = _switching_rate(len(modes), values.get("p_stay") or P_STAY) / step
    motion = Motion(state, tuple(modes), np.zeros(len(state)), rate, np.ones(len(state)))
    return replace(motion, spreads=_spreads(motion, values, step))


def make_walk(sigma_walk: float) -> Motion:
    """The built-in random walk in the plane, as a method's default. A plugin that takes its name does not change it.

    Args:
        sigma_walk: The move on each axis after a unit of time.
    """
    state = ("x", "y")
    plugin = registry.Motion("random-walk", random_walk, None, state, linear=True, general=True)
    return Motion(state, (Mode(plugin, {"sigma_walk": sigma_walk}, np.arange(2)),), np.zeros(2), 0.0, np.ones(2))


def motion_keys(choice: Choice | None = None) -> list[str]:
    """The values that a motion takes.

    Args:
        choice: As for `make_motion`. By default, those of all registered motions are listed.
    """
    plugins = registry.motions if choice is None else [registry.motions[mode["name"]] for mode in mode_tables(choice)]
    keys: list[str] = []
    for plugin in plugins:
        keys += plugin.options.model_fields
        keys += [_spread_key(entry) for entry in plugin.state if entry not in ("x", "y", "z")]
    return list(dict.fromkeys(keys))


def mode_tables(choice: Choice) -> list[Mapping[str, Any]]:
    """Each mode of a motion, as a table of its `name` and any values of its own.

    Args:
        choice: As for `make_motion`. On the command line, a mixture is names with + between them.
    """
    if isinstance(choice, str):
        choice = [name.strip() for name in choice.split("+")]
    modes = [choice] if isinstance(choice, Mapping) else choice
    tables: list[Mapping[str, Any]] = [{"name": mode} if isinstance(mode, str) else mode for mode in modes]
    if not tables or not all(isinstance(table.get("name"), str) for table in tables):
        raise InputError('each mode of a motion needs a name, as in [{name = "constant-velocity", sigma_a = 1}]')
    return tables


def _state_in(plugin: registry.Motion, dimensions: int) -> tuple[str, ...]:
    if plugin.general and dimensions == 2:
        return tuple(entry for entry in plugin.state if entry not in VERTICAL)
    if "z" in plugin.state and dimensions == 2:
        raise InputError(f"{title(plugin)} has a z, but the data are in the plane; give region a zmin and a zmax")
    if "z" not in plugin.state and dimensions == 3:
        raise InputError(f"{title(plugin)} has no z in its state, but the data have heights")
    return plugin.state


def _switching_rate(count: int, p_stay: float) -> float:
    """In a step. A target that draws its mode afresh may draw the same one."""
    if count == 1:
        return 0.0
    if p_stay <= 1 / count:
        raise InputError(f"p_stay must be over 1/{count} for a mixture of {count} motions")
    return -math.log((count * p_stay - 1) / (count - 1))


def _spread_key(entry: str) -> str:
    if entry in VELOCITIES:
        return "target_speed"
    return "target_acceleration" if entry in ("ax", "ay", "az") else f"target_{entry}"


def _spreads(motion: Motion, values: Mapping[str, Any], step: float) -> Floats:
    """Where none is given, the spread that the noise gives an entry in some steps. This also tries the modes out."""
    d = len(motion.state)
    trial_states = np.random.default_rng(0).normal(size=(d + 1, d))
    variances = np.zeros(d)
    for number, mode in enumerate(motion.modes):
        noise = motion.move(trial_states, SETTLING_STEPS * step, number)[1].reshape(-1, d, d)
        _check_covariances(mode.plugin, noise)
        variances = np.maximum(variances, noise.diagonal(axis1=1, axis2=2).mean(axis=0))

    spreads = np.zeros(d)
    for index in range(motion.dimensions, d):
        key = _spread_key(motion.state[index])
        spread = math.sqrt(variances[index]) if values.get(key) is None else values[key]
        if not isinstance(spread, int | float) or spread < 0:
            raise InputError(f"{key} = {spread!r}: should be a number that is not negative")
        spreads[index] = spread
    return spreads


def _check_covariances(plugin: registry.Motion, noise: Floats) -> None:
    tolerance = 1e-9 * np.abs(noise).max()
    if np.abs(noise - noise.mT).max() > tolerance or np.linalg.eigvalsh(noise).min() < -tolerance:
        raise InputError(f"{title(plugin)}: its noise must be a covariance, symmetric and with no negative variance")


def _move(mode: Mode, states: Floats, gaps: Gaps) -> tuple[Floats, Floats]:
    """On the mode's own state. A function that takes one `dt` is called for each distinct gap."""
    plugin = mode.plugin
    count, d = states.shape
    if isinstance(gaps, np.ndarray) and not plugin.general:
        means = np.empty((count, d))
        noises = np.empty((count, d, d))
        for rows in runs_of_equals(gaps):
            means[rows], noises[rows] = _move(mode, states[rows], float(gaps[rows[0]]))
        return means, noises
    if count == 0 or (not plugin.general and gaps == 0):
        return states.copy(), np.zeros((d, d))

    result = call(plugin, states, gaps, mode.options)
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError(f"{title(plugin)} must return two arrays: the means, and the covariance of the noise")
    return checked(plugin, "means", result[0], (count, d)), checked(plugin, "noise", result[1], (d, d), (count, d, d))


def _invert(models: kalman.Linearization, rows: Ints) -> None:
    """In place, from y = value + F (x - about) + w to x = about + F^-1 (y - value - w)."""
    inverses = np.linalg.pinv(models.jacobians[rows])
    about = models.about[rows]
    models.values[rows] = about + np.einsum("nab,nb->na", inverses, about - models.values[rows])
    models.jacobians[rows] = inverses
    models.residuals[rows] = inverses @ models.residuals[rows] @ inverses.mT
