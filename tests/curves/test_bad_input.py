import warnings

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from fertjax.curves.catalogue import MODELS
from tests.curves.reference import AGES, TRUTHS, as_table, in_groups, noisy, true_rates


def with_cell(value):
    return np.where(AGES == 25.5, value, true_rates("pk1"))


BAD = {
    "no_data": np.full(44, np.nan),
    "no_births": np.zeros(44),
    "too_few_ages": np.where((AGES > 25) & (AGES < 27), 0.1, np.nan),
    "invalid_rate": with_cell(-0.01),
}


@pytest.mark.parametrize("model", MODELS)
def test_bad_schedules_get_a_status_and_leave_the_others_unchanged(model):
    good = noisy(model, 2)
    rates = np.array([good[0], *BAD.values(), with_cell(np.inf), with_cell(-np.inf), good[1]])
    with pytest.warns(fj.FertjaxWarning) as caught:
        fit = fj.fit_curves(as_table(rates), model)
    (warning,) = [str(each.message) for each in caught]
    assert "6 of 8 schedules" in warning
    assert "area a00004, age 25 (rate -0.01); area a00005, age 25 (rate inf)" in warning
    assert fit.params["status"][1:-1].tolist() == [*BAD, "invalid_rate", "invalid_rate"]
    numbers = fit.params[[*TRUTHS[model], "sse", "tfr"]]
    assert numbers[1:-1].isna().all(axis=None)
    alone = fj.fit_curves(as_table(good), model).params[numbers.columns]
    np.testing.assert_array_equal(numbers.iloc[[0, -1]], alone)
    assert fit.predict()["rate"].isna().sum() == 6 * 44


def test_a_batch_of_nothing_but_bad_schedules_keeps_its_rows():
    with pytest.warns(fj.FertjaxWarning, match="row 3, age 25"):
        fit = fj.fit_arrays(AGES, list(BAD.values()), "pk2_adjusted")
    assert fit.status.tolist() == list(BAD)
    assert fj.fit_arrays(AGES, np.empty((0, 44))).params.shape == (0, 4)


def test_as_many_ages_as_parameters_is_saturated():
    rates = np.where(np.isin(AGES, [20.5, 25.5, 30.5, 36.5]), true_rates("pk1"), np.nan)
    with pytest.warns(fj.FertjaxWarning, match="1 saturated"):
        row = fj.fit_curves(as_table(rates), bootstrap=20).params.iloc[0]
    assert row["mu"] == pytest.approx(28.3)
    assert row[["aicc", "bic", "mu_se"]].isna().all()


@pytest.mark.parametrize("model", MODELS)
def test_tiny_populations_get_an_ordinary_fit(model):
    one_birth = np.where(AGES == 31.5, 0.2, 0)
    rates = np.vstack([noisy("pk1", 30, women=8), noisy("pk2", 30, women=40), one_birth])
    fit = fj.fit_curves(as_table(rates), model)
    assert set(fit.params["status"]) <= {"ok", "at_bound"}
    assert (fit.predict()["rate"] >= 0).all()
    assert (fit.params["tfr"] > 0).all()
    assert (fit.params["sse"] < (rates**2).sum(axis=1)).all()


@pytest.mark.parametrize("model", MODELS)
def test_the_scale_of_the_rates_changes_only_the_levels(model):
    rates = noisy(model, 5)
    usual, tiny = (fj.fit_arrays(AGES, rates * scale, model) for scale in (1, 1e-4))
    is_level = np.isin(usual.names, ["R", "a"] if "hadwiger" in model else ["R", "c1", "c2"])
    np.testing.assert_allclose(tiny.params / np.where(is_level, 1e-4, 1), usual.params, rtol=1e-4)
    np.testing.assert_array_equal(tiny.status, usual.status)


def test_open_ages_are_their_own_year():
    table = as_table(true_rates("pk1")).astype({"age": str}).replace({"12": "12-", "55": "55+"})
    assert fj.fit_curves(table).params["sse"].item() < 1e-18


def test_row_numbers_are_not_ages():
    rates = in_groups(true_rates("pk1"))["rate"]
    with pytest.raises(fj.InputError, match="row numbers"):
        fj.fit_curves(pd.DataFrame({"age": range(1, 8), "rate": rates}))
    for ages in (np.arange(1, 8), np.arange(7), np.arange(1, 36)):
        with pytest.raises(fj.InputError, match="row numbers"):
            fj.fit_arrays(ages, np.full(len(ages), 0.1))


def test_a_repeated_row_is_named():
    table = as_table(true_rates("pk1"))
    with pytest.raises(fj.InputError, match=r"a00000.*25"):
        fj.fit_curves(pd.concat([table, table[table["age"] == 25].assign(rate=0.2)]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "hadwinger"}, "Did you mean 'hadwiger'.*pk1, pk2, pk2_adjusted.*best"),
        ({"loss": "poisson"}, "no exposure"),
        ({"loss": "weighted"}, "no exposure"),
        ({"loss": "l1"}, "sse, weighted, poisson"),
        ({"bootstrap": -5}, "bootstrap must be a whole number"),
        ({"bootstrap": 2.5}, "bootstrap must be a whole number"),
        ({"bootstrap": 1}, "at least 2"),
        ({"asymmetric": "early"}, "is for pk2_adjusted"),
        ({"bounds": {"mode": (1, 2)}}, "It has: c1, mu"),
        ({"bounds": {"mu": (30, 20)}}, "no value"),
        ({"bounds": {"mu": 30}}, r"must be \(lower, upper\)"),
        ({"starts": [0.1, 28]}, "needs a number for each"),
        ({"starts": {"mu": np.nan}}, "finite"),
        ({"search": False}, "needs starts"),
        ({"age_range": (60, 70)}, "run from 12 to 55"),
        ({"age_range": 15}, "first age, last age"),
        ({"model": "best", "bounds": {"mu": (20, 30)}}, "belong to one curve"),
        ({"models": ["pk1", "pk2"]}, "model='best'"),
        ({"precision": "float16"}, "float64, float32"),
        ({"threads": 0}, "threads must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(fj.InputError, match=message):
        fj.fit_curves(as_table(true_rates("pk1")), **options)


@pytest.mark.parametrize(
    ("ages", "rates", "message"),
    [
        (AGES, np.zeros((44, 3)), "a column for each age"),
        ([20.5, 20.5, 30.5], [0.1] * 3, "more than once"),
        ([20.5, np.nan], [0.1] * 2, "ages must all be"),
        (AGES, ["a"] * 44, "array of numbers"),
    ],
)
def test_bad_arrays_are_named(ages, rates, message):
    with pytest.raises(fj.InputError, match=message):
        fj.fit_arrays(ages, rates)


def test_a_key_may_not_hide_a_column_of_the_result():
    with pytest.raises(fj.InputError, match="'mu' has the name of a column"):
        fj.fit_curves(as_table(true_rates("pk1")).rename(columns={"area": "mu"}))


def test_ordinary_input_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(fj.fit_curves(fj.example("period"), "beta").params) == 256
