"""Hashes of whatever a result depends on, so that a stored result is reused only while it is still true."""

import hashlib
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from loky.backend.reduction import dumps

from ..dataset import Dataset


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:32]


def of_dataset(dataset: Dataset) -> str:
    tables = {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}
    contents = {name: _of_table(table) for name, table in tables.items() if table is not None}
    attached = {name: attachment.fingerprint() for name, attachment in dataset.attachments.items()}
    return digest(contents, attached, dataset.model.model_dump())


class CodeHashes:
    """Hashes the source of a function's whole package, or its file if it has no package. Reads each file once."""

    def __init__(self) -> None:
        self._files: dict[Path, str] = {}

    def __call__(self, function: Callable[..., Any]) -> str:
        parts = function.__module__.split(".")
        modules = [sys.modules.get(".".join(parts[: n + 1])) for n in range(len(parts))]
        files = {
            file for module in modules for root in getattr(module, "__path__", ()) for file in Path(root).rglob("*.py")
        }
        if not files and (own := getattr(modules[-1], "__file__", None)) and Path(own).is_file():
            files = {Path(own)}
        hashes = sorted(self._of_file(file) for file in files)
        # The pickle names an importable function, and holds the code and captured values of any other.
        return digest(hashes, hashlib.sha256(dumps(function)).hexdigest())

    def _of_file(self, file: Path) -> str:
        if file not in self._files:
            self._files[file] = hashlib.sha256(file.read_bytes()).hexdigest()
        return self._files[file]


def _of_table(table: pd.DataFrame) -> tuple[list[str], str]:
    return list(table.columns), hashlib.sha256(
        pd.util.hash_pandas_object(table, index=False).to_numpy().tobytes()
    ).hexdigest()
