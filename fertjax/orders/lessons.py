"""Training data for the parity method: cohorts with their features and their true orders."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fertjax.orders.ages import AGES, single_years
from fertjax.orders.features import describe
from fertjax.orders.surface import Series, lay_surface

_RESTART_YEARS = 10
_FIVE_YEAR_GROUPS = (AGES // 5 == np.arange(3, 10)[:, None]).astype(float)


@dataclass(frozen=True)
class Lessons:
    """C cohorts, most of them seen for a part of their lives. Values are float32.

    Attributes:
        features: (C, ages, features).
        rates: (C, ages) all births.
        truth: (C, ages, orders) the observed rates, and 0 where there are none.
        weights: (C, ages) what an error in each cell counts for.
        group: (C, ages) the group of each cell's schedule. A group is left out as a whole.
    """

    features: np.ndarray
    rates: np.ndarray
    truth: np.ndarray
    weights: np.ndarray
    group: np.ndarray


def prepare_lessons(series: Series, shares: np.ndarray, group: np.ndarray) -> Lessons:
    """Show the schedules in each form in which users have them.

    Args:
        shares: (N, ages, orders) observed shares of each rate; NaN where there is none.
        group: (N,) each schedule's group.
    """
    parts = []
    for rows, view, emphasis in _views(series):
        regrouped = replace(view, single=_through_five_year_groups(view.single))
        for seen, weight in ((view, 1.0), (regrouped, 0.35)):
            parts.append(_cohorts(view, seen, shares[rows], group[rows], emphasis * weight))
    return Lessons(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _views(series: Series) -> Iterator[tuple[np.ndarray, Series, float]]:
    """Whole series, lone schedules, and series that begin later than they do."""
    everything = np.arange(len(series.time))
    yield everything, series, 1.0
    yield everything, replace(series, population=everything), 1.0
    elapsed = series.elapsed()
    later = np.flatnonzero(elapsed >= _RESTART_YEARS)
    if len(later):
        spell = (elapsed[later] + _RESTART_YEARS) // (2 * _RESTART_YEARS)
        fresh = (np.diff(spell, prepend=-1) != 0) | (
            np.diff(series.population[later], prepend=-1) != 0
        )
        yield later, replace(series.take(later), population=np.cumsum(fresh)), 0.7


def _through_five_year_groups(single: np.ndarray) -> np.ndarray:
    means = np.nan_to_num(single) @ _FIVE_YEAR_GROUPS.T / 5
    means[:, :-1][np.isnan(single) @ _FIVE_YEAR_GROUPS[:-1].T > 0] = np.nan
    means[np.isnan(means[:, -2]), -1] = np.nan
    smooth = single_years(means, _FIVE_YEAR_GROUPS, np.zeros(len(single), bool))
    return np.where(np.isnan(smooth) & np.isnan(means).any(axis=1)[:, None], single, smooth)


def _cohorts(
    series: Series, seen: Series, shares: np.ndarray, group: np.ndarray, emphasis: float
) -> tuple[np.ndarray, ...]:
    """The arrays of `Lessons`, with the births of `series` and the features of `seen`."""
    surface, ages = lay_surface(series), np.arange(len(AGES))
    rates = surface.rates[surface.paths, ages]
    truth = np.zeros((*rates.shape, shares.shape[2]))
    truth[surface.cohort_of, ages] = np.nan_to_num(shares * series.single[..., None])
    # Errors count against the schedule's total. A young cohort's is too small to divide by.
    totals = np.maximum(np.nansum(series.single, axis=1, keepdims=True), 0.8)
    weights = np.zeros(rates.shape)
    weights[surface.cohort_of, ages] = ~np.isnan(shares[..., 0]) * emphasis / totals
    owner = np.zeros(rates.shape, np.int32)
    owner[surface.cohort_of, ages] = group[:, None]
    useful = (weights * rates).any(axis=1)
    features = describe(lay_surface(seen))[ages, surface.paths[useful]]
    arrays = (features, rates[useful], truth[useful], weights[useful])
    return *(array.astype(np.float32) for array in arrays), owner[useful]
