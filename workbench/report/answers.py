"""A table's outcome in words: who wins, by how much, how surely, and at what cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..experiments.ranking import Row
from ..experiments.summary import Contest
from .formatting import counted, interval, number, significant

MOST_NAMES = 3  # in a headline


class Answer(NamedTuple):
    """A headline, and the sentences that support it with figures."""

    headline: str
    evidence: str


def answer(contest: Contest, metric: str, reference: str | None) -> Answer:
    """Say how the methods compare under `metric`, or under the metric that ranks in its place."""
    ranking_metric = contest.ranking_for(metric)
    scored = [row for row in contest.rows(ranking_metric, reference) if not math.isnan(row["mean"])]
    if not scored:
        return Answer("No method has a score.", "")
    # An oracle does not compete, unless it is the reference or no other method has a score.
    competing = [row for row in scored if not row["oracle"] or row["method"] == reference] or scored
    best, *rest = competing

    sentences = []
    if ranking_metric != metric:
        sentences.append(f"{metric} alone cannot rank methods, so {ranking_metric} does.")
    best_score = interval(best["mean"], best["low"], best["high"])
    sentences.append(f"The mean {ranking_metric} of {best['method']} is {best_score}.")
    if rest:
        rival = _rival(best, rest)
        sentences += _margin(best, rival)
        if ranking_metric != "seconds":
            sentences.append(_cost(best, rival))
    for row in competing:
        if row["failures"]:
            sentences.append(f"{row['method']} failed in {counted(row['failures'], 'trial')}.")

    if rest:
        headline = _headline(best, rest)
    elif len(scored) > len(competing):
        headline = f"{best['method']} is the only method with a score, oracles aside."
    else:
        headline = f"{best['method']} is the only method with a score."
    return Answer(headline, " ".join(sentences))


def _rival(best: Row, rest: Sequence[Row]) -> Row:
    """The reference if it is among the rest, and otherwise the runner-up."""
    for row in rest:
        if row["method"] == best["reference"]:
            return row
    return rest[0]


def _headline(best: Row, rest: Sequence[Row]) -> str:
    name = best["method"]
    ranked_by_time = best["metric"] == "seconds"
    leads = f"{name} is the fastest" if ranked_by_time else f"{name} ranks first"
    if best["trials"] < 2:
        return f"{leads}, in one trial, which allows no test."

    if best["reference"] != name:
        # The first can be behind the reference if that is an oracle, which has no rank.
        standings = {"better": "clearly ahead of", "worse": "but clearly behind"}
        standing = standings.get(best["verdict"], "but not clearly ahead of")
        return f"{leads}, {standing} the reference."

    close = [row["method"] for row in rest if row["verdict"] != "worse"]
    if len(close) > MOST_NAMES:
        named = close[: MOST_NAMES - 1]
        close = [*named, f"{len(close) - len(named)} more"]
    if close:
        return f"{leads}, but not clearly ahead of {' or '.join(close)}."
    return f"{name} is clearly the fastest." if ranked_by_time else f"{name} wins clearly."


def _margin(best: Row, rival: Row) -> list[str]:
    """Sentences on the paired difference, which is the rival's score less the best's.

    A row holds its own method's test against the reference. So if the rival is the reference, the test is in the
    best's row, and must be turned round.
    """
    if best["reference"] == best["method"]:
        test = rival
        introduction = "Next is"
        difference = interval(test["difference"], test["difference_low"], test["difference_high"], "+")
        wins = test["losses"]
        losses = test["wins"]
    elif best["reference"] == rival["method"]:
        test = best
        introduction = "The reference is"
        difference = interval(-test["difference"], -test["difference_high"], -test["difference_low"], "+")
        wins = test["wins"]
        losses = test["losses"]
    else:  # The reference has no score.
        return []

    rival_score = number(rival["mean"])
    sentences = [f"{introduction} {rival['method']}, with {rival_score}: a paired difference of {difference}."]
    p = test["p"]
    if not math.isnan(p):
        significance = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
        sentences.append(
            f"{best['method']} did better in {wins} of {best['trials']} trials and worse in {losses} ({significance})."
        )
    return sentences


def _cost(best: Row, rival: Row) -> str:
    text = f"{best['method']} takes {number(best['seconds'])} s of CPU time a trial"
    if best["seconds"] > 0 and rival["seconds"] > 0:
        ratio = significant(best["seconds"] / rival["seconds"], 2)
        text += f", {ratio:g} times as much as {rival['method']}"
    return f"{text}."
