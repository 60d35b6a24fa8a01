"""The normal approximation at the posterior's mode, which gives the sampler its coordinates."""

from dataclasses import dataclass

import numpy as np

from fertjax.solvers.likelihood import inverse_root, maximise
from fertjax.zipcp.likelihood import Posterior

# A normal log density falls by 8 at 4 standard deviations. Ours must be within this factor of it.
_PROBE, _SLACK = 4.0, 1.6


@dataclass(frozen=True)
class Laplace:
    """The coefficients are about centre + root z for a standard normal z, if `is_close`."""

    centre: np.ndarray
    root: np.ndarray
    is_close: bool


def approximate(posterior: Posterior) -> Laplace:
    """The log posterior is concave, so there is one mode. Missing it costs only warm-up."""
    mode = maximise(posterior.expand, np.zeros(len(posterior.precision)), tolerance=1e-3)
    top = posterior.expand(mode.point, True)
    if not (np.isfinite(top.value) and np.isfinite(top.hessian).all()):
        raise ArithmeticError("the likelihood overflows; rescale the covariates")
    root = inverse_root(-top.hessian)
    covariance = root @ root.T
    # Along these directions one coefficient moves by its sd and the others follow it.
    directions = covariance / np.sqrt(np.diag(covariance))[:, None]
    falls = (
        (top.value - posterior.expand(mode.point + side * direction).value) / (_PROBE**2 / 2)
        for direction in directions
        for side in (_PROBE, -_PROBE)
    )
    return Laplace(mode.point, root, all(1 / _SLACK < fall < _SLACK for fall in falls))
