"""Metrics. `workbench.score` applies all of them to two tables; `ospa` and `gospa` here take two point sets."""

from .sets import Gospa, gospa, ospa

__all__ = ["Gospa", "gospa", "ospa"]
