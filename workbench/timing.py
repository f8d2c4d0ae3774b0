"""CPU time that leaves out Numba's compiling, and its loading of what it compiled before."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from numba.core import event


class Stopwatch(event.Listener):  # type: ignore[misc]
    """Stops while Numba holds its compiler lock, which it takes again for each nested function."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = time.process_time()

    def on_start(self, _: object) -> None:
        if self._depth == 0:
            self.seconds += time.process_time() - self._since
        self._depth += 1

    def on_end(self, _: object) -> None:
        self._depth -= 1
        self._since = time.process_time()


class _Announcer(event.Listener):  # type: ignore[misc]
    def on_start(self, _: object) -> None:
        _announce()

    def on_end(self, _: object) -> None:
        """Nothing more needs saying."""


@cache
def _announce() -> None:
    logging.getLogger("workbench").info("compiling for this machine; later runs skip this")


@contextmanager
def stopwatch() -> Iterator[Stopwatch]:
    watch = Stopwatch()
    with (
        event.install_listener("numba:compiler_lock", watch),
        event.install_listener("numba:compile", _Announcer()),
    ):
        try:
            yield watch
        finally:
            watch.on_start(None)
