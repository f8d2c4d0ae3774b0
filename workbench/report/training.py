"""What a table says of its learned methods, so that nobody takes their scores for those of untrained ones."""

from collections.abc import Sequence
from typing import Any

from ..experiments.ranking import Row
from .formatting import listed, number


def training_sentences(cells: Sequence[dict[str, Any]], rows: Sequence[Row]) -> list[str]:
    """On what the learned methods among the rows were trained, in the cells of one table."""
    methods_by_data: dict[str, list[str]] = {}
    methods_by_known_truth: dict[str, list[str]] = {}
    # The rows may have display names.
    registered_names = {row["method"]: str(row.get("name", row["method"])) for row in rows}
    for method, name in registered_names.items():
        trained = [cell for cell in cells if cell.get("training", {}).get(name, {}).get("seconds") is not None]
        if trained:
            methods_by_data.setdefault(_data_of(name, trained), []).append(method)
        for scenario in dict.fromkeys(cell["scenario"] for cell in trained if cell["training"][name]["same_truth"]):
            methods_by_known_truth.setdefault(scenario, []).append(method)

    sentences = []
    for data, methods in methods_by_data.items():
        sentences.append(f"{listed(methods)} {'was' if len(methods) == 1 else 'were'} trained on {data}.")
    for scenario, methods in methods_by_known_truth.items():
        sentences.append(f"The draws of {scenario} all share one truth, which {listed(methods)} saw in training.")
    return sentences


def training_column(rows: Sequence[Row]) -> dict[str, list[str]]:
    """The CPU time of each method's training, or no column if none is learned."""
    if not any(isinstance(row["trained_on"], str) for row in rows):
        return {}
    return {"train s": [number(row["train_seconds"]) for row in rows]}


def _data_of(name: str, cells: Sequence[dict[str, Any]]) -> str:
    """A method's training data by their names, or where those differ between the cells, by their kinds."""
    descriptions = {cell["training"][name]["on"] for cell in cells}
    if len(descriptions) == 1:
        return listed(descriptions.pop().split(", "))
    kinds = set()
    for cell in cells:
        is_recorded = cell["recording"] or "pools" in cell
        kinds.add("other recordings by folds" if is_recorded else "other draws of each scenario")
    return ", and on ".join(sorted(kinds))
