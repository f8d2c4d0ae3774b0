"""Adapters, through which the methods of one problem run on another's data. Importing them registers them.

linkers         `linking` methods on `multitarget` data, by `fusion`, `lengths` and `scatter`
trackers        `multitarget` methods on `linking` data, by `zones`
answers         what both read from a method's estimate
"""

from . import linkers, trackers

__all__ = ["linkers", "trackers"]
