"""A table's outcome in words: who wins, by how much, how surely, and at what cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from ..experiments.ranking import Row
from ..experiments.summary import Contest
from .formatting import counted, interval, number, significant
from .headlines import competitors, has_two_contests, headlines


class Answer(NamedTuple):
    """A headline, and the sentences that support it with figures."""

    headline: str
    evidence: str


def answers(contest: Contest, metric: str, reference: str | None) -> list[Answer]:
    """Say how all the methods compare, and how the online ones do, under `metric` or the one that ranks for it."""
    ranking_metric = contest.ranking_for(metric)
    rows = contest.rows(ranking_metric, reference)
    evidence = [_evidence(rows)]
    if ranking_metric != metric:
        evidence[0] = f"{metric} alone cannot rank methods, so {ranking_metric} does. {evidence[0]}"
    if has_two_contests(rows):
        evidence.append(_evidence(contest.online_rows(ranking_metric)))
    return [Answer(*parts) for parts in zip(headlines(rows), evidence, strict=True)]


def _evidence(rows: Sequence[Row]) -> str:
    competing = competitors(rows)
    if not competing:
        return ""
    best, *rest = competing

    best_score = interval(best["mean"], best["low"], best["high"])
    sentences = [f"The mean {best['metric']} of {best['method']} is {best_score}."]
    if rest:
        rival = _rival(best, rest)
        sentences += _margin(best, rival)
        if best["metric"] != "seconds" and not math.isnan(best["seconds"]):
            sentences.append(_cost(best, rival))
    if not math.isnan(best["latency_median"]):
        median = number(1000 * best["latency_median"])
        p99 = number(1000 * best["latency_p99"])
        sentences.append(f"Half of its steps take under {median} ms, and 99% under {p99} ms.")
    for row in competing:
        if row["failures"]:
            sentences.append(f"{row['method']} failed in {counted(row['failures'], 'trial')}.")
    return " ".join(sentences)


def _rival(best: Row, rest: Sequence[Row]) -> Row:
    """The reference if it is among the rest, and otherwise the runner-up."""
    for row in rest:
        if row["method"] == best["reference"]:
            return row
    return rest[0]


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
    if test["verdict"] == "tie":
        return [f"{rival['method']} has {rival_score}, which counts as the same."]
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
