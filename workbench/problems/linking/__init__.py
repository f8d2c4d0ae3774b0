"""The linking problem: join the features of successive frames into tracks.

The features are any points, or the eddies that are detected in grids of sea surface height.
"""

from ...core.dataset import Dataset
from ...core.problem import Problem, Simulator, picture_in
from ...core.registry import add_problem
from ...core.tables import Column, Table
from ...files import cell_challenge
from ...files.loading import Reading
from . import deletion, lineages
from . import scores as _scores  # noqa: F401 (it registers its metrics)
from .eddies import reading as grid_files
from .eddies.detection import Survey, find_eddies
from .eddies.grids import Grids, HeldGrids
from .model import Model
from .observations import Observations, observe, row_times
from .simulating import Simulate, simulate

__all__ = ["Grids", "HeldGrids", "Model", "Observations", "Survey", "find_eddies"]

DETECTIONS = Table(
    "detections",
    (
        Column("time", "time"),
        Column("z", optional=True, all_or_none=True, quantity="length"),
        Column("kind", "name", optional=True),
        Column("radius", optional=True, quantity="length"),
        Column("amplitude", optional=True, quantity="length"),
    ),
    position=True,
    repeats="skipped",
    strays=("time", "position", "z"),
)


def _cutoff(dataset: Dataset) -> float:
    """A third of the furthest that a feature can move from one frame to the next."""
    data: Observations = dataset.observations
    return data.max_speed * data.step / 3


def _read(reading: Reading) -> None:
    lineages.read(reading)
    grid_files.read(reading)


add_problem(
    Problem(
        name="linking",
        summary="Link features of successive frames into tracks; find ocean eddies in SSH grids first.",
        tables=(DETECTIONS,),
        model=Model,
        observe=observe,
        default_method="link-optimal",
        headline=("tracks_recovered", "link_precision", "link_recall", "lineage_f1", "idf1", "mean_lifetime"),
        cutoff=_cutoff,
        draw=picture_in(__name__),
        read=_read,
        suffixes=grid_files.SUFFIXES,
        markers=cell_challenge.PLACES,
        vary=deletion.delete,
        simulator=Simulator(simulate, Simulate),
        row_times=row_times,
    )
)
