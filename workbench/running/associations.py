"""Whether some labels are of a dataset's observations. They are paired with those by their order alone."""

import numpy as np
import pandas as pd

from ..core.arrays import Bools, Floats
from ..core.cells import as_numbers
from ..core.clock import is_dated, seconds
from ..core.dataset import Dataset
from ..core.errors import InputError
from ..core.tables import reject

SHARE_OF_SPREAD = 0.01  # by which a number may differ, as when it was written with few decimals
SHARE_OF_VALUE = 1e-5  # as when it was written with six digits, which is the default in C


def check_same_rows(associations: pd.DataFrame, dataset: Dataset, where: str) -> None:
    """Raise an `InputError` unless there is a row for each observation, and what it repeats of that one agrees.

    Numbers and times may be rounded. Only required names count, since a method may find its own `kind`.
    """
    observed = dataset.observed
    if len(associations) != len(observed):
        raise InputError(f"{where}: it labels {len(associations)} rows, but there are {len(observed)} observations")

    layout = dataset.problem.tables[0]
    required_names = [column.name for column in layout.columns if column.kind == "name" and not column.optional]
    for name, expected in observed.items():
        stated = associations.get(f"input_{name}", associations.get(name))
        if stated is None or name == "label":
            continue
        if name in required_names:
            differs = _other_names(stated, expected)
        elif is_dated(expected) or expected.dtype.kind in "iuf":
            differs = _other_numbers(stated, expected)
        else:
            continue
        reject(where, stated, differs, f"{name} {{}} is not this row's; are they of other data, or reordered?")


def _other_names(stated: pd.Series, expected: pd.Series) -> Bools:
    """The name 07 may have been written as the number 7. A blank contradicts nothing."""
    texts = stated.astype("string").fillna("").to_numpy()
    same_text = texts == expected.astype("string").fillna("").to_numpy()
    same_number = _as_floats(stated) == _as_floats(expected)
    return np.asarray((texts != "") & ~same_text & ~same_number)


def _other_numbers(stated: pd.Series, expected: pd.Series) -> Bools:
    if is_dated(expected) and np.isnan(_as_floats(stated)).all():
        stated = pd.to_datetime(stated, errors="coerce", utc=True, format="ISO8601").dt.tz_localize(None)
    values = _as_floats(expected)
    spread = pd.Series(values[np.isfinite(values)]).std()
    rounding = 0 if is_dated(stated) else SHARE_OF_VALUE * np.abs(values)
    errors = pd.Series(values).sub(_as_floats(stated)).abs()
    return np.asarray(errors > SHARE_OF_SPREAD * spread + rounding)


def _as_floats(cells: pd.Series) -> Floats:
    """Dates are seconds since 1970, and any text is NaN."""
    return seconds(cells) if is_dated(cells) else as_numbers(cells).to_numpy(np.float64, na_value=np.nan)
