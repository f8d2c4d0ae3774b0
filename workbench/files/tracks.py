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
    if not isinstance(source, pd.DataFrame) and is_motchallenge(Path(source)):
        source = read_truth(Path(source)) if Path(source).name == "gt.txt" else read_boxes(Path(source))
    elif not isinstance(source, pd.DataFrame):
        source = read_table(Path(source), TRACKS, validate(Dialect, files or {}, where, "setting"), text=False)
    return screen_tracks(source, where)
