"""What runs in a worker process. It gets cells and tasks through a pipe, and sends back results.

The parent sends a `Manifest`, which is answered with the states of its modules here, or a task with its cell. While a
task runs, the worker sends a `Result` for each attempt, the words below, or a `RunError` if it refuses the cell.
"""

import os
import pickle
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from multiprocessing.connection import Connection
from pathlib import Path

from ..core import registry
from ..core.errors import InputError, RunError, WorkbenchWarning
from ..core.workers import follow
from ..running.timing import on_compiling, on_new_kernel
from .cells import Cell
from .fingerprints.manifest import Manifest
from .parts import register_parts
from .trial import Task, perform

START_CLOCK = "start"  # what follows counts towards the timeout
STOP_CLOCK = "stop"
COMPILING = "compiling"  # sent once in a task; the parent tells the user, once for all its workers


def serve(pipe: Connection, plugin_files: Sequence[Path], lifeline: Connection, has_timeout: bool) -> None:
    """Answer the parent's messages, until it closes the pipe or ends."""
    follow(lifeline)
    _load_plugins(plugin_files)
    server = _Server(pipe, has_timeout)
    with suppress(EOFError, ConnectionError), on_new_kernel(server.tell_of_compiling):
        while True:
            message = pipe.recv()
            if isinstance(message, Manifest):
                pipe.send(message.states_here())
            else:
                server.run(*message)


def _load_plugins(files: Sequence[Path]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # the parent has named the broken plugins
        list(registry.problems)  # the first look-up loads the installed plugins
        for file in files:
            with suppress(InputError):  # the manifest will show if it is needed
                registry.load_plugin(file)


class _Server:
    """Runs tasks, and keeps the cells that it has been sent."""

    def __init__(self, pipe: Connection, has_timeout: bool) -> None:
        self._pipe = pipe
        self._timed = self._clock_running if has_timeout else nullcontext
        self._cells: dict[int, Cell] = {}
        self._has_told_of_compiling = False

    def run(self, task: Task, packed_cell: bytes | None) -> None:
        """Run a task. Its cell comes only with the first task of that cell."""
        self._has_told_of_compiling = False
        if packed_cell is not None:
            manifest, parts, pickled_cell = pickle.loads(packed_cell)
            differences = manifest.differences()
            if differences:
                listed = "; ".join(differences[:5])
                self._pipe.send(RunError(f"a worker's code is not that with which this run began: {listed}"))
                return
            with suppress(OSError):  # a cluster's machine may lack it
                os.chdir(manifest.folder)
            register_parts(parts)
            cell = pickle.loads(pickled_cell)
            self._cells[task.cell] = cell
            registry.problems.entries.setdefault(cell.problem.name, cell.problem)  # it may be from a notebook

        for result in perform(self._cells[task.cell], task, self._timed):
            self._pipe.send(result)

    def tell_of_compiling(self) -> None:
        if not self._has_told_of_compiling:
            self._has_told_of_compiling = True
            self._pipe.send(COMPILING)

    @contextmanager
    def _clock_running(self) -> Iterator[None]:
        """The parent's clock runs during this block, except while Numba compiles."""
        self._pipe.send(START_CLOCK)
        try:
            with on_compiling(lambda compiling: self._pipe.send(STOP_CLOCK if compiling else START_CLOCK)):
                yield
        finally:
            self._pipe.send(STOP_CLOCK)
