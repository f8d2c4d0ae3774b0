"""The figures and claims of the eddy paper. Its modules load Matplotlib, so they are imported late."""

from ...core.registry import paper
from ..folio import Folio


@paper("eddies", problem="linking")
def eddies(folio: Folio) -> None:
    """Faghmous et al.: Multiple hypothesis object tracking for unsupervised self-learning (2013)."""
    from . import deletion, examples, fields

    folio.absent("Figure 1", "a satellite photograph of an eddy.")
    examples.crossing_tracks(folio)
    examples.a_missing_frame(folio)
    fields.simulated(folio)
    deletion.simulated(folio)
    grids = folio.recording("eddies/global-1992", otherwise="data:global-1992")
    if grids is not None:
        folio.note(
            "We lack the paper's years 2005 and 2006. The grids and features of 1992 are from Faghmous et al., Chelton "
            "et al. (2011) and AVISO."
        )
        fields.real(folio, grids)
        deletion.real(folio, grids)
