"""Running the trials that a store lacks, here, in worker processes or on a cluster, and storing each as it ends."""

import math
import pickle
import time
from collections.abc import Generator, Iterable, Mapping, Sequence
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
from .fingerprints.functions import Fingerprints
from .fingerprints.manifest import Manifest
from .parts import pack_parts
from .pool import POLL_SECONDS, Job, Worker, run_jobs
from .store import Store
from .trial import Result, Task, perform


@dataclass
class Runner:
    """Where and how trials run; none of it changes their results. Close it to end its processes.

    Attributes:
        jobs: Worker processes; by default one for each core. 0 runs the trials in this process, for a debugger.
        timeout: The seconds that a method may take in a trial, compiling aside.
        scheduler: The address of a Dask scheduler.
        progress: Whether to show a progress bar.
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
        if self.timeout is not None and self.runs_here:
            raise InputError("a timeout needs worker processes; leave out jobs = 0")

    @property
    def runs_here(self) -> bool:
        """Whether the trials run in this process."""
        return self.jobs == 0 and self.scheduler is None

    def close(self) -> None:
        """End the worker processes."""
        while self._workers:
            self._workers.pop().close()

    def fingerprints_in_force(self, local: Fingerprints, task_count: int) -> Fingerprints:
        """The fingerprints of the code that will really run the tasks. They are `local` itself if nothing differs.

        A worker imports the files afresh. It sees neither a constant that was set in this process, nor the old code of
        an edited module. A result must be filed under the code that made it, so a worker is asked what it has. That
        costs the start of a process, which is spared if there is no task and no file was edited.
        """
        local.warn_of_unhashable_values()
        if self.runs_here:
            local.warn_of_outdated_modules()
            return local
        if task_count == 0 and not local.has_recent_edits():
            return local

        workers = self._local_workers()
        if self.scheduler is None:
            for worker in workers[:task_count]:  # they may as well all import at the same time
                worker.start()
        return local.as_in_worker(workers[0].module_states(Manifest.of(local)))

    def execute(
        self,
        cells: Mapping[int, Cell],
        tasks: Sequence[Task],
        store: Store,
        fingerprints: Fingerprints,
        title: str = "Runs",
    ) -> None:
        """Do the tasks, and store their results. The cells' keys must be from these `fingerprints`."""
        if not tasks:
            return
        loaded_tasks = (_with_stored_parts(task, store) for task in tasks)
        with self._progress_bar() as bar, closing(self._results(cells, loaded_tasks, fingerprints)) as batches:
            counter = bar.add_task(title, total=sum(len(task.attempts) for task in tasks))
            unsaved: list[Result] = []
            last_save = 0.0
            try:
                for results in batches:
                    unsaved += results
                    bar.advance(counter, len(results))
                    # A commit waits for the disk, so the results of one poll share it.
                    if unsaved and time.monotonic() - last_save > POLL_SECONDS:
                        store.add_results(unsaved)
                        unsaved = []
                        last_save = time.monotonic()
            finally:
                store.add_results(unsaved)

    def _results(
        self, cells: Mapping[int, Cell], tasks: Iterable[Task], fingerprints: Fingerprints
    ) -> Generator[list[Result], None, None]:
        """The results of the tasks, in batches as they come."""
        if self.runs_here:
            fingerprints.clear_caches()
            for task in tasks:
                for result in perform(cells[task.cell], task):
                    yield [result]
            return

        manifest = Manifest.of(fingerprints)

        @cache
        def pack_cell(number: int) -> bytes:
            # The cell is a pickle of its own, so that a worker can check the manifest before it loads any code.
            return pickle.dumps((manifest, pack_parts(cells[number]), bytes(dumps(cells[number]))))

        jobs = (Job(task, pack_cell(task.cell)) for task in tasks)
        if self.scheduler is None:
            yield from run_jobs(self._local_workers(), jobs)
        else:
            from .cluster import run_on_dask

            yield from run_on_dask(self.scheduler, jobs, registry.plugin_files, self.timeout)

    def _local_workers(self) -> list[Worker]:
        """The workers of this machine. Each starts its process when it is first needed."""
        if not self._workers:
            count = self.jobs or int(cpu_count())
            self._workers = [Worker(registry.plugin_files, self.timeout) for _ in range(count)]
        return self._workers

    def _progress_bar(self) -> Progress:
        return Progress(
            "{task.description}",
            BarColumn(),
            MofNCompleteColumn(),
            TimeRemainingColumn(elapsed_when_finished=True),
            console=Console(stderr=True),
            disable=not self.progress,
        )


def missing_tasks(cells: Mapping[int, Cell], tasks: Iterable[Task], store: Store) -> list[Task]:
    """The tasks, without the attempts for which the store has everything.

    A result that several cells share, as when only another method's option is swept, is computed once.
    """
    result_keys = store.successful_keys()
    estimate_keys = store.estimate_keys()
    picture_keys = store.picture_keys()

    missing = []
    for task in tasks:
        keeps_tracks = cells[task.cell].experiment.keep_tracks
        attempts = []
        for attempt in task.attempts:
            lacks_result = attempt.result_key not in result_keys
            lacks_estimate = keeps_tracks and attempt.estimate_key not in estimate_keys
            lacks_picture = attempt.picture_key is not None and attempt.picture_key not in picture_keys
            if lacks_result or lacks_estimate or lacks_picture:
                attempts.append(attempt if lacks_picture else attempt._replace(picture_key=None))
                result_keys.add(attempt.result_key)
                estimate_keys.add(attempt.estimate_key)
        if attempts:
            missing.append(task._replace(attempts=tuple(attempts)))
    return missing


def _with_stored_parts(task: Task, store: Store) -> Task:
    """The task with the estimates and the earlier scores that the store has for it. Only this process opens that."""
    attempts = []
    for attempt in task.attempts:
        estimate = store.estimate(attempt.estimate_key)
        scores = store.scores(attempt.earlier_key) if attempt.earlier_key else None
        attempts.append(attempt._replace(stored_estimate=estimate, earlier_scores=scores))
    return task._replace(attempts=tuple(attempts))
