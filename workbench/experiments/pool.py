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
from .fingerprints.functions import State
from .fingerprints.manifest import Manifest
from .trial import Attempt, Result, Task
from .worker import COMPILING, START_CLOCK, serve

POLL_SECONDS = 0.05  # between two looks at the workers' clocks
LONGEST_QUEUE = 16  # of the jobs that one worker has been given
LOOKAHEAD = 256  # jobs that may be put off while their kernels are compiled
SMALL_JOB_BYTES = 400  # a full queue of such jobs fits in any system's pipe
BYTES_PER_SCORE = 40  # roughly, with its name


class Job(NamedTuple):
    """A task, with its cell and the manifest of its code as a pickle."""

    task: Task
    packed_cell: bytes

    def with_attempts(self, attempts: Iterable[Attempt]) -> "Job":
        return Job(self.task._replace(attempts=tuple(attempts)), self.packed_cell)


class Worker:
    """One process, which is started again whenever it has died or been killed.

    Attributes:
        jobs: Those that it has been given, without the attempts that are done. The first is running.
        compiling: Whether the running job has had to compile.
    """

    def __init__(self, plugin_files: Sequence[Path], timeout: float | None) -> None:
        self.plugin_files = plugin_files
        self.timeout = timeout
        self.jobs = deque[Job]()
        self.compiling = False
        self.pipe: Any = None
        self._process: Any = None
        self._sent_cells: dict[int, bytes] = {}

        self._seconds_spent = 0.0  # by the running attempt, up to when its clock last stopped
        self._clock_started: float | None = None  # None while the clock is stopped
        self._last_result_time = 0.0
        self._quick_results = 0  # how many in a row have each come within one poll

    def start(self) -> None:
        """Start the process, unless it is running."""
        if self._process is None:
            context = get_context("loky")
            self.pipe, far_end = context.Pipe()
            arguments = far_end, self.plugin_files, lifeline(), self.timeout is not None
            self._process = context.Process(target=serve, args=arguments, env=ONE_THREAD)
            self._process.start()
            far_end.close()

    def module_states(self, manifest: Manifest) -> dict[str, State]:
        """Ask the process, which must be idle, what it has imported for the modules of a manifest."""
        self.start()
        try:
            self.pipe.send(manifest)
            answer = self.pipe.recv()
            while answer == COMPILING:  # a kernel with a signature compiles when it is imported
                answer = self.pipe.recv()
        except (EOFError, OSError):
            raise RunError(f"a worker could not import the code: {self._cause_of_death()}") from None
        return dict(answer)

    def has_room(self, job: Job) -> bool:
        """Whether it can take a job now.

        Quick jobs may queue, so that the process never waits. But only small ones may be sent to a busy process: with
        the pipe full both ways, each side would wait for the other. A cell or a stored estimate is too large.
        """
        if not self.jobs:
            return True
        if len(self.jobs) >= min(self._quick_results, LONGEST_QUEUE):
            return False
        has_cell = self._sent_cells.get(job.task.cell) is job.packed_cell
        return has_cell and _stored_bytes(job.task) < SMALL_JOB_BYTES

    def give(self, job: Job) -> None:
        """Send a job to the process."""
        self.start()
        has_cell = self._sent_cells.get(job.task.cell) == job.packed_cell
        self._sent_cells[job.task.cell] = job.packed_cell
        self.jobs.append(job)
        with suppress(OSError):  # it has died, which `collect` will find
            self.pipe.send((job.task, None if has_cell else job.packed_cell))

    def collect(self) -> list[Result]:
        """The results that have come. A crash or a timeout is a result, too."""
        results = []
        try:
            while self.jobs and self.pipe.poll():
                message = self.pipe.recv()
                self._take_note(message)
                if isinstance(message, Result):
                    results.append(message)
        except (EOFError, OSError):
            results.append(self._abandon_attempt("crashed", self._cause_of_death()))
            return results

        if self._is_overdue():
            timeouts = self.jobs[0].task.timeouts
            limit = f"the timeout of {self.timeout:g} s"
            cause = f"it was stopped at {limit}" if timeouts == 1 else f"it was stopped at {timeouts} times {limit}"
            results.append(self._abandon_attempt("timeout", cause))
        return results

    def take_back(self) -> list[Job]:
        """The jobs that a dead process has left."""
        if self._process is not None:
            return []
        jobs = list(self.jobs)
        self.jobs.clear()
        return jobs

    def close(self) -> None:
        """Kill the process."""
        if self._process is not None:
            if self._process.exitcode is None:
                os.kill(self._process.pid, getattr(signal, "SIGKILL", signal.SIGTERM))
            self._process.join()
            self.pipe.close()
        self._process = None
        self._sent_cells = {}
        self._quick_results = 0
        self.compiling = False

    def _take_note(self, message: Result | RunError | str) -> None:
        now = time.monotonic()
        if isinstance(message, RunError):
            raise message
        if isinstance(message, Result):
            self._finish_attempt()
            was_quick = now - self._last_result_time < POLL_SECONDS
            self._quick_results = self._quick_results + 1 if was_quick else 0
            self._last_result_time = now
        elif message == COMPILING:
            self.compiling = True
            announce_compiling()
        else:
            if self._clock_started is not None:
                self._seconds_spent += now - self._clock_started
            self._clock_started = now if message == START_CLOCK else None

    def _is_overdue(self) -> bool:
        if self.timeout is None or self._clock_started is None:
            return False
        seconds = self._seconds_spent + time.monotonic() - self._clock_started
        return seconds > self.timeout * self.jobs[0].task.timeouts

    def _finish_attempt(self) -> None:
        job = self.jobs.popleft()
        remaining = job.task.attempts[1:]
        if remaining:
            self.jobs.appendleft(job.with_attempts(remaining))
        else:
            self.compiling = False
        self._seconds_spent = 0.0
        self._clock_started = None

    def _abandon_attempt(self, status: str, cause: str) -> Result:
        """Give up on the method that is running. The other attempts and jobs go back to the pool."""
        running = self.jobs[0].task.attempts[0]
        self.close()
        self._finish_attempt()
        return Result(running.result_key, status, error=cause)

    def _cause_of_death(self) -> str:
        self._process.join(5)
        code = self._process.exitcode
        if code is None or code >= 0:
            return f"its process ended with status {code}"
        hint = "; it may have run out of memory" if code == -9 else ""
        return f"its process was killed by signal {-code} ({signal.strsignal(-code)}){hint}"


def run_jobs(workers: Sequence[Worker], jobs: Iterable[Job]) -> Generator[list[Result], None, None]:
    """Keep the workers busy, and yield the results of each poll, which may be none."""
    upcoming = iter(jobs)
    ready = deque[Job]()
    results: list[Result] = []
    while True:
        for worker in workers:
            ready.extend(worker.take_back())
        for worker in sorted(workers, key=lambda worker: len(worker.jobs)):
            compiling_cells = {peer.jobs[0].task.cell for peer in workers if peer.compiling and peer is not worker}
            _fill_queue(worker, ready, upcoming, compiling_cells)
        yield results

        busy = [worker for worker in workers if worker.jobs]
        if not busy:
            return
        wait([worker.pipe for worker in busy], POLL_SECONDS)
        if all(len(worker.jobs) == LONGEST_QUEUE for worker in busy):
            # Let a few results gather, since each turn of this loop costs as much as a trivial trial.
            time.sleep(POLL_SECONDS / 10)
        results = [result for worker in busy for result in worker.collect()]


def _fill_queue(worker: Worker, ready: deque[Job], upcoming: Iterator[Job], compiling_cells: set[int]) -> None:
    """Give a worker all the jobs that it has room for. Other workers are compiling for the `compiling_cells`."""
    while True:
        job = _next_job(ready, upcoming, compiling_cells)
        if job is None:
            return
        if not worker.has_room(job):
            ready.appendleft(job)
            return
        if job.task.cell in compiling_cells:  # from the other end, so that each worker compiles half of the methods
            job = job.with_attempts(reversed(job.task.attempts))
        worker.give(job)


def _next_job(ready: deque[Job], upcoming: Iterator[Job], compiling_cells: set[int]) -> Job | None:
    """Take the first job whose cell nobody is compiling for, if such a job is near, and otherwise the very first."""
    wanted = LOOKAHEAD if compiling_cells else 1
    ready.extend(islice(upcoming, max(wanted - len(ready), 0)))
    for place, job in enumerate(ready):
        if job.task.cell not in compiling_cells:
            del ready[place]
            return job
    return ready.popleft() if ready else None


def _stored_bytes(task: Task) -> int:
    """Roughly how much a task brings from the store."""
    total = 0
    for attempt in task.attempts:
        total += len(attempt.stored_estimate or b"")
        total += BYTES_PER_SCORE * len(attempt.earlier_scores or ())
    return total
