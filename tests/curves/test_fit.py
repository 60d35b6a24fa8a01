import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import fertjax as fj
from tests.curves.reference import AGES, FORMULAS, TRUTHS, as_table, in_groups, noisy, true_rates

PK1 = list(TRUTHS["pk1"])


def estimates(fit, model="pk1"):
    return fit.params[list(TRUTHS[model])].to_numpy()


def truth(model="pk1"):
    return list(TRUTHS[model].values())


def test_the_table_has_keys_parameters_and_totals():
    rates = true_rates("pk1")
    row = fj.fit_curves(as_table(rates)).params.iloc[0]
    assert list(row.index[:9]) == ["area", "model", *PK1, "sse", "tfr", "mean_age"]
    assert (row["area"], row["model"], row["status"], row["n_ages"]) == ("a00000", "pk1", "ok", 44)
    assert row["tfr"] == pytest.approx(rates.sum())
    assert row["mean_age"] == pytest.approx(rates @ AGES / rates.sum())


def test_a_table_without_keys_is_one_schedule():
    fit = fj.fit_curves(as_table(true_rates("pk1")).drop(columns="area"))
    np.testing.assert_allclose(estimates(fit)[0], truth())
    np.testing.assert_allclose(fit.predict()["rate"], true_rates("pk1"))


def test_an_age_reached_is_half_a_year_below_a_completed_one():
    table = as_table(true_rates("pk1"))
    both = pd.concat([table.assign(age_definition=name) for name in ("completed", "reached")])
    fit = fj.fit_curves(both)
    np.testing.assert_allclose(fit.params["mu"], [28.3, 27.8])
    np.testing.assert_allclose(fit.predict()["rate"], both["rate"])


def test_groups_are_means_over_their_years_and_graduate_to_them():
    groups = in_groups(true_rates("pk1"))
    fit = fj.fit_curves(groups)
    np.testing.assert_allclose(estimates(fit)[0], truth())
    np.testing.assert_allclose(
        fit.predict()[["age", "age_width", "rate"]], groups[["age", "age_width", "rate"]]
    )
    single = fit.predict(single_years=True)
    assert single["age"].tolist() == list(range(15, 50))
    np.testing.assert_allclose(single["rate"], true_rates("pk1")[3:38])
    np.testing.assert_allclose(fit.predict([20, 12])["rate"], true_rates("pk1")[[0, 8]])
    assert fit.params["tfr"].item() == pytest.approx(5 * groups["rate"].sum())


def test_arrays_take_groups_of_unequal_width_in_any_order():
    firsts, widths = np.array([30, 15, 18, 20, 25, 35, 40]), np.array([5, 3, 2, 5, 5, 5, 5])
    rates = [true_rates("pk1")[at - 12 :][:n].mean() for at, n in zip(firsts, widths, strict=True)]
    fit = fj.fit_arrays(firsts + 0.5, rates, widths=widths)
    np.testing.assert_allclose(fit.params[0], truth())


def test_schedules_with_different_ages_share_a_table_and_keep_their_results():
    single = as_table(noisy("pk1", 3)).assign(age_width=1)
    parts = [
        single.query("area == 'a00000'"),
        single.query("area == 'a00001' and 16 <= age <= 44 and age != 27"),
        in_groups(noisy("pk1")).assign(area="groups"),
        as_table(true_rates("pk1", np.arange(8, 60) + 0.5), ages=range(8, 60), age_width=1).assign(
            area="long"
        ),
    ]
    mixed = pd.concat(parts).sample(frac=1, random_state=0)
    together = fj.fit_curves(mixed)
    for part in parts:
        alone = fj.fit_curves(part)
        own = together.params[together.params["area"] == part["area"].iloc[0]]
        pd.testing.assert_frame_equal(own.reset_index(drop=True), alone.params, check_exact=True)
    joined = mixed.merge(together.predict(), on=["area", "age", "age_width"])
    assert len(joined) == len(mixed)
    np.testing.assert_allclose(joined["rate_y"], joined["rate_x"], atol=0.01)


@pytest.mark.parametrize("model", ["pk1", "pk2_adjusted"])
def test_a_result_does_not_depend_on_its_neighbours(model):
    rates = np.concatenate([noisy("pk2", 150, women=800), noisy("gamma", 151)])
    rates[::7, 10] = np.nan
    whole = fj.fit_arrays(AGES, rates, model)
    order = np.random.default_rng(0).permutation(len(rates))[:77]
    part = fj.fit_arrays(AGES, rates[order], model, threads=1)
    np.testing.assert_array_equal(part.params, whole.params[order])
    np.testing.assert_array_equal(fj.fit_arrays(AGES, rates[5], model).sse, whole.sse[5:6])


def test_more_schedules_than_a_chunk_holds_stay_in_order():
    levels = np.linspace(0.5, 2, 9001)
    fit = fj.fit_arrays(AGES, np.outer(levels, true_rates("pk1")))
    np.testing.assert_allclose(fit.params[:, 0], 0.12 * levels)


def test_missing_ages_are_left_out_and_predicted():
    rates = true_rates("pk1")
    gapped = np.where((AGES > 22) & (AGES < 33), np.nan, rates)
    fit = fj.fit_curves(as_table(gapped))
    np.testing.assert_allclose(fit.predict()["rate"], rates)
    assert fit.params["n_ages"].item() == 33
    assert fit.residuals()["residual"].isna().sum() == 11


def test_an_age_range_leaves_other_ages_out():
    rates = np.where((AGES < 18) | (AGES > 41), 0.05, true_rates("pk1"))
    fit = fj.fit_curves(as_table(rates), age_range=(18, 40))
    np.testing.assert_allclose(estimates(fit)[0], truth())
    assert fit.params["n_ages"].item() == 23


@pytest.mark.parametrize(
    ("model", "name", "limits"),
    [
        ("pk1", "mu", (None, 27.0)),
        ("gamma", "R", (2.0, None)),
        ("gamma", "d", (14.0, 14.0)),
        ("beta", "beta", (None, 48.0)),
        ("pk2", "mu1", (21.0, None)),
    ],
)
def test_bounds_hold_and_give_scipys_bounded_fit(model, name, limits):
    rates, at = true_rates(model), list(TRUTHS[model]).index(name)
    edge = limits[0] or limits[1]
    fit = fj.fit_arrays(AGES, rates, model, bounds={name: limits})
    peer = least_squares(
        lambda rest: FORMULAS[model](AGES, *np.insert(rest, at, edge)) - rates,
        np.delete(truth(model), at),
        x_scale="jac",
        ftol=1e-13,
    )
    assert fit.params[0, at] == pytest.approx(edge)
    assert fit.sse[0] == pytest.approx(2 * peer.cost, rel=1e-5)
    assert fit.status[0] == ("ok" if limits[0] == limits[1] else "at_bound")


def test_a_start_is_tried_alone_or_before_the_search():
    rates = true_rates("pk2_adjusted")
    wrong_way = {
        "c1": 0.1,
        "mu1": 30,
        "sigma11": 7,
        "sigma12": 7,
        "c2": 0.05,
        "mu2": 20,
        "sigma2": 3,
    }
    alone = fj.fit_arrays(AGES, rates, "pk2_adjusted", starts=wrong_way, search=False)
    peer = least_squares(
        lambda values: FORMULAS["pk2_adjusted"](AGES, *values) - rates, list(wrong_way.values())
    )
    assert alone.sse[0] == pytest.approx(2 * peer.cost, rel=1e-4)
    assert fj.fit_arrays(AGES, rates, "pk2_adjusted", starts={"mu1": 30}).sse[0] < 1e-18


def test_asymmetric_picks_the_side_and_says_which():
    late = FORMULAS["pk2_adjusted"](AGES, 0.1, 27, 4, 9, 0.06, 21, 3)
    table = as_table([true_rates("pk2_adjusted"), late])
    best, early, late = (
        fj.fit_curves(table, "pk2_adjusted", asymmetric=side).params
        for side in ("best", "early", "late")
    )
    assert best["asymmetric"].tolist() == ["early", "late"]
    assert (early["mu1"] <= early["mu2"]).all()
    assert (late["mu1"] >= late["mu2"]).all()
    assert set(early["asymmetric"]) == {"early"}
    assert set(late["asymmetric"]) == {"late"}
    assert max(early["sse"][0], late["sse"][1]) < 1e-18
    assert min(early["sse"][1], late["sse"][0]) > 1e-8


@pytest.mark.parametrize(("model", "modes"), [("pk2", [1, 4]), ("hadwiger_mixture", [3, 5])])
def test_the_earlier_hump_comes_first(model, modes):
    rates = np.concatenate([noisy(name, 20, women=500) for name in ("pk1", "pk2", "gamma")])
    first, second = fj.fit_arrays(AGES, rates, model).params[:, modes].T
    assert (first <= second).all()


def test_float32_comes_close_and_reports_float64():
    rates = noisy("pk1", 20)
    coarse, fine = (fj.fit_arrays(AGES, rates, precision=bits) for bits in ("float32", "float64"))
    assert coarse.params.dtype == np.float64
    assert set(coarse.status) == {"ok"}
    assert not np.array_equal(coarse.params, fine.params)
    np.testing.assert_allclose(coarse.sse, fine.sse, rtol=1e-4)


def test_a_caller_in_32_bit_mode_gets_float64_and_keeps_the_setting():
    assert not jax.config.jax_enable_x64
    fit = fj.fit_curves(as_table(true_rates("pk1")))
    np.testing.assert_allclose(fit.predict()["rate"], true_rates("pk1"), rtol=1e-8)
    assert jnp.ones(1).dtype == jnp.float32


def test_the_input_is_left_as_it_was():
    table = as_table(noisy("pk1", 2), women=1000)
    before = table.copy()
    fj.fit_curves(table, loss="weighted", bootstrap=5)
    pd.testing.assert_frame_equal(table, before)


def test_predictions_are_input_again_and_keep_the_open_order():
    table = fj.example("orders").query("country == 'SIM_EAST' and year == 1990")
    fitted = fj.fit_curves(table).predict()
    assert fitted.loc[fitted["order_open"], "order"].unique().tolist() == [5]
    assert fj.fit_curves(fitted).params["sse"].max() < 1e-18


def test_results_print_a_short_summary():
    fit = fj.fit_curves(as_table(noisy("pk1", 40)).replace("a00000", "<b>"))
    assert repr(fit).startswith("pk1 fitted to 40 schedules\nStatus: 40 ok")
    assert len(repr(fit).splitlines()) < 16
    assert "&lt;b&gt;" in fit._repr_html_()
    assert repr(fj.fit_arrays(AGES, noisy("pk1", 2))).endswith("2 ok")
