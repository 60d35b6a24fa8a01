"""The rate table: what every model takes, from a DataFrame or a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fertjax.tables.names import ANNOTATIONS, VALUES, key_columns
from fertjax.tables.read import read_rates

__all__ = ["ANNOTATIONS", "VALUES", "as_rate_table", "key_columns"]


def as_rate_table(
    data: Any,
    *,
    keys: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    per: float | None = None,
) -> pd.DataFrame:
    """Check a DataFrame, or read a file, as a rate table.

    The result has the keys, `age`, `age_width`, `rate` and any other values and annotations, with
    a fresh index. A long table keeps the order of its rows, and a checked one comes back equal.
    Negative and infinite rates stay, for the models to give their schedules a status.
    """
    return read_rates(data, keys=keys, columns=columns, per=per)
