"""Methods for the multitarget problem. Importing them registers them, in the order in which listings show them."""

from . import smoother  # isort: skip
from . import adaptive  # isort: skip
from . import online  # isort: skip
from . import labelled  # isort: skip
from . import smoothed  # isort: skip
from . import genie  # isort: skip
from . import overlap  # isort: skip

__all__ = ["adaptive", "genie", "labelled", "online", "overlap", "smoothed", "smoother"]
