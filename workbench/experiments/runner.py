"""Running a plan's missing trials, here, in worker processes or on a cluster, and storing each as it ends."""

import math
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cache

from loky import cpu_count
from loky.backend.reduction import dumps
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from .. import registry
from ..errors import InputError
from .plan import Cell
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
        if self.jobs is not None and not 0 <= self.jobs <= 1024:
            raise InputError(f"jobs must be between 0 and 1024, not {self.jobs}")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"the timeout must be a positive number of seconds, not {self.timeout}")
        if self.timeout is not None and self.jobs == 0 and self.scheduler is None:
            raise InputError("a timeout needs worker processes; leave out jobs = 0")

    def close(self) -> None:
        while self._workers:
            self._workers.pop().close()

    def execute(self, cells: Sequence[Cell], store: Store) -> None:
        if not (tasks := _missing(cells, store)):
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
            closing(self._outcomes(cells, tasks)) as outcomes,
        ):
            runs = bar.add_task("Runs", total=sum(len(task.entrants) for task in tasks))
            stored = 0.0
            try:
                for results in outcomes:
                    held += results
                    bar.advance(runs, len(results))
                    # A commit waits for the disk, so the results of one pulse share it.
                    if held and time.monotonic() - stored > PULSE:
                        store.add(held)
                        held, stored = [], time.monotonic()
            finally:
                store.add(held)

    def _outcomes(self, cells: Sequence[Cell], tasks: Sequence[Task]) -> Generator[list[Result], None, None]:
        if self.scheduler is not None:
            from .cluster import run_on_dask

            yield from run_on_dask(self.scheduler, _jobs(cells, tasks), registry.plugin_files, self.timeout)
        elif self.jobs == 0:
            yield from ([result] for task in tasks for result in perform(cells[task.cell], task))
        else:
            self._workers = self._workers or [
                Worker(registry.plugin_files, self.timeout) for _ in range(self.jobs or int(cpu_count()))
            ]
            yield from run_jobs(self._workers, _jobs(cells, tasks))


def _jobs(cells: Sequence[Cell], tasks: Sequence[Task]) -> Iterator[Job]:
    packed = cache(lambda number: bytes(dumps(cells[number])))
    for task in tasks:
        cell = cells[task.cell]
        yield Job(
            task, tuple(cell.entrants[index].key(cell.seed(task.trial)) for index in task.entrants), packed(task.cell)
        )


def _missing(cells: Sequence[Cell], store: Store) -> list[Task]:
    """A result that several cells share, as when only another method's option is swept, is computed once.

    The tasks go trial by trial, so that at the start each worker compiles a different problem's methods.
    """
    done, drawn = store.finished(), store.illustrated()
    tasks = []
    for number, cell in sorted(enumerate(cells), key=lambda numbered: not numbered[1].pictured):
        for trial in range(cell.trials):
            seed = cell.seed(trial)
            keys = [entrant.key(seed) for entrant in cell.entrants]
            have = drawn if cell.pictured and trial == 0 else done
            if needed := tuple(index for index, key in enumerate(keys) if key not in have):
                tasks.append(Task(number, trial, needed))
            done.update(keys)
    return sorted(tasks, key=lambda task: task.trial)
