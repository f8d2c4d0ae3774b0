"""`workbench track --follow`, between standard input and standard output."""

import os
import sys
from collections.abc import Mapping, Sequence
from io import BufferedIOBase
from pathlib import Path
from typing import Any, cast

from ..core import registry
from ..core.errors import InputError
from ..files.following import read_as_it_comes
from ..files.loading import dialect_of, load_with
from ..running.following import follow
from ..running.live import tracker
from ..running.settings import Settings
from .learning import Learning


def track_live(
    paths: Sequence[Path], learning: Learning, seed: int, settings: Mapping[str, Any], load_arguments: Mapping[str, Any]
) -> None:
    """It ends with its input, or when nothing reads its output any more."""
    if len(paths) > 1:
        raise InputError("--follow takes one dataset")
    dataset = load_with(paths[0], settings, live=True, **load_arguments)
    all_keys = dataset.value_keys | learning.keys
    owners = [registry.find_method(learning.method)] if learning.method else list(registry.methods)
    fitted = learning.state(Settings.sort(settings, all_keys, owners, dataset.problem.model_keys), seed)
    for_training_alone = learning.keys - dataset.value_keys
    for_tracking = {key: value for key, value in settings.items() if key not in for_training_alone}
    running = tracker(learning.method, dataset, seed=seed, set=for_tracking, fitted=fitted)
    dialect = dialect_of(paths[0], load_arguments["files"])
    source = cast(BufferedIOBase, sys.stdin.buffer)
    try:
        follow(running, read_as_it_comes(source, "standard input", dataset.problem.tables[0], dialect), sys.stdout)
    except BrokenPipeError:  # Python would meet it again when it flushes on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
