"""Seeds as hashes of names, so that no result depends on what else runs, or in which order."""

import hashlib
from typing import Any

import numpy as np

from .errors import InputError


def derive(seed: int, *names: str | int) -> int:
    """Hash a seed and some names into a new seed. It has 48 bits, so that a spreadsheet still shows it exactly."""
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer):
        raise InputError(f"the seed must be a whole number, not {seed!r}")
    text = "\0".join(str(part) for part in (seed, *names))
    digest = hashlib.sha256(text.encode()).digest()
    return int.from_bytes(digest[:6])


def generator(seed: int, *names: str | int) -> np.random.Generator:
    """A random generator whose stream depends only on the seed and the names."""
    return np.random.default_rng(derive(seed, *names))


def catch_up(rng: np.random.Generator, leader: np.random.Generator) -> None:
    """Bring a generator to where another of the same seed is, in its own draws and in the generators that it spawns."""
    rng.bit_generator.state = leader.bit_generator.state
    seed: Any = rng.bit_generator.seed_seq
    leaders_seed: Any = leader.bit_generator.seed_seq
    for _ in range(leaders_seed.n_children_spawned - seed.n_children_spawned):
        seed.spawn(1)
