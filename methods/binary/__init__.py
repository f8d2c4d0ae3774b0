"""Methods for the binary problem. Importing them registers them, in the order in which listings show them.

smc, counting            `binary-smc` and `binary-evidence`, on the particle filter of `cloud` and `moves`
misfit                   their warnings
paper, jumps             the paper's samplers, on `sequential`, `distance`, `metropolis` and `jump_chain`
forward                  the problem as a `ForwardModel`, which is all that three of those samplers take
likelihood, priors       the model, which they all share
"""

from . import smc  # isort: skip
from . import paper  # isort: skip
from . import jumps  # isort: skip
from . import counting

__all__ = ["counting", "jumps", "paper", "smc"]
