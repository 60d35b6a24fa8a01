import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.orders.schedules import error, schedule


def spoil(table, ages, value):
    return table.assign(rate=table["rate"].mask(table["age"].isin(ages), value))


@pytest.mark.parametrize("method", ["parity", "pierrard"])
def test_bad_schedules_keep_their_rows_and_spare_the_others(method):
    good = schedule()
    cases = {
        "good": good,
        "no_data": good.assign(rate=np.nan),
        "no_births": good.assign(rate=0.0),
        "invalid_rate": spoil(good, [30], -0.01),
        "invalid_rate_too": spoil(good, [30], np.inf),
        "too_few_ages": good.query("28 <= age <= 30"),
        "missing_ages": spoil(good, [24, 25], np.nan),
        "missing_ages_too": good.query("age <= 38"),
    }
    table = pd.concat(rates.assign(country=name) for name, rates in cases.items())
    with pytest.warns(fj.FertjaxWarning, match="of 8 schedules") as caught:
        split = fj.split_orders(table, method)
    assert sum("need a look" in str(warning.message) for warning in caught) == 1
    totals = split.totals.query("order == 1").set_index("country")
    assert totals["status"][1:].tolist() == [name.removesuffix("_too") for name in cases][1:]
    assert totals["tfr"].isna().tolist() == [False, True, False, True, True, True, False, False]
    assert totals["tfr"]["no_births"] == 0

    assert len(split.rates) == len(table) * split.model.orders
    alone = fj.split_orders(good.assign(country="good"), method).rates
    rates = dict(list(split.rates.groupby("country")))
    assert rates["good"]["rate"].to_numpy() == pytest.approx(alone["rate"])
    assert (
        rates["missing_ages"]["rate"].isna() == rates["missing_ages"]["age"].isin([24, 25])
    ).all()
    assert rates["invalid_rate"][["rate", "rate_low", "rate_high"]].isna().all(axis=None)
    if method == "parity":
        for name in ("missing_ages", "missing_ages_too"):
            assert error(rates[name].dropna().assign(country="good"), alone) < 0.04


@pytest.mark.parametrize("method", ["parity", "pierrard"])
def test_a_table_with_no_usable_schedule(method):
    split = fj.split_orders(spoil(schedule(year=2000), [30], -0.01), method)
    assert set(split.totals["status"]) == {"invalid_rate"}
    with pytest.raises(fj.InputError, match="nothing to plot"):
        split.plot()


def test_gaps_in_the_years_are_bridged_with_a_notice(north):
    whole = fj.split_orders(north).rates
    with pytest.warns(fj.Notice, match="12 gaps"):
        sparse = fj.split_orders(north.query("year % 5 == 0"))
    assert error(sparse.rates, whole) < 0.02
    assert sparse.totals["earlier_years"].max() == 60


def test_a_long_gap_starts_the_history_afresh(north):
    with pytest.warns(fj.Notice, match="1 gap"):
        split = fj.split_orders(north.query("year <= 1970 or year == 2010"))
    alone = fj.split_orders(north.query("year == 2010"))
    assert error(split.rates, alone.rates) < 1e-12
    assert split.totals["earlier_years"].iloc[-1] == 0


def test_a_bad_year_does_not_poison_the_later_ones(north):
    spoilt = north.assign(rate=north["rate"].mask(north["year"] == 1990, -0.01))
    later = fj.split_orders(spoilt).rates.query("year > 1990")
    assert later["rate"].notna().all()
    assert error(later, fj.split_orders(north).rates) < 0.005


def test_orders_are_added_up_with_a_notice(by_order, period):
    with pytest.warns(fj.Notice, match="sum of the orders"):
        split = fj.split_orders(by_order)
    assert error(split.rates, fj.split_orders(period).rates) < 1e-9


def test_rows_of_all_births_come_before_the_sum():
    table = pd.concat([schedule(1.7, order=0), schedule(0.3, order=1), schedule(0.2, order=2)])
    with pytest.warns(fj.Notice, match="order 0"):
        assert fj.split_orders(table).totals["tfr"].sum() == pytest.approx(1.7, abs=1e-3)


def test_orders_inside_an_open_one_are_not_counted_twice():
    parts = [(1, False, 0.8), (2, True, 0.9), (3, False, 0.2)]
    table = pd.concat(schedule(tfr, order=k, order_open=is_open) for k, is_open, tfr in parts)
    assert fj.split_orders(table).totals["tfr"].sum() == pytest.approx(1.7, abs=1e-3)


def test_a_missing_order_is_never_taken_as_zero(by_order):
    table = by_order.query("country == 'SIM_EAST' and year <= 1963")
    table = table.query("not (year == 1961 and order == 2)")
    table = table.query("not (year == 1962 and order == 3 and age == 30)")
    hidden = (table["year"] == 1963) & (table["order"] == 5) & (table["age"] == 25)
    totals = fj.split_orders(table.assign(rate=table["rate"].mask(hidden, -0.001))).totals
    statuses = totals.query("order == 1")["status"].tolist()
    assert statuses == ["ok", "missing_orders", "missing_ages", "invalid_rate"]


@pytest.mark.parametrize("orders", [[1], [2, 3]])
def test_some_orders_are_not_all_births(by_order, orders):
    with pytest.raises(fj.InputError, match="neither all births"):
        fj.split_orders(by_order[by_order["order"].isin(orders)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "pierard"}, "Did you mean 'pierrard'"),
        ({"retrained": True}, "method pierrard"),
        ({"model": 3}, "OrderModel or the path"),
        ({"model": "absent.json"}, "Cannot read the model absent.json"),
        ({"history": "no"}, "history must be True or False"),
        ({"devices": "gpu"}, "GPU"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(fj.InputError, match=message):
        fj.split_orders(schedule(), **options)
