"""What a table with several columns marks beside a mean: the best, those not clearly behind it, and missing scores."""

from collections.abc import Sequence
from typing import NamedTuple

from ..experiments.ranking import Row
from .headlines import allows_test, among_online, has_two_contests


class Marks(NamedTuple):
    """Those of one mean.

    Attributes:
        best: It is the best of its column, or ties for that.
        undecided: It has no clear difference from the best.
        best_online, undecided_online: The same among the online methods, if there are others too.
        lacks_scores: Some of its trials have no score.
    """

    best: bool
    undecided: bool
    best_online: bool
    undecided_online: bool
    lacks_scores: bool


def marks_of(row: Row, ranking: Sequence[Row]) -> Marks:
    """`ranking` has all the rows of the column, best first and tested against it."""
    competes = row["ranked_by"] == row["metric"] and len(ranking) > 1 and not row["oracle"]
    competes_online = competes and has_two_contests(ranking)
    return Marks(
        best=competes and row["rank"] == 1,
        undecided=competes and _is_undecided(row["verdict"], row, ranking[0]),
        best_online=competes_online and row["online_rank"] == 1,
        undecided_online=competes_online and _is_undecided(row["online_verdict"], row, among_online(ranking)[0]),
        lacks_scores=bool(row["failures"] or row["unscored"]),
    )


def _is_undecided(verdict: str | None, row: Row, best: Row) -> bool:
    return verdict == "no clear difference" and allows_test(row, best)
