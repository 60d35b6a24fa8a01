"""The few figures of a schedule from which its starts are made."""

from typing import NamedTuple

import numpy as np

from fertjax.curves.cells import Cells

_LEAST_SD = 1.0
_COMMON = 0.1


class Moments(NamedTuple):
    """Arrays with a value for each schedule.

    Attributes:
        tfr, peak: The total and the highest rate.
        mean, sd: Of age at birth.
        crest: The mean age with the rates squared, which lies between the mean and the mode.
    """

    tfr: np.ndarray
    peak: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    crest: np.ndarray

    def of(self, rows: np.ndarray) -> "Moments":
        return Moments(*(values[rows] for values in self))


def measure(cells: Cells, observed: np.ndarray) -> Moments:
    """`observed` is the rates with zero for NaN. Gaps between observed ages are bridged."""
    ages = cells.centres
    missing = np.isnan(cells.rates)
    if missing.any() and (resumes := missing[:, :-1] > missing[:, 1:]).any():
        gapped = np.flatnonzero(resumes.sum(axis=1) > missing[:, 0])
        observed = observed.copy()
        observed[gapped] = _bridged(ages[gapped], observed[gapped], missing[gapped])
    mass = observed if cells.widths is None else observed * cells.widths
    tfr = np.einsum("na->n", mass)
    with np.errstate(all="ignore"):
        by_age = mass * ages
        mean = np.einsum("na->n", by_age) / tfr
        variance = np.einsum("na,na->n", by_age, ages) / tfr - mean**2
        crest = np.einsum("na,na->n", by_age, observed) / np.einsum("na,na->n", mass, observed)
    sd = np.sqrt(np.maximum(variance, _LEAST_SD**2))
    return Moments(tfr, observed.max(axis=1), mean, sd, crest)


def is_cut_off(rates: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """Whether each schedule's ages begin or end where births are still common."""
    edge = np.maximum(rates[:, 0], rates[:, -1])
    if np.isnan(edge).any():
        known, rows = ~np.isnan(rates), np.arange(len(rates))
        first, last = known.argmax(axis=1), -1 - known[:, ::-1].argmax(axis=1)
        edge = np.maximum(rates[rows, first], rates[rows, last])
    return edge > _COMMON * peak


def _bridged(ages: np.ndarray, rates: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Straight lines across the missing cells that have an observed one on each side."""
    count = rates.shape[1]
    index = np.arange(count)
    before = np.maximum.accumulate(np.where(missing, -1, index), axis=1)
    after = np.minimum.accumulate(np.where(missing, count, index)[:, ::-1], axis=1)[:, ::-1]
    inside = missing & (before >= 0) & (after < count)
    left_age, left, right_age, right = (
        np.take_along_axis(array, side.clip(0, count - 1), axis=1)
        for side in (before, after)
        for array in (ages, rates)
    )
    share = (ages - left_age) / np.where(inside, right_age - left_age, 1)
    return np.where(inside, left + share * (right - left), rates)
