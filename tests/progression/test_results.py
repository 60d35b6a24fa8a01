import io

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import fertjax as fj
from tests.progression.survey import jacobian, small_survey, unit_logliks

WOMAN = {"x": 0.5, "urban": 1}


@pytest.fixture(scope="module")
def survey():
    return small_survey(200, cluster_sigma=0.9)


@pytest.fixture(scope="module")
def fit(survey):
    return fj.fit_progression(survey, "x + urban", [1, 2, 3], frailty="cluster")


def test_ratios_and_distribution_match_simulated_women(fit):
    random = np.random.default_rng(0)
    index = fit.params.estimate.to_numpy().reshape(3, 3) @ [1, 0.5, 1]
    noise = fit.fits.sigma[0] * random.normal(size=(10**6, 1)) + random.normal(size=(10**6, 3))
    shares = np.bincount((index + noise > 0).cumprod(axis=1).sum(axis=1)) / 10**6
    reached = shares[::-1].cumsum()[::-1]
    np.testing.assert_allclose(fit.predict(WOMAN).ratio, reached[1:] / reached[:-1], atol=0.002)
    distribution = fit.parity_distribution(WOMAN)
    np.testing.assert_allclose(distribution.probability, shares, atol=0.002)
    assert distribution.probability.sum() == pytest.approx(1, abs=1e-12)
    assert distribution.children.tolist() == [1, 2, 3, 4]
    assert distribution.children_open.tolist() == [False, False, False, True]


def test_errors_and_intervals_match_a_brute_force_delta_method(survey, fit):
    point = np.append(fit.params.estimate, fit.fits.sigma)

    def gradient(at):
        return jacobian(lambda p: unit_logliks(survey, p[:-1], p[-1], survey.cluster).sum(), at)

    def log_odds(at):
        women = pd.DataFrame(WOMAN | {"children": [1, 2, 3, 4]})
        shares = np.exp(unit_logliks(women, at[:-1], at[-1], women.index))
        return special.logit(shares[3] / shares[2:].sum())

    covariance = np.linalg.inv(-jacobian(gradient, point, 1e-3))
    np.testing.assert_allclose(fit.params.se, np.sqrt(np.diag(covariance))[:-1], rtol=1e-3)
    slope = jacobian(log_odds, point)
    ends = log_odds(point) + np.array([-1.96, 1.96]) * np.sqrt(slope @ covariance @ slope)
    last = fit.predict(WOMAN)[["ratio_low", "ratio_high"]].iloc[-1]
    np.testing.assert_allclose(last, special.expit(ends), atol=1e-3)


def test_a_saturated_model_predicts_the_observed_ratios(women):
    fit = fj.fit_progression(women, "education", [0, 1], frailty=None, by="urban")
    ratios = fit.predict().query("parity == 1")
    mothers = women[women.children > 0]
    observed = (mothers.children > 1).groupby([mothers.urban, mothers.education]).mean()
    assert list(zip(ratios.urban, ratios.education, strict=True)) == list(observed.index)
    np.testing.assert_allclose(ratios.ratio, observed, atol=1e-8)
    assert fit.predict({"education": "a"}).urban.tolist() == [0, 0, 1, 1]
    assert fit.predict(women[5:7]).woman.sort_values().tolist() == [5, 5, 6, 6]
    with pytest.raises(fj.InputError, match="No group was fitted for urban 7"):
        fit.predict({"education": "a", "urban": 7})


def test_no_covariates_and_gaps(women):
    fit = fj.fit_progression(women, parities=[0, 2], frailty=None)
    assert fit.predict().ratio[0] == pytest.approx((women.children > 0).mean())
    with pytest.raises(fj.InputError, match="without gaps"):
        fit.parity_distribution()


def test_likelihood_ratio_of_terms_nested_by_span(women):
    women["level"] = women.cluster % 4
    small, large = (fj.fit_progression(women, f, [0], frailty=None) for f in ("level", "C(level)"))
    theirs = [
        sm.Probit.from_formula(f"y ~ {f}", women.eval("y = (children > 0) * 1")).fit(disp=0).llf
        for f in ("level", "C(level)")
    ]
    test = small.compare(large).iloc[0]
    assert (test.statistic, test.df) == (pytest.approx(2 * (theirs[1] - theirs[0])), 2)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 2))
    pd.testing.assert_frame_equal(large.compare(small), small.compare(large))


def test_the_test_of_frailty_allows_for_the_boundary(survey, fit):
    test = fit.compare(fj.fit_progression(survey, "x + urban", [1, 2, 3], frailty=None)).iloc[0]
    assert test.p_value / stats.chi2.sf(test.statistic, 1) == pytest.approx(0.5)


def test_models_that_cannot_be_compared(survey, fit):
    for women, options, message in [
        (survey, {"formula": "x + education"}, "Neither"),
        (survey, {"link": "logit"}, "link"),
        (survey[20:], {}, "same women"),
    ]:
        other = fj.fit_progression(women, parities=[1, 2, 3], frailty=None, **options)
        with pytest.raises(fj.InputError, match=message):
            fit.compare(other)


def test_the_papers_table(women):
    fit = fj.fit_progression(women, {0: "x", 1: "education * x"}, frailty=None)
    table = fit.table(se=False, digits=2)
    assert list(table) == ["covariate", "level", "0 to 1", "1 to 2"]
    estimate = fit.params.set_index("term").estimate["education[T.c]:x"]
    assert table.iloc[-2].tolist() == ["education:x", "c", "", f"{estimate:.2f}"]
    assert table["0 to 1"].iloc[-1] == "1,200"


def test_the_plot_shows_the_estimates(fit):
    figure = fit.plot()
    assert [panel.get_title() for panel in figure.axes] == ["Intercept", "x", "urban"]
    np.testing.assert_allclose(figure.axes[1].lines[1].get_ydata(), fit.params.estimate[1::3])


def test_the_command(cli, women, tmp_path):
    women.rename(columns={"x": "âge réduit"}).to_csv(tmp_path / "w.csv", index=False)
    (tmp_path / "new.csv").write_text("âge réduit,urban\n0,1\n", encoding="utf-8")
    start = ["progression", tmp_path / "w.csv", "--formula", "âge réduit", "--frailty", "none"]
    more = ["--formula", "2=urban", "--parities", "0-2", "--weights", "weight", "--out", "-"]
    files = ["--predict", tmp_path / "new.csv", "--plot", tmp_path / "p.png"]
    for name in ("fits", "table", "ratios", "distribution"):
        files += [f"--{name}-out", tmp_path / f"{name}.csv"]
    code, out, _ = cli(*start, *more, *files)
    assert code == 0
    fit = fj.fit_progression(women, {0: "x", 1: "x", 2: "urban"}, frailty=None, weights="weight")
    np.testing.assert_allclose(pd.read_csv(io.StringIO(out)).se, fit.params.se)
    expected = fit.predict({"x": 0, "urban": 1}).ratio
    np.testing.assert_allclose(pd.read_csv(tmp_path / "ratios.csv").ratio, expected)
    assert len(pd.read_csv(tmp_path / "distribution.csv")) == 4
    assert (tmp_path / "p.png").stat().st_size > 1000
    assert "1 to 2" in cli(*start)[1]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--parities", "one"], "'one'"),
        (["--parities", "-1"], "'-1'"),
        (["--formula", "wealth"], "wealth"),
        (["--formula", "x", "--formula", "urban"], "twice"),
        (["--formula", "3=x", "--parities", "1"], "parity 3"),
    ],
)
def test_the_command_explains_bad_flags(cli, women, tmp_path, flags, message):
    women.to_csv(tmp_path / "w.csv", index=False)
    code, _, err = cli("progression", tmp_path / "w.csv", *flags)
    assert code == 2
    assert message in err


def test_an_index_named_like_a_column_and_a_single_row(women):
    indexed = women.set_index("stratum", drop=False)
    options = {"frailty": "cluster", "weights": "weight", "by": "stratum"}
    ours, plain = (fj.fit_progression(table, "x", **options) for table in (indexed, women))
    np.testing.assert_allclose(ours.predict(indexed[:1]).ratio, plain.predict(women.iloc[0]).ratio)


def test_a_range_of_parities_is_written_like_any_other_range(cli, women, tmp_path):
    women.to_csv(tmp_path / "w.csv", index=False)
    start = ["progression", tmp_path / "w.csv", "--frailty", "none", "--out", "-"]
    out = cli(*start, "--parities", "0..2")[1]
    assert list(pd.read_csv(io.StringIO(out))["parity"]) == [0, 1, 2]
