"""The women table: one row a woman."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from fertjax.runtime.errors import InputError


def read_women(
    source: Any, *, columns: Mapping[str, str] | None = None, keep: Collection[str] | None = None
) -> pd.DataFrame:
    """Read a survey with one row a woman. `keep` names the covariates wanted."""
    return as_women_table(pd.read_csv(source), columns=columns)


def as_women_table(data: Any, *, columns: Mapping[str, str] | None = None) -> pd.DataFrame:
    """Check a DataFrame, or read a file, as a women table."""
    if not isinstance(data, pd.DataFrame):
        return read_women(data, columns=columns)
    table = data.rename(columns={theirs: ours for ours, theirs in (columns or {}).items()})
    if "children" not in table:
        raise InputError("The table has no column 'children'. Name it with columns=.")
    return table
