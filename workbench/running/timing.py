"""CPU time that leaves out Numba's compiling, and its loading of what it compiled before."""

import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import cache

from numba.core import event


class Stopwatch:
    """`seconds` is that of all threads. While one compiles, the work of the others still counts."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._start = time.process_time()
        self._compiling = 0.0
        self._since: dict[int, float] = {}  # each thread's own time when it last began to compile

    def pause(self, paused: bool) -> None:
        """For the thread that calls it."""
        if paused:
            self._since[threading.get_ident()] = time.thread_time()
        else:
            self._compiling += time.thread_time() - self._since.pop(threading.get_ident())

    def stop(self) -> None:
        self.seconds = max(time.process_time() - self._start - self._compiling, 0.0)


@cache
def announce_compiling() -> None:
    logging.getLogger("workbench").info("compiling for this machine; later runs skip this")


class _Relay(event.Listener):  # type: ignore[misc]
    """Tells of the outermost of nested events. Those count as nested for which `scope` gives one value."""

    def __init__(self, tell: Callable[[bool], None], scope: Callable[[], int] = int) -> None:
        self._tell = tell
        self._scope = scope
        self._depths = Counter[int]()
        self._lock = threading.Lock()

    def on_start(self, _: object) -> None:
        with self._lock:
            self._depths[self._scope()] += 1
            if self._depths[self._scope()] == 1:
                self._tell(True)

    def on_end(self, _: object) -> None:
        with self._lock:
            if self._depths[self._scope()]:  # or else it began before anyone listened
                self._depths[self._scope()] -= 1
                if not self._depths[self._scope()]:
                    self._tell(False)


def on_compiling(tell: Callable[[bool], None]) -> AbstractContextManager[None]:
    """Call `tell` with True when a thread wants Numba's compiler lock, and with False when none has it any more."""
    manager: AbstractContextManager[None] = event.install_listener("numba:compiler_lock", _Relay(tell))
    return manager


def on_new_kernel(tell: Callable[[], None]) -> AbstractContextManager[None]:
    """Call `tell` when Numba starts to compile something that it has not cached."""
    relay = _Relay(lambda starting: tell() if starting else None)
    manager: AbstractContextManager[None] = event.install_listener("numba:compile", relay)
    return manager


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    watch = Stopwatch()
    each_thread = event.install_listener("numba:compiler_lock", _Relay(watch.pause, threading.get_ident))
    with each_thread, on_new_kernel(announce_compiling):
        try:
            yield watch
        finally:
            watch.stop()
