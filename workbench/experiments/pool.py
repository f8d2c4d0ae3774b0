"""Worker processes, each watched on its own, so that a hang or a crash costs one method one trial and no more."""

import logging
import os
import signal
import time
from collections.abc import Generator, Iterable, Sequence
from contextlib import suppress
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NamedTuple

from loky.backend import get_context

from .trial import Result, Task
from .worker import START, serve

# Workers already fill the cores, and a library's own threads would count against a method's CPU time.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
PULSE = 0.05  # seconds between looks at the clocks


class Job(NamedTuple):
    task: Task
    keys: tuple[str, ...]  # of its entrants' results
    packed: bytes  # its cell


class Worker:
    """One process, which is started again whenever it has died or been killed."""

    def __init__(self, plugin_files: Sequence[Path]) -> None:
        self.plugin_files = plugin_files
        self.job: Job | None = None
        self.pipe: Any = None
        self._process: Any = None
        self._cells: dict[int, bytes] = {}
        self._spent = 0.0
        self._since: float | None = None

    def give(self, job: Job) -> None:
        if self._process is None:
            context = get_context("loky")
            self.pipe, theirs = context.Pipe()
            announce = logging.getLogger("workbench").isEnabledFor(logging.INFO)
            self._process = context.Process(
                target=serve, args=(theirs, self.plugin_files, os.getpid(), announce), env=ONE_THREAD
            )
            self._process.start()
            theirs.close()
        self.job, self._spent, self._since = job, 0.0, None
        known = self._cells.get(job.task.cell) == job.packed
        self._cells[job.task.cell] = job.packed
        with suppress(OSError):  # it has died, which `collect` will find
            self.pipe.send((job.task, None if known else job.packed))

    def collect(self, timeout: float | None) -> list[Result]:
        """The results that have come. `job` becomes None once it is done."""
        results = []
        try:
            while self.job is not None and self.pipe.poll():
                message = self.pipe.recv()
                if isinstance(message, Result):
                    results.append(message)
                    self._advance()
                else:
                    now = time.monotonic()
                    self._spent += now - (self._since or now)
                    self._since = now if message == START else None
        except (EOFError, OSError):
            self._process.join(5)
            return [*results, self._abandon("crashed", f"its process {_ending(self._process.exitcode)}")]
        if timeout is not None and self._since is not None and self._spent + time.monotonic() - self._since > timeout:
            results.append(self._abandon("timeout", f"it was stopped at the timeout of {timeout:g} s"))
        return results

    def close(self) -> None:
        if self._process is not None:
            if self._process.exitcode is None:
                os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._process.join()
            self.pipe.close()
        self._process, self._cells = None, {}

    def _advance(self) -> None:
        if self.job is not None:
            task, keys, packed = self.job
            self.job = Job(task._replace(entrants=task.entrants[1:]), keys[1:], packed) if keys[1:] else None
        self._spent, self._since = 0.0, None

    def _abandon(self, status: str, cause: str) -> Result:
        """Give up on the method that is running, and go on with the rest of its trial in a new process."""
        result = Result(self.job.keys[0] if self.job else "", status, error=cause)
        self.close()
        self._advance()
        if self.job is not None:
            self.give(self.job)
        return result


def run_jobs(
    workers: Sequence[Worker], jobs: Iterable[Job], timeout: float | None
) -> Generator[list[Result], None, None]:
    """Results as they come, and at every pulse a list that may be empty."""
    waiting = iter(jobs)
    results: list[Result] = []
    while True:
        for worker in workers:
            if worker.job is None and (job := next(waiting, None)) is not None:
                worker.give(job)
        yield results
        if not (busy := [worker for worker in workers if worker.job is not None]):
            return
        wait([worker.pipe for worker in busy], PULSE)
        results = [result for worker in busy for result in worker.collect(timeout)]


def _ending(code: int | None) -> str:
    if code is None or code >= 0:
        return f"ended with status {code}"
    hint = "; it may have run out of memory" * (-code == 9)
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
