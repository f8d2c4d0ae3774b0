"""The figure and claims of the robot-network paper. Its module loads Matplotlib, so it is imported late."""

from ...core.registry import paper
from ..folio import Folio


@paper("nbp", problem="cooperative")
def nbp(folio: Folio) -> None:
    """Schiff, Sudderth and Goldberg: Nonparametric belief propagation for distributed tracking (2009)."""
    from .sawtooth import sawtooth

    folio.note("Only one page of this paper could be had. It gives no numbers for its figure, and few settings.")
    folio.absent("Every figure and table but Figure 4", "they are on the pages that we lack.")
    folio.absent(
        "The claim that NBP converges more often than SMCL+R, and is 3 to 4 times as accurate",
        "we have neither the paper's experiments on it nor a description of SMCL+R.",
    )
    sawtooth(folio)
