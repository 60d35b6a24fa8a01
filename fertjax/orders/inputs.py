"""A rate table, with or without orders, packed as all births and the orders that it has."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fertjax.runtime.errors import InputError
from fertjax.tables.schedules import Schedules, number_groups, pack_schedules

MOST_ORDERS = 5


@dataclass(frozen=True)
class Births:
    """N schedules of all births on A age groups.

    Attributes:
        schedules: The rates of all births. Its keys have no `order`.
        listed: (N, A) whether the table has a row for that age, be its rate missing or not.
        projected: (N, A) the table's `projected` column, if it has one.
        by_order: (N, A, 5) observed rates if the table has orders. Order 5 takes in those above.
        open_order: (N,) the order that stands for itself and all higher ones, or 0 if the
            schedule has no full set of orders. Later entries of `by_order` are 0.
        summed: (N,) whether all births are the sum of the orders, for want of their own rows.
    """

    schedules: Schedules
    listed: np.ndarray
    projected: np.ndarray | None = None
    by_order: np.ndarray | None = None
    open_order: np.ndarray | None = None
    summed: np.ndarray | None = None


def pack_births(table: pd.DataFrame) -> Births:
    """Pack a checked rate table. All births are the rows of order 0, or else the orders' sum."""
    if table.empty:
        raise InputError("The table has no rows.")
    packed = pack_schedules(table)
    listed = np.zeros(packed.rates.shape, bool)
    listed[packed.rows, packed.cells] = True
    projected = packed.spread(table["projected"]) == 1 if "projected" in table else None
    if "order" not in packed.keys:
        return Births(packed, listed, projected)

    keys = packed.keys.drop(columns="order")
    owner, firsts = number_groups(keys)
    order = packed.keys["order"].to_numpy(np.int64)
    flagged = np.zeros(len(order), bool)
    if "order_open" in table:
        flagged[packed.rows[table["order_open"].to_numpy(bool, na_value=False)]] = True

    given = np.full((len(firsts), len(packed.ages)), np.nan)
    given[owner[order == 0]] = packed.rates[order == 0]
    summed = ~np.isin(np.arange(len(firsts)), owner[order == 0])
    by_order, open_order = _collect_orders(packed.rates, owner, order, flagged, given, summed)
    # A negative rate must not hide in a positive sum.
    total = np.where((by_order < 0).any(axis=2), -1.0, by_order.sum(axis=2))
    counts = summed[owner] | (order == 0)

    def in_any_order(marks: np.ndarray) -> np.ndarray:
        return _add_rows(marks & counts[:, None], owner, len(firsts)) > 0

    schedules = replace(
        packed,
        keys=keys.iloc[firsts].reset_index(drop=True),
        rates=np.where(summed[:, None], total, given),
        rows=owner[packed.rows],
    )
    projected = None if projected is None else in_any_order(projected)
    return Births(schedules, in_any_order(listed), projected, by_order, open_order, summed)


def _collect_orders(
    rates: np.ndarray,
    owner: np.ndarray,
    order: np.ndarray,
    flagged: np.ndarray,
    given: np.ndarray,
    summed: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each schedule's rates of orders 1 to 5+, and its open order."""
    count = len(given)
    # Where no order is marked as open, the table's highest is the last that a schedule needs.
    last = np.full(count, order.max())
    marked = flagged & (order > 0)
    np.minimum.at(last, owner[marked], order[marked])
    used = (order > 0) & (order <= last[owner])
    whole = (np.bincount(owner[used], minlength=count) == last) & (last > 0)
    is_open = np.isin(np.arange(count), owner[marked])
    if order.max() == 1 and not is_open.any():
        whole &= ~summed  # First births alone are not all births.

    slot = owner[used] * MOST_ORDERS + np.minimum(order[used], MOST_ORDERS) - 1
    by_order = _add_rows(rates[used], slot, count * MOST_ORDERS)
    by_order = by_order.reshape(count, MOST_ORDERS, -1).transpose(0, 2, 1)

    # With fewer than five orders and none of them open, what all births have over is the next.
    rest = given - by_order.sum(axis=2)
    has_rest = np.nansum(rest, axis=1) > 0.005 * np.nansum(given, axis=1)
    extended = np.flatnonzero(whole & ~is_open & (last < MOST_ORDERS) & has_rest)
    by_order[extended, :, last[extended]] = np.maximum(rest[extended], 0)
    last[extended] += 1
    by_order[~whole] = np.nan
    return by_order, np.where(whole, np.minimum(last, MOST_ORDERS), 0)


def _add_rows(values: np.ndarray, targets: np.ndarray, count: int) -> np.ndarray:
    width = values.shape[1]
    cells = (targets[:, None] * width + np.arange(width)).ravel()
    sums = np.bincount(cells, weights=values.ravel(), minlength=count * width)
    return sums.astype(float).reshape(count, width)


def merge_from(by_order: np.ndarray, order: int) -> np.ndarray:
    """(..., orders) rates, with all from `order` upwards added into one."""
    rest = by_order[..., order - 1 :].sum(axis=-1, keepdims=True)
    return np.concatenate([by_order[..., : order - 1], rest], axis=-1)


def ages_are_reached(keys: pd.DataFrame) -> np.ndarray:
    """For each schedule, whether its ages are those reached during the year."""
    if "age_definition" not in keys:
        return np.zeros(len(keys), bool)
    return (keys["age_definition"] == "reached").to_numpy(bool)


def exact_ages(schedules: Schedules) -> np.ndarray:
    """(N, A) the exact age at the middle of each group."""
    middle = schedules.ages + schedules.widths / 2
    return middle - 0.5 * ages_are_reached(schedules.keys)[:, None]
