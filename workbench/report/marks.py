"""What a table with several columns marks beside a mean: the best, those not clearly behind it, and missing scores."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from ..experiments.ranking import Row
from ..experiments.summary import ONE_RECORDING
from .headlines import allows_test, among_online, has_two_contests

UNLIKE_LAGS = "Not like with like: the methods have different lags."


class Marks(NamedTuple):
    """Those of one mean.

    Attributes:
        best: It is the best of its column, or ties for that.
        best_online: The same among the online methods, if there are others too.
        undecided, undecided_online: It has no clear difference from the one, or from the other.
        lacks_scores: Some of its trials have no score.
    """

    best: bool
    best_online: bool
    undecided: bool
    undecided_online: bool
    lacks_scores: bool


def marks_of(row: Row, ranking: Sequence[Row]) -> Marks:
    """`ranking` has all the rows of the column, best first and tested against it."""
    competes = row["ranked_by"] == row["metric"] and len(ranking) > 1 and not row["oracle"]
    competes_online = competes and has_two_contests(ranking)
    return Marks(
        best=competes and row["rank"] == 1,
        best_online=competes_online and row["online_rank"] == 1,
        undecided=competes and _is_undecided(row["verdict"], row, ranking[0]),
        undecided_online=competes_online and _is_undecided(row["online_verdict"], row, among_online(ranking)[0]),
        lacks_scores=bool(row["failures"] or row["unscored"]),
    )


def limits_of_marks(rankings: list[list[Row]]) -> list[str]:
    """What holds for the marks of any column: that they cross lags, or rest on one recording."""
    sentences = []
    if not all(row["like_for_like"] or row["oracle"] for row in chain.from_iterable(rankings)):
        sentences.append(UNLIKE_LAGS)
    if any(rows[0]["scope"] == ONE_RECORDING and rows[0]["trials"] > 1 for rows in rankings):
        sentences.append(f"A recording's repeats differ only in their seeds, so its marks are about {ONE_RECORDING}.")
    return sentences


def _is_undecided(verdict: str | None, row: Row, best: Row) -> bool:
    return verdict == "no clear difference" and allows_test(row, best)
