"""One survey's likelihood: its women collapsed into rows, and sums over those rows.

It splits into the counts (beta1, delta) and the ages (beta2, beta3). Each part is a table with a
column for each distinct kind of woman, holding her covariates and then the totals of her kind.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from fertjax.solvers.likelihood import Expansion
from fertjax.surveys.distinct import distinct_rows
from fertjax.zipcp.density import age_terms, children_terms, hurdle_terms

COUNT_TOTALS, AGE_TOTALS = 3, 4
_NUDGE = 1e-4


class Shape(NamedTuple):
    """What a compilation depends on, besides the size of the tables."""

    beta1: int
    span: int


@dataclass(frozen=True)
class Outcomes:
    """Some women's outcomes. `years` and `limit` count from the origin, for the `timed` mothers."""

    children: np.ndarray
    weight: np.ndarray
    timed: np.ndarray
    years: np.ndarray
    limit: np.ndarray


@dataclass(frozen=True)
class Posterior:
    """The unnormalised log posterior, evaluated in NumPy. `precision` is the prior's."""

    counts: np.ndarray
    ages: np.ndarray
    precision: np.ndarray
    shape: Shape

    def expand(self, point: np.ndarray, with_hessian: bool = False) -> Expansion:
        split = len(self.counts) - COUNT_TOTALS
        counts = count_sums(point[:split], self.counts, self.shape)
        ages = age_sums(point[split:], self.ages, self.shape)
        value = counts[0] + ages[0] - self.precision @ point**2 / 2
        gradient = np.concatenate([counts[1:], ages[1:]]) - self.precision * point
        return Expansion(value, gradient, self._hessian(point) if with_hessian else np.zeros(0))

    def informed(self) -> np.ndarray:
        """Which coefficients have covariates that are neither all zero nor collinear."""
        beta1 = self.shape.beta1
        parts = [self.counts[:beta1], self.counts[beta1:-COUNT_TOTALS], self.ages[:-AGE_TOTALS]]
        return np.concatenate([_identified(part) for part in parts])

    def one_sided(self) -> np.ndarray:
        """Which coefficients act only on childless women, or in delta only on mothers.

        The likelihood bounds these from one side at most, and the prior does the rest.
        """
        acts, (childless, mothers, _) = self.counts[:-COUNT_TOTALS] != 0, self.counts[-3:]
        on_childless, on_mothers = acts @ (childless > 0), acts @ (mothers > 0)
        in_delta = np.arange(len(acts)) >= self.shape.beta1
        found = np.where(on_mothers, in_delta & ~on_childless, on_childless)
        return np.pad(found, (0, len(self.precision) - len(found)))

    def _hessian(self, point: np.ndarray) -> np.ndarray:
        """Each term depends on one index, so nudging that gives its curvature."""
        split, beta1 = len(self.counts) - COUNT_TOTALS, self.shape.beta1
        childless, mothers, children = self.counts[split:]
        terms = [
            (0, self.counts[:split], hurdle_terms, (childless, mothers)),
            (0, self.counts[:beta1], children_terms, (mothers, children)),
            (
                split,
                self.ages[:-AGE_TOTALS],
                age_terms,
                (*self.ages[-AGE_TOTALS:], self.shape.span),
            ),
        ]
        hessian = -np.diag(self.precision)
        for start, covariates, term, totals in terms:
            place = slice(start, start + len(covariates))
            index = point[place] @ covariates
            above, below = (term(index + nudge, *totals)[1] for nudge in (_NUDGE, -_NUDGE))  # type: ignore[operator]
            curvature = np.minimum(above - below, 0) / (2 * _NUDGE)
            hessian[place, place] += covariates * curvature @ covariates.T
        return hessian


def collapse(matrices: Mapping[str, np.ndarray], women: Outcomes) -> tuple[np.ndarray, np.ndarray]:
    """The tables of counts and of ages. The matrices of beta2 and beta3 are of timed mothers."""
    kind, first = distinct_rows(matrices["beta1"], matrices["delta"])
    totals = [women.children == 0, women.children > 0, women.children]
    counts = [
        matrices["beta1"][first].T,
        matrices["delta"][first].T,
        *(np.bincount(kind, women.weight * total) for total in totals),
    ]
    children, weight = women.children[women.timed], women.weight[women.timed]
    kind, first = distinct_rows(matrices["beta2"], matrices["beta3"], children, women.limit)
    ages = [
        matrices["beta2"][first].T,
        matrices["beta3"][first].T * children[first],
        np.bincount(kind, weight),
        np.bincount(kind, weight * women.years),
        women.limit[first],
        gammaln(women.limit[first] + 1),
    ]
    return np.vstack(counts), np.vstack(ages)


def count_sums(coefficients: Any, table: Any, shape: Shape) -> Any:
    """The log-likelihood of a table of counts, followed by its gradient in beta1 and delta."""
    xp, beta1 = table.__array_namespace__(), shape.beta1
    x, z = table[:beta1], table[beta1:-COUNT_TOTALS]
    childless, mothers, children = table[-3], table[-2], table[-1]
    index = _index(coefficients[:beta1], x)
    hurdle, hurdle_slope = hurdle_terms(index + _index(coefficients[beta1:], z), childless, mothers)
    value, slope = children_terms(index, mothers, children)
    total = (hurdle + value).sum(keepdims=True)
    return xp.concatenate([total, _gradient(x, hurdle_slope + slope), _gradient(z, hurdle_slope)])


def age_sums(coefficients: Any, table: Any, shape: Shape) -> Any:
    """The log-likelihood of a table of ages, followed by its gradient in beta2 and beta3."""
    xp, covariates = table.__array_namespace__(), table[:-AGE_TOTALS]
    index = _index(coefficients, covariates)
    value, slope = age_terms(index, table[-4], table[-3], table[-2], table[-1], shape.span)
    return xp.concatenate([value.sum(keepdims=True), _gradient(covariates, slope)])


def _identified(covariates: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(covariates, axis=1, keepdims=True)
    scaled = covariates / np.where(length > 0, length, 1)
    values, vectors = np.linalg.eigh(scaled @ scaled.T)
    return (vectors[:, values < 1e-13] ** 2).sum(axis=1) < 1e-6


# NumPy's einsum, unlike its matrix product, rounds alike on any number of threads.
def _index(coefficients: Any, covariates: Any) -> Any:
    return covariates.__array_namespace__().einsum("c,cr->r", coefficients, covariates)


def _gradient(covariates: Any, slope: Any) -> Any:
    return covariates.__array_namespace__().einsum("cr,r->c", covariates, slope)
