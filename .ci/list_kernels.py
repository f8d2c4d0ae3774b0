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
        depth, sizes = 0, {}  # of each call from Python: the bytecode that was compiled for it
        for _, happening in recorder.buffer:
            if happening.is_start:
                if not depth:
                    call = happening.data["dispatcher"], happening.data["args"]
                sizes[call] = sizes.get(call, 0) + len(happening.data["dispatcher"].py_func.__code__.co_code)
            depth += 1 if happening.is_start else -1
        calls = list(sizes)
        later = calls[calls.index(max(sizes, key=sizes.get)) + 1 :]
        write_calls(sorted(later, key=sizes.get, reverse=True), list_of(find_method(name)))


main(*sys.argv[1:])
