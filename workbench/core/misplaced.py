"""Columns that a problem knows of, but that stand in a table where it does not read them."""

import re

from .dataset import Dataset

UNIT_IN_BRACKETS = re.compile(r"\s*[(\[].*")


def warn_of_misplaced_columns(dataset: Dataset) -> None:
    """Warn of each extra column that is named as a model value, or as an optional column of another table."""
    layouts = dataset.problem.tables
    reasons = dict.fromkeys(dataset.problem.model.model_fields, "it is one value for all rows, under [model]")
    for name in {column.name for layout in layouts for column in layout.columns if column.optional}:
        homes = [f"{layout.name}.csv" for layout in layouts if any(column.name == name for column in layout.columns)]
        reasons[name] = f"it is read only in {' and '.join(homes)}"

    for layout in layouts:
        read_here = {column.name for column in layout.columns}
        for header in map(str, dataset.tables.get(layout.name, ())):
            name = UNIT_IN_BRACKETS.sub("", header)
            if name in reasons and name not in read_here:
                dataset.unused(layout.name, header, reasons[name])
