"""TrackEval's combined figures of each method, over the recordings of boxes that a comparison pools."""

import json
from typing import Any

import pandas as pd

from ..metrics.combining import combined_figures

TALLIES = ".tallies"  # the key of a trial's tallies among its stored scores. No metric's name starts with a point.


def combined_table(record: dict[str, Any], stored: pd.DataFrame) -> pd.DataFrame:
    """`combined.csv`: a row for each pooled cell and method, best first, indexed by the cell's number.

    Each trial is combined by itself, and the trials are averaged. A method that lacks a score anywhere has no row.
    """
    rows = []
    for number, cell in enumerate(record["cells"]):
        if "pools" not in cell:
            continue
        results = stored[stored["cell"].isin(cell["pools"])]
        for method, of_method in results.groupby("method", sort=False):
            tallies = pd.Series([json.loads(text).get(TALLIES) for text in of_method["metrics"]], of_method.index)
            if tallies.isna().any() or of_method["cell"].nunique() < len(cell["pools"]):
                continue
            trials = pd.DataFrame([combined_figures(list(group)) for _, group in tallies.groupby(of_method["trial"])])
            leading = {"cell": number, "scenario": cell["scenario"], **cell["swept"], "method": method}
            rows.append(leading | trials.mean().to_dict())
    if not rows:
        return pd.DataFrame()
    return pd.DataFrame(rows).sort_values(["cell", "hota"], ascending=[True, False]).set_index("cell")
