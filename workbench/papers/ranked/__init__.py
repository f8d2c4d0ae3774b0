"""The figures and claims of the ranked-signals paper. Its modules load Matplotlib, so they are imported late."""

from ...core.registry import paper
from ..folio import Folio


@paper("ranked", problem="ranked")
def ranked(folio: Folio) -> None:
    """Li, Pareek, Ravikumar, Balwada and Speer: Tracking with ranked signals (2015)."""
    from . import floats, simulations

    folio.absent("Figures 2, 3, 9 and 10", "diagrams of the graphical models, with no data.")
    folio.absent("Figures 11 and 12", "we lack float 759, so a simulated float stands in.")
    simulations.trajectories(folio)
    simulations.against_the_baseline(folio)
    floats.simulated_float(folio)
    dimes = folio.recording("dimes")
    if dimes is not None:
        floats.real_floats(folio, dimes)
