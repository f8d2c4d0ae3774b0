"""Track tables that stand alone, outside a dataset."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ..core.options import validate
from ..core.screening import screen_tracks
from ..core.tables import TRACKS
from .dialect import Dialect
from .motchallenge import is_motchallenge, read_boxes, read_truth
from .reader import read_table


def read_tracks(source: pd.DataFrame | str | Path, where: str, files: Mapping[str, Any] | None = None) -> pd.DataFrame:
    """A checked track table, from a table or its file. `files` is as `[files]` in `dataset.toml`."""
    if isinstance(source, pd.DataFrame):
        return screen_tracks(source, where)

    path = Path(source)
    if not is_motchallenge(path):
        dialect = validate(Dialect, files or {}, where, "setting")
        table = read_table(path, TRACKS, dialect, text=False)
    elif path.name == "gt.txt":
        table = read_truth(path)
    else:
        table = read_boxes(path)
    return screen_tracks(table, where)
