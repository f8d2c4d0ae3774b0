"""`workbench track --follow`, between standard input and standard output."""

import os
import sys
from collections.abc import Mapping, Sequence
from io import BufferedIOBase
from pathlib import Path
from typing import Any, cast

from ..core.errors import InputError
from ..files.following import read_as_it_comes
from ..files.loading import dialect_of, load_with
from ..running.following import follow
from ..running.live import tracker


def track_live(
    paths: Sequence[Path], method: str | None, seed: int, settings: Mapping[str, Any], load_arguments: Mapping[str, Any]
) -> None:
    """It ends with its input, or when nothing reads its output any more."""
    if len(paths) > 1:
        raise InputError("--follow takes one dataset")
    dataset = load_with(paths[0], settings, live=True, **load_arguments)
    running = tracker(method, dataset, seed=seed, set=settings)
    dialect = dialect_of(paths[0], load_arguments["files"])
    source = cast(BufferedIOBase, sys.stdin.buffer)
    try:
        follow(running, read_as_it_comes(source, "standard input", dataset.problem.tables[0], dialect), sys.stdout)
    except BrokenPipeError:  # Python would meet it again when it flushes on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
