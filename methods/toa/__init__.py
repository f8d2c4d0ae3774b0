"""Methods for the toa problem. Importing them registers them, in the order in which listings show them."""

from . import robust  # isort: skip
from . import lp  # isort: skip
from . import baselines, consensus

__all__ = ["baselines", "consensus", "lp", "robust"]
