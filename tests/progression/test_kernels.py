from functools import partial

import numpy as np
import pytest
from scipy import optimize, special

from fertjax.progression.kernels import LINKS, at_nodes, find_modes, log_probability
from fertjax.runtime.precision import float64
from tests.helpers import lowers_for_cuda

EXACT = {"probit": special.log_ndtr, "logit": special.log_expit}


@pytest.mark.parametrize("link", LINKS)
def test_the_tails_are_finite_and_exact(link):
    index = np.array([-1e4, -40, -30.001, -29.999, -8, -1, 0.0, 2, 8, 40, 1e4])
    with float64():
        value, slope, curvature = map(np.asarray, log_probability(index, link))
    exact, step = EXACT[link], 1e-3 * np.maximum(1, np.abs(index) / 100)
    above, here, below = exact(index + step), exact(index), exact(index - step)
    np.testing.assert_allclose(value, here, rtol=1e-12, atol=1e-14)
    np.testing.assert_allclose(slope, (above - below) / (2 * step), rtol=1e-6, atol=1e-7)
    np.testing.assert_allclose(curvature, (above - 2 * here + below) / step**2, atol=2e-6)


@pytest.mark.parametrize("link", LINKS)
def test_modes_of_large_groups_are_found_from_afar(link):
    index, loading = np.array([8.0, -8.0, -40.0]), np.array([3.0, -3.0, 3.0])
    count, unit = np.array([5000.0, 2000.0, 1.0]), np.array([0, 0, 1])
    with float64():
        modes, widths = np.array(find_modes(index, loading, count, unit, np.array([5.0, -5]), link))
    for number in range(2):

        def loss(z, own=unit == number):
            return z**2 / 2 - count[own] @ EXACT[link](index[own] + loading[own] * z)

        assert abs(modes[number] - optimize.minimize_scalar(loss).x) < 0.01 * widths[number]


@pytest.mark.parametrize("link", LINKS)
def test_kernels_lower_for_cuda(link):
    rows = (np.zeros(4), np.ones(4), np.ones(4), np.array([0, 0, 1, 1]))
    assert lowers_for_cuda(partial(log_probability, link=link), rows[0])
    assert lowers_for_cuda(partial(find_modes, link=link), *rows, np.zeros(2))
    assert lowers_for_cuda(partial(at_nodes, link=link), *rows, np.zeros((2, 8)))
