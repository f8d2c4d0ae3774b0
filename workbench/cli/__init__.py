"""The `workbench` command. Exit status: 0; 1 if a run failed; 2 for bad input."""

import atexit
import gc
import io
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ..core.errors import InputError, RunError, WorkbenchWarning

# The garbage collector runs after so many new objects. The imports make many, and free almost none.
OBJECTS_BETWEEN_COLLECTIONS = 100_000
INTERRUPTED = 130  # the exit status after Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, by default that of this process's command line, and return its exit status."""
    if arguments is None:  # the process is ours, so its garbage collector may be tuned
        gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)  # this spares a last collection over all that was imported
    from .app import app

    # Names come from users' files, and a terminal may not have their letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")

    try:
        with _messages_on_stderr():
            app(arguments, prog_name="workbench")
    except SystemExit as stop:
        if stop.code == INTERRUPTED:
            print("interrupted; finished trials and grids are kept, and the same command resumes", file=sys.stderr)
        if isinstance(stop.code, int):
            return stop.code
        return 0 if stop.code is None else 1
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


@contextmanager
def _messages_on_stderr() -> Iterator[None]:
    """Print warnings and log messages as plain lines, without Python's file names and line numbers."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        print(f"warning: {message}", file=sys.stderr)

    logger = logging.getLogger("workbench")
    handler = logging.StreamHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", WorkbenchWarning)
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
