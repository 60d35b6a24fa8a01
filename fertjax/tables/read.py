"""Read a file of fertility rates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from fertjax.tables.rates import as_rate_table


def _read_hfd(path: str) -> pd.DataFrame:
    table = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".").rename(columns=str.lower)
    if "ardy" in table:
        table = table.drop(columns="cohort").assign(age_definition="reached")
    table = table.rename(columns={"code": "country", "ardy": "age", "asfr": "rate"})
    table["age"] = table["age"].astype(str).str.strip("+-").astype(int)
    if "asfr1" not in table:
        return table
    measures = ["rate", "asfr1", "asfr2", "asfr3", "asfr4", "asfr5p"]
    labels = table.drop(columns=measures)
    parts = [
        labels.assign(order=order, rate=table[name], order_open=order == 5)
        for order, name in enumerate(measures)
    ]
    return pd.concat(parts)


def read_rates(
    source: Any,
    *,
    keys: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    per: float | None = None,
) -> pd.DataFrame:
    """Read a Human Fertility Database rate file, or a long CSV or Parquet file."""
    path = str(source)
    if path.endswith(".txt"):
        table = _read_hfd(path)
    elif path.endswith(".parquet"):
        table = pd.read_parquet(path)
    else:
        table = pd.read_csv(path, keep_default_na=False, na_values=[""])
    return as_rate_table(table, keys=keys, columns=columns, per=per)
