"""The profile likelihood of σ: its maximum, and the interval around it.

The likelihood of a woman-level σ can be flat or have two peaks, and σ = 0 is always a stationary
point. So we walk up a grid from zero instead of climbing from one start.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from fertjax.progression.likelihood import FrailtyLikelihood
from fertjax.solvers.likelihood import Expansion, maximise

# In standard deviations of a probit's error. At the last, frailty is 96% of the variance.
_GRID = (0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.4, 2.0, 2.7, 3.7, 5.0)
_ERROR_SPREAD = {"probit": 1.0, "logit": 1.8}
MOST_NODES = 256
# Doubling the nodes may change the log-likelihood by this much.
QUADRATURE_TOLERANCE = 1e-3
_FLAT = 1e-3
_FAR_BELOW = 5.0
# The tolerance, in standard errors, for coefficients that are only wanted for their likelihood.
_ROUGH = 0.05
_SIGMA_TOLERANCE = 2e-4


class Point(NamedTuple):
    """The best coefficients at one σ. `slope`, `curvature` and `drift` are derivatives in σ."""

    sigma: float
    loglik: float
    slope: float
    curvature: float
    coefficients: np.ndarray
    drift: np.ndarray
    hessian: np.ndarray
    nodes: int
    converged: bool

    @property
    def parameters(self) -> np.ndarray:
        return np.append(self.coefficients, self.sigma)


class Profile:
    """The points of the profile found so far, each of which helps to start the next."""

    def __init__(self, likelihood: FrailtyLikelihood, nodes: int) -> None:
        self.likelihood = likelihood
        self.limit = _GRID[-1] * _ERROR_SPREAD[likelihood.link]
        self._grid = [sigma * _ERROR_SPREAD[likelihood.link] for sigma in _GRID]
        self._margin = max(2 * _FAR_BELOW, likelihood.weight.sum() / 500)
        self.points = [self._maximise(0.0, np.zeros(likelihood.size - 1), nodes, 1e-5)]

    def peak(self) -> Point:
        """The maximum over σ from 0 to `limit`. On a flat profile, that is σ = 0."""
        self._walk(lambda: max(point.loglik for point in self.points) - self._margin)
        zero, best = self.points[0], max(self.points, key=lambda point: point.loglik)
        place = [point.sigma for point in self.points].index(best.sigma)
        rises = best.slope > 0 if place else zero.curvature > 0
        if best.loglik - zero.loglik < 3 * QUADRATURE_TOLERANCE and zero.curvature < _FLAT:
            return zero
        sigma = best.sigma
        if not (rises and best is self.points[-1]):
            left, right = self.points[place : place + 2] if rises else self.points[place - 1 :][:2]
            level = _between(left, right).derivative().roots(extrapolate=False)
            sigma = _root(self._slope_in_variance, left.sigma, right.sigma, level)
        peak = self._at(sigma, tolerance=1e-4)
        return peak if peak.loglik > zero.loglik and sigma > 5 * _SIGMA_TOLERANCE else zero

    def interval(self, peak: Point, drop: float) -> tuple[float, float]:
        """The lowest and highest σ whose log-likelihood is within `drop` of the peak's."""
        level = peak.loglik - drop
        self._walk(lambda: level)
        points = list(self.points)
        inside = [place for place, point in enumerate(points) if point.loglik >= level]
        first, last = inside[0], inside[-1]
        low = self._crossing(points[first - 1], points[first], level) if first else 0.0
        if last == len(points) - 1:
            return low, np.inf
        return low, self._crossing(points[last], points[last + 1], level)

    def quadrature_error(self, parameters: np.ndarray, nodes: int) -> float:
        """How much the log-likelihood changes when the nodes are doubled."""
        fewer, more = (self.likelihood.value(parameters, count) for count in (nodes, 2 * nodes))
        return abs(more - fewer)

    def _walk(self, floor: Callable[[], float]) -> None:
        """Go on up the grid until the log-likelihood has fallen below `floor()`."""
        for sigma in self._grid:
            last = self.points[-1]
            if sigma <= last.sigma or last.loglik < floor():
                continue
            # Far below the best, it is enough to see that the profile does not come back up.
            best = max(point.loglik for point in self.points)
            slack = max(best - last.loglik - _FAR_BELOW, 0) / 20
            point = self._grid_point(sigma, last.nodes, slack)
            if slack and point.loglik > best - _FAR_BELOW - 4 * slack:
                point = self._grid_point(sigma, point.nodes, 0.0)
            self.points.append(point)

    def _grid_point(self, sigma: float, nodes: int, slack: float) -> Point:
        """A point with enough nodes, whose log-likelihood may be off by `slack` more than usual."""
        start = self._start(sigma)
        parameters = np.append(start, sigma)
        value = self.likelihood.value(parameters, nodes)
        while 2 * nodes <= MOST_NODES:
            finer = self.likelihood.value(parameters, 2 * nodes)
            if abs(finer - value) < QUADRATURE_TOLERANCE / 2 + slack:
                break
            value, nodes = finer, 2 * nodes
        return self._maximise(sigma, start, nodes, _ROUGH + np.sqrt(slack))

    def _at(self, sigma: float, tolerance: float = _ROUGH) -> Point:
        """Add a point within the grid, with the nodes that were enough for the next one up."""
        nodes = next(point.nodes for point in self.points if point.sigma >= sigma)
        point = self._maximise(sigma, self._start(sigma), nodes, tolerance)
        others = [other for other in self.points if other.sigma != sigma]
        self.points = sorted([*others, point], key=lambda point: point.sigma)
        return point

    def _start(self, sigma: float) -> np.ndarray:
        """Follow the coefficients from the nearest point. They are smooth in σ², not in σ."""
        near = min(self.points, key=lambda point: abs(point.sigma - sigma))
        spread = _ERROR_SPREAD[self.likelihood.link]
        total, known = np.hypot(sigma, spread), np.hypot(near.sigma, spread)
        if near.sigma == 0:
            return near.coefficients * total / known
        return near.coefficients + near.drift * (total - known) * known / near.sigma

    def _maximise(self, sigma: float, start: np.ndarray, nodes: int, tolerance: float) -> Point:
        latest: list[tuple[np.ndarray, Expansion]] = []

        def given_sigma(coefficients: np.ndarray, with_hessian: bool) -> Expansion:
            whole = self.likelihood.expand(np.append(coefficients, sigma), nodes, with_hessian)
            latest[:] = [(coefficients, whole)]
            return Expansion(whole.value, whole.gradient[:-1], whole.hessian[:-1, :-1])

        coefficients, loglik, converged = maximise(given_sigma, start, tolerance=tolerance)
        before, (_, gradient, hessian) = latest[0]
        cross = hessian[-1, :-1]
        drift = -np.linalg.lstsq(hessian[:-1, :-1], cross)[0]
        slope = gradient[-1] + cross @ (coefficients - before)
        curvature = hessian[-1, -1] + cross @ drift
        return Point(
            sigma, loglik, slope, curvature, coefficients, drift, hessian, nodes, converged
        )

    def _slope_in_variance(self, sigma: float) -> tuple[float, float]:
        """The slope over σ, which has no root at zero, and its derivative."""
        point = self._at(sigma)
        return point.slope / sigma, (point.curvature - point.slope / sigma) / sigma

    def _crossing(self, left: Point, right: Point, level: float) -> float:
        side = 1 if left.loglik > right.loglik else -1

        def excess(sigma: float) -> tuple[float, float]:
            point = self._at(sigma)
            return side * (point.loglik - level), side * point.slope

        guesses = _between(left, right).solve(level, extrapolate=False)
        return _root(excess, left.sigma, right.sigma, guesses)


def _between(left: Point, right: Point) -> CubicHermiteSpline:
    ends = np.array([point[:3] for point in (left, right)])
    if not np.isfinite(ends).all():
        raise ArithmeticError("the profile likelihood is not finite")
    return CubicHermiteSpline(*ends.T)


def _root(
    function: Callable[[float], tuple[float, float]], low: float, high: float, guesses: np.ndarray
) -> float:
    """Newton's method, kept inside a bracket over which the function falls through zero."""
    inside = guesses[(guesses > low + _SIGMA_TOLERANCE) & (guesses < high)]
    place = float(inside[0]) if len(inside) else (low + high) / 2
    for _ in range(40):
        value, slope = function(place)
        low, high = (place, high) if value > 0 else (low, place)
        newton = place - value / slope if slope < 0 else np.nan
        previous, place = place, float(newton) if low <= newton <= high else (low + high) / 2
        if abs(place - previous) < _SIGMA_TOLERANCE:
            break
    return place
