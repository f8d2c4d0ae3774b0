"""Worker processes, each watched on its own, so that a hang or a crash costs one method one trial and no more."""

import os
import signal
import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any, NamedTuple

from loky.backend import get_context

from ..core.errors import RunError
from ..core.workers import ONE_THREAD, lifeline
from ..running.timing import announce_compiling
from .trial import Result, Task
from .worker import COMPILING, START, serve

PULSE = 0.05  # seconds between looks at the clocks
QUEUE = 16
LOOKAHEAD = 256  # jobs that may be put off while their kernels are compiled
SMALL = 400  # bytes; a queue of such jobs fits in any system's pipe


class Job(NamedTuple):
    task: Task
    packed: bytes  # its cell, with the manifest of its code


class Worker:
    """One process, which is started again whenever it has died or been killed.

    Attributes:
        jobs: Those that it has been given, less the attempts that are done. The first is running.
        compiling: Whether the running one has had to compile.
    """

    def __init__(self, plugin_files: Sequence[Path], timeout: float | None) -> None:
        self.plugin_files = plugin_files
        self.timeout = timeout
        self.jobs = deque[Job]()
        self.compiling = False
        self.pipe: Any = None
        self._process: Any = None
        self._cells: dict[int, bytes] = {}
        self._spent = 0.0
        self._last_result = 0.0
        self._quick = 0
        self._since: float | None = None

    def has_room(self, job: Job) -> bool:
        """Quick jobs may queue, so that the process never waits. A cell is too large to send to one that is busy.

        So are many stored estimates: with the pipe full both ways, each side would wait for the other.
        """
        small = sum(len(attempt.stored or b"") + 40 * len(attempt.kept or ()) for attempt in job.task.attempts) < SMALL
        known = self._cells.get(job.task.cell) is job.packed
        return not self.jobs or (len(self.jobs) < min(self._quick, QUEUE) and known and small)

    def give(self, job: Job) -> None:
        if self._process is None:
            context = get_context("loky")
            self.pipe, theirs = context.Pipe()
            arguments = theirs, self.plugin_files, lifeline(), self.timeout is not None
            self._process = context.Process(target=serve, args=arguments, env=ONE_THREAD)
            self._process.start()
            theirs.close()
        known = self._cells.get(job.task.cell) == job.packed
        self._cells[job.task.cell] = job.packed
        self.jobs.append(job)
        with suppress(OSError):  # it has died, which `collect` will find
            self.pipe.send((job.task, None if known else job.packed))

    def collect(self) -> list[Result]:
        """The results that have come."""
        results = []
        try:
            while self.jobs and self.pipe.poll():
                message = self.pipe.recv()
                now = time.monotonic()
                if isinstance(message, Result):
                    results.append(message)
                    self._advance()
                    self._quick = (self._quick + 1) * (now - self._last_result < PULSE)
                    self._last_result = now
                elif isinstance(message, RunError):
                    raise message
                elif message == COMPILING:
                    self.compiling = True
                    announce_compiling()
                else:
                    self._spent += now - (self._since or now)
                    self._since = now if message == START else None
        except (EOFError, OSError):
            self._process.join(5)
            return [*results, self._abandon("crashed", f"its process {_ending(self._process.exitcode)}")]
        if self.timeout and self._since is not None and self._spent + time.monotonic() - self._since > self.timeout:
            results.append(self._abandon("timeout", f"it was stopped at the timeout of {self.timeout:g} s"))
        return results

    def close(self) -> None:
        if self._process is not None:
            if self._process.exitcode is None:
                os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._process.join()
            self.pipe.close()
        self._process = None
        self._cells = {}
        self._quick = 0
        self.compiling = False

    def _advance(self) -> None:
        task, packed = self.jobs.popleft()
        if task.attempts[1:]:
            self.jobs.appendleft(Job(task._replace(attempts=task.attempts[1:]), packed))
        else:
            self.compiling = False
        self._spent = 0.0
        self._since = None

    def _abandon(self, status: str, cause: str) -> Result:
        """Give up on the method that is running. What else was given goes back to the pool."""
        result = Result(self.jobs[0].task.attempts[0].key, status, error=cause)
        self.close()
        self._advance()
        return result

    def take_back(self) -> list[Job]:
        """The jobs that a dead process left."""
        return [self.jobs.popleft() for _ in range(len(self.jobs))] if self._process is None else []


def run_jobs(workers: Sequence[Worker], jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
    """Results as they come, and at every pulse a list that may be empty."""
    waiting = iter(jobs)
    ready = deque[Job]()
    results: list[Result] = []
    while True:
        for worker in workers:
            ready.extend(worker.take_back())
        for worker in sorted(workers, key=lambda worker: len(worker.jobs)):
            taken = {other.jobs[0].task.cell for other in workers if other.compiling and other is not worker}
            while (job := _next_job(ready, waiting, taken)) is not None:
                if not worker.has_room(job):
                    ready.appendleft(job)
                    break
                if job.task.cell in taken:  # from the other end, so that each compiles half of the methods
                    job = job._replace(task=job.task._replace(attempts=job.task.attempts[::-1]))
                worker.give(job)
        yield results
        if not (busy := [worker for worker in workers if worker.jobs]):
            return
        wait([worker.pipe for worker in busy], PULSE)
        if min(len(worker.jobs) for worker in busy) == QUEUE:
            time.sleep(PULSE / 10)  # let a few gather, since each turn of this loop costs as much as a trivial trial
        results = [result for worker in busy for result in worker.collect()]


def _next_job(ready: deque[Job], waiting: Iterator[Job], taken: set[int]) -> Job | None:
    """The first that is not of a cell whose kernels another worker is compiling, if such a job is near."""
    ready.extend(islice(waiting, max((LOOKAHEAD if taken else 1) - len(ready), 0)))
    if not ready:
        return None
    ready.rotate(-(place := next((n for n, job in enumerate(ready) if job.task.cell not in taken), 0)))
    job = ready.popleft()
    ready.rotate(place)
    return job


def _ending(code: int | None) -> str:
    if code is None or code >= 0:
        return f"ended with status {code}"
    hint = "; it may have run out of memory" if code == -9 else ""
    return f"was killed by signal {-code} ({signal.strsignal(-code)}){hint}"
