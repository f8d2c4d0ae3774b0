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

_local = threading.local()


def run_on_dask(
    address: str, jobs: Iterable[Job], plugin_files: Sequence[Path], timeout: float | None
) -> Generator[list[Result], None, None]:
    client = dask_client(address)
    import distributed

    def by_name(*arguments: Any) -> "list[Result]":
        """Sent by value, so that it also runs, and names the worker, where the workbench is another or is missing."""
        try:
            return list(import_module(__name__)._run_job(*arguments))
        except (RuntimeError, ImportError, AttributeError, TypeError) as error:
            worker = distributed.get_worker()
            names = " at ".join(dict.fromkeys([str(worker.name), worker.address]))
            raise PermissionError(f"the Dask worker {names} is refused: {error}") from None

    with client:
        cells: dict[int, Any] = {}
        running: dict[Any, Job] = {}
        waiting = iter(jobs)
        room = 0
        while True:
            if len(running) <= room // 2:
                room = 8 + 4 * sum(client.nthreads().values())
            for job in islice(waiting, max(room - len(running), 0)):
                if job.task.cell not in cells:  # as a task, so that Dask makes it again if its worker is lost
                    cells[job.task.cell] = client.submit(bytes, job.packed)
                arguments = pickle.dumps(job.task), cells[job.task.cell], list(plugin_files), timeout, client.id
                running[client.submit(by_name, *arguments, pure=False)] = job
            if not running:
                return
            with suppress(TimeoutError, CancelledError):
                distributed.wait(list(running), timeout=0.5, return_when="FIRST_COMPLETED")
            yield [
                result
                for future in [f for f in running if f.done()]
                for result in _outcome(future, running.pop(future))
            ]


def _outcome(future: Any, job: Job) -> list[Result]:
    try:
        return list(future.result())
    except CancelledError:
        raise RunError("the scheduler was lost; the finished trials are stored, and the same command resumes") from None
    except PermissionError as error:
        raise RunError(f"{error}; give it the same files and libraries, and the same command resumes") from None
    except Exception as error:
        cause = f"Dask could not run it: {type(error).__name__}: {error}"
        return [Result(attempt.key, "crashed", error=cause) for attempt in job.task.attempts]


def _run_job(task: bytes, packed: bytes, plugin_files: list[Path], timeout: float | None, client: str) -> list[Result]:
    if getattr(_local, "client", None) != client:  # a new run gets a new process, which reads the code as it now is
        if hasattr(_local, "worker"):
            _local.worker.close()
        multiprocessing.current_process().daemon = False  # Dask's workers are daemons, which may have no children
        _local.worker = Worker(plugin_files, timeout)
        _local.client = client
    return [result for results in run_jobs([_local.worker], [Job(pickle.loads(task), packed)]) for result in results]
