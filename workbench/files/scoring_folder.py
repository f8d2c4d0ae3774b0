"""A dataset's folder `scoring/`, which holds the rules of `[scoring]` that are tables: a camera, and regions."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.clock import seconds
from ..core.errors import InputError
from ..core.outlines import EDGES
from ..core.tables import Column, Table, conform
from .any_case import in_any_case
from .decoding import decode, read_bytes
from .reader import find_table, read_table
from .writer import write_table

FOLDER = "scoring"
CAMERA = "camera.txt"
UNLABELLED = Table("unlabelled", (Column("time", "time"), *(Column(name) for name in EDGES)))
RULES_IN_FILES = ("camera", "unlabelled")
SCORING_FILES = (f"{FOLDER}/{CAMERA}", f"{FOLDER}/{UNLABELLED.name}.csv")


def read_scoring_folder(dataset_folder: Path) -> dict[str, Any]:
    """The rules that the folder has files for."""
    folder = in_any_case(dataset_folder, FOLDER)
    rules: dict[str, Any] = {}
    camera = in_any_case(folder, CAMERA)
    if camera.is_file():
        rules["camera"] = as_camera(decode(read_bytes(camera), camera), camera).tolist()

    path = find_table(folder, UNLABELLED.name)
    if path.is_file():
        regions = conform(read_table(path, UNLABELLED), UNLABELLED, str(path))
        rules["unlabelled"] = np.column_stack([seconds(regions["time"]), regions[EDGES].to_numpy(float)]).tolist()
    return rules


def as_camera(text: str, path: Path) -> np.ndarray:
    """The (3, 4) matrix whose numbers a text lists, row by row."""
    cells = pd.Series(text.replace(",", " ").split(), dtype=object)
    values = pd.to_numeric(cells, errors="coerce").to_numpy(np.float64)
    if len(values) != 12 or not np.isfinite(values).all():
        raise InputError(f"{path}: a camera is 3 rows of 4 numbers, which take x, y, z, 1 to pixels")
    return values.reshape(3, 4)


def write_scoring_folder(rules: Mapping[str, Any], dataset_folder: Path) -> None:
    """Write those of the rules that belong there, if there are any."""
    folder = dataset_folder / FOLDER
    if any(name in rules for name in RULES_IN_FILES):
        folder.mkdir()
    if "camera" in rules:
        lines = [" ".join(map(repr, row)) + "\n" for row in rules["camera"]]
        (folder / CAMERA).write_text("".join(lines), encoding="utf-8", newline="\n")
    if "unlabelled" in rules:
        write_table(pd.DataFrame(rules["unlabelled"], columns=["time", *EDGES]), folder / f"{UNLABELLED.name}.csv")
