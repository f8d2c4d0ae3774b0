"""Methods for the ranked problem. Importing them registers them, in the order in which listings show them."""

from . import smoother  # isort: skip
from . import filters, forward

__all__ = ["filters", "forward", "smoother"]
