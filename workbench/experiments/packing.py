"""Tables as compact bytes, with every digit kept. They hold data only, so opening a store runs no code.

The bytes are zlib's compression of a line of JSON, which describes the columns, and then each column's values.
"""

import hashlib
import json
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..core.dataset import Dataset
from ..files.text import plain
from ..running.runs import Run
from ..running.tracking import beside_observations

OTHER = "other/"  # before the name of each of a run's other tables


def pack_run(run: Run, data: str) -> bytes:
    """`data` is the hash of the trial's dataset. The observations are left out of the associations."""
    tables = {"tracks": run.tracks} | {OTHER + name: table for name, table in run.tables.items()}
    if run.associations is not None:
        tables["associations"] = run.associations.iloc[:, len(run.dataset.observed.columns) :]
    facts = {name: getattr(run, name) for name in ("seconds", "fitted", "warnings", "diagnostics")}
    return zlib.compress(_bytes(tables, plain(facts) | {"data": data}))


def unpack_run(packed: bytes, dataset: Dataset, data: str, **known: Any) -> Run | None:
    """None if the run was of other data. `known` are the fields of the run that are not stored."""
    tables, facts = _tables(packed)
    if facts.pop("data") != data:
        return None
    labels = tables.get("associations")
    return Run(
        dataset,
        tracks=tables["tracks"],
        associations=None if labels is None else beside_observations(labels, dataset),
        tables={name.removeprefix(OTHER): table for name, table in tables.items() if name.startswith(OTHER)},
        **facts | known,
    )


def pack_dataset(dataset: Dataset) -> bytes:
    """Its tables, without its model and attachments."""
    return zlib.compress(_bytes(_tables_of(dataset), {}))


def unpack_dataset(packed: bytes, problem: str, model: Mapping[str, Any], name: str) -> Dataset:
    tables, _ = _tables(packed)
    truth = tables.pop("truth", None)
    labels = tables.pop("labels", None)
    return Dataset(problem, tables, model, truth=truth, labels=labels, name=name)


def hash_tables(dataset: Dataset) -> str:
    return hashlib.sha256(_bytes(_tables_of(dataset), {})).hexdigest()[:32]


def _tables_of(dataset: Dataset) -> dict[str, pd.DataFrame]:
    tables = {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}
    return {name: table for name, table in tables.items() if table is not None}


def _bytes(tables: Mapping[str, pd.DataFrame], facts: Mapping[str, Any]) -> bytes:
    layouts = {}
    pieces = []
    for name, table in tables.items():
        columns = []
        for header, cells in table.items():
            values, about = _as_array(cells)
            columns.append([plain(header), values.dtype.str, about])
            # The first bytes of all the values, then the second ones, and so on: those are alike, and compress.
            pieces.append(np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize).T.tobytes())
        layouts[name] = len(table), columns
    return b"".join([json.dumps([facts, layouts], separators=(",", ":")).encode(), b"\n", *pieces])


def _tables(packed: bytes) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    line, _, body = zlib.decompress(packed).partition(b"\n")
    facts, layouts = json.loads(line)
    tables = {}
    place = 0
    for name, (rows, columns) in layouts.items():
        found = []
        for _, kind, about in columns:
            size = np.dtype(kind).itemsize
            planes = np.frombuffer(body, np.uint8, rows * size, place).reshape(size, rows)
            found.append(_as_column(planes.T.copy().reshape(-1).view(kind), about))
            place += rows * size
        table = pd.DataFrame(dict(enumerate(found)), pd.RangeIndex(rows))
        tables[name] = table.set_axis([header for header, _, _ in columns], axis=1)
    return tables, facts


def _as_array(cells: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """Numbers and times as they are, and anything else as places in a list of its distinct values."""
    if isinstance(cells.dtype, pd.DatetimeTZDtype):
        return cells.dt.tz_convert(None).to_numpy(), {"zone": str(cells.dtype.tz)}
    if isinstance(cells.dtype, np.dtype) and cells.dtype.kind != "O":
        return cells.to_numpy(), {}
    values = np.asarray(cells.array, object)
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists, say
        codes = np.arange(len(values))
        distinct = values
    return codes.astype("<i4"), {"values": plain(distinct), "type": str(cells.dtype)}


def _as_column(values: np.ndarray, about: Mapping[str, Any]) -> pd.Series:
    cells: pd.Series = pd.Series(values)
    if "values" in about:
        cells = pd.Series(pd.Series([*about["values"], None], dtype=object).to_numpy()[values], dtype=object)
        with suppress(TypeError, ValueError):
            cells = cells.astype(about["type"])
    elif "zone" in about:
        cells = cells.dt.tz_localize("UTC")
        with suppress(KeyError, ValueError):  # a zone that has no name here is still the same instant
            cells = cells.dt.tz_convert(about["zone"])
    return cells
