"""Given a method and a scenario, write the list of kernels that `workbench/running/ahead.py` reads."""

import os
import sys
from tempfile import TemporaryDirectory


def main(name: str, scenario: str) -> None:
    """One method in a process, since a kernel that two share is compiled only once."""
    with TemporaryDirectory() as cache:
        os.environ.update(NUMBA_CACHE_DIR=cache, OMP_NUM_THREADS="1")
        from numba.core import event

        import workbench
        from workbench.core.registry import find_method
        from workbench.running.ahead import list_of, write_calls

        dataset = workbench.simulate(scenario)
        with event.install_recorder("numba:compile") as recorder:
            workbench.track(dataset, name)
        depth, calls = 0, []
        for _, happening in recorder.buffer:
            if happening.is_start and not depth:
                calls.append((happening.data["dispatcher"], happening.data["args"]))
            depth += 1 if happening.is_start else -1
        write_calls(calls, list_of(find_method(name)))


main(*sys.argv[1:])
