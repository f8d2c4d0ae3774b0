"""The multitarget problem: targets come and go, and sensors report some of them, with noise, among false alarms.

    detection = a target's position + noise,   with probability p_detect in each scan
    clutter   = a Poisson number of points, anywhere

Nothing says which detection is whose. A detection may be a position, a range and a bearing, or a box in an image.
"""

from ...core.problem import Problem, picture_in
from ...core.registry import add_problem
from . import challenge
from .marks import marks
from .model import Model
from .observations import Births, Observations, Scans, Sensors
from .observing import cutoff, observe
from .tables import TABLES

__all__ = ["Births", "Model", "Observations", "Scans", "Sensors"]

add_problem(
    Problem(
        name="multitarget",
        summary="Track targets that come and go, from noisy detections with misses and clutter.",
        tables=TABLES,
        model=Model,
        observe=observe,
        default_method="multi-smoother",
        headline=("rms_gospa", "hota", "idf1", "switches", "coverage"),
        cutoff=cutoff,
        draw=picture_in(__name__),
        marks=marks,
        read=challenge.read,
        markers=(challenge.DETECTIONS,),
    )
)
