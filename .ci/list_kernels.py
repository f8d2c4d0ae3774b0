"""Given a method and a scenario, write the list of kernels that `workbench/running/ahead.py` reads."""

import os
import sys
from itertools import accumulate
from tempfile import TemporaryDirectory

FIRST = 0.45  # of the code, which is left to the run itself; the helper has its imports to do first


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
        before = accumulate(sizes.values(), initial=0)
        later = [call for call, done in zip(sizes, before, strict=False) if done > FIRST * sum(sizes.values())]
        write_calls(sorted(later, key=sizes.get, reverse=True), list_of(find_method(name)))


main(*sys.argv[1:])
