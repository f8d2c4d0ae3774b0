"""Seeds as hashes of names, so that no result depends on what else runs, or in which order."""

import hashlib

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
