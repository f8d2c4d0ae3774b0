"""Methods for the ranked problem. Importing them registers them, in the order in which listings show them."""

from . import filters, smoother

__all__ = ["filters", "smoother"]
