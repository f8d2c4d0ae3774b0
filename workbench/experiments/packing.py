"""Tables as compact bytes, with every digit kept. They hold data only, so opening a store runs no code.

The bytes are zlib's compression of a line of JSON, which describes the columns, and then each column's values. A
column is stored byte plane by byte plane: the first bytes of all its values, then the second ones, and so on. The
bytes of one plane are alike, and so compress better. HDF5 calls this the shuffle filter.
"""

import hashlib
import json
import math
import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.dataset import Dataset
from ..files.text import plain
from ..metrics.curves import Curves
from ..metrics.series import Sums
from ..running.runs import Run
from ..running.tracking import beside_observations

OTHER = "other/"  # before the name of each of a run's other tables


class DataHashes(NamedTuple):
    """The hashes by which a stored estimate is known to be of a dataset. It is stored with one of the two.

    Attributes:
        all_tables: The hash of the dataset's tables, its truth and its labels.
        without_truth: That of its tables alone. An estimate that has this one outlives a correction of the truth.
    """

    all_tables: str
    without_truth: str

    @classmethod
    def of(cls, dataset: Dataset) -> "DataHashes":
        return cls(hash_tables(dataset), _hash(dataset.tables))


def pack_run(run: Run, data_hash: str) -> bytes:
    """A run as bytes, with the hash of its dataset. The observations are left out of the associations."""
    tables = {"tracks": run.tracks}
    for name, table in run.tables.items():
        tables[OTHER + name] = table
    if run.associations is not None:
        observed_columns = len(run.dataset.observed.columns)
        tables["associations"] = run.associations.iloc[:, observed_columns:]

    fields = {name: getattr(run, name) for name in ("seconds", "fitted", "warnings", "diagnostics", "latency")}
    if run.lag < math.inf:  # JSON has no infinity, which is a run's default
        fields["lag"] = run.lag
    return zlib.compress(_to_bytes(tables, plain(fields) | {"data": data_hash}))


def unpack_run(packed: bytes, dataset: Dataset, data_hashes: str | DataHashes, **unstored_fields: Any) -> Run | None:
    """A stored run, or None if it was of other data than the dataset that has these hashes."""
    tables, fields = _from_packed(packed)
    accepted = [data_hashes] if isinstance(data_hashes, str) else list(data_hashes)
    if fields.pop("data") not in accepted:
        return None

    associations = tables.get("associations")
    if associations is not None:
        associations = beside_observations(associations, dataset)
    other_tables = {name.removeprefix(OTHER): table for name, table in tables.items() if name.startswith(OTHER)}
    if fields["seconds"] is None:  # JSON has no NaN, which stands for a time that nobody stated
        fields["seconds"] = math.nan
    fields |= unstored_fields
    return Run(dataset, tracks=tables["tracks"], associations=associations, tables=other_tables, **fields)


def fields_of(packed: bytes) -> dict[str, Any]:
    """What a packed run holds beside its tables."""
    first_line = zlib.decompress(packed).partition(b"\n")[0]
    return dict(json.loads(first_line)[0])


def with_fields(packed: bytes, **changes: Any) -> bytes:
    """A packed run with some of its fields changed. The bytes of its tables stay as they are."""
    first_line, newline, body = zlib.decompress(packed).partition(b"\n")
    fields, layouts = json.loads(first_line)
    return zlib.compress(json.dumps([fields | changes, layouts]).encode() + newline + body)


def pack_curves(curves: Curves) -> bytes:
    """A run's curves as bytes: a line of JSON, the times, and each score's totals and weights.

    They are not shuffled, since whole rows repeat. And they bypass pandas, since a report reads those of every trial.
    """
    powers = {name: sums.power for name, sums in curves.sums.items()}
    rows = [curves.times]
    for sums in curves.sums.values():
        rows += [sums.totals, sums.weights]
    first_line = json.dumps([curves.dated, powers], separators=(",", ":")).encode()
    return zlib.compress(first_line + b"\n" + np.array(rows, "<f8").tobytes())


def unpack_curves(packed: bytes) -> Curves:
    """The curves that `pack_curves` stored."""
    first_line, _, body = zlib.decompress(packed).partition(b"\n")
    dated, powers = json.loads(first_line)
    rows = np.frombuffer(body, "<f8").reshape(1 + 2 * len(powers), -1)
    sums = map(Sums, rows[1::2], rows[2::2], powers.values())
    return Curves(rows[0], dated, dict(zip(powers, sums, strict=True)))


def pack_dataset(dataset: Dataset) -> bytes:
    """A dataset's tables, truth and labels as bytes, without its model and attachments."""
    return zlib.compress(_to_bytes(_all_tables(dataset), {}))


def unpack_dataset(
    packed: bytes, problem: str, model: Mapping[str, Any], name: str, simulate: Mapping[str, Any] | None = None
) -> Dataset:
    """The dataset that `pack_dataset` stored."""
    tables, _ = _from_packed(packed)
    truth = tables.pop("truth", None)
    labels = tables.pop("labels", None)
    return Dataset(problem, tables, model, truth=truth, labels=labels, name=name, simulate=simulate)


def hash_tables(dataset: Dataset) -> str:
    """The hash of a dataset's tables, truth and labels."""
    return _hash(_all_tables(dataset))


def _hash(tables: Mapping[str, pd.DataFrame]) -> str:
    return hashlib.sha256(_to_bytes(tables, {})).hexdigest()[:32]


def _all_tables(dataset: Dataset) -> dict[str, pd.DataFrame]:
    tables = {**dataset.tables, "truth": dataset.truth, "labels": dataset.labels}
    return {name: table for name, table in tables.items() if table is not None}


def _to_bytes(tables: Mapping[str, pd.DataFrame], fields: Mapping[str, Any]) -> bytes:
    layouts = {}
    bodies = []
    for name, table in tables.items():
        columns = []
        for header, column in table.items():
            values, encoding = _encode_column(column)
            columns.append([plain(header), values.dtype.str, encoding])
            value_bytes = np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize)
            bodies.append(value_bytes.T.tobytes())
        layouts[name] = len(table), columns

    first_line = json.dumps([fields, layouts], separators=(",", ":")).encode()
    return b"".join([first_line, b"\n", *bodies])


def _from_packed(packed: bytes) -> tuple[dict[str, pd.DataFrame], dict[str, Any]]:
    first_line, _, body = zlib.decompress(packed).partition(b"\n")
    fields, layouts = json.loads(first_line)

    tables = {}
    offset = 0
    for name, (rows, layout) in layouts.items():
        headers = []
        columns = []
        for header, dtype, encoding in layout:
            width = np.dtype(dtype).itemsize
            planes = np.frombuffer(body, np.uint8, rows * width, offset).reshape(width, rows)
            offset += rows * width
            values = planes.T.copy().reshape(-1).view(dtype)
            headers.append(header)
            columns.append(_decode_column(values, encoding))
        # The headers are set afterwards, since two may be the same.
        table = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(rows))
        tables[name] = table.set_axis(headers, axis=1)
    return tables, fields


def _encode_column(column: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    """Numbers and times stay as they are. Anything else becomes indices into a list of its distinct values."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy(), {"zone": str(column.dtype.tz)}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy(), {}

    values = np.asarray(column.array, object)
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # the values cannot be hashed, as lists cannot
        codes = np.arange(len(values))
        distinct = values
    return codes.astype("<i4"), {"values": plain(distinct), "type": str(column.dtype)}


def _decode_column(values: np.ndarray, encoding: Mapping[str, Any]) -> pd.Series:
    column: pd.Series = pd.Series(values)
    if "values" in encoding:
        distinct = pd.Series([*encoding["values"], None], dtype=object).to_numpy()  # a blank has the index -1
        column = pd.Series(distinct[values], dtype=object)
        with suppress(TypeError, ValueError):
            column = column.astype(encoding["type"])
    elif "zone" in encoding:
        column = column.dt.tz_localize("UTC")
        with suppress(KeyError, ValueError):  # in a zone that has no name here, it is still the same instant
            column = column.dt.tz_convert(encoding["zone"])
    return column
