"""What a likelihood-free sampler needs of a problem. `likelihood_free` exports it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.random import Generator

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.space import PLANE, Space
from . import gaussian

TRUE_SHARES = {"calibrated": 0.99, "typical": 0.5}  # of the steps in which the true state meets each tolerance
PILOT_DRAWS = 1000  # which give a spread to about 2%
CHECK_DRAWS = 500  # among which a scan's nearest is found
CHECK_RIVALS = 10  # simulated scans, among which the real one is ranked
BLOCK = 4096  # states that are simulated at once, so that memory does not grow with the draws


@dataclass
class ForwardModel:
    """It moves the targets, simulates one step's observations of them, and measures their distance from the real ones.

    A subclass has `scans`, `move` and `simulate`, and overrides the rest as it needs. States are (n, targets, d).

    Args:
        names: (targets,) those of the tracks.
        time: That of the start.
        mean: (targets, d) the states at the start.
        covariance: (targets, d, d) theirs.
        state: The names of the d entries. `x` and `y` come first, and any `vx` is followed by `vy`.
        space: That of the positions which `columns` gives.

    Attributes:
        precision: The type of the states that are drawn.
        gives_radius: Whether the tracks get a `radius95`.
    """

    names: Sequence[Any]
    time: float
    mean: Floats
    covariance: Floats
    state: tuple[str, ...] = ("x", "y")
    space: Space = PLANE

    precision: ClassVar[type] = np.float64
    gives_radius: ClassVar[bool] = True

    def scans(self) -> Iterable[tuple[float, Any]]:
        """Each time in order, with what is known of it alone. By default that scan is its observations (k,)."""
        raise NotImplementedError(f"{type(self).__name__} lacks `scans`")

    def move(self, states: np.ndarray, gap: float, scan: Any, rng: Generator) -> np.ndarray:
        """A draw (n, targets, d) of where states are at a scan.

        Args:
            states: (n, targets, d) at the time before.
            gap: The time since then.
            scan: From `scans`.
            rng: For the noise.
        """
        raise NotImplementedError(f"{type(self).__name__} lacks `move`")

    def simulate(self, states: np.ndarray, scan: Any, rng: Generator) -> np.ndarray:
        """A draw (n, k) of what a scan would have observed.

        Args:
            states: (n, targets, d).
            scan: From `scans`.
            rng: For the noise.
        """
        raise NotImplementedError(f"{type(self).__name__} lacks `simulate`")

    def observed(self, scan: Any) -> np.ndarray | None:
        """What a scan did observe (k,), or None if it says nothing of the states.

        Args:
            scan: From `scans`.
        """
        return None if scan is None else np.asarray(scan)

    def distance(self, simulated: np.ndarray, observed: np.ndarray) -> Floats:
        """(n,) how far apart they are: by default, the sum of the squared differences.

        Args:
            simulated: (n, k).
            observed: (k,), or (n, k) one for each.
        """
        return np.asarray(np.sum((simulated - observed) ** 2, axis=-1), np.float64)

    def distances(self, states: np.ndarray, scan: Any, rng: Generator) -> Floats:
        """(n,) the `distance` of a simulation of each state from what was observed.

        Args:
            states: (n, targets, d).
            scan: From `scans`.
            rng: For the simulations.
        """
        observed = self.observed(scan)
        assert observed is not None
        blocks = [states[first : first + BLOCK] for first in range(0, len(states), BLOCK)]
        return np.concatenate([self.distance(self.simulate(block, scan, rng), observed) for block in blocks])

    def tolerance(self, rule: str, draw: Callable[[int], np.ndarray], scan: Any, rng: Generator) -> float:
        """A quantile of the distance at the true state: by default, of that between two simulations of one state.

        Args:
            rule: "calibrated" for 99%, or "typical" for 50%.
            draw: From a count, it returns states from the prior.
            scan: From `scans`.
            rng: For the simulations.
        """
        if rule not in TRUE_SHARES:
            raise InputError(f"this problem has no tolerance {rule!r}; use calibrated, typical, a share or a number")
        states = draw(PILOT_DRAWS)
        distances = self.distance(self.simulate(states, scan, rng), self.simulate(states, scan, rng))
        return float(np.nextafter(np.quantile(distances, TRUE_SHARES[rule]), np.inf))

    def p_value(self, draw: Callable[[int], np.ndarray], scan: Any, rng: Generator) -> float:
        """How well a scan fits the prior, which is uniform from 0 to 1 if the model is right; or NaN, for no check.

        It is the share of simulated scans that are further from their nearest other simulation than the real one is.

        Args:
            draw: From a count, it returns states from the prior.
            scan: From `scans`.
            rng: For the simulations.
        """
        simulated = self.simulate(draw(CHECK_DRAWS + CHECK_RIVALS), scan, rng)
        scans = [self.observed(scan), *simulated[CHECK_DRAWS:]]
        real, *rivals = [self.distance(simulated[:CHECK_DRAWS], np.asarray(one)).min() for one in scans]
        return float(np.mean(np.sign(np.array(rivals) - real) + 1) / 2)  # a tie counts half

    def predict(self, mean: Floats, covariance: Floats, gap: float, scan: Any, rng: Generator) -> tuple[Floats, Floats]:
        """The moments of Gaussian states after they `move`: by default, those of some draws.

        Args:
            mean: (targets, d).
            covariance: (targets, d, d).
            gap: The time until the scan.
            scan: From `scans`.
            rng: For the draws.
        """
        normals = rng.standard_normal((PILOT_DRAWS, *mean.shape))
        states = mean + np.einsum("tab,ntb->nta", gaussian.square_root(covariance), normals)
        return gaussian.moments(self.move(states, gap, scan, rng).swapaxes(0, 1))

    def columns(self, times: Floats, states: Floats) -> dict[str, np.ndarray]:
        """The position and any further columns of `tracks.csv`: by default, the entries of `state`.

        Args:
            times: (m,) those of the rows.
            states: (m, d).
        """
        return dict(zip(self.state, states.T, strict=True))
