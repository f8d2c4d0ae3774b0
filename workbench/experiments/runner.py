"""Running a plan's missing trials, in this process or in workers, and storing each as it ends."""

import warnings
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import closing
from itertools import islice
from pathlib import Path

from loky import BrokenProcessPool, ProcessPoolExecutor, cpu_count
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from .. import registry
from ..errors import InputError, RunError, WorkbenchWarning
from .plan import Cell
from .store import Store
from .trial import Result, Task, perform

# Workers already fill the cores, and a library's own threads would count against a method's CPU time.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")}


def count_workers(jobs: int | None) -> int:
    if jobs is not None and jobs < 1:
        raise InputError(f"jobs must be at least 1, not {jobs}")
    return jobs or int(cpu_count())


def execute(cells: Sequence[Cell], store: Store, workers: int, progress: bool) -> None:
    tasks = _missing(cells, store)
    if not tasks:
        return
    workers = min(workers, len(tasks))
    outcomes = (perform(task) for task in tasks) if workers == 1 else _in_workers(tasks, workers)
    columns = (
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=Console(stderr=True), disable=not progress) as bar, closing(outcomes):
        for results in bar.track(outcomes, total=len(tasks), description="Trials"):
            store.add(results)


def _missing(cells: Sequence[Cell], store: Store) -> list[Task]:
    """A result that several cells share, as when only another method's option is swept, is computed once."""
    done, drawn = store.finished(), store.illustrated()
    tasks = []
    for cell in sorted(cells, key=lambda cell: not cell.illustrated):
        for trial in range(cell.trials):
            keys = [entrant.key(cell.seed(trial)) for entrant in cell.entrants]
            have = drawn if cell.illustrated and trial == 0 else done
            if needed := [index for index, key in enumerate(keys) if key not in have]:
                tasks.append(Task(cell, trial, needed))
            done.update(keys)
    return tasks


def _in_workers(tasks: Sequence[Task], workers: int) -> Generator[list[Result], None, None]:
    pool = ProcessPoolExecutor(workers, initializer=_prepare_worker, initargs=(registry.plugin_files,), env=ONE_THREAD)
    waiting = iter(tasks)
    try:
        running = {pool.submit(perform, task) for task in islice(waiting, 2 * workers)}
        while running:
            finished, running = wait(running, return_when=FIRST_COMPLETED)
            running |= {pool.submit(perform, task) for task in islice(waiting, len(finished))}
            for future in finished:
                yield future.result()
    except BrokenProcessPool as error:
        raise RunError("a worker process died; the finished trials are stored, and the same command resumes") from error
    finally:
        pool.shutdown(kill_workers=True)


def _prepare_worker(plugin_files: Sequence[Path]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WorkbenchWarning)  # the main process has named the broken plugins
        list(registry.problems)
        for file in plugin_files:
            registry.load_plugin(file)
