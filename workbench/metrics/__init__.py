"""Metrics. `workbench.score` applies all of them to two tables; `ospa` and `gospa` here take two point sets.

A metric is a registered function of a `scoring.Scoring`. What the metrics share is computed once, in three steps:

1. `instants` chooses the times that are scored, from the truth alone. `coincidence` matches single events instead.
2. `alignment` puts the true and the estimated points side by side in `frames`, one frame for each of those times.
   Their positions are on the chosen `axes`. `sparse` and `partial` leave out what the truth says nothing about.
3. `overlap` gives the similarity of two points or boxes, and `matching` solves the assignment problems.

The metrics themselves are in `error` (RMSE), `state` (heights and velocities), `sets` (OSPA and GOSPA), `ospa2`,
`trajectories` (trajectory GOSPA), `identity` (CLEAR MOT and IDF1), `hota`, `honesty` (coverage and NEES), `events` and
`labels`. `series` gives them by frame. The first line of a metric's docstring is what `workbench list` shows.
"""

from .sets import Gospa, gospa, ospa

__all__ = ["Gospa", "gospa", "ospa"]
