"""The figures from R are printed by survey_reference.R."""

import numpy as np
import pandas as pd
import pytest

import fertjax as fj
from tests.progression.survey import jacobian, small_survey, unit_logliks

PROBIT, LOGIT = [0.19686429, -0.71928373, 0.075390827], [0.32096093, -1.1829778, 0.12356434]


def weighted(women, formula="x + urban", parities=2, **options):
    return fj.fit_progression(
        women, formula, parities, weights="weight", **{"frailty": None} | options
    )


@pytest.mark.parametrize(
    ("options", "estimates", "errors"),
    [
        ({}, PROBIT, [0.10592418, 0.069922818, 0.12682006]),
        ({"link": "logit"}, LOGIT, [0.177061, 0.12448226, 0.20983221]),
        ({"cluster": False, "strata": False}, PROBIT, [0.079381585, 0.069982091, 0.11092875]),
        ({"cluster": "cluster", "strata": False}, PROBIT, [0.10611658, 0.072916521, 0.12452707]),
    ],
)
def test_agrees_with_rs_survey(women, options, estimates, errors):
    params = weighted(women, **options).params
    np.testing.assert_allclose(params.estimate, estimates, atol=1e-6)
    np.testing.assert_allclose(params.se, errors, rtol=1e-5)


def test_a_stratum_with_one_cluster(women):
    women.loc[women.cluster == 0, "stratum"] = 9
    with pytest.warns(fj.Notice, match="single cluster"):
        errors = weighted(women).params.se
    np.testing.assert_allclose(errors, [0.10634144, 0.068942226, 0.12701298], rtol=1e-5)


def test_agrees_with_rs_survey_on_dhs(dhs):
    with pytest.warns(fj.Notice, match="clusters from 'cluster', within strata from 'stratum'"):
        params = weighted(dhs, "decade + urban", [1, 2, 3]).params.query("parity == 2")
    np.testing.assert_allclose(params.estimate, [0.79567327, 0.84119019, -0.41629639], atol=1e-6)
    np.testing.assert_allclose(params.se, [0.031269719, 0.055335289, 0.071829704], rtol=1e-5)


def test_cluster_labels_may_repeat_across_strata(women):
    renumbered = weighted(women.assign(cluster=women.cluster // 5))
    np.testing.assert_allclose(renumbered.params.se, weighted(women).params.se)


def test_the_weighted_likelihood_ratio_test_agrees_with_r(women):
    small, large = (
        weighted(women, f"x + urban{more}", link="logit") for more in ("", "+education")
    )
    assert large.compare(small).p_value[0] == pytest.approx(0.91958288, abs=1e-5)


@pytest.mark.parametrize("frailty", [None, "woman", "cluster"])
def test_the_unit_of_the_weights_changes_nothing(women, frailty):
    one, other = (
        weighted(women.assign(weight=women.weight * unit), parities=[1, 2], frailty=frailty)
        for unit in (1, 1e6)
    )
    pd.testing.assert_frame_equal(one.params, other.params, atol=1e-7)
    pd.testing.assert_frame_equal(one.fits, other.fits, atol=1e-7)


@pytest.mark.parametrize("frailty", ["woman", "cluster"])
def test_the_sandwich_with_frailty_matches_brute_force(frailty):
    women = small_survey(200, *((1.5, 0) if frailty == "woman" else (0, 0.8)))
    women = women[women.children > 0].reset_index(drop=True)
    fit = weighted(women, parities=[1, 2, 3], frailty=frailty, strata=False)
    point = np.append(fit.params.estimate, fit.fits.sigma)
    assert 0.2 < point[-1] < 5
    units = women.index if frailty == "woman" else women.cluster
    by_unit = women.groupby(units)
    within = women.weight / by_unit.weight.transform("mean")

    def scores(at):
        each = jacobian(lambda p: unit_logliks(women, p[:-1], p[-1], units, within=within), at)
        return each.T * by_unit.weight.mean().to_numpy()[:, None]

    totals = pd.DataFrame(scores(point)).groupby(by_unit.cluster.first().to_numpy()).sum()
    bread = np.linalg.inv(jacobian(lambda at: scores(at).sum(axis=0), point, 1e-3))
    covariance = bread @ (len(totals) * np.cov(totals.T)) @ bread
    assert np.abs(totals.sum()).max() < 0.01
    np.testing.assert_allclose(fit.params.se, np.sqrt(np.diag(covariance))[:-1], rtol=0.01)


def test_copies_of_a_woman_in_her_cluster_do_not_narrow_sigmas_interval():
    women = small_survey(3000, 1.0, 0).assign(cluster=np.arange(3000), weight=1.0)
    once, thrice = (
        weighted(pd.concat([women] * times), parities=[1, 2, 3], frailty="woman", strata=False)
        for times in (1, 3)
    )
    figures = ["sigma", "sigma_low", "sigma_high"]
    np.testing.assert_allclose(thrice.fits[figures], once.fits[figures], atol=0.005)
    np.testing.assert_allclose(thrice.params.se, once.params.se, rtol=0.01)


def test_zero_and_missing_weights_are_counted(women):
    women = women[women.children >= 2].reset_index(drop=True)
    women.loc[:2, "weight"], women.loc[3, "weight"] = 0, np.nan
    with pytest.warns(fj.Notice) as caught:
        assert weighted(women).fits.n[0] == len(women) - 4
    said = " ".join(str(one.message) for one in caught)
    assert "3 women with a weight of zero" in said
    assert "weight: 1" in said


def test_frailty_groups_must_lie_within_clusters(women):
    with pytest.raises(fj.InputError, match="not independent"):
        weighted(women, frailty="stratum", cluster="cluster")
    with pytest.warns(fj.FertjaxWarning, match="too few"):
        assert weighted(women, frailty="stratum", strata=False).fits.clusters[0] == 5


def test_a_few_groups_never_narrow_sigmas_interval(women):
    women = women.assign(weight=1.0, third=women.cluster % 3, stratum=0)
    options = {"formula": "x * education", "parities": [0, 1], "frailty": "third"}
    plain, robust = fj.fit_progression(women, **options), weighted(women, **options)
    assert robust.fits.sigma_high[0] >= plain.fits.sigma_high[0] - 1e-6
