"""Maximising a smooth log-likelihood. This is the only module that knows of jaxopt."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "JAXopt is no longer maintained")
    import jaxopt

_ROUNDS = 30
_STEPS_A_ROUND = 8
# Within this many standard errors of the top, the quadratic approximation is as good as exact.
_NEWTON_REACH = 0.5


class Expansion(NamedTuple):
    """A function's value and derivatives at one point. The Hessian is there if asked for."""

    value: float
    gradient: np.ndarray
    hessian: np.ndarray


class Maximum(NamedTuple):
    point: np.ndarray
    value: float
    converged: bool


Likelihood = Callable[[np.ndarray, bool], Expansion]


def maximise(likelihood: Likelihood, start: np.ndarray, *, tolerance: float = 1e-5) -> Maximum:
    """Climb to a local maximum.

    Each round changes to coordinates in which the Hessian is the identity, and runs jaxopt's BFGS
    there. So the units of the parameters do not matter, and a few steps suffice. The last step is
    Newton's, which needs no line search and so is not stopped by rounding in the value.

    Args:
        likelihood: Takes the point and whether the Hessian is wanted. The last call is always at
            the point from which the last step is taken, and wants the Hessian.
        tolerance: Stop once the step that remains is under this many standard errors.
    """
    point = np.asarray(start, float)
    for _ in range(_ROUNDS):
        value, gradient, hessian = likelihood(point, True)
        if not (np.isfinite(value) and np.isfinite(hessian).all()):
            return Maximum(point, value, False)
        root = inverse_root(-hessian)
        slope = root.T @ gradient
        distance = float(np.linalg.norm(slope))
        if distance < tolerance:
            return Maximum(point + root @ slope, value + distance**2 / 2, True)
        if distance < _NEWTON_REACH and _is_near(root @ slope, point):
            point = point + root @ slope
        else:
            point = _climb(likelihood, point, root, value, slope)
    return Maximum(point, likelihood(point, True).value, False)


def inverse_root(information: np.ndarray) -> np.ndarray:
    """A matrix R with R R' the inverse of `information`, made positive definite if it is not."""
    scale = np.sqrt(np.abs(np.diag(information)))
    scale = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-14)) / scale[:, None]


def _is_near(step: np.ndarray, point: np.ndarray) -> bool:
    """Where the function is almost flat, half a standard error is a long way."""
    return bool(np.abs(step).max() < 1 + np.abs(point).max() / 2)


def _climb(
    likelihood: Likelihood, origin: np.ndarray, root: np.ndarray, value: float, slope: np.ndarray
) -> np.ndarray:
    # SciPy's first trial step is at most 1 long, so lengths are in units of Newton's step.
    length = float(np.linalg.norm(slope))

    def loss(shift: np.ndarray) -> tuple[float, np.ndarray]:
        shift = np.asarray(shift)
        if not shift.any():
            return 0.0, -slope / length
        there = likelihood(origin + length * root @ shift, False)
        if not (np.isfinite(there.value) and np.isfinite(there.gradient).all()):
            return 1e6, shift
        return (value - there.value) / length**2, -root.T @ there.gradient / length

    solver = jaxopt.ScipyMinimize(
        fun=loss,
        value_and_grad=True,
        jit=False,
        method="BFGS",
        tol=min(0.02, 0.02 / length),
        maxiter=_STEPS_A_ROUND,
    )
    return origin + length * root @ np.asarray(solver.run(np.zeros(len(origin))).params)
