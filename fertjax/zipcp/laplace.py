"""The normal approximation at the posterior's mode, which gives the sampler its coordinates."""

from dataclasses import dataclass

import numpy as np

from fertjax.solvers.likelihood import inverse_root, maximise
from fertjax.zipcp.likelihood import Posterior

# A normal log density falls by 8 at 4 standard deviations. Ours must be within this factor of it.
_PROBE, _SLACK = 4.0, 1.6


@dataclass(frozen=True)
class Laplace:
    """The coefficients are about centre + root z for a standard normal z, if `is_close`.

    That leaves out the `sliced` ones. They have coordinates of their own, on the prior's scale.
    """

    centre: np.ndarray
    root: np.ndarray
    is_close: bool
    sliced: np.ndarray


def approximate(posterior: Posterior) -> Laplace:
    """The log posterior is concave, so there is one mode. Missing it costs only warm-up."""
    mode = maximise(posterior.expand, np.zeros(len(posterior.precision)), tolerance=1e-3).point
    top = posterior.expand(mode, True)
    if not (np.isfinite(top.value) and np.isfinite(top.hessian).all()):
        raise ArithmeticError("the likelihood overflows; rescale the covariates")
    root, sliced = inverse_root(-top.hessian), posterior.one_sided()
    is_close = _is_close(posterior, mode, top.value, root)
    if is_close or not sliced.any():
        return Laplace(mode, root, is_close, np.zeros_like(sliced))
    root, others = np.zeros_like(root), np.ix_(~sliced, ~sliced)
    root[others] = inverse_root(-top.hessian[others])
    is_close = _is_close(posterior, mode, top.value, root)
    root[np.ix_(sliced, sliced)] = _slice_axes(posterior, sliced)
    return Laplace(mode, root, is_close, sliced)


def _is_close(posterior: Posterior, mode: np.ndarray, top: float, root: np.ndarray) -> bool:
    covariance = root @ root.T
    spread = np.sqrt(np.diag(covariance))
    # Along these directions one coefficient moves by its sd and the others follow it.
    directions = covariance[spread > 0] / spread[spread > 0, None]
    falls = (
        (top - posterior.expand(mode + side * direction).value) / (_PROBE**2 / 2)
        for direction in directions
        for side in (_PROBE, -_PROBE)
    )
    return all(1 / _SLACK < fall < _SLACK for fall in falls)


def _slice_axes(posterior: Posterior, sliced: np.ndarray) -> np.ndarray:
    """The covariates' principal axes: the prior stays round, and narrow gaps lie along them."""
    scale = posterior.precision[sliced, None] ** -0.5
    covariates = scale * posterior.counts[np.flatnonzero(sliced)]
    return scale * np.linalg.svd(np.linalg.qr(covariates.T, mode="r"))[2].T
