"""`ranks.csv`: the methods of a problem across its sources, by mean ranks and sign tests.

Sources differ in their metrics and units, so their scores cannot be averaged. Only the order of the methods on each
counts, as in Demšar, "Statistical comparisons of classifiers over multiple data sets" (2006). A source is one sample
however many trials it has. So is a collection, since its recordings are alike.
"""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Floats
from .lags import ONLINE, are_alike
from .ranking import TIE_DIGITS, Row
from .statistics import LEVEL, fewest_for_sign_test, holm, sign_test
from .summary import Contest, trials_by_cell

TOO_FEW = "too few columns"


class Column(NamedTuple):
    """A scenario, a recording or a collection.

    Attributes:
        cell: Its entry in the record.
        rows: Those of the methods that ran on all of it, best first, under the metric that ranks them.
    """

    cell: dict[str, Any]
    rows: list[Row]

    @property
    def metric(self) -> str:
        return str(self.rows[0]["ranked_by"])

    @property
    def ranked(self) -> list[Row]:
        """The rows without the oracles'."""
        return [row for row in self.rows if not row["oracle"]]


class League(NamedTuple):
    """Some methods, ranked and tested across the columns.

    Attributes:
        standings: Each method's mean rank and its test against the reference, by its name, best first.
        tests: How many tests Holm's correction runs over.
    """

    standings: dict[str, Row]
    tests: int


class Across(NamedTuple):
    """The table of one problem.

    Attributes:
        problem: Its name.
        columns: The sources that have scores.
        left_out: The cells of those that have none.
        overall: The league of all the methods but the oracles.
        online: That of the methods that were mostly online, in the columns in which they were.
    """

    problem: str
    columns: list[Column]
    left_out: list[dict[str, Any]]
    overall: League
    online: League

    @property
    def methods(self) -> list[str]:
        """Best first, and oracles last."""
        present = [row["method"] for column in self.columns for row in column.rows]
        return list(dict.fromkeys([*self.overall.standings, *present]))

    def rows_of(self, method: str) -> list[Row | None]:
        """A method's row in each column, or None where it did not run."""
        return [next((row for row in column.rows if row["method"] == method), None) for column in self.columns]

    def is_like_for_like(self, first: str, second: str) -> bool:
        """Whether two methods have the same lag in each column that they share."""
        pairs = zip(self.rows_of(first), self.rows_of(second), strict=True)
        return all(are_alike(row["lag"], rival["lag"]) for row, rival in pairs if row and rival)


def tables_across(record: dict[str, Any], trials: pd.DataFrame) -> list[Across]:
    """That of each problem that has scores on two sources or more."""
    sources = {problem: numbers for problem, numbers in _sources_by_problem(record).items() if len(numbers) > 1}
    cell_trials = trials_by_cell(record, trials) if sources else []

    tables = []
    for problem, numbers in sources.items():
        columns = []
        left_out = []
        for number in numbers:
            column = _column(record, record["cells"][number], cell_trials[number])
            if column.rows and column.metric != "seconds":
                columns.append(column)
            else:
                left_out.append(column.cell)
        overall = league(_ranks(columns), record["choices"].get("reference"))
        if len(columns) > 1 and overall.standings:
            tables.append(Across(problem, columns, left_out, overall, league(_online_ranks(columns), None)))
    return tables


def ranks_table(tables: Sequence[Across]) -> pd.DataFrame:
    """`ranks.csv`: a row for each problem and method, with its mean and its rank on each source at the end."""
    rows = [_standing(across, method) | _scores(across, method) for across in tables for method in across.methods]
    table = pd.DataFrame(rows)
    counts = [name for name in table.columns if name.removeprefix("online_") in ("columns", "wins", "ties", "losses")]
    return table.astype(dict.fromkeys(counts, "Int64"))


def league(ranks: pd.DataFrame, reference: str | None) -> League:
    """The standings, from `ranks` (columns, methods), which are NaN where a method takes no part.

    The tests are against the `reference`, if that is among the methods. Otherwise they are against the best, which
    the ranks themselves picked, so that the correction runs over all the pairs.
    """
    if ranks.empty:
        return League({}, 0)
    means = dict(zip(ranks.columns, mean_ranks(ranks.to_numpy(float)).round(TIE_DIGITS), strict=True))
    methods = sorted(means, key=lambda method: (means[method], method))
    is_chosen = reference in methods
    rival = reference if reference in methods else methods[0]

    others = [method for method in methods if method != rival]
    pairs = [(method, rival) for method in others]
    if not is_chosen:
        pairs += combinations(others, 2)
    tallies = [_tally(ranks[first], ranks[second]) for first, second in pairs]
    p_values = np.array([tally["p_uncorrected"] for tally in tallies])
    tests = int(np.count_nonzero(~np.isnan(p_values)))

    outcomes: dict[str, Row] = {rival: {"verdict": "reference" if is_chosen else "best"}}
    for method, tally, p in zip(others, tallies, holm(p_values), strict=False):
        outcomes[method] = tally | {"p": p, "verdict": _verdict(tally, p, tests)}
    if not is_chosen and others and means[others[0]] == means[rival]:
        outcomes[rival]["verdict"] = "tie"

    standings = {}
    for method in methods:
        leading = {"columns": ranks[method].count(), "mean_rank": means[method], "reference": rival}
        standings[method] = leading | outcomes[method]
    return League(standings, tests)


def mean_ranks(ranks: Floats) -> Floats:
    """(methods,) from `ranks` (columns, methods), which are NaN where a method takes no part.

    A rank is 1, plus 1 for each rival that is ahead and a half for each that ties. So its mean is 1 plus, for each
    rival, the share of the columns in which that one is ahead. Here each share is of the columns that both have, so
    nothing is gained by running only where the rivals are few. Two methods that never meet tie.
    """
    differences = ranks[:, :, None] - ranks[:, None, :]
    meetings = np.count_nonzero(~np.isnan(differences), axis=0)
    net_losses = np.nansum(np.sign(differences), axis=0)
    share_lost = (1 + net_losses / np.maximum(meetings, 1)) / 2
    return np.asarray(share_lost.sum(axis=1) + 0.5)  # each method has tied with itself, which gave the other half


def members_of(record: dict[str, Any], cell: dict[str, Any]) -> list[dict[str, Any]]:
    """The cells that a pool is made of; or the cell itself, if it is no pool."""
    return [record["cells"][number] for number in cell.get("pools", [])] or [cell]


def _sources_by_problem(record: dict[str, Any]) -> dict[str, list[int]]:
    """The numbers of the cells that are columns, in the experiment's order.

    The settings of a sweep share their random numbers, so they are no samples either. The middle one stands for all.
    """
    cells = record["cells"]
    collection_of: dict[int, int] = {}
    for number, cell in enumerate(cells):
        if "pools" in cell and cell.get("collection"):  # older records have no collections
            collection_of |= dict.fromkeys(cell["pools"], number)

    sources: dict[str, list[int]] = {}
    for number, cell in enumerate(cells):
        if cell["illustrated"] and "pools" not in cell:
            sources.setdefault(cell["problem"], []).append(collection_of.get(number, number))
    return {problem: list(dict.fromkeys(numbers)) for problem, numbers in sources.items()}


def _column(record: dict[str, Any], cell: dict[str, Any], trials: pd.DataFrame) -> Column:
    contest = Contest(record, cell, trials)
    rows = contest.rows(contest.ranking_for(contest.metric), None)
    whole = [row for row in rows if all(row["method"] in member["options"] for member in members_of(record, cell))]
    return Column(cell, whole)


def _ranks(columns: Sequence[Column]) -> pd.DataFrame:
    """(columns, methods) the order of each column's own table, without the oracles. Ties share their mean rank."""
    orders = [{row["method"]: row["rank"] for row in column.ranked} for column in columns]
    return pd.DataFrame(orders).rank(axis=1)


def _online_ranks(columns: Sequence[Column]) -> pd.DataFrame:
    """A method whose runs all failed in a column has no lag there. If it is online elsewhere, it is last there."""
    online = _mostly_online(columns)
    orders = []
    for column in columns:
        rows = [row for row in column.rows if row["method"] in online and row["lag"] in (ONLINE, None)]
        orders.append({row["method"]: math.inf if row["verdict"] == "no score" else row["online_rank"] for row in rows})
    return pd.DataFrame(orders).rank(axis=1)


def _mostly_online(columns: Sequence[Column]) -> set[str]:
    """The methods that were online in most of their columns. Any other could lead on the few where it was."""
    was_online: dict[str, list[bool]] = {}
    for column in columns:
        for row in column.ranked:
            if row["lag"] is not None:
                was_online.setdefault(row["method"], []).append(row["lag"] == ONLINE)
    return {method for method, flags in was_online.items() if flags.count(True) > flags.count(False)}


def _tally(ranks: pd.Series, rivals_ranks: pd.Series) -> Row:
    wins = int((ranks < rivals_ranks).sum())
    ties = int((ranks == rivals_ranks).sum())
    losses = int((ranks > rivals_ranks).sum())
    p = sign_test(wins, losses) if wins + ties + losses else math.nan
    return {"wins": wins, "ties": ties, "losses": losses, "p_uncorrected": p}


def _verdict(tally: Row, p: float, tests: int) -> str:
    if p <= LEVEL:
        return "better" if tally["wins"] > tally["losses"] else "worse"
    shared = tally["wins"] + tally["ties"] + tally["losses"]
    return TOO_FEW if shared < fewest_for_sign_test(tests) else "no clear difference"


def _standing(across: Across, method: str) -> Row:
    """The leading columns of a row of `ranks.csv`. Those of a league are blank for a method that is not in it."""
    overall = across.overall.standings.get(method, {})
    online = across.online.standings.get(method, {})
    keys = ("columns", "mean_rank", "reference", "wins", "ties", "losses", "p_uncorrected", "p", "verdict")
    return {
        "problem": across.problem,
        "method": method,
        "oracle": not overall,
        **{key: overall.get(key, math.nan) for key in keys},
        "like_for_like": across.is_like_for_like(method, overall["reference"]) if overall else None,
        **{f"online_{key}": online.get(key, math.nan) for key in keys},
    }


def _scores(across: Across, method: str) -> Row:
    """The last columns of a row of `ranks.csv`."""
    ranks = _ranks(across.columns).reindex(columns=across.methods)
    scores = {}
    for column, row, rank in zip(across.columns, across.rows_of(method), ranks[method], strict=True):
        source = column.cell["scenario"]
        scores[f"{column.metric} on {source}"] = row["mean"] if row else math.nan
        scores[f"place on {source}"] = rank
    return scores
