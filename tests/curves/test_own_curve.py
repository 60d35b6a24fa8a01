import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import curve_fit

import fertjax as fj
from tests.curves.reference import AGES, as_table, noisy

TRACES = []


def log_normal(age, level, mode, spread, xp=jnp):
    TRACES.append(None)
    return level * xp.exp(-((xp.log(age / mode) / spread) ** 2))


OWN = fj.Curve(
    "log_normal",
    log_normal,
    ["level", "mode", "spread"],
    starts=lambda schedule: [(schedule.peak, schedule.mean, 0.3)],
    bounds={"level": (0, None), "spread": (0.01, 2)},
    levels=["level"],
)


def test_it_matches_scipy():
    (rates,) = noisy("gamma")
    peer, _ = curve_fit(lambda *given: log_normal(*given, xp=np), AGES, rates, [0.1, 28, 0.3])
    fit = fj.fit_curves(as_table(rates), OWN)
    assert fit.params["model"].item() == "log_normal"
    np.testing.assert_allclose(fit.params[["level", "mode", "spread"]].iloc[0], peer, rtol=1e-5)


def test_one_compilation_serves_any_number_of_schedules_and_ages():
    fj.fit_arrays(AGES, noisy("gamma"), OWN)
    TRACES.clear()
    fj.fit_arrays(AGES[3:38], noisy("gamma", 5000)[:, 3:38], OWN, bounds={"mode": (20, 40)})
    assert TRACES == []


def test_it_competes_with_the_built_in_curves_and_bootstraps():
    truth = log_normal(AGES, 0.12, 27, 0.28, xp=np)
    rates = np.random.default_rng(0).poisson(truth * 1e5) / 1e5
    best = fj.fit_curves(as_table(rates), "best", models=["pk1", OWN], bootstrap=200).params.iloc[0]
    assert best["model"] == "log_normal"
    assert best["mode"] == pytest.approx(27, abs=4 * best["mode_se"])


def test_a_function_that_gives_nan_fails_its_fits():
    curve = fj.Curve("root", lambda age, a: jnp.sqrt(a - age), ["a"], starts={"a": 1})
    with pytest.warns(fj.FertjaxWarning, match="1 failed"):
        assert np.isnan(fj.fit_arrays(AGES, noisy("pk1"), curve).params).all()


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda age, a: np.exp(a * age), {}, "use jax.numpy"),
        (lambda age, a, b: a * age, {}, r"must take \(age, a\)"),
        (lambda age, a: jnp.stack([a, age]), {}, "one rate for each age"),
        (jnp.add, {"starts": [1, 2]}, "needs a number for each of a"),
        (jnp.add, {"starts": {"b": 1}}, "'b' in starts is not a parameter"),
        (jnp.add, {"bounds": {"a": (2, 1)}}, "leave it no value"),
    ],
)
def test_a_faulty_curve_is_refused_in_plain_words(function, options, message):
    with pytest.raises(fj.InputError, match=message):
        curve = fj.Curve("own", function, ["a"], **{"starts": [1]} | options)
        fj.fit_arrays(AGES, noisy("pk1"), curve)
