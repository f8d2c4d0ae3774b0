"""Methods for the cooperative problem. Importing them registers them, in the order in which listings show them."""

from . import smoother  # isort: skip
from . import nbp  # isort: skip
from . import ekf

__all__ = ["ekf", "nbp", "smoother"]
