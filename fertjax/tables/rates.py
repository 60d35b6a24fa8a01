"""The rate table: what every model takes, from a DataFrame or a file."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fertjax.runtime.errors import InputError

VALUES = ("age", "age_width", "rate", "births", "exposure")
ANNOTATIONS = ("order_open", "projected", "rate_low", "rate_high", "status", "note")


def key_columns(table: pd.DataFrame) -> list[str]:
    """The columns of a checked rate table that tell its schedules apart."""
    return [name for name in table.columns if name not in VALUES + ANNOTATIONS]


def as_rate_table(
    data: Any,
    *,
    keys: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    per: float | None = None,
) -> pd.DataFrame:
    """Check a DataFrame, or read a file, as a rate table."""
    if not isinstance(data, pd.DataFrame):
        from fertjax.tables.read import read_rates

        return read_rates(data, keys=keys, columns=columns, per=per)
    table = data.rename(columns={theirs: ours for ours, theirs in (columns or {}).items()})
    for name in ("age", "rate"):
        if name not in table:
            raise InputError(f"The table has no column {name!r}. Name it with columns=.")
    if "age_width" not in table:
        table = table.assign(age_width=1)
    table = table.astype({"age": "int64", "age_width": "int64", "rate": "float64"})
    if per:
        table["rate"] = table["rate"] / per
    chosen = list(keys) if keys is not None else key_columns(table)
    if table.duplicated([*chosen, "age"]).any():
        raise InputError("Two rows have the same keys and age.")
    rest = [name for name in VALUES + ANNOTATIONS if name in table]
    return table[chosen + rest].reset_index(drop=True)
