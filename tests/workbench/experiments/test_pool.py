import subprocess
import sys
from itertools import islice

import pytest

from workbench.experiments import pool
from workbench.experiments.trial import Attempt, Task


class Idle(pool.Worker):
    """It has no process, and finishes nothing."""

    def give(self, job):
        self._process = "running"
        self.jobs.append(job)


def given_beside_one_that_compiles(cells, monkeypatch):
    monkeypatch.setattr(pool, "wait", lambda *_: None)
    attempts = Attempt(0, "", "first"), Attempt(1, "", "second")
    first, *jobs = [pool.Job(Task(cell, seed, attempts), b"") for seed, cell in enumerate(cells)]
    busy, free = Idle([], None), Idle([], None)
    busy.give(first)
    busy.compiling = True
    list(islice(pool.run_jobs([busy, free], jobs), 1))
    (job,) = free.jobs
    return job.task.seed, job.task.attempts[0].key


def test_a_cell_that_is_being_compiled_is_put_off(monkeypatch):
    assert given_beside_one_that_compiles([0, 0, 0, 1, 1], monkeypatch) == (3, "first")


def test_with_nothing_else_to_do_a_worker_starts_from_the_last_method(monkeypatch):
    assert given_beside_one_that_compiles([0, 0, 0], monkeypatch) == (1, "second")


@pytest.mark.slow
def test_a_worker_ends_with_its_parent_without_the_help_of_linux(tmp_path):
    (tmp_path / "family.py").write_text(
        "import multiprocessing, os, sys, time\n"
        "from workbench.core.workers import follow, lifeline\n"
        "def child(parent):\n"
        "    sys.platform = 'other'\n"
        "    follow(parent)\n"
        "    time.sleep(60)\n"
        "    print('orphan')\n"
        "if __name__ == '__main__':\n"
        "    multiprocessing.get_context('spawn').Process(target=child, args=[lifeline()]).start()\n"
        "    os._exit(0)\n"
    )
    assert subprocess.check_output([sys.executable, tmp_path / "family.py"]) == b""
