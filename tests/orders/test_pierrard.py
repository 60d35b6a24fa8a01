import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fertjax as fj
from fertjax.orders import pierrard
from tests.orders.schedules import curve, error, in_groups, schedule

PUBLISHED = pierrard.PierrardTables({"moderate": pierrard.PUBLISHED_MODERATE})
NAMES = list(pierrard.PARAMETERS)
AGES = np.arange(12, 56)


@pytest.mark.parametrize(
    ("levels", "first_births"),
    [
        ((0.09, 0.06), [23.445, 19.171, 4.631, 6.848, 1.871, 0.043, 0.022]),
        ((0.098, 0.068), [23.145, 19.105, 4.524, 6.918, 1.802, 0.049, 0.023]),
    ],
)
def test_the_papers_austria_1990(levels, first_births):
    fitted = np.array([[25.81, 21.23, 3.16, 8.58, 3.56, *levels]])
    parameters, clipped = pierrard.order_parameters(PUBLISHED, fitted, np.array([1]))
    assert parameters[0, 0] == pytest.approx(first_births, abs=6e-4)
    assert np.argwhere(clipped[0]).tolist() == [[2, NAMES.index("c2")]]
    assert parameters[0, 2, NAMES.index("c2")] == 0


def test_all_four_steps_on_the_papers_curve():
    rates = curve(AGES, 25.81, 21.23, 3.16, 8.58, 3.56, 0.098, 0.068)
    split = fj.split_orders(pd.DataFrame({"age": AGES, "rate": rates}), method="pierrard")
    first = [23.145, 19.105, 4.524, 6.918, 1.802, 0.049, 0.023]
    exact = split.totals[NAMES].to_numpy()[0]
    assert exact - [0.5, 0.5, 0, 0, 0, 0, 0] == pytest.approx(first, abs=2e-3)
    estimated = split.rates.query("order == 1")["rate"].to_numpy()
    assert estimated == pytest.approx(curve(AGES, *first), abs=7e-4)
    assert split.totals["status"].tolist() == ["ok", "ok", "clipped"]
    assert split.totals["clipped"].tolist() == ["", "", "c2"]
    assert set(split.totals["table"] + " " + split.totals["table_source"]) == {"moderate published"}
    assert (split.rates["rate_low"] >= 0).all()


def test_austria_1990_from_the_real_rates(shared):
    rates = fj.read_rates(shared / "data/hfd/asfrRR.txt").query("country == 'AUT' and year == 1990")
    first = fj.split_orders(rates, "pierrard").totals.iloc[0]
    # The paper's printed result, whose modes are half a year lower. The data were revised since.
    assert first[NAMES[:5]].tolist() == pytest.approx([23.68, 19.60, 4.55, 6.94, 1.80], abs=0.2)
    assert first["c1"] == pytest.approx(0.05, abs=0.003)


def test_the_result_names_its_table():
    table = pd.concat(schedule(tfr, country=str(tfr)) for tfr in (1.25, 1.35, 2.05, 2.15))
    published = fj.split_orders(table, "pierrard").totals.query("order == 1")
    retrained = fj.split_orders(table, "pierrard", retrained=True).totals.query("order == 1")
    assert published["table"].tolist() == ["low", "moderate", "moderate", "high"]
    assert (published["table_source"] == "published").tolist() == [False, True, True, False]
    assert set(retrained["table_source"]) == {"retrained"}
    assert np.isclose(published["tfr"], retrained["tfr"]).tolist() == [True, False, False, True]
    assert pierrard.fertility_level(np.array([1.3, 2.1])).tolist() == [1, 1]


def test_groups_and_ages_reached_get_the_curves_mean_over_their_years():
    for table, shift in ((in_groups(schedule()), 0.5), (schedule(age_definition="reached"), 0)):
        split = fj.split_orders(table, "pierrard")
        for row in split.rates.itertuples():
            years = row.age + shift + np.arange(row.age_width)
            expected = curve(years, *split.totals[NAMES].to_numpy()[row.order - 1]).mean()
            assert row.rate == pytest.approx(expected)


def test_training_is_the_regression_of_each_parameter(by_order, period):
    model = fj.train_orders(by_order, "pierrard")
    options = {"model": "pk2_adjusted", "asymmetric": "late"}
    whole = fj.fit_curves(period, **options).params.set_index(["country", "year"])
    second = fj.fit_curves(by_order.query("order == 2"), **options).params
    second = second.set_index(["country", "year"])
    moderate = whole[
        period.groupby(["country", "year"])["rate"].sum().between(1.3, 2.1).reindex(whole.index)
    ]
    ols = sm.OLS(second.loc[moderate.index, "c1"], sm.add_constant(moderate[NAMES])).fit()
    split = fj.split_orders(period, model=model)
    ours = split.totals.query("order == 2").set_index(["country", "year"]).loc[moderate.index]
    assert ours["c1"].to_numpy() == pytest.approx(ols.fittedvalues.clip(0), abs=1e-3)
    assert error(split.rates, by_order) < 0.25


def test_a_level_with_no_table_borrows_the_nearest_and_says_so(by_order):
    tfr = by_order.groupby(["country", "year"])["rate"].transform("sum")
    model = fj.train_orders(by_order[tfr.between(1.3, 2.1)], "pierrard")
    totals = fj.split_orders(schedule(2.12), model=model).totals
    assert set(totals["table"]) == {"moderate"}
    assert set(totals["status"]) == {"out_of_range"}
