"""The sums from which HOTA, CLEAR and IDF1 follow. Those of several classes, or of several sequences, add up.

So a combined figure is no mean of the parts' figures. With 90 of 100 true points found in one sequence and 1 of 10 in
another, the combined recall is 91 / 110, where the mean would be a half.
"""

from collections.abc import Callable, Iterable
from typing import Any

from .scoring import Scoring

Tally = dict[str, Any]  # numbers, or arrays that have one for each of HOTA's thresholds
Figures = dict[str, float]
ALL_CLASSES = ""


def added(tallies: Iterable[Tally]) -> Tally:
    """The sum of each entry that all the tallies have."""
    first, *others = tallies
    names = [name for name in first if all(name in other for other in others)]
    return {name: sum((other[name] for other in others), first[name]) for name in names}


def tallies_by_class(scoring: Scoring, count: Callable[[Scoring], Tally]) -> dict[str, Tally]:
    """The tally of all classes together, and that of each class that is scored by itself. Needs a truth."""
    if not scoring.classes:
        return {ALL_CLASSES: scoring.shared(count)}
    tallies = {name: of_class.shared(count) for name, of_class in scoring.classes.items()}
    return {ALL_CLASSES: added(tallies.values())} | tallies


def figure(
    name: str, scoring: Scoring, count: Callable[[Scoring], Tally], figures_of: Callable[[Tally], Figures]
) -> Figures | None:
    """One figure for each of `tallies_by_class`, as a metric returns them; None without a truth."""
    if scoring.truth is None:
        return None
    tallies = tallies_by_class(scoring, count)
    return {key: figures_of(tally)[name] for key, tally in tallies.items() if key == ALL_CLASSES or has_truth(tally)}


def has_truth(tally: Tally) -> bool:
    """A class that the truth lacks has no figures of its own. Its false points still count in any sum."""
    return bool(tally["true_points"] > 0)
