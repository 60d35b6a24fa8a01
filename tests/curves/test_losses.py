import numpy as np
import pytest
from scipy import optimize, stats

import fertjax as fj
from tests.curves.reference import AGES, FORMULAS, TRUTHS, as_table, true_rates

WOMEN = np.linspace(900, 300, 44)


def sampled(model, count=4):
    return np.random.default_rng(3).poisson(true_rates(model) * WOMEN, (count, 44))


def test_weighted_matches_scipy():
    births = sampled("pk1")
    fit = fj.fit_curves(as_table(births / WOMEN, WOMEN), loss="weighted").params
    for counts, (_, row) in zip(births, fit.iterrows(), strict=True):
        rates, error = counts / WOMEN, np.sqrt(np.maximum(counts, 1)) / WOMEN
        truth = list(TRUTHS["pk1"].values())
        peer, _ = optimize.curve_fit(FORMULAS["pk1"], AGES, rates, truth, error, ftol=1e-13)
        residuals = FORMULAS["pk1"](AGES, *peer) - rates
        np.testing.assert_allclose(row[list(TRUTHS["pk1"])].to_numpy(float), peer, rtol=1e-4)
        assert row["chi_square"] == pytest.approx(np.sum((residuals / error) ** 2))
        assert row["sse"] == pytest.approx(np.sum(residuals**2), rel=1e-3)


@pytest.mark.parametrize("model", ["pk1", "pk2", "gamma"])
def test_poisson_reaches_scipys_maximum_likelihood(model):
    births = sampled(model)
    fit = fj.fit_curves(as_table(births / WOMEN, WOMEN), model, loss="poisson").params
    for counts, (_, row) in zip(births, fit.iterrows(), strict=True):

        def deviance(params, counts=counts):
            expected = FORMULAS[model](AGES, *params) * WOMEN
            gap = stats.poisson.logpmf(counts, counts) - stats.poisson.logpmf(counts, expected)
            return 2 * gap.sum()

        tight = {"xatol": 1e-6, "fatol": 1e-9, "maxiter": 5000}
        peer = optimize.minimize(
            deviance, list(TRUTHS[model].values()), method="Nelder-Mead", options=tight
        )
        assert row["deviance"] == pytest.approx(deviance(row[list(TRUTHS[model])].to_numpy(float)))
        assert row["deviance"] <= peer.fun + 1e-4
        assert row["aicc"] == pytest.approx(
            row["deviance"] + 2 * len(peer.x) * 44 / (44 - len(peer.x) - 1)
        )


def test_arrays_and_a_table_without_births_give_the_same_fit():
    rates = sampled("pk1") / WOMEN
    table = fj.fit_curves(as_table(rates, WOMEN).drop(columns="births"), loss="poisson")
    arrays = fj.fit_arrays(AGES, rates, loss="poisson", exposure=WOMEN)
    np.testing.assert_allclose(table.params[list(arrays.names)], arrays.params)
    with pytest.raises(fj.InputError, match="Give exposure="):
        fj.fit_arrays(AGES, rates, loss="poisson")


def test_a_schedule_with_no_exposure_or_a_negative_one_gets_a_status():
    women = np.array([WOMEN, WOMEN * np.nan, np.where(AGES == 30.5, -5, WOMEN)])
    with pytest.warns(fj.FertjaxWarning, match=r"row 2, age 30 \(exposure -5\)"):
        fit = fj.fit_arrays(AGES, sampled("pk1", 3) / WOMEN, loss="weighted", exposure=women)
    assert fit.status.tolist() == ["ok", "no_exposure", "invalid_rate"]
