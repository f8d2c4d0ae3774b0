"""A binary heap in arrays, for lean kernels, which cannot use `heapq`. Its size is passed in and returned."""

from typing import NamedTuple

from ...core.arrays import Floats, Ints
from ...core.compiled import lean_inline


class Heap(NamedTuple):
    """The item with the least key is at place 0, and the children of place i are at 2i + 1 and 2i + 2."""

    keys: Floats
    items: Ints


@lean_inline
def push(heap: Heap, size: int, key: float, item: int) -> int:
    """Add an item, and return the new size."""
    keys, items = heap
    place = size
    while place > 0:
        parent = (place - 1) >> 1
        if keys[parent] <= key:
            break
        keys[place] = keys[parent]
        items[place] = items[parent]
        place = parent
    keys[place] = key
    items[place] = item
    return size + 1


@lean_inline
def pop(heap: Heap, size: int) -> int:
    """Remove the item with the least key, and return the new size. The last item sinks from the top to its place."""
    keys, items = heap
    last = size - 1
    place = 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        if child + 1 < last and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[last]:
            break
        keys[place] = keys[child]
        items[place] = items[child]
        place = child
    keys[place] = keys[last]
    items[place] = items[last]
    return last
