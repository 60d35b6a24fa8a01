"""Fits that would mislead if nothing were said."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import fertjax as fj
from tests.curves.reference import AGES, FORMULAS, TRUTHS, as_table, in_groups, noisy, true_rates


def test_an_unfinished_cohort_is_flagged_as_extrapolated():
    rates = [np.where(last > AGES, true_rates("pk1"), np.nan) for last in (27, 45)]
    with pytest.warns(fj.FertjaxWarning, match="1 of 2 schedules cover only part.*area a00000"):
        assert fj.fit_curves(as_table(rates)).params["extrapolated"].tolist() == [True, False]


def test_a_choice_on_age_groups_says_that_it_is_weak():
    with pytest.warns(fj.FertjaxWarning, match="so few ages that AICc"):
        fj.fit_curves(in_groups(noisy("pk1")), "best", models=["pk1", "pk2"])


@pytest.mark.parametrize(
    ("options", "effect"), [({"loss": "poisson"}, "left out"), ({"bootstrap": 9}, "residuals")]
)
def test_a_gap_in_the_exposures_is_reported(options, effect):
    table = as_table(noisy("pk1"), women=np.where(AGES == 30.5, np.nan, 20_000))
    with pytest.warns(fj.FertjaxWarning, match=f"lack an exposure.*{effect}"):
        fj.fit_curves(table, **options)


def test_exposures_in_thousands_are_noticed():
    table = as_table(noisy("pk1"), women=20_000)
    with pytest.warns(fj.FertjaxWarning, match="not their births divided by their exposure"):
        fj.fit_curves(table.assign(exposure=20.0), loss="poisson")


def test_a_fixed_parameter_is_not_counted():
    rates = np.where(np.isin(AGES, [16.5, 25.5, 30.5, 44.5]), true_rates("pk1"), np.nan)
    row = fj.fit_curves(as_table(rates * (1 + AGES / 500)), bounds={"mu": (28, 28)}).params.iloc[0]
    assert row["status"] == "ok"
    assert row["bic"] == pytest.approx(4 * np.log(row["sse"] / 4) + 4 * np.log(4))


def test_bounds_that_no_curve_meets_give_no_fit():
    with pytest.warns(fj.FertjaxWarning, match="1 failed"):
        fj.fit_arrays(AGES, noisy("pk1"), "quadratic_spline", bounds={"P": (30, 35), "H": (20, 28)})


def test_a_start_with_no_gradient_is_no_fit():
    with pytest.warns(fj.FertjaxWarning, match="1 failed"):
        fj.fit_arrays(
            AGES[10:],
            noisy("pk1")[:, 10:],
            starts=[1, 10, 1, 0.1],
            search=False,
            bounds={"mu": (0, 1)},
        )


def test_a_schedule_with_no_fit_has_no_best_model():
    with pytest.warns(fj.FertjaxWarning, match="no_births"):
        fit = fj.fit_curves(as_table([noisy("pk1")[0], 0 * AGES]), "best", models=["pk1", "pk2"])
    assert fit.params["model"].isna().tolist() == [False, True]


def test_poisson_stretches_a_curve_over_a_stray_birth():
    births = np.round(true_rates("beta") * 20_000) + np.isin(AGES, [12.5, 54.5])

    def deviance(params):
        expected = FORMULAS["beta"](AGES, *params) * 20_000
        return 2 * np.sum(
            stats.poisson.logpmf(births, births) - stats.poisson.logpmf(births, expected)
        )

    wide = list((TRUTHS["beta"] | {"alpha": 12.0, "beta": 56.0}).values())
    peer = optimize.minimize(deviance, wide, method="Nelder-Mead", options={"maxiter": 3000})
    fit = fj.fit_arrays(AGES, births / 20_000, "beta", loss="poisson", exposure=20_000)
    assert fit.loss[0] <= peer.fun + 1e-3


def test_poisson_draws_a_negative_curve_back():
    line = fj.Curve("line", lambda age, a, b: a + b * age, ["a", "b"], starts=[-0.05, 0.002])
    fit = fj.fit_arrays(AGES, 0.01 + 0.001 * AGES, line, loss="poisson", exposure=1000)
    np.testing.assert_allclose(fit.params[0], [0.01, 0.001], rtol=1e-5)


def test_a_function_of_numbers_and_a_series_of_starts_are_taken():
    def tent(age, a, b):
        return jnp.interp(age, jnp.array([15.0, 25, 32, 48]), jnp.array([0, a, b, 0]))

    curve = fj.Curve("tent", tent, ["a", "b"], starts=pd.Series({"b": 0.2, "a": 0.2}))
    rates = np.interp(AGES, [15, 25, 32, 48], [0, 0.11, 0.09, 0])
    np.testing.assert_allclose(fj.fit_arrays(AGES, rates, curve).params[0], [0.11, 0.09])
