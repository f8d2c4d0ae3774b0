"""The labels that a user gives: texts that a paper's tables and charts show in place of names."""

from collections.abc import Mapping
from typing import Any

from ..core import registry
from ..core.errors import InputError, unknown


def source_keys(cell: dict[str, Any]) -> list[str]:
    """The names under which a cell's source may be given a label. A pooled collection also goes by its own."""
    keys = [cell["scenario"]]
    collection = cell.get("collection")  # older records lack it
    if collection and "pools" in cell:
        keys += [collection, f"data:{collection}"]
    elif collection:
        keys += [f"{collection}/{cell['scenario']}", f"data:{collection}/{cell['scenario']}"]
    return keys


def check_labels(labels: Mapping[str, str], record: dict[str, Any]) -> None:
    """Raise an `InputError` for a label that is no text, or whose name is neither the experiment's nor registered.

    So one list of labels serves for all the experiments of a paper.
    """
    known = {"seconds", *record["methods"], *record["metrics"]}
    for cell in record["cells"]:
        known |= {*source_keys(cell), *cell["swept"]}

    for name, text in labels.items():
        is_part_of_metric = str(name).partition(".")[0] in record["metrics"]
        is_registered = name in registry.methods or name in registry.metrics or name in registry.scenarios
        if not (name in known or is_part_of_metric or is_registered):
            raise InputError(f"labels: {unknown('method, metric, source or swept key', str(name), known)}")
        if not isinstance(text, str) or not text.strip():
            raise InputError(f"labels: {name} needs some text, and not {text!r}")
