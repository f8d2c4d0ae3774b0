"""The figures and claims of the binary-sensor paper. Its modules load Matplotlib, so they are imported late."""

from ...core.registry import paper
from ..folio import Folio


@paper("binary", problem="binary")
def binary(folio: Folio) -> None:
    """Ickowicz: Approximate Bayesian algorithms for multiple target tracking with binary sensors."""
    from . import errors, examples

    examples.counts(folio)
    errors.one_target(folio)
    examples.five_targets(folio)
    examples.bearings(folio)
    errors.several_targets(folio)
    errors.carried_information(folio)
