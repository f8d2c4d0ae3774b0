"""`sweeps.csv`: the swept values of a method's option, tested against each other.

Cells that differ only in an option of a method, or in `model.KEY`, have the same data in each trial. So their scores
are paired, and the values can be ranked just as methods are.
"""

from typing import Any, NamedTuple

import pandas as pd

from ..running.settings import MODEL, owner_of
from .lags import are_alike
from .ranking import Row, bounds_of, choose_ranking, describe, is_higher, measured_in, rank, scores_of
from .summary import lag_of, scope_of, table_by_cell, trials_by_cell


class _Curve(NamedTuple):
    """One method on one source, along one swept key. `held` states the values of the other swept keys."""

    scenario: str
    method: str
    key: str
    held: str


def sweep_table(record: dict[str, Any], trials: pd.DataFrame) -> pd.DataFrame:
    """A row for each value on each curve, against the best value, indexed by its cell. Empty if there is no curve."""
    curves = {curve: values for curve, values in _find_curves(record).items() if len(values) > 1}
    if not curves:
        return pd.DataFrame()

    cell_trials = trials_by_cell(record, trials)
    rows = []
    for curve, values in curves.items():
        rows += _rank_values(record, curve, values, cell_trials)
    return table_by_cell(rows, "lag").drop(columns="reference")


def _find_curves(record: dict[str, Any]) -> dict[_Curve, dict[int, Any]]:
    """For each curve, its values by the numbers of their cells."""
    curves: dict[_Curve, dict[int, Any]] = {}
    for number, cell in enumerate(record["cells"]):
        for method in cell["options"]:
            # Another method's option changes nothing for this one, so the first of its values will do.
            rivals = cell["options"].keys() - {method}
            swept = {key: value for key, value in cell["swept"].items() if owner_of(key) not in rivals}
            for key, value in swept.items():
                if owner_of(key) not in (method, MODEL):
                    continue
                held = ", ".join(f"{held_key} = {swept[held_key]}" for held_key in swept if held_key != key)
                values = curves.setdefault(_Curve(cell["scenario"], method, key, held), {})
                if value not in values.values():
                    values[number] = value
    return curves


def _rank_values(
    record: dict[str, Any], curve: _Curve, values: dict[int, Any], cell_trials: list[pd.DataFrame]
) -> list[Row]:
    cells = list(values)
    groups = {}
    for cell in cells:
        trials = cell_trials[cell]
        groups[cell] = trials[trials["method"] == curve.method].set_index("trial")

    all_trials = pd.concat(groups)
    first_cell = record["cells"][cells[0]]
    repeats = first_cell["recording"]
    _, metric = choose_ranking(record, first_cell["headline"], measured_in(record, all_trials))
    bounds = bounds_of(record, metric, all_trials)
    scores = scores_of(groups, metric)
    lags = {cell: lag_of(record, group) for cell, group in groups.items()}

    rows = []
    for cell, comparison in rank(groups, metric, is_higher(record, metric), bounds, repeats=repeats).items():
        row = {
            "cell": cell,
            **curve._asdict(),
            "value": values[cell],
            "lag": lags[cell],
            "trials": len(scores),
            "metric": metric,
            **describe(scores[:, cells.index(cell)], bounds, repeats=repeats),
            **comparison,
            "scope": scope_of(first_cell),
            "like_for_like": are_alike(lags[cell], lags[comparison["best"]]),
        }
        row["best"] = values[comparison["best"]]
        rows.append(row)
    return rows
