"""The linearized least-squares problem, in the states and the calibration's parameters.

The states are many, but each is joined only to its neighbours in time. The parameters are few, but each is joined to
the whole record. With J and K the Jacobians by the states and by the parameters, the information matrix is

    | J'J + prior   J'K |
    | K'J           K'K |

Its first block is `banded`. The states are eliminated with that block's factor, which leaves a small dense problem for
the parameters: the Schur complement. See Triggs and others, "Bundle adjustment: a modern synthesis" (2000).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import sparse

from workbench.arrays import Floats
from workbench.toolkit.least_squares import NormalEquations

from . import tuned
from .banded import BandedCholesky


class Prior(NamedTuple):
    """A Gaussian prior on the n entries of all states. Its precision is the diagonal plus each `term.T @ term`."""

    mean: Floats  # (state_size,) the same for every state
    diagonal: Floats  # (n,)
    terms: list[sparse.csr_array]  # each (any, n)
    transposed_terms: list[sparse.csc_array]  # kept because transposing takes longer than a product

    def cost(self, states: Floats) -> float:
        """The negative log density of the states, up to a constant."""
        deviations = (states - self.mean).ravel()
        squares = self.diagonal @ deviations**2
        for term in self.terms:
            whitened = term @ deviations
            squares += whitened @ whitened
        return float(squares) / 2

    def gradient(self, states: Floats) -> Floats:
        """(n,) the gradient of the log density at the states."""
        towards_mean = (self.mean - states).ravel()
        gradient = self.diagonal * towards_mean
        for term, transposed in zip(self.terms, self.transposed_terms, strict=True):
            gradient += transposed @ (term @ towards_mean)
        return gradient


class LinearSystem:
    """Whitened measurements, linearized in the n entries of the states and in p parameters.

    Args:
        residuals: (rows,) each measurement less its prediction, times the root of its weight.
        jacobian: (rows, n) that of the predictions by the states, weighted likewise.
        transposed_jacobian: Its transpose.
        parameter_jacobian: (rows, p) that of the predictions by the parameters.
        prior: The prior on the states.

    Attributes:
        factor: That of the states' information, with the parameters held fixed.
    """

    def __init__(
        self,
        residuals: Floats,
        jacobian: sparse.csr_array,
        transposed_jacobian: sparse.csc_array,
        parameter_jacobian: Floats,
        prior: Prior,
    ) -> None:
        self.residuals = residuals
        self.jacobian = jacobian
        self.transposed_jacobian = transposed_jacobian
        self.parameter_jacobian = parameter_jacobian
        self.factor = BandedCholesky(prior.diagonal, jacobian, *prior.terms)

    @cached_property
    def cross_information(self) -> Floats:
        """(n, p) the block J'K."""
        return np.asarray(self.transposed_jacobian @ self.parameter_jacobian)

    @cached_property
    def sensitivity(self) -> Floats:
        """(n, p) how far the best states fall when each parameter rises by 1."""
        if not self.cross_information.size:
            return self.cross_information
        return self.factor.solve(self.cross_information)

    @cached_property
    def parameter_information(self) -> Floats:
        """(p, p) the Schur complement: the information on the parameters when the states are free to follow them."""
        direct = self.parameter_jacobian.T @ self.parameter_jacobian
        return np.asarray(direct - self.cross_information.T @ self.sensitivity)

    def eliminate_states(
        self, residuals: Floats, prior_gradient: Floats | float = 0.0
    ) -> tuple[Floats, NormalEquations]:
        """The best step (n,) of the states at fixed parameters, and the normal equations that are left for those.

        Args:
            residuals: (rows,), or (rows, c) for several problems with the same Jacobians.
            prior_gradient: (n,) that of the states' log prior.
        """
        state_step = self.factor.solve(self.transposed_jacobian @ residuals + prior_gradient)
        gradient = self.parameter_jacobian.T @ residuals - self.cross_information.T @ state_step
        return state_step, NormalEquations(self.parameter_information, gradient)

    def residual_freedom(self, rows: sparse.csr_array, rng: Generator) -> float:
        """The degrees of freedom that the fit leaves in some of its whitened rows, of the Jacobian or of the prior.

        That is their number less the trace of their hat matrix, which is estimated with random signs. See Hutchinson,
        "A stochastic estimator of the trace of the influence matrix for Laplacian smoothing splines" (1989).
        """
        count = rows.shape[0]
        signs = rng.choice([-1.0, 1.0], (count, tuned.TRACE_PROBES))
        probes = rows.T @ signs
        trace = float(np.sum(probes * self.factor.solve(probes))) / tuned.TRACE_PROBES
        return max(count - trace, 0)
