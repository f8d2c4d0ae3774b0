"""How readings err. Some errors are new at each reading, and average out. Others last, and do not.

| Part | Says | Lasts |
| --- | --- | --- |
| `Noise` | a Gaussian or heavy-tailed error, which may be late, or an outlier | not at all |
| `Drift` | a Gaussian error that a series of readings shares | for a while; or for ever, as an offset |
| `BlockedPath` | that a path reads long, by any amount | for a while, or for ever |

A reading's error is their sum. Each can be sampled, gives its density, and can be learnt from residuals.
"""

from .blocked import Blockages, BlockedPath
from .drift import Drift
from .noise import Noise, NoisePrior, make_noise, noise_terms
from .series import Series

__all__ = ["Blockages", "BlockedPath", "Drift", "Noise", "NoisePrior", "Series", "make_noise", "noise_terms"]
