from dataclasses import replace
from functools import partial

import arviz
import jax
import numpy as np
import pytest
from blackjax.mcmc.hmc import HMCState
from scipy import signal, special

import fertjax as fj
from fertjax.runtime.precision import float64
from fertjax.zipcp.chain import _fresh_tuning
from fertjax.zipcp.density import age_terms, children_terms, hurdle_terms
from fertjax.zipcp.diagnostics import diagnose
from fertjax.zipcp.kernels import CHUNK, Target, chunked, log_posterior, run_nuts
from fertjax.zipcp.probabilities import children_chances, joint_chances
from tests.helpers import lowers_for_cuda
from tests.progression.survey import jacobian
from tests.zipcp.brute_force import TRUE_POINT, indices, joint_table, log_likelihood

pytestmark = pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")


def target_of(posterior):
    tables = (chunked(table, 8) for table in (posterior.counts, posterior.ages))
    return Target(*tables, posterior.precision, np.zeros(8), np.eye(8))


def test_the_log_posterior_matches_scipy(women):
    women = women[:60].assign(weight=np.tile([0.5, 1.5], 30))
    mothers = women.index[women.children > 0]
    women.loc[mothers[:2], "age_first_birth"] = [13, np.nan]
    options = {"weights": "weight", "prior_scale": {"delta": 0.5}, "draws": 10, "warmup": 0}
    posterior = fj.sample_zipcp(women, "x", **options)._model.posterior(0)

    def exact(point):
        return (
            log_likelihood(point, women) - ((point / [1, 1, 0.5, 0.5, 1, 1, 1, 1]) ** 2).sum() / 2
        )

    other = np.linspace(-0.3, 0.3, 8)
    here = posterior.expand(TRUE_POINT, True)
    assert here.value - posterior.expand(other).value == pytest.approx(
        exact(TRUE_POINT) - exact(other), abs=1e-8
    )
    np.testing.assert_allclose(here.gradient, jacobian(exact, TRUE_POINT, 1e-5), atol=1e-5)
    hessian = jacobian(lambda point: posterior.expand(point).gradient, TRUE_POINT, 1e-5)
    np.testing.assert_allclose(here.hessian, hessian, atol=1e-3)


def test_the_compiled_density_is_the_same(posterior):
    ours = posterior._model.posterior(0)
    ours = replace(ours, ages=np.tile(ours.ages, 2))
    assert ours.ages.shape[1] > CHUNK
    with float64():
        target = jax.device_put(target_of(ours))
        value, gradient = log_posterior(TRUE_POINT, target, ours.shape)
    np.testing.assert_allclose(value, ours.expand(TRUE_POINT).value, rtol=1e-12)
    np.testing.assert_allclose(gradient, ours.expand(TRUE_POINT).gradient, atol=1e-9)


@pytest.mark.parametrize(("limit", "span"), [(0, 34), (1, 34), (34, 34), (60, 60), (1, 1)])
def test_the_truncated_sum_is_right_at_any_index(limit, span):
    index = np.array([-5000.0, -40, -1, 0, 3, 10, 17, 25, 40, 800, 5000])
    ones, years = np.ones(len(index)), np.arange(limit + 1)
    value, slope = age_terms(
        index, ones, 0 * ones, limit * ones, special.gammaln(limit + ones), span
    )
    terms = index[:, None] * years - special.gammaln(years + 1)
    np.testing.assert_allclose(-value, special.logsumexp(terms, axis=1), rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(-slope, special.softmax(terms, axis=1) @ years, atol=2e-4)


def test_the_counts_are_finite_at_any_index():
    index, ones = np.array([-5000.0, -800, -40, 40, 800, 5000]), np.ones(6)
    assert np.isfinite([*hurdle_terms(index, ones, ones), *children_terms(index, ones, ones)]).all()
    np.testing.assert_allclose(hurdle_terms(index, 0 * ones, ones)[0], np.minimum(index, 0))
    np.testing.assert_allclose(children_terms(index, ones, ones)[0][:3], 0, atol=1e-9)


@pytest.mark.parametrize("age", [15, 22, 49, 70])
def test_probabilities_sum_to_one_and_match_scipy(age):
    blocks = indices(TRUE_POINT, 1)[:, None]
    with float64():
        counts = np.asarray(children_chances(*blocks[:2], 40))[0]
        joint = np.asarray(joint_chances(*blocks, np.float64(min(age, 49) - 15), 40, 34))[0]
    np.testing.assert_allclose(joint, joint_table(TRUE_POINT, 1, age), atol=1e-14)
    assert counts[0] + joint.sum() == pytest.approx(1, abs=1e-12)


def test_kernels_lower_for_cuda(posterior):
    ours, zeros = posterior._model.posterior(0), np.zeros(8)
    state, key = HMCState(zeros, np.float64(0), zeros), np.zeros(2, np.uint32)
    for sliced in (None, np.arange(8) == 2):
        target = target_of(ours)._replace(sliced=sliced)
        settings = (_fresh_tuning(0.0), np.float64(0.8), np.int32(5), target)
        assert lowers_for_cuda(partial(run_nuts, shape=ours.shape), key, state, *settings)
    assert lowers_for_cuda(partial(joint_chances, most=4, span=34), *[zeros] * 4, np.float64(3))


@pytest.mark.parametrize(("chains", "length"), [(4, 500), (2, 101)])
def test_diagnostics_match_arviz(chains, length):
    noise = np.random.default_rng(0).normal(size=(chains, length))
    draws = np.array([signal.lfilter([1], [1, -memory], noise) for memory in (-0.4, 0, 0.5, 0.9)])
    draws = np.concatenate([draws, [noise + np.arange(chains)[:, None]]])
    ours = diagnose(draws)
    np.testing.assert_allclose(ours["ess"], [arviz.ess(one) for one in draws], rtol=0.02)
    tails = [arviz.ess(one, method="tail", prob=(0.05, 0.95)) for one in draws]
    np.testing.assert_allclose(ours["ess_tail"], tails, rtol=0.02)
    np.testing.assert_allclose(ours["rhat"], [arviz.rhat(one) for one in draws], rtol=1e-9)
