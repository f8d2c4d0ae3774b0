"""Independent pieces of one method's work, on the cores that are free."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache
from itertools import pairwise
from threading import Semaphore
from typing import Any, TypeVar

Piece = TypeVar("Piece")
Outcome = TypeVar("Outcome")


def free_cores() -> int:
    """All that this process may use, or `OMP_NUM_THREADS`. The workers of a comparison set that to 1."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit.isdecimal():
        return max(int(limit), 1)
    return _cores()


@cache
def _cores() -> int:
    from loky import cpu_count

    return int(cpu_count())


def one_blas_thread() -> AbstractContextManager[None]:
    """BLAS rounds a long sum differently with the number of its threads, and those spin on the cores that ours need."""
    limit: AbstractContextManager[None] = _libraries().limit(limits=1, user_api="blas")
    return limit


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own, and only a loaded one is found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def stretches(count: int, size: int) -> list[slice]:
    """Pieces for `side_by_side`: at least one slice, of even lengths, which together cover a range.

    Args:
        count: The length of the range.
        size: The least length of a slice, unless there is only one.
    """
    pieces = max(count // max(size, 1), 1)
    edges = [count * piece // pieces for piece in range(pieces + 1)]
    return [slice(start, stop) for start, stop in pairwise(edges)]


def side_by_side(
    function: Callable[[Piece], Outcome], pieces: Iterable[Piece], threads: int | None = None
) -> list[Outcome]:
    """`function` of each piece, in the pieces' order, computed on several threads.

    The numbers are the same on any machine as long as the pieces do not depend on its cores, write to no shared
    place, and each have a generator of their own, as from `rng.spawn`. A piece may call this in turn, and then
    shares its work only with threads that are idle.

    Args:
        function: One that spends its time in kernels or large array operations, which let other threads run.
        pieces: Its argument for each call.
        threads: By default, one for each free core. Give 1 for work of less than some milliseconds.
    """
    pieces = list(pieces)
    if len(pieces) < 2:
        return [function(piece) for piece in pieces]
    threads = threads or free_cores()
    if threads == 1:
        return [function(piece) for piece in pieces]

    waiting = deque(enumerate(pieces))
    outcomes: dict[int, Outcome] = {}
    pool, idle = _helpers(threads - 1, os.getpid())

    def work() -> None:
        try:
            while True:
                try:
                    number, piece = waiting.popleft()
                except IndexError:
                    return
                outcomes[number] = function(piece)
        finally:
            waiting.clear()  # after an error, no further piece is begun

    def assist() -> None:
        try:
            work()
        finally:
            idle.release()

    # The calling thread works too, so a nested call never waits for a helper that is busy.
    helping = []
    for _ in range(min(threads, len(pieces)) - 1):
        if idle.acquire(blocking=False):
            helping.append(pool.submit(assist))
    try:
        work()
    finally:
        wait(helping)
    for helper in helping:
        helper.result()
    return [outcomes[number] for number in range(len(pieces))]


@cache
def _helpers(count: int, process: int) -> tuple[ThreadPoolExecutor, Semaphore]:
    """Threads that stay, since starting them costs more than a small piece, and the count of the idle ones.

    A forked `process` inherits no threads, so it needs its own.
    """
    return ThreadPoolExecutor(count, "workbench"), Semaphore(count)
