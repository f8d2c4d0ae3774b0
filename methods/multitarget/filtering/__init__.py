"""What the online filters share.

Each is one step, `belief, scan -> belief, tracks`, in three parts:

    a model         predicts the tracks, and lists what may have happened to each in the scan: `Model.outcomes`
    an association  weighs those outcomes, given that a detection has one origin
    a reduction     makes a few tracks of the many outcomes: `Outcomes.reduce`

The model is the same for all, and takes any motion and any sensors. The filters differ in the other two.

A `LearningFilter` adds to any of them the cues of scores, classes and appearance, and for boxes hiding and a camera:

    learning.py     its step
    cues.py         the cues, as factors on the outcomes
    traits.py       what a track remembers for those
    experience.py   their fit, to the tracks so far
    standing.py     which tracks are of lasting false sources
    shifting.py     the camera's move
"""

from .births import SUREST
from .lagging import Lag, Report, Reporter
from .learning import LearningFilter
from .model import Belief, Filter, Model
from .outcomes import Outcomes
from .scans import Scan, complete_readings, scans_of
from .tracks import Tracks

__all__ = [
    "SUREST",
    "Belief",
    "Filter",
    "Lag",
    "LearningFilter",
    "Model",
    "Outcomes",
    "Report",
    "Reporter",
    "Scan",
    "Tracks",
    "complete_readings",
    "scans_of",
]
