"""Methods for the linking problem. Importing them registers them, in the order in which listings show them."""

from . import optimal  # isort: skip
from . import mha  # isort: skip
from . import lnn

__all__ = ["lnn", "mha", "optimal"]
