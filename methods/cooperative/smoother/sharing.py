"""Errors that many ranges share, and which therefore do not average out: a radio's own, a link's, or a link's for a
while. The fit takes up much of them, so its residuals look better than its positions are.

Each kind's variance is found from what is left in the residuals, by Rao's MINQUE: the squared sums of the residuals
over the groups are equated to their expectations. The positions' response to such errors is then added to their spread.
"""

import numpy as np
from numpy.random import Generator
from scipy import sparse
from scipy.optimize import nnls

from workbench.arrays import Floats, Ints

from ..network import Network
from . import tuned
from .system import Linearized


def shared_errors(network: Network, system: Linearized, roots: Floats, precisions: Floats, rng: Generator) -> Floats:
    """(states, n) whose product with its transpose is the covariance that they add.

    Args:
        network: The ranges.
        system: The fit, whose first rows are theirs.
        roots: (m,) the change of each row with an error of one sigma.
        precisions: Of the priors of the system's values.
        rng: For the traces and the draws.
    """
    covariance = np.linalg.inv(system.information + np.diag(precisions))

    def absorbed(errors: Floats) -> tuple[Floats, Floats]:
        """The changes of the states, and the residuals that are left."""
        states = system.factor.solve(system.transposed @ errors)
        values = covariance @ (system.by_values.T @ errors - system.border.T @ states)
        states -= system.response @ values
        return states, errors - system.jacobian @ states - system.by_values @ values

    kinds = [_design(groups, roots, len(system.errors)) for groups in _groups(network)]
    probes = [kind @ _probes(kind.shape[1], rng) for kind in kinds]
    responses, left = zip(*map(absorbed, probes), strict=True)
    seen = np.array([np.sum((kind.T @ system.errors) ** 2) for kind in kinds])
    by_chance = np.array([np.sum(probe * rest) for probe, rest in zip(probes, left, strict=True)])
    slopes = np.array([[np.sum((kind.T @ rest) ** 2) for rest in left] for kind in kinds])
    errors = np.sqrt(2 * slopes.diagonal()) + 1  # of what is seen, if nothing is shared
    excess = (seen - by_chance) / errors
    variances = nnls(slopes / errors[:, None], excess * (excess > tuned.CLEAR_SHARING))[0].clip(max=tuned.MOST_SHARED)
    return np.hstack([np.sqrt(variance) * own for variance, own in zip(variances, responses, strict=True)])


def _groups(network: Network) -> list[Ints]:
    """For each kind of error, (m, k) the groups that each range is in."""
    groups = [network.ends]
    if network.steps > tuned.WHILE:
        links = network.ends @ [network.ends.max() + 1, 1]
        whiles = links * network.steps + (network.times // tuned.WHILE).astype(np.int64)
        groups += [np.unique(keys, return_inverse=True)[1][:, None] for keys in (links, whiles)]
    return groups


def _probes(groups: int, rng: Generator) -> Floats:
    """Columns whose products with themselves sum to the identity: exactly for few groups, and else on average."""
    if groups <= tuned.EXACT_GROUPS:
        return np.eye(groups)
    return np.asarray(rng.choice([-1.0, 1.0], (groups, tuned.DRAWS)) / np.sqrt(tuned.DRAWS))


def _design(groups: Ints, roots: Floats, rows: int) -> sparse.csr_array:
    places = np.arange(len(groups)).repeat(groups.shape[1]), groups.ravel()
    return sparse.csr_array((roots.repeat(groups.shape[1]), places), shape=(rows, groups.max() + 1))
