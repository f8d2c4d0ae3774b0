import threading
import time

import pytest
from numba.core.compiler_lock import global_compiler_lock

from workbench.running.timing import on_compiling, stopwatch


def test_a_thread_that_compiles_is_left_out_while_the_others_count(monkeypatch):
    spent = {}

    def spend(seconds):
        spent[threading.get_ident()] = spent.get(threading.get_ident(), 0) + seconds

    monkeypatch.setattr(time, "thread_time", lambda: spent.get(threading.get_ident(), 0))
    monkeypatch.setattr(time, "process_time", lambda: sum(spent.values()))
    with stopwatch() as watch:
        spend(1)
        with global_compiler_lock, global_compiler_lock:
            spend(100)
            worker = threading.Thread(target=spend, args=[2])
            worker.start()
            worker.join()
        spend(4)
    assert watch.seconds == pytest.approx(7)


def test_compiling_lasts_until_the_last_thread_is_done():
    reports = []
    waiting_thread = threading.Thread(target=global_compiler_lock(lambda: None))
    with on_compiling(reports.append):
        with global_compiler_lock:
            waiting_thread.start()
        waiting_thread.join()
    assert reports in ([True, False], [True, False] * 2)
