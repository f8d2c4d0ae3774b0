"""What runs in a worker process. It gets cells and tasks through a pipe, and sends back results."""

import pickle
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path

from ..core import registry
from ..core.errors import InputError, RunError, WorkbenchWarning
from ..core.workers import follow
from ..running.timing import on_compiling, on_new_kernel
from .cells import Cell
from .trial import Task, perform

START, STOP = "start", "stop"  # the clock of the timeout
COMPILING = "compiling"  # once in a task. The parent says so, once for all its workers
OTHER_CODE = "a worker's code is not that with which this run began"


def serve(pipe: Connection, plugin_files: Sequence[Path], parent: Connection, timed: bool) -> None:
    follow(parent)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # the parent has named the broken plugins
        list(registry.problems)
        for file in plugin_files:
            with suppress(InputError):  # the manifest will tell if it is needed
                registry.load_plugin(file)

    @contextmanager
    def limit() -> Iterator[None]:
        pipe.send(START)
        try:
            with on_compiling(lambda compiling: pipe.send(STOP if compiling else START)):
                yield
        finally:
            pipe.send(STOP)

    cells: dict[int, Cell] = {}
    tell_compiling = cache(lambda: pipe.send(COMPILING))
    with suppress(EOFError, ConnectionError), on_new_kernel(tell_compiling):
        while True:
            tell_compiling.cache_clear()
            task: Task
            task, packed = pipe.recv()
            if packed is not None:
                manifest, inner = pickle.loads(packed)
                if differences := manifest.differences():
                    pipe.send(RunError(f"{OTHER_CODE}: {'; '.join(differences[:5])}"))
                    continue
                cells[task.cell] = cell = pickle.loads(inner)
                registry.problems.entries.setdefault(cell.problem.name, cell.problem)  # one from a notebook
            for result in perform(cells[task.cell], task, limit if timed else nullcontext):
                pipe.send(result)
