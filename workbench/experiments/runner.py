"""Running a plan's missing trials, here, in worker processes or on a cluster, and storing each as it ends."""

import math
import pickle
import time
from collections.abc import Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache

from loky import cpu_count
from loky.backend.reduction import dumps
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from ..core import registry
from ..core.errors import InputError
from ..core.workers import check_jobs
from .cells import Cell
from .code.hashes import CodeHashes
from .code.manifest import Manifest
from .pool import PULSE, Job, Worker, run_jobs
from .store import Store
from .trial import Result, Task, perform


@dataclass
class Runner:
    """Where and how trials run; none of it changes their results. Close it to end its processes.

    Attributes:
        jobs: Worker processes; by default one for each core. 0 runs the trials in this process, for a debugger.
        timeout: The seconds that a method may take in a trial, compiling aside.
        scheduler: The address of a Dask scheduler.
    """

    jobs: int | None = None
    timeout: float | None = None
    scheduler: str | None = None
    progress: bool = True
    _workers: list[Worker] = field(default_factory=list)

    def __post_init__(self) -> None:
        check_jobs(self.jobs)
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"the timeout must be a positive number of seconds, not {self.timeout}")
        if self.timeout is not None and self.here:
            raise InputError("a timeout needs worker processes; leave out jobs = 0")

    def close(self) -> None:
        while self._workers:
            self._workers.pop().close()

    @property
    def here(self) -> bool:
        """Whether the trials run in this process."""
        return self.jobs == 0 and self.scheduler is None

    def execute(
        self, cells: Mapping[int, Cell], tasks: Iterable[Task], store: Store, code: CodeHashes, title: str = "Runs"
    ) -> None:
        """Do those of `tasks` that the store lacks. `code` has hashed all that the cells run."""
        if not (tasks := _missing(cells, tasks, store)):
            return
        columns = (
            "{task.description}",
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
        )
        held: list[Result] = []
        with (
            Progress(*columns, console=Console(stderr=True), disable=not self.progress) as bar,
            closing(self._outcomes(cells, (_with_stored(task, store) for task in tasks), code)) as outcomes,
        ):
            runs = bar.add_task(title, total=sum(len(task.attempts) for task in tasks))
            stored = 0.0
            try:
                for results in outcomes:
                    held += results
                    bar.advance(runs, len(results))
                    # A commit waits for the disk, so the results of one pulse share it.
                    if held and time.monotonic() - stored > PULSE:
                        store.add(held)
                        held = []
                        stored = time.monotonic()
            finally:
                store.add(held)

    def _outcomes(
        self, cells: Mapping[int, Cell], tasks: Iterable[Task], code: CodeHashes
    ) -> Generator[list[Result], None, None]:
        if self.here:
            yield from ([result] for task in tasks for result in perform(cells[task.cell], task))
            return
        code(perform)
        packed = cache(lambda number: pickle.dumps((Manifest.of(code), bytes(dumps(cells[number])))))
        jobs = (Job(task, packed(task.cell)) for task in tasks)
        if self.scheduler is not None:
            from .cluster import run_on_dask

            yield from run_on_dask(self.scheduler, jobs, registry.plugin_files, self.timeout)
        else:
            self._workers = self._workers or [
                Worker(registry.plugin_files, self.timeout) for _ in range(self.jobs or int(cpu_count()))
            ]
            yield from run_jobs(self._workers, jobs)


def _missing(cells: Mapping[int, Cell], tasks: Iterable[Task], store: Store) -> list[Task]:
    """A result that several cells share, as when only another method's option is swept, is computed once."""
    done = store.finished()
    kept = store.estimated()
    drawn = store.illustrated() | {None}
    missing = []
    for task in tasks:
        needed = []
        for attempt in task.attempts:
            unkept = cells[task.cell].experiment.keep_tracks and attempt.run not in kept
            if attempt.key not in done or attempt.picture not in drawn or unkept:
                needed.append(attempt._replace(picture=None) if attempt.picture in drawn else attempt)
                done.add(attempt.key)
                kept.add(attempt.run)
        missing += [task._replace(attempts=tuple(needed))] if needed else []
    return missing


def _with_stored(task: Task, store: Store) -> Task:
    attempts = (
        own._replace(stored=store.estimate(own.run), kept=store.scores(own.earlier) if own.earlier else None)
        for own in task.attempts
    )
    return task._replace(attempts=tuple(attempts))
