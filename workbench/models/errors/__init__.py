"""How readings err. Some errors are new at each reading, and average out. Others last, and do not.

| Part | Says | Lasts |
| --- | --- | --- |
| `Noise` | a Gaussian or heavy-tailed error, which may be late, or an outlier | not at all |
| `Scale` | how large that is, if it grows with the reading or leans to one side | |
| `Drift` | a Gaussian error that a series of readings shares | for a while; or for ever, as an offset |
| `BlockedPath` | that a path reads long, by any amount | for a while, or for ever |

A reading's error is their sum. Each can be sampled, gives its density, and can be learnt from residuals.
"""

from .blocked import Blockages, BlockedPath
from .drift import Drift, DriftSteps, best_drift, predict_drift
from .noise import Noise, NoisePrior, make_noise, noise_terms
from .scale import MAX_OUTLIER_SHARE, MAX_SKEW, Scale, group_scales, standardized_error
from .series import Series

__all__ = [
    "MAX_OUTLIER_SHARE",
    "MAX_SKEW",
    "Blockages",
    "BlockedPath",
    "Drift",
    "DriftSteps",
    "Noise",
    "NoisePrior",
    "Scale",
    "Series",
    "best_drift",
    "group_scales",
    "make_noise",
    "noise_terms",
    "predict_drift",
    "standardized_error",
]
