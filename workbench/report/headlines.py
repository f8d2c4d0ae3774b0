"""Who wins, in a sentence: among all the methods and among the online ones, and what limits those verdicts.

These need only a cell's rows of the summary, so the terminal, the page and the LaTeX all say the same.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from ..experiments.lags import ALL, ONLINE, Lag, scans_of
from ..experiments.ranking import Row
from ..experiments.summary import ONE_RECORDING
from .development import FAVOURED, development_mark
from .formatting import listed
from .training import training_sentences


def competitors(rows: Sequence[Row]) -> list[Row]:
    """The rows that have a score. An oracle does not compete, unless it is the reference or no other has one."""
    scored = [row for row in rows if row["verdict"] != "no score"]
    return [row for row in scored if not row["oracle"] or row["verdict"] == "reference"] or scored


def reference_row(rows: Sequence[Row]) -> Row:
    """The one that the others are tested against."""
    return next(row for row in rows if row["method"] == row["reference"])


def among_online(rows: Sequence[Row]) -> list[Row]:
    """The rows of the online methods, best first, with the ranks and the verdicts of their own contest."""
    online = [row for row in rows if not math.isnan(row["online_rank"])]
    online.sort(key=lambda row: (row["online_rank"], row["method"]))
    return [
        row | {"rank": row["online_rank"], "verdict": row["online_verdict"], "reference": row["best_online"]}
        for row in online
    ]


def has_two_contests(rows: Sequence[Row]) -> bool:
    """Whether some of the competitors are online, and some are not."""
    return {row["lag"] == ONLINE for row in competitors(rows) if not row["oracle"]} == {True, False}


def allows_test(row: Row, rival: Row) -> bool:
    """Two means without intervals are one trial, unless a method lacks some of the scores."""
    has_interval = not (math.isnan(row["low"]) and math.isnan(rival["low"]))
    lacks_some = any(0 < side["failures"] + side["unscored"] < side["trials"] for side in (row, rival))
    return has_interval or lacks_some


def headlines(rows: Sequence[Row]) -> list[str]:
    """The sentence on all the methods, and one on the online methods if those are not all."""
    overall = _headline(rows)
    if has_two_contests(rows):
        online = among_online(rows)
        online_only = _headline(online) if len(online) > 1 else f"{online[0]['method']} is the only one"
        return [f"Among all methods, {overall}.", f"Among the online methods, {online_only}."]

    competing = competitors(rows)
    if not competing:
        return ["No method has a score."]
    if len(competing) > 1 and all(row["lag"] == ONLINE for row in competing):
        return [f"Among all methods, which are all online, {overall}."]
    return [f"{overall}."]


def caveats(record: dict[str, Any], cell: dict[str, Any], rows: Sequence[Row]) -> list[str]:
    """What a reader must know of a cell's verdicts: that they cross lags, or rest on one recording or on training."""
    sentences = []
    if not all(row["like_for_like"] for row in competitors(rows)):
        sentences.append(_unlike_lags(rows))

    fitting = []
    for row in rows:
        name = row.get("name", row["method"])  # they differ if the rows have display names
        asked_for_all = cell["options"][name].get("lag") == ALL
        if record["methods"][name].get("online") and row["lag"] == ALL and not asked_for_all:
            fitting.append(row["method"])
    if fitting:
        sentences.append(f"{listed(fitting)} used the whole record here, as a filter does to fit values not stated.")

    if cell["recording"] and rows[0]["trials"] > 1:
        sentences.append(f"The repeats differ only in their seeds, so any verdict is about {ONE_RECORDING}.")
    if development_mark(record, cell):
        sentences.append(FAVOURED)
    return sentences + training_sentences([cell], rows)


def leaders(rankings: Sequence[Sequence[Row]]) -> str:
    """A sentence on how often each method is first in several cells; empty if there is one, or no score."""
    overall = _first_places(rankings)
    if len(rankings) < 2 or not overall:
        return ""
    sentence = f"Of the {len(rankings)} settings, first place goes to {overall}"
    if any(map(has_two_contests, rankings)):
        sentence += f"; among the online methods, to {_first_places([among_online(rows) for rows in rankings])}"
    return f"{sentence}."


def _first_places(rankings: Sequence[Sequence[Row]]) -> str:
    """Such as `a in 3, b in 1, a tie in 1`."""
    winners = []
    for rows in rankings:
        competing = competitors(rows)
        if competing:
            winners.append("a tie" if _tied_with_best(competing) else competing[0]["method"])
    return ", ".join(f"{name} in {count}" for name, count in Counter(winners).most_common())


def _headline(rows: Sequence[Row]) -> str:
    competing = competitors(rows)
    if not competing:
        return ""
    best, *rest = competing
    name = best["method"]
    if not rest:
        has_scored_oracle = any(row["oracle"] and row["verdict"] != "no score" for row in rows if row is not best)
        return f"{name} is the only one with a score" + (", oracles aside" if has_scored_oracle else "")

    tied = _tied_with_best(competing)
    if tied:
        tie = f"{name} ties with {listed([row['method'] for row in tied])}"
        if all(row["held_back"] > best["held_back"] for row in tied):
            tie += f", which {'is' if len(tied) == 1 else 'are'} held back for answering less"
        return tie

    ranked_by_time = best["ranked_by"] == "seconds"
    leads = f"{name} is the fastest" if ranked_by_time else f"{name} ranks first"
    on_one_recording = best["scope"] == ONE_RECORDING
    if best["trials"] < 2:
        return f"{leads}, in one trial, which allows no test"
    if on_one_recording and not any(allows_test(row, best) for row in rest):
        return f"{leads} on this recording, whose repeats all give the same scores and so allow no test"

    scope = f" on {ONE_RECORDING}" if on_one_recording else ""
    if best["reference"] != name:
        # The first can be behind the reference if that is an oracle, which has no rank.
        standings = {"better": "clearly ahead of", "worse": "but clearly behind"}
        standing = standings.get(best["verdict"], "but not clearly ahead of")
        return f"{leads}{scope}, {standing} the reference"

    close = [row["method"] for row in rest if row["verdict"] != "worse"]
    if close:
        return f"{leads}{scope}, but not clearly ahead of {listed(close, 'or')}"
    return f"{name} is clearly the fastest{scope}" if ranked_by_time else f"{name} wins clearly{scope}"


def _tied_with_best(competing: Sequence[Row]) -> list[Row]:
    """Those that share the first rank, or that only answering less puts behind it."""
    best, *rest = competing
    ties_with_reference = {row["method"] for row in competing if row["verdict"] == "tie"} | {best["reference"]}
    equals = ties_with_reference if best["method"] in ties_with_reference else set()
    return [row for row in rest if row["rank"] == best["rank"] or row["method"] in equals]


def _unlike_lags(rows: Sequence[Row]) -> str:
    """The sentence on the verdicts against the reference that cross from one lag to another."""
    reference = reference_row(rows)
    by_lag: dict[Lag, list[str]] = {}
    for row in sorted(competitors(rows), key=lambda row: scans_of(row["lag"])):
        if not row["like_for_like"]:
            by_lag.setdefault(row["lag"], []).append(row["method"])
    others = "; ".join(_lag_clause(names, lag) for lag, names in by_lag.items())
    return f"Not like with like: {_lag_clause([reference['method']], reference['lag'])}, whereas {others}."


def _lag_clause(names: Sequence[str], lag: Lag) -> str:
    is_one = len(names) == 1
    if lag == ONLINE:
        return f"{listed(names)} {'is' if is_one else 'are'} online"
    if lag == ALL:
        return f"{listed(names)} {'sees' if is_one else 'see'} the whole record"
    return f"{listed(names)} {'has' if is_one else 'have'} a lag of {lag}"
