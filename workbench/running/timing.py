"""Measuring CPU time without the time that Numba takes to compile kernels, or to load them from its cache.

Numba holds one lock while it does either, and its event API reports when a thread asks for that lock and releases it.
The stopwatch subtracts each thread's CPU time between those two events.
"""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from numba.core import entrypoints, event

COMPILER_LOCK_EVENT = "numba:compiler_lock"
COMPILE_EVENT = "numba:compile"


class Stopwatch:
    """Measures the CPU time of all threads. While one of them compiles, the work of the others still counts.

    Attributes:
        seconds: The time from its creation to `stop`, less compiling.
    """

    def __init__(self) -> None:
        self.seconds = 0.0
        self._start = time.process_time()
        self._compiling_seconds = 0.0
        self._paused_at: dict[int, float] = {}  # by thread, its own CPU time when it began to compile

    def set_paused(self, paused: bool) -> None:
        """Stop or resume counting the time of the calling thread."""
        thread = threading.get_ident()
        if paused:
            self._paused_at[thread] = time.thread_time()
        else:
            self._compiling_seconds += time.thread_time() - self._paused_at.pop(thread)

    def stop(self) -> None:
        elapsed = time.process_time() - self._start
        self.seconds = max(elapsed - self._compiling_seconds, 0.0)


@cache
def announce_compiling() -> None:
    """Tell the user why the run is slow. The cache makes this happen only once in a process."""
    logging.getLogger("workbench").info("compiling for this machine; later runs skip this")


class _OutermostListener(event.Listener):  # type: ignore[misc]
    """Calls back with True when the outermost of nested events starts, and with False when it ends.

    Events nest because a kernel compiles its callees. Unless `per_thread`, those of all threads count as one nest.
    """

    def __init__(self, callback: Callable[[bool], None], *, per_thread: bool = False) -> None:
        self._callback = callback
        self._per_thread = per_thread
        self._depths = Counter[int]()
        self._lock = threading.Lock()

    def on_start(self, _: object) -> None:
        nest = self._nest()
        with self._lock:
            self._depths[nest] += 1
            if self._depths[nest] == 1:
                self._report(nest)

    def on_end(self, _: object) -> None:
        nest = self._nest()
        with self._lock:
            if self._depths[nest] == 0:  # The event began before this listener was installed.
                return
            self._depths[nest] -= 1
            if self._depths[nest] == 0:
                self._report(nest)

    def _report(self, nest: int) -> None:
        is_active = self._depths[nest] > 0
        self._callback(is_active)

    def _nest(self) -> int:
        return threading.get_ident() if self._per_thread else 0


def on_compiling(callback: Callable[[bool], None]) -> AbstractContextManager[None]:
    """Call back with True when a thread wants Numba's compiler lock, and with False when none has it any more."""
    return _listening(COMPILER_LOCK_EVENT, _OutermostListener(callback))


def on_new_kernel(callback: Callable[[], None]) -> AbstractContextManager[None]:
    """Call back when Numba starts to compile something that it has not cached."""

    def on_change(starting: bool) -> None:
        if starting:
            callback()

    return _listening(COMPILE_EVENT, _OutermostListener(on_change))


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    """Time a `with` block. The stopwatch's `seconds` is set when the block ends."""
    entrypoints.init_all()  # Numba looks for its extensions once, before the first kernel and outside that lock
    watch = Stopwatch()
    pauses = _OutermostListener(watch.set_paused, per_thread=True)
    with _listening(COMPILER_LOCK_EVENT, pauses), on_new_kernel(announce_compiling):
        try:
            yield watch
        finally:
            watch.stop()


def _listening(kind: str, listener: _OutermostListener) -> AbstractContextManager[None]:
    manager: AbstractContextManager[None] = event.install_listener(kind, listener)
    return manager
