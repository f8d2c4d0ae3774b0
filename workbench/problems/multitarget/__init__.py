"""The multitarget problem: targets come and go, and sensors report some of them, with noise, among false alarms.

    detection = what a sensor reads of a target + noise,   with probability p_detect in each look at it
    clutter   = a Poisson number of readings, anywhere in view

Nothing says which detection is whose. A detection may be a position, a box in an image, any of a range, a bearing, an
elevation and a range rate, or what a user's own sensor reads. `Observations.parts` has the model, from `models`.
"""

from ...core.problem import Problem, Simulator, picture_in
from ...core.registry import add_problem
from ...files.motchallenge import DETECTIONS
from ...models import Births
from . import challenge
from .bound import posterior_cramer_rao
from .marks import marks
from .model import Model
from .observations import Observations
from .observing import cutoff, observe
from .parts import Parts
from .region import within_limits
from .sensor_arrays import Readings, Scans, Sensors
from .simulating import Simulate, simulate
from .streaming import Stream
from .tables import TABLES
from .tally import Marks, Tally, annotated

__all__ = [
    "Births",
    "Marks",
    "Model",
    "Observations",
    "Parts",
    "Readings",
    "Scans",
    "Sensors",
    "Tally",
    "posterior_cramer_rao",
]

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
        markers=(DETECTIONS,),
        opens=challenge.opens,
        simulator=Simulator(simulate, Simulate),
        stream=Stream,
        within_limits=within_limits,
        annotate=annotated,
        bound=posterior_cramer_rao,
    )
)
