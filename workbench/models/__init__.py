"""The parts of a model. A simulator draws from them, and the methods invert them, so each is written once.

| Part | Says |
| --- | --- |
| `Motion` | where a state goes in a time, and how surely |
| `Sensor` | what it would read of a state, from its pose, and with what noise |
| `Detection` | where a sensor looks, what it misses and what it invents |
| `Birth` | where targets appear |
| `Box` | what shapes their boxes have, and how those change |
| `Scores`, `Classes` | what a detector's scores and classes are, for targets and for clutter |
| `EdgeModel` | how the four edges of a box move in an image |
| `Appearance` | what they look like, and what that is worth |
| `Extras` | how many further points a target gives in a scan, and how far from it |
| `Sources` | which tracks are of targets, and which of false sources that last |
| `Hiding` | for how long they are missed, when something stands in front of them |
| `Camera` | the move that all boxes share, from one scan to the next |
| `errors` | how readings err: by noise, by slow drifts, and by blocked paths |

Each has `sample` and gives its density. Motions and sensors are NumPy functions of a batch of states, which
`workbench.motion` and `workbench.sensor` register. Their `linearize` reduces them to matrices, so no kernel is ever
compiled for a new model.
"""

from . import errors
from . import kinematics as _kinematics  # noqa: F401  it registers the built-in motions
from .appearance import MEMORY as TEMPLATE_MEMORY
from .appearance import Appearance, appearance_log_ratio, fit_appearance, merge_template
from .birth import Birth, Births
from .box import Box, make_box, to_shapes, to_sizes
from .camera import Camera, Comparison
from .detection import Detection
from .edges import Boxes, EdgeModel, EdgeStates, EdgeTables, follow_edges, new_edge_states, squared_scale, start_edges
from .extras import Extras, group_boxes, group_means, group_points
from .hiding import Hiding
from .maps import clutter_density, log_evidence_of_map, relative_density
from .marks import Classes, Scores, class_counts
from .motion import Motion, make_motion, make_walk, mode_tables, motion_keys
from .readings import Pose
from .sensor import POSE, Sensor, make_sensor, noise_key, sensor_keys
from .sources import Flicker, Levels, Populations, Sources, TrackMarks, standard_scores

__all__ = [
    "POSE",
    "TEMPLATE_MEMORY",
    "Appearance",
    "Birth",
    "Births",
    "Box",
    "Boxes",
    "Camera",
    "Classes",
    "Comparison",
    "Detection",
    "EdgeModel",
    "EdgeStates",
    "EdgeTables",
    "Extras",
    "Flicker",
    "Hiding",
    "Levels",
    "Motion",
    "Populations",
    "Pose",
    "Scores",
    "Sensor",
    "Sources",
    "TrackMarks",
    "appearance_log_ratio",
    "class_counts",
    "clutter_density",
    "errors",
    "fit_appearance",
    "follow_edges",
    "group_boxes",
    "group_means",
    "group_points",
    "log_evidence_of_map",
    "make_box",
    "make_motion",
    "make_sensor",
    "make_walk",
    "merge_template",
    "mode_tables",
    "motion_keys",
    "new_edge_states",
    "noise_key",
    "relative_density",
    "sensor_keys",
    "squared_scale",
    "standard_scores",
    "start_edges",
    "to_shapes",
    "to_sizes",
]
