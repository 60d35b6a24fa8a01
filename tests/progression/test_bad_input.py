import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize

import fertjax as fj
from fertjax.progression.screening import separated_rows


def fit_plain(women, formula, parities=(1, 2), **options):
    return fj.fit_progression(women, formula, parities, frailty=None, **options)


def at_parity(fit, parity):
    return fit.params[fit.params.parity == parity].set_index("term")


def probit(women, formula, parity):
    at_risk = women[women.children >= parity].eval("y = (children > @parity) * 1")
    return sm.Probit.from_formula(f"y ~ {formula}", at_risk).fit(disp=0)


@pytest.mark.parametrize("children", [2, 3], ids=["nobody", "everybody"])
@pytest.mark.parametrize(
    ("level", "separated"),
    [("c", ["education[T.c]"]), ("a", ["Intercept", "education[T.b]", "education[T.c]"])],
)
def test_separated_terms_are_named_and_the_others_stand(women, children, level, separated):
    women.loc[(women.education == level) & (women.children >= 2), "children"] = children
    with pytest.warns(fj.FertjaxWarning, match=r"separated.*education\[T.c\] at parity 2"):
        fit = fit_plain(women, "education + x")
    terms = at_parity(fit, 2)
    assert terms.index[terms.status == "separated"].tolist() == separated
    assert terms.loc[separated, ["estimate", "se"]].isna().all(axis=None)
    theirs = probit(women[women.education != level], "education + x", 2)
    assert terms.estimate["x"] == pytest.approx(theirs.params["x"], abs=1e-6)
    assert terms.se["x"] == pytest.approx(theirs.bse["x"], rel=1e-4)
    assert set(at_parity(fit, 1).status) == {"ok"}
    ratios = fit.predict({"education": [level, "b"], "x": [1, 1]}).query("parity == 2")
    assert ratios.status.tolist() == ["separated", "ok"]
    assert ratios.ratio.iloc[0] == children - 2
    expected = theirs.predict(pd.DataFrame({"education": ["b"], "x": [1]})).iloc[0]
    assert ratios.ratio.iloc[1] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("frailty", [None, "woman", "cluster"])
@pytest.mark.parametrize("parities", [[1], [0, 1]])
def test_complete_separation_by_a_number(women, frailty, parities):
    women = women.assign(children=np.minimum(women.children, 1) * (1 + (women.x > 0.5)))
    terms = at_parity(fj.fit_progression(women, "x", parities, frailty=frailty), 1)
    assert terms.status.tolist() == ["separated"] * 2


@given(arrays(int, st.tuples(st.integers(1, 12), st.integers(1, 4)), elements=st.integers(-2, 2)))
def test_separated_rows_match_a_linear_programme(rows):
    count, width = rows.shape
    best = optimize.linprog(
        np.append(np.zeros(width), -np.ones(count)),
        A_ub=np.hstack([-rows, np.eye(count)]),
        b_ub=np.zeros(count),
        bounds=[(None, None)] * width + [(0, 1)] * count,
    )
    np.testing.assert_array_equal(separated_rows(rows.astype(float)), best.x[width:] > 0.5)


def test_a_level_that_nobody_at_a_parity_has(women):
    women.loc[women.education == "c", "children"] %= 2
    with pytest.warns(fj.Notice, match=r"education\[T.c\] at parity 2"):
        fit = fit_plain(women, "education")
    assert at_parity(fit, 2).status.tolist() == ["ok", "ok", "absent"]
    assert fit.predict({"education": "c"}).status.tolist() == ["separated", "not_estimable"]
    assert fit.parity_distribution({"education": "c"}).probability.tolist() == [1, 0, 0]


@pytest.mark.parametrize("formula", ["education * x", "C(education) * x"])
def test_an_absent_reference_moves_to_the_next_level(women, formula):
    women.loc[women.education == "a", "children"] %= 2
    with pytest.warns(fj.Notice, match="reference level moved.*stands in for a"):
        fit = fit_plain(women, formula)
    terms, theirs = at_parity(fit, 2), probit(women, formula, 2)
    np.testing.assert_allclose(terms.estimate[theirs.params.index], theirs.params, atol=1e-6)
    assert terms.status.tolist() == ["ok", "reference", "ok", "ok", "reference", "ok"]
    assert terms.note.iloc[2] == "relative to b"
    assert fit.table()["2 to 3"][1] == "Ref"


def test_a_chosen_reference_moves_too(women):
    women.loc[women.education == "b", "children"] %= 2
    fit = fit_plain(women, "C(education, contr.treatment(base='b'))")
    assert at_parity(fit, 2).status.tolist() == ["ok", "ok", "reference"]


@pytest.mark.parametrize("frailty", [None, "woman", "cluster"])
def test_a_parity_that_nobody_reached(women, frailty):
    with pytest.warns(fj.FertjaxWarning, match="No woman reached parity 9"):
        fit = fj.fit_progression(women, "x", [1, 9], frailty=frailty)
    assert fit.params.status.tolist() == ["ok", "ok", "not_reached", "not_reached"]
    assert fit.predict({"x": 0}).status.tolist() == ["ok", "not_estimable"]
    nothing = fj.fit_progression(women, "x", [9], frailty=frailty, weights="weight")
    assert nothing.fits.status.tolist() == ["not_reached"]
    assert "not_reached" in repr(nothing)


def test_collinear_terms_are_named(women):
    women["year"] = 2000 - 10 * women.x
    with pytest.warns(fj.FertjaxWarning, match=r"year at parity 1 \(collinear with Intercept, x\)"):
        fit = fit_plain(women, "x + urban + year")
    assert at_parity(fit, 1).status.tolist() == ["ok", "ok", "ok", "collinear"]
    expected = probit(women, "x + urban", 1).params
    np.testing.assert_allclose(at_parity(fit, 1).estimate[:3], expected, atol=1e-6)
    asked = fit.predict({"x": [1, 1], "urban": [0, 0], "year": [1990, 1980]})
    assert asked.status.tolist() == ["ok", "ok", "not_estimable", "not_estimable"]


def test_missing_covariates_are_counted_and_the_table_is_untouched(women):
    mothers = women.index[women.children > 0]
    women.loc[mothers[:5], "x"], women.loc[mothers[3:7], "education"] = np.nan, None
    before = women.copy()
    with pytest.warns(fj.Notice, match=r"7 women with missing values \(x: 5, education: 4\)"):
        fit = fit_plain(women, "x + education")
    pd.testing.assert_frame_equal(fit.params, fit_plain(women.dropna(), "x + education").params)
    pd.testing.assert_frame_equal(women, before)


@pytest.mark.parametrize("unknown", [np.nan, 0.0])
def test_a_covariate_that_only_mothers_have_keeps_the_childless(women, unknown):
    women["gap"] = np.where(women.children > 0, women.weight, unknown)
    fit = fit_plain(women, {0: "x", 1: "np.log(gap)"}, None)
    assert fit.fits.n[0] == len(women)
    assert set(fit.params.status) == {"ok"}


@pytest.mark.parametrize("frailty", [None, "cluster"])
@pytest.mark.parametrize("unit", [3e6, 1e-200, 1e200])
def test_the_units_of_a_covariate_do_not_matter(women, frailty, unit):
    women["income"] = unit * (17 + women.x)
    small, large = (fj.fit_progression(women, name, frailty=frailty) for name in ("x", "income"))
    assert large.fits.loglik[0] == pytest.approx(small.fits.loglik[0], abs=1e-6)
    figures = ["estimate", "se"]
    np.testing.assert_allclose(
        large.params[figures][1::2] * unit, small.params[figures][1::2], 1e-5
    )


@pytest.mark.parametrize("link", ["probit", "logit"])
def test_an_index_far_in_the_tail(women, link):
    far = women[:2].assign(x=[-200.0, 200.0], children=[1, 2])
    near, both = (
        fj.fit_progression(table, "x", [1], link=link, frailty="cluster")
        for table in (women, pd.concat([women, far]))
    )
    np.testing.assert_allclose(both.params.estimate, near.params.estimate, atol=1e-4)


def test_bad_groups_do_not_stop_the_others(women):
    women.loc[women.stratum == 0, "x"] = np.nan
    women.loc[women.stratum == 1, "children"] = 0
    women.loc[women.stratum == 2, "x"] = np.inf
    with pytest.warns(fj.FertjaxWarning, match="3 of 5 fits"):
        fit = fit_plain(women, "x", by="stratum")
    assert fit.fits.status.tolist() == ["no_data", "not_reached", "failed", "ok", "ok"]
    assert fit.predict({"x": 0}).ratio.notna().tolist() == [False] * 6 + [True] * 4
    assert fit.plot().axes


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"children": -1}, {}, "children"),
        ({"children": 1.5}, {}, "children"),
        ({"weight": -1.0}, {"weights": "weight"}, "weight"),
        ({"w": -1.0}, {"weights": "w"}, "'w' has negative"),
        ({"w": "heavy"}, {"weights": "w"}, "'w' must hold finite numbers"),
        ({"x": np.inf}, {"formula": "x"}, "'x' is not finite"),
        ({"x": np.nan}, {"formula": "x"}, "No woman has values"),
        ({}, {"formula": "educaton"}, "'educaton'.*Did you mean 'education'"),
        ({}, {"weights": "wt"}, "'wt'"),
        ({}, {"weights": [1, 2]}, "name of a column"),
        ({}, {"frailty": "village"}, "'village'"),
        ({}, {"cluster": "psu"}, "'psu'"),
        ({}, {"by": "country"}, "'country'"),
        ({"term": 1}, {"by": "term"}, "Rename"),
        ({}, {"link": "cloglog"}, "probit, logit"),
        ({}, {"parities": []}, "No parity"),
        ({}, {"parities": [-1]}, "whole number"),
        ({}, {"parities": [1.5]}, "whole number"),
        ({}, {"formula": {1: "x"}, "parities": [1, 2]}, "each parity"),
        ({}, {"nodes": 10_000}, "at most"),
    ],
)
def test_errors_name_the_cause(women, change, options, message):
    with pytest.raises(fj.InputError, match=message):
        fj.fit_progression(women.assign(**change), **options)
