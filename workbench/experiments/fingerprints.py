"""Hashes of values and of datasets, so that a stored result is reused only while it is still true."""

import hashlib
import json
from typing import Any

import pandas as pd

from ..dataset import Dataset


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=repr).encode()).hexdigest()[:32]


def of_dataset(dataset: Dataset) -> str:
    tables = {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}
    contents = {name: _of_table(table) for name, table in tables.items() if table is not None}
    attached = {name: attachment.fingerprint() for name, attachment in dataset.attachments.items()}
    return digest(contents, attached, dataset.model.model_dump())


def _of_table(table: pd.DataFrame) -> tuple[list[str], str]:
    rows = pd.util.hash_pandas_object(table, index=False).to_numpy()
    return list(table.columns), hashlib.sha256(rows.tobytes()).hexdigest()
