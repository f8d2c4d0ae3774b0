"""What a table says of its learned methods, so that nobody takes their scores for those of untrained ones."""

from collections.abc import Sequence
from typing import Any

from ..experiments.ranking import Row
from .formatting import listed, number


def training_sentences(cells: Sequence[dict[str, Any]], rows: Sequence[Row]) -> list[str]:
    """On what the learned methods among the rows were trained, in the cells of one table."""
    methods_by_data: dict[str, list[str]] = {}
    saw_the_truth = []
    registered_names = {row["method"]: row.get("name", row["method"]) for row in rows}  # rows may have display names
    for method, name in registered_names.items():
        trainings = [cell["training"][name] for cell in cells if name in cell.get("training", {})]
        finished = [training for training in trainings if training["seconds"] is not None]
        if finished:
            methods_by_data.setdefault(_data_of(finished), []).append(method)
        if any(training["same_truth"] for training in finished):
            saw_the_truth.append(method)

    sentences = []
    for data, methods in methods_by_data.items():
        sentences.append(f"{listed(methods)} {'was' if len(methods) == 1 else 'were'} trained on {data}.")
    if saw_the_truth:
        sentences.append(
            f"Training and test draws share one truth here, which {listed(saw_the_truth)} may have learnt."
        )
    return sentences


def training_column(rows: Sequence[Row]) -> dict[str, list[str]]:
    """The CPU time of each method's training, or no column if none is learned."""
    if not any(isinstance(row["trained_on"], str) for row in rows):
        return {}
    return {"train s": [number(row["train_seconds"]) for row in rows]}


def _data_of(trainings: Sequence[dict[str, Any]]) -> str:
    descriptions = {training["on"] for training in trainings}
    if len(descriptions) > 1:
        return "other draws of each scenario, or on other recordings by folds"
    return listed(descriptions.pop().split(", "))
