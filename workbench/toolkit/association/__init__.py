"""Data association: which measurement belongs to which track.

Rows are tracks, beacons or earlier detections, and columns are measurements. A matching pairs some rows with some
columns, each at most once. A pair's odds compare "these belong together" with "the row was missed, and the column is
clutter", so a matching's probability is in proportion to the product of its pairs' odds. Its weight is their log.

| To get | Use |
| --- | --- |
| The pairs worth weighing | `gate`, `gate_gaussians`, `gate_frames` |
| The same inside a kernel | `gate_boxes` |
| The same in many scans at once | `in_layers`, and then `gate` |
| Their odds | `gate_gaussians`; `matching_odds` for numbers such as arrival times |
| The most probable matching, or the k most | `best_matching`, `best_matchings` |
| The same inside a kernel | `match_rows`, `rank_matchings`; `starts_of` and `members_of` sort the pairs |
| Probable matchings by Gibbs sampling, inside a kernel | `sample_matchings`; `distinct_rows` finds repeats |
| The parts of a scene that do not interact | `clusters` |
| Each pair's probability, and the sum over matchings | `propagate_beliefs`; `exact_marginals`, `exact_log_partition` |
| Each pair's probability in a large scene, exact where that is quick | `cluster_marginals` |
| The best hypotheses, where each takes several measurements | `pack_sets`, `solve_packing` |
| The same at every scan, where they are the leaves of trees | `choose_leaves` |
| Tracks from links | `number_tracks` |
"""

from .assignment import NONE, best_matching, match_rows, matching_prices
from .bethe import Beliefs, propagate_beliefs
from .chains import Chains, number_tracks
from .clustering import cluster_marginals, clusters
from .exact import exact_log_partition, exact_marginals
from .frames import FramePairs, gate_frames
from .gating import gate, gate_boxes, gate_gaussians
from .gibbs import sample_matchings
from .layers import in_layers
from .leaves import LeafChoice, choose_leaves
from .murty import best_matchings, rank_matchings
from .odds import Scan, matching_odds
from .packing import Packing, pack_sets, solve_packing
from .pairs import distinct_rows, members_of, starts_of

__all__ = [
    "NONE",
    "Beliefs",
    "Chains",
    "FramePairs",
    "LeafChoice",
    "Packing",
    "Scan",
    "best_matching",
    "best_matchings",
    "choose_leaves",
    "cluster_marginals",
    "clusters",
    "distinct_rows",
    "exact_log_partition",
    "exact_marginals",
    "gate",
    "gate_boxes",
    "gate_frames",
    "gate_gaussians",
    "in_layers",
    "match_rows",
    "matching_odds",
    "matching_prices",
    "members_of",
    "number_tracks",
    "pack_sets",
    "propagate_beliefs",
    "rank_matchings",
    "sample_matchings",
    "solve_packing",
    "starts_of",
]
