"""The quick sorts against NumPy's and pandas' own."""

import numpy as np
import pandas as pd

from workbench.core.sorting import order_within, repeated


def rows_with_ties():
    """The group and two values of each of 300 rows. Zeros come with both signs."""
    rng = np.random.default_rng(0)
    groups = rng.integers(0, 5, 300)
    values = rng.integers(-9, 9, (300, 2)) * rng.choice([-1.0, 1], (300, 2))
    return groups, values


def test_the_order_is_that_of_lexsort():
    groups, values = rows_with_ties()
    expected = np.lexsort((values[:, 1], values[:, 0], groups))
    assert order_within(groups, values).tolist() == expected.tolist()


def test_the_repeats_are_those_of_duplicated():
    groups, values = rows_with_ties()
    with_blanks = np.where(groups > 0, values[:, 1], np.nan)
    table = pd.DataFrame({"a": groups.astype(str), "x": values[:, 0], "y": with_blanks})
    assert repeated(table, list(table)).tolist() == table.duplicated().tolist()
