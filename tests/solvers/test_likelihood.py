import subprocess
import sys

import numpy as np
import pytest
from scipy import optimize

from fertjax.runtime.precision import float64
from fertjax.solvers.likelihood import Expansion, maximise


@pytest.mark.parametrize("units", [(1, 1), (1e-6, 1e6)])
def test_climbs_a_curved_valley_whatever_the_units(units):
    units = np.array(units, float)

    def valley(point, _):
        x = point / units
        hessian = optimize.rosen_hess(x) / np.outer(units, units)
        return Expansion(-optimize.rosen(x), -optimize.rosen_der(x) / units, -hessian)

    with float64():
        top = maximise(valley, np.array([-1.2, 1.0]) * units)
    assert top.converged
    np.testing.assert_allclose(top.point / units, 1, atol=1e-7)


def test_says_when_there_is_no_maximum():
    def rising(point, _):
        return Expansion(float(point[0]), np.ones(1), np.zeros((1, 1)))

    with float64(), np.errstate(all="ignore"):
        assert not maximise(rising, np.zeros(1)).converged


def test_jaxopts_warning_does_not_reach_users():
    code = "import fertjax.solvers.likelihood"
    run = subprocess.run([sys.executable, "-Wall", "-c", code], capture_output=True, check=True)
    assert b"JAXopt" not in run.stderr
