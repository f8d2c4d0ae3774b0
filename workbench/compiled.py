"""Compiling hot loops, and running them on every core. Start with `kernel`; the `lean` ones are for innermost loops."""

from .core.compiled import inline, kernel, lean, lean_inline
from .core.threads import side_by_side, stretches

__all__ = ["inline", "kernel", "lean", "lean_inline", "side_by_side", "stretches"]
