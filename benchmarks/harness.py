"""Timing ours and a peer by turns, in one run. The peer lives in another environment, behind a pipe.

A script in `peers/` ends with `serve(function, ...)`. Here, `Peer(script).call("function", **arguments)` runs one
of them, and gives its result and its CPU seconds. Arguments and results travel as JSON.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

# Idle BLAS threads spin, and would count as CPU time on either side. Import this module before NumPy.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

HERE = Path(__file__).parent


class Peer:
    def __init__(self, script: str, environment: str = "peers") -> None:
        variable = f"{environment.upper().replace('-', '_')}_PYTHON"
        python = os.environ.get(variable, HERE.parent / f".venv-{environment}/bin/python")
        if not Path(python).exists():
            sys.exit(f"the peers are not installed: run `make benchmark`, or set {variable}")
        command = [python, HERE / "peers" / script]
        variables = os.environ | {"PYTHONPATH": str(HERE)}
        self._process = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=variables, text=True
        )

    def call(self, function: str, **arguments: Any) -> tuple[Any, float]:
        request = json.dumps([function, arguments], default=lambda array: array.tolist())
        print(request, file=self._process.stdin, flush=True)
        result, seconds = json.loads(self._process.stdout.readline())
        return result, seconds


def serve(*functions: Callable[..., Callable[[], Any]]) -> None:
    """Each function prepares its input, and returns the job that is timed."""
    answers, sys.stdout = sys.stdout, sys.stderr
    for line in sys.stdin:
        name, arguments = json.loads(line)
        outcome = timed(next(f for f in functions if f.__name__ == name)(**arguments))
        print(json.dumps(outcome, default=lambda array: array.tolist()), file=answers, flush=True)


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    result = job()
    return result, time.process_time() - start


def recordings() -> Path:
    if "WORKBENCH_DATA" not in os.environ:
        sys.exit("set WORKBENCH_DATA to the folder of real recordings")
    return Path(os.environ["WORKBENCH_DATA"])
