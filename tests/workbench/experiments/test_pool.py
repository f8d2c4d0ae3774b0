import subprocess
import sys

import pytest

from workbench.experiments import pool
from workbench.experiments.trial import Attempt, Task

ORPHAN_SCRIPT = """
import multiprocessing, os, sys, time
from workbench.core.workers import follow, lifeline

def child(parent):
    sys.platform = "other"
    follow(parent)
    time.sleep(60)
    print("orphan")

if __name__ == "__main__":
    multiprocessing.get_context("spawn").Process(target=child, args=[lifeline()]).start()
    os._exit(0)
"""


class IdleWorker(pool.Worker):
    """It has no process, and finishes nothing."""

    def give(self, job):
        self._process = "running"
        self.jobs.append(job)


def given_beside_one_that_compiles(cells, monkeypatch):
    """The seed and the first attempt of the job that a free worker gets, while another compiles for the first job."""
    monkeypatch.setattr(pool, "wait", lambda *_: None)
    attempts = Attempt(0, "", "first"), Attempt(1, "", "second")
    jobs = [pool.Job(Task(cell, seed, attempts), b"") for seed, cell in enumerate(cells)]
    busy = IdleWorker([], None)
    busy.give(jobs[0])
    busy.compiling = True

    free = IdleWorker([], None)
    next(pool.run_jobs([busy, free], jobs[1:]))
    (job,) = free.jobs
    return job.task.seed, job.task.attempts[0].result_key


def test_a_cell_that_is_being_compiled_is_put_off(monkeypatch):
    assert given_beside_one_that_compiles([0, 0, 0, 1, 1], monkeypatch) == (3, "first")


def test_with_nothing_else_to_do_a_worker_starts_from_the_last_method(monkeypatch):
    assert given_beside_one_that_compiles([0, 0, 0], monkeypatch) == (1, "second")


@pytest.mark.slow
def test_a_worker_ends_with_its_parent_without_the_help_of_linux(tmp_path):
    (tmp_path / "family.py").write_text(ORPHAN_SCRIPT)
    assert subprocess.check_output([sys.executable, tmp_path / "family.py"]) == b""
