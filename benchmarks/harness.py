"""Timing ours and a peer by turns, in one run. The peer lives in another environment, behind a pipe.

A script in `peers/` ends with `serve(function, ...)`. Here, `Peer(script).call("function", **arguments)` runs one
of them, and gives its result and its CPU seconds. Arguments and results travel as JSON.
"""

import json
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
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


class MissingRecordingError(Exception):
    """Neither WORKBENCH_DATA nor the catalogue gives it."""


def recording(path: str) -> Path:
    """A real recording's folder or file: at that path in WORKBENCH_DATA, or else from the catalogue."""
    return _in_data_folder(path) or _from_catalogue(path)[0]


def recordings(path: str) -> list[Path]:
    """The folders of all the parts of a real recording, in the order of their names."""
    folder = _in_data_folder(path)
    return sorted(folder.iterdir() if folder else _from_catalogue(path))


@contextmanager
def skipping() -> Iterator[None]:
    """Leave a case out, with a line that says why, if a recording that it needs cannot be had."""
    try:
        yield
    except MissingRecordingError as error:
        print(f"skipped: {error}", flush=True)


def _in_data_folder(path: str) -> Path | None:
    folder = os.environ.get("WORKBENCH_DATA")
    return Path(folder, path) if folder and Path(folder, path).exists() else None


def _from_catalogue(path: str) -> list[Path]:
    import workbench  # which the peers' environments lack

    name = re.sub(r"^(cells|eddies|ranges)/", "", path)  # the catalogue has no such groups
    if name.partition("/")[0] not in set(workbench.list_data()["name"]):
        raise MissingRecordingError(f"{path} is not in the catalogue; it needs WORKBENCH_DATA, a folder that holds it")
    try:
        return workbench.get_data(name)
    except workbench.InputError as error:
        raise MissingRecordingError(f"{path}: {error}") from None
