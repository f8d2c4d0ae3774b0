"""A script that runs one program, and sees to it that nothing of it is left running. It needs only Python itself.

    python warden.py SCRATCH PROGRAM ARGUMENT...

A worker that passes its timeout is killed outright, and cannot clean up. So the program is the child of this process,
which outlives the worker. Its standard input is a pipe from the worker: when that closes, it ends the program and all
that this started, and deletes the folder SCRATCH. If the program ends first, it prints what happened, as JSON.
"""

import ctypes
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

TAIL_BYTES = 4000
PATIENCE = 2.0  # seconds, for which the last output is waited for
_PR_SET_CHILD_SUBREAPER = 36  # of Linux's prctl: orphaned descendants become our children, and not those of init


class _Tail(threading.Thread):
    """Reads a stream to its end, so that the writer never blocks, and keeps the last bytes."""

    def __init__(self, stream: IO[bytes] | None) -> None:
        super().__init__(daemon=True)
        assert stream is not None
        self._descriptor = stream.fileno()
        self._last = b""
        self.start()

    def run(self) -> None:
        while chunk := os.read(self._descriptor, 1 << 16):
            self._last = (self._last + chunk)[-TAIL_BYTES:]

    def text(self) -> str:
        self.join(PATIENCE)
        return self._last.decode(errors="replace")


def supervise(words: list[str], abandoned: threading.Event) -> dict[str, Any]:
    """The program's exit status, its CPU seconds with those of its descendants, and the ends of its output."""
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a worker ignores it, which the program would inherit
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    pipe = subprocess.PIPE
    try:
        program = subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=pipe, stderr=pipe, start_new_session=True)
    except OSError as error:
        return {"refusal": error.strerror}

    def watch_the_worker() -> None:
        os.read(0, 1)
        abandoned.set()
        _kill_group(program.pid)

    threading.Thread(target=watch_the_worker, daemon=True).start()
    stdout = _Tail(program.stdout)
    stderr = _Tail(program.stderr)
    status = program.wait()
    _kill_group(program.pid)
    _end_adopted_processes()
    return {"status": status, "seconds": _cpu_seconds(), "stdout": stdout.text(), "stderr": stderr.text()}


def _kill_group(leader: int) -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(leader)], capture_output=True, check=False)
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)


def _end_adopted_processes() -> None:
    """On Linux, also end the descendants that left the program's group. Each leaves its own children to us."""
    if sys.platform == "linux":
        with suppress(ChildProcessError):  # none is left
            while True:
                if os.waitpid(-1, os.WNOHANG)[0] == 0:
                    for child in _children():
                        os.kill(child, signal.SIGKILL)
                    os.wait()


def _children() -> list[int]:
    children = []
    for file in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has ended
            _, parent, *_ = file.read_bytes().rpartition(b")")[2].split()
            if int(parent) == os.getpid():
                children.append(int(file.parent.name))
    return children


def _cpu_seconds() -> float:
    if sys.platform == "win32":  # which keeps no account of children
        return float("nan")
    import resource

    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main(scratch: str, *words: str) -> None:
    """Run the program, and report to the worker, or clean up after it."""
    abandoned = threading.Event()
    report = supervise(list(words), abandoned)
    if abandoned.is_set():
        shutil.rmtree(scratch, ignore_errors=True)
    else:
        print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
