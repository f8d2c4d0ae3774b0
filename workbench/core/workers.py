"""Work in other processes: on this machine's cores, or on a Dask cluster."""

import ctypes
import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import islice
from typing import Any

from .errors import InputError, RunError

# Workers already fill the cores, and a library's own threads would count against a method's CPU time.
ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
MOST_JOBS = 1024
AHEAD = 2  # pieces of work in hand for each worker, so that none waits and few results do
RESUME = "what was finished is kept, and the same command resumes"

_PR_SET_PDEATHSIG = 1  # of Linux's prctl: the signal that a process gets when its parent dies

_worker_state: dict[str, bytes] = {}  # in a worker process: the pickle of what all its pieces of work need


def check_jobs(jobs: int | None) -> None:
    """Refuse an impossible number of worker processes."""
    if jobs is not None and not 0 <= jobs <= MOST_JOBS:
        raise InputError(f"jobs must be between 0 and {MOST_JOBS}, not {jobs}")


@cache
def _lifeline() -> tuple[Any, Any]:
    return multiprocessing.Pipe(duplex=False)


def lifeline() -> Any:
    """For `follow`: the far end of a pipe that this process keeps open, and silent, as long as it lives."""
    return _lifeline()[0]


def follow(parent: Any) -> None:
    """Make this process end with the one whose `lifeline` it was given."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            parent.recv_bytes()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=watch, daemon=True).start()
    if sys.platform == "linux":  # also from inside compiled code that lets no other thread run
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def dask_client(address: str) -> Any:
    """A client of the Dask scheduler at that address."""
    try:
        import distributed
    except ImportError:
        raise InputError("a scheduler needs Dask: install tracking-workbench[cluster]") from None
    try:
        return distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there: {error}") from None


@dataclass(frozen=True)
class Workers:
    """Where independent pieces of work run; it does not change their results.

    Attributes:
        jobs: Worker processes, or 0 for none. By default one for each core, if the work is worth their start.
        scheduler: The address of a Dask scheduler.
    """

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        check_jobs(self.jobs)

    def map(
        self, function: Callable[[Any, Any], Any], shared: Any, pieces: list[Any], *, long: bool
    ) -> Generator[tuple[Any, Any], None, None]:
        """Each piece with `function(shared, piece)`, as they end. `long` says whether processes would pay."""
        if not pieces:
            return
        if self.scheduler is not None:
            yield from _on_dask(self.scheduler, pickle.dumps((function, shared)), pieces)
            return
        jobs = self.jobs
        if jobs is None:
            jobs = _default_jobs(len(pieces)) if long else 0
        if jobs == 0:
            for piece in pieces:
                yield piece, function(shared, piece)
            return
        with _processes(jobs, pickle.dumps((function, shared))) as pool:
            try:
                yield from _as_done(partial(pool.submit, _work_here), wait, lambda: jobs, pieces)
            except BrokenExecutor:
                raise RunError(f"a worker process died, and may have run out of memory; {RESUME}") from None


def _default_jobs(pieces: int) -> int:
    """One for each core, or 0 where a single worker would gain nothing."""
    from loky import cpu_count

    if multiprocessing.parent_process() is not None:  # in a worker, the other cores are already taken
        return 0
    jobs = min(int(cpu_count()), pieces)
    return jobs if jobs > 1 else 0


def _as_done(
    submit: Callable[[Any], Any], wait_for: Callable[..., Any], workers: Callable[[], int], pieces: Iterable[Any]
) -> Iterator[tuple[Any, Any]]:
    """Each piece with its result, as they end. Only `AHEAD` pieces for each worker are submitted at a time."""
    waiting = iter(pieces)
    running: dict[Any, Any] = {}  # each future's piece
    while True:
        free_places = max(AHEAD * workers() - len(running), 0)
        for piece in islice(waiting, free_places):
            running[submit(piece)] = piece
        if not running:
            return
        for future in wait_for(list(running), return_when=FIRST_COMPLETED).done:
            yield running.pop(future), future.result()


@contextmanager
def _processes(jobs: int, packed: bytes) -> Iterator[Any]:
    from loky import ProcessPoolExecutor

    pool = ProcessPoolExecutor(jobs, initializer=_begin, initargs=(lifeline(), packed), env=ONE_THREAD)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _on_dask(address: str, packed: bytes, pieces: list[Any]) -> Iterator[tuple[Any, Any]]:
    with dask_client(address) as client:
        import distributed

        held = client.submit(bytes, packed)  # as a task, so that Dask makes it again if its worker is lost
        submit = partial(client.submit, _work, held, pure=False)
        try:
            yield from _as_done(submit, distributed.wait, lambda: sum(client.nthreads().values()) or 1, pieces)
        except InputError:
            raise
        except (CancelledError, Exception) as error:
            raise RunError(f"Dask could not do the work: {type(error).__name__}: {error}; {RESUME}") from None


def _begin(parent: Any, packed: bytes) -> None:
    follow(parent)
    _worker_state["packed"] = packed


def _work_here(piece: Any) -> Any:
    return _work(_worker_state["packed"], piece)


def _work(packed: bytes, piece: Any) -> Any:
    function, shared = _unpacked(packed)
    return function(shared, piece)


_unpacked = lru_cache(maxsize=1)(pickle.loads)
