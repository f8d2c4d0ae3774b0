"""Training a learned method, on recordings or on draws of a scenario."""

from ..core import seeds

TRAIN_TRIALS = 20


def training_seeds(seed: int, source_name: str, count: int) -> list[int]:
    """The seeds of a source's training draws. A trial's seed is a hash of other names, so no trial has one of these."""
    return [seeds.derive(seed, source_name, "training", draw) for draw in range(count)]
