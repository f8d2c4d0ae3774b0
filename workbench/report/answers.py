"""A table's outcome in words: who wins, by how much, how surely, and at what cost."""

import math
from collections.abc import Sequence

from ..experiments.ranking import Row
from ..experiments.summary import Contest
from .tables import counted, interval, number


def answer(contest: Contest, metric: str, reference: str | None) -> tuple[str, str]:
    """A headline, and the sentences that back it. They speak of the metric that ranks."""
    ranking = contest.ranking_for(metric)
    scored = [row for row in contest.rows(ranking, reference) if not math.isnan(row["mean"])]
    rows = [row for row in scored if not row["oracle"] or row["method"] == reference] or scored
    if not rows:
        return "No method has a score.", ""
    best, *rest = rows
    said = [f"{metric} alone cannot rank methods, so {ranking} does."] * (ranking != metric)
    said.append(f"The mean {ranking} of {best['method']} is {interval(best['mean'], best['low'], best['high'])}.")
    if rest:
        rival = next((row for row in rest if row["method"] == best["reference"]), rest[0])
        said += [_margin(best, rival), _cost(best, rival) * (ranking != "seconds")]
    said += [f"{row['method']} failed in {counted(row['failures'], 'trial')}." for row in rows if row["failures"]]
    alone = f"{best['method']} is the only method with a score{', oracles aside' * (len(scored) > len(rows))}."
    return _headline(best, rest) if rest else alone, " ".join(filter(None, said))


def _headline(best: Row, rest: Sequence[Row]) -> str:
    name = best["method"]
    timed = best["metric"] == "seconds"
    first = f"{name} {'is the fastest' if timed else 'ranks first'}"
    if best["trials"] < 2:
        return f"{first}, in one trial, which allows no test."
    if best["reference"] != name:
        standings = {"better": "clearly ahead of", "worse": "but clearly behind"}  # an oracle has no rank
        return f"{first}, {standings.get(best['verdict'], 'but not clearly ahead of')} the reference."
    if close := [row["method"] for row in rest if row["verdict"] != "worse"]:
        names = close if len(close) <= 3 else [*close[:2], f"{len(close) - 2} more"]
        return f"{first}, but not clearly ahead of {' or '.join(names)}."
    return f"{name} {'is clearly the fastest' if timed else 'wins clearly'}."


def _margin(best: Row, rival: Row) -> str:
    """The test is in the row of whichever is not the reference."""
    against_best = best["reference"] == best["method"]
    test = rival if against_best else best
    if best["reference"] not in (best["method"], rival["method"]):  # the reference has no score
        return ""
    gap, low, high = (test[f"difference{end}"] for end in ("", "_low", "_high"))
    gap, low, high = (gap, low, high) if against_best else (-gap, -high, -low)
    wins, losses = (test["losses"], test["wins"]) if against_best else (test["wins"], test["losses"])
    text = f"{'Next is' if against_best else 'The reference is'} {rival['method']}, with {number(rival['mean'])}"
    text += f": a paired difference of {interval(gap, low, high, '+')}."
    if not math.isnan(p := test["p"]):
        sure = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
        text += f" {best['method']} did better in {wins} of {best['trials']} trials and worse in {losses} ({sure})."
    return text


def _cost(best: Row, rival: Row) -> str:
    text = f"{best['method']} takes {number(best['seconds'])} s of CPU time a trial"
    if not (best["seconds"] > 0 and rival["seconds"] > 0):
        return f"{text}."
    ratio = best["seconds"] / rival["seconds"]
    return f"{text}, {float(f'{ratio:.2g}'):g} times as much as {rival['method']}."
