"""Running jobs on Dask. Each of its threads watches a worker process of ours, so a trial runs just as it does here."""

import multiprocessing
import pickle
import threading
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib import import_module
from itertools import islice
from pathlib import Path
from typing import Any

from ..core.errors import RunError
from ..core.workers import dask_client
from .pool import Job, Worker, run_jobs
from .trial import Result

# So many jobs are submitted at a time, which keeps the cluster busy without flooding its scheduler.
SPARE_JOBS = 8
JOBS_PER_THREAD = 4

_this_thread = threading.local()  # on a Dask worker: the thread's process of ours, and the client that it serves


def run_on_dask(
    address: str, jobs: Iterable[Job], plugin_files: Sequence[Path], timeout: float | None
) -> Generator[list[Result], None, None]:
    """Run the jobs through the scheduler at `address`, and yield their results as they come."""
    client = dask_client(address)
    import distributed

    # As a nested function it is sent by value. So it also runs, and can name the worker, where the workbench is
    # another version or is missing.
    def run_remotely(*arguments: Any) -> "list[Result]":
        try:
            return list(import_module(__name__)._run_job(*arguments))
        except (RuntimeError, ImportError, AttributeError, TypeError) as error:
            worker = distributed.get_worker()
            names = " at ".join(dict.fromkeys([str(worker.name), worker.address]))
            raise PermissionError(f"the Dask worker {names} is refused: {error}") from None

    with client:
        cell_futures: dict[int, Any] = {}
        running: dict[Any, Job] = {}
        upcoming = iter(jobs)
        capacity = 0
        while True:
            if len(running) <= capacity // 2:  # workers may have joined or left
                capacity = SPARE_JOBS + JOBS_PER_THREAD * sum(client.nthreads().values())
            for job in islice(upcoming, max(capacity - len(running), 0)):
                cell = job.task.cell
                if cell not in cell_futures:  # as a task, so that Dask makes it again if its worker is lost
                    cell_futures[cell] = client.submit(bytes, job.packed_cell)
                arguments = pickle.dumps(job.task), cell_futures[cell], list(plugin_files), timeout, client.id
                future = client.submit(run_remotely, *arguments, pure=False)
                running[future] = job
            if not running:
                return

            with suppress(TimeoutError, CancelledError):
                distributed.wait(list(running), timeout=0.5, return_when="FIRST_COMPLETED")
            results = []
            for future in list(running):
                if future.done():
                    results += _results_of(future, running.pop(future))
            yield results


def _results_of(future: Any, job: Job) -> list[Result]:
    try:
        return list(future.result())
    except CancelledError:
        raise RunError("the scheduler was lost; the finished trials are stored, and the same command resumes") from None
    except PermissionError as error:
        raise RunError(f"{error}; give it the same files and libraries, and the same command resumes") from None
    except Exception as error:
        cause = f"Dask could not run it: {type(error).__name__}: {error}"
        return [Result(attempt.result_key, "crashed", error=cause) for attempt in job.task.attempts]


def _run_job(
    pickled_task: bytes, packed_cell: bytes, plugin_files: list[Path], timeout: float | None, client: str
) -> list[Result]:
    """On a Dask worker: run one job. A new client gets a new process, which imports the code as it now is."""
    if getattr(_this_thread, "client", None) != client:
        if hasattr(_this_thread, "worker"):
            _this_thread.worker.close()
        multiprocessing.current_process().daemon = False  # Dask's workers are daemons, which may have no children
        _this_thread.worker = Worker(plugin_files, timeout)
        _this_thread.client = client

    job = Job(pickle.loads(pickled_task), packed_cell)
    return [result for results in run_jobs([_this_thread.worker], [job]) for result in results]
