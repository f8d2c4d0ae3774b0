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

YOUNG_OBJECTS = 100_000  # between two collections of garbage; the imports make many, and free almost none


def main(arguments: Sequence[str] | None = None) -> int:
    if arguments is None:  # the process is ours
        gc.set_threshold(YOUNG_OBJECTS)
        atexit.register(gc.freeze)  # which spares a last collection over all that was imported
    from .app import app

    # Names come from users' files, and a terminal may not have their letters.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _messages_on_stderr():
            app(arguments, prog_name="workbench")
    except SystemExit as stop:
        if stop.code == 130:
            print("interrupted; finished trials and grids are kept, and the same command resumes", file=sys.stderr)
        return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
    except (InputError, RunError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0


@contextmanager
def _messages_on_stderr() -> Iterator[None]:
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
