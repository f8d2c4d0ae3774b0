"""What the table across a problem's sources says, whichever way it is then set: its headings, entries and notes.

It has two parts. The first has each method's score on each source, and its mean rank. The second has the tests.
"""

import math
from typing import Any, NamedTuple

from ..experiments.across import TOO_FEW, Across, Column, League
from ..experiments.lags import ONLINE, Lag
from ..experiments.ranking import Row, is_higher
from ..experiments.statistics import LEVEL, fewest_for_sign_test
from .development import development_mark, development_notes
from .formatting import LAG_VARIES, comma_separated, counted, listed, method_labels, settings_text
from .marks import UNLIKE_LAGS, Marks, limits_of_marks, marks_of
from .names import Names
from .training import training_sentences

MISSING_RULE = (
    "Two methods are compared only in the columns that both have. A mean rank is 1 plus, for each rival, the share of "
    "those in which the rival is ahead; a tie counts half."
)
HELD_BACK_RULE = (
    "Where a method estimates less of the truth than a rival, its score counts as no better than the rival's, so the "
    "order may differ from that of the means."
)


class Score(NamedTuple):
    """A method's mean on one source.

    Attributes:
        mean: Its value.
        marks: How it stands in its column.
        lag: Its lag, if that is not online and the method has another elsewhere.
    """

    mean: float
    marks: Marks
    lag: Lag


class Strip(NamedTuple):
    """A column of the table.

    Attributes:
        heading: A text for each line of the head.
        entries: By the name of their method. One that has none gets a dash.
    """

    heading: list[str]
    entries: dict[str, Score | str]


class Part(NamedTuple):
    """A table before it is set.

    Attributes:
        title: What stands above it.
        methods: The text of each row's method, by its name, best first.
        strips: Its columns.
        sentences: What stands below it.
    """

    title: str
    methods: dict[str, str]
    strips: list[Strip]
    sentences: list[str]


def scores_part(record: dict[str, Any], across: Across, names: Names) -> Part:
    """A column for each source, and the mean ranks."""
    methods = _method_texts(across, names)
    metrics = {column.metric for column in across.columns}
    has_one_metric = len(metrics) == 1
    strips = [
        _source_strip(record, column, methods, names, with_metric=not has_one_metric) for column in across.columns
    ]
    above = [] if has_one_metric else [""]
    for league_name, league in _leagues(across).items():
        strips.append(Strip([*above, league_name, "mean rank"], _mean_ranks(league)))

    title = _title(record, across, names.metric(*metrics) if has_one_metric else "scores")
    sentences = [*_directions(record, across, names), *_rules(record, across, methods, names)]
    return Part(title, methods, strips, sentences)


def tests_part(record: dict[str, Any], across: Across, names: Names, *, with_verdicts: bool = True) -> Part:
    """The mean ranks, and each method's test against the reference."""
    strips = []
    sentences = []
    for league_name, league in _leagues(across).items():
        tested = {method: row for method, row in league.standings.items() if "p" in row}
        above = [league_name] if league_name else []
        strips.append(Strip([*above, "mean rank"], _mean_ranks(league)))
        counts = {method: row["columns"] for method, row in league.standings.items()}
        if min(counts.values()) < len(across.columns):
            strips.append(Strip([*above, "columns"], {method: str(count) for method, count in counts.items()}))
        strips.append(Strip([*above, "W:T:L"], {method: _tally(row) for method, row in tested.items()}))
        strips.append(Strip([*above, "p"], {method: _p_text(row["p"]) for method, row in tested.items()}))
        if with_verdicts:
            verdicts = {method: row["verdict"] for method, row in league.standings.items()}
            strips.append(Strip([*above, "verdict"], verdicts))
        sentences.append(_outcome(league, league_name, len(across.columns), names))

    sentences.append(
        "W:T:L counts the columns that a method wins, ties and loses against the reference. p is that of the exact "
        f"two-sided sign test on those, without the ties, after Holm's correction. A verdict needs {LEVEL} or less."
    )
    if not all(across.is_like_for_like(name, row["reference"]) for name, row in across.overall.standings.items()):
        sentences.append(UNLIKE_LAGS)
    methods = {name: text for name, text in _method_texts(across, names).items() if name in across.overall.standings}
    return Part(_title(record, across, "mean ranks and sign tests"), methods, strips, sentences)


def _title(record: dict[str, Any], across: Across, contents: str) -> str:
    """It begins with the suite, or else the problem; with both, if a suite has several problems."""
    subject = across.problem
    if suite := record.get("suite"):
        has_others = any(cell["problem"] != across.problem for cell in record["cells"])
        subject = comma_separated(f"Suite {suite['name']}, version {suite['version']}", subject if has_others else "")
    return f"{subject}: {contents} across {len(across.columns)} sources"


def _leagues(across: Across) -> dict[str, League]:
    """Each by the word above its columns. Two or more online methods have their own, if there are others too."""
    rivals = [row for column in across.columns for row in column.ranked]
    if len(across.online.standings) > 1 and any(row["lag"] not in (ONLINE, None) for row in rivals):
        return {"all": across.overall, "online": across.online}
    return {"": across.overall}


def _method_texts(across: Across, names: Names) -> dict[str, str]:
    texts = method_labels([row for column in across.columns for row in column.rows], names.method)
    return {method: texts[method] for method in across.methods}


def _source_strip(
    record: dict[str, Any], column: Column, methods: dict[str, str], names: Names, *, with_metric: bool
) -> Strip:
    entries: dict[str, Score | str] = {}
    for row in column.rows:
        method = row["method"]
        if math.isnan(row["mean"]):
            entries[method] = "failed" if row["failures"] else "no score"
            continue
        shows_lag = LAG_VARIES in methods[method] and row["lag"] != ONLINE
        entries[method] = Score(row["mean"], marks_of(row, column.ranked), row["lag"] if shows_lag else None)

    source = comma_separated(names.source(column.cell), settings_text(names.swept(column.cell)))
    source += development_mark(record, column.cell)
    metric = [names.metric(column.metric)] if with_metric else []
    return Strip([source, *metric, _samples(column)], entries)


def _samples(column: Column) -> str:
    if column.cell["recording"]:
        return "1 recording"
    return counted(column.rows[0]["trials"], "recording" if "pools" in column.cell else "trial")


def _mean_ranks(league: League) -> dict[str, Score | str]:
    return {method: f"{row['mean_rank']:.2f}" for method, row in league.standings.items()}


def _tally(row: Row) -> str:
    return f"{row['wins']}:{row['ties']}:{row['losses']}"


def _p_text(p: float) -> str:
    if math.isnan(p):
        return "no test"
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def _directions(record: dict[str, Any], across: Across, names: Names) -> list[str]:
    by_direction: dict[str, list[str]] = {}
    for metric in dict.fromkeys(column.metric for column in across.columns):
        by_direction.setdefault("Higher" if is_higher(record, metric) else "Lower", []).append(names.metric(metric))
    return [f"{direction} is better for {', '.join(metrics)}." for direction, metrics in by_direction.items()]


def _rules(record: dict[str, Any], across: Across, methods: dict[str, str], names: Names) -> list[str]:
    """How the ranks were made, as far as that bears on this table."""
    columns = across.columns
    rows = [row for column in columns for row in column.rows]
    left_out = [names.source(cell) for cell in across.left_out]
    uncontested = [names.source(column.cell) for column in columns if len(column.ranked) < 2]
    sentences = ["Each column counts once in the mean rank, and 1 is best."]
    if uncontested and len(across.overall.standings) > 1:
        sentences.append(f"No two methods compete on {listed(uncontested)}, so those scores count in no mean rank.")
    if any("pools" in column.cell for column in columns):
        sentences.append("A column of several recordings has the mean of their scores.")
    sentences += development_notes(record, [column.cell for column in columns])
    if any(row["oracle"] for row in rows):
        sentences.append("An oracle is given the truth, and is not ranked.")
    sentences += training_sentences([column.cell for column in columns], names.in_rows(rows))
    if any(row["failures"] or row["unscored"] for row in rows):
        sentences.append("A method that lacks scores ranks behind those that have more.")
    if any(row["held_back"] for row in rows):
        sentences.append(HELD_BACK_RULE)
    if len(rows) < len(methods) * len(columns):
        sentences.append("A dash for a score: the method did not run there, or only on a part.")
    if any(row["columns"] < len(columns) for row in across.overall.standings.values()):
        sentences.append(MISSING_RULE)
    if len(_leagues(across)) > 1:
        sentences.append("The online methods are also ranked among themselves.")
        if any(LAG_VARIES in text for text in methods.values()):
            sentences[-1] += " One whose lag varies takes part where it was online, if that is in most of its columns."
    sentences += limits_of_marks([column.rows for column in columns])
    if any(column.cell["swept"] for column in columns):
        sentences.append("The middle of a sweep stands for its source.")
    if left_out:
        sentences.append(f"Left out, for lack of scores: {listed(left_out)}.")
    return sentences


def _outcome(league: League, league_name: str, column_count: int, names: Names) -> str:
    """Who leads a league, what its tests are against, and whether they can decide."""
    rows = list(league.standings.values())
    among = {"all": "Among all methods, ", "online": "Among the online methods, ", "": ""}[league_name]
    best = [names.method(name) for name, row in league.standings.items() if row["mean_rank"] == rows[0]["mean_rank"]]
    if len(rows) == 1:
        return f"{among}{best[0]} is the only one."

    reference = rows[0]["reference"]
    is_chosen = league.standings[reference]["verdict"] == "reference"
    leads = f"{among}{listed(best)} {'has' if len(best) == 1 else 'share'} the best mean rank"
    if len(best) == 1 and rows[0]["columns"] < column_count:
        leads += f", from {rows[0]['columns']} of the {column_count} columns"
    if len(best) == 1 and not is_chosen:
        outcome = f"{leads}, and is the reference."
    else:
        outcome = f"{leads}; the reference is {names.method(reference)}."

    too_few = [names.method(name) for name, row in league.standings.items() if row["verdict"] == TOO_FEW]
    if too_few:
        whom = "" if len(too_few) == len(rows) - 1 else f" for {listed(too_few)}"
        shared = " that both methods have" if any(row["columns"] < column_count for row in rows) else ""
        family = f", after the correction over {league.tests} pairs" if league.tests > 1 else ""
        needed = fewest_for_sign_test(league.tests)
        outcome += f" The test cannot decide{whom}: that takes at least {needed} columns{shared}{family}."
    return outcome
