"""Arrays by cohort, series and age as long tables."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fertjax.cohorts.block import Cohorts
from fertjax.runtime.errors import InputError
from fertjax.tables.where import Where, parse_where, select

# Beyond this, repeated text is stored as categories and whole numbers in 32 bits, to save memory.
_MANY_ROWS = 4_000_000


class Words(NamedTuple):
    """An array of a few words, as their numbers. Converting each cell's text would be slow."""

    codes: np.ndarray
    words: list[str]


def long_table(keys: pd.DataFrame, keep: np.ndarray, **columns: Any) -> pd.DataFrame:
    """A row for each true cell of `keep`, whose first axis `keys` labels.

    Each column is broadcast to the shape of `keep`.
    """
    if clash := set(keys) & set(columns):
        raise InputError(
            f"The key column {min(clash)!r} has the name of a column of the result. Rename it."
        )
    per_key = keep.reshape(len(keep), -1).sum(axis=1) if keep.size else 0
    if keep.sum() > _MANY_ROWS:
        keys = keys.astype(dict.fromkeys(keys.select_dtypes(exclude="number"), "category"))
        columns = {name: _narrowed(array) for name, array in columns.items()}
    labels = {name: column.array.repeat(per_key) for name, column in keys.items()}
    values = {name: _column(array, keep) for name, array in columns.items()}
    return pd.DataFrame(labels | values, copy=False)


def _narrowed(array: Any) -> Any:
    is_whole = not isinstance(array, Words) and np.asarray(array).dtype.kind == "i"
    return np.asarray(array, np.int32) if is_whole else array


def _column(array: Any, keep: np.ndarray) -> Any:
    if isinstance(array, Words):
        return pd.array(array.words, dtype="str").take(_column(array.codes, keep))
    if np.asarray(array).dtype.kind in "OU":
        codes, words = pd.factorize(array.ravel())
        return _column(Words(codes.reshape(array.shape), list(words)), keep)
    spread = np.broadcast_to(array, keep.shape)
    return spread.flatten() if keep.all() else spread[keep]


def order_columns(block: Cohorts, shown: slice, *, by_age: bool = False) -> dict[str, np.ndarray]:
    """`order` and `order_open` along the series axis, where all births come first."""
    order = np.arange(block.orders + block.by_order)[shown]
    order = order[:, None] if by_age else order
    return {"order": order, "order_open": (order == block.orders) & block.last_open}


def stack(parts: list[pd.DataFrame], *, has_orders: bool = True) -> pd.DataFrame:
    """Join the blocks' tables, without the columns that would say nothing."""
    table = parts[0] if len(parts) == 1 else pd.concat(parts, ignore_index=True)
    unused = [] if has_orders else ["order", "progression_ratio"]
    if "order_open" in table and not table["order_open"].any():
        unused.append("order_open")
    return table.drop(columns=unused, errors="ignore")


def pick(table: pd.DataFrame, where: Where | None) -> pd.DataFrame:
    """The rows of a result with the keys asked for. Its keys end with `cohort` or `year`."""
    last = table.columns.get_loc("cohort" if "cohort" in table else "year")
    return select(table, parse_where(where), list(table.columns[: last + 1]), "cohort")
