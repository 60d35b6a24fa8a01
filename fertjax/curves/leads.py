"""What the search knows when it asks a built-in curve for more starts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fertjax.curves.moments import Moments


@dataclass(frozen=True)
class Leads:
    """Arrays have a column, or a row where they have cells, for each schedule.

    Attributes:
        best: (parameters, schedules), the best fit so far.
        ages: (schedules, cells).
        cut_off: Whether the ages begin or end where births are still common.
        must_cover: (2, schedules), the ages between which the loss punishes a rate of zero. NaN
            where it does not.
        simpler_fit: Fits from one start with other bounds. It returns the parameters, and the
            residuals and weights of the cells.
    """

    best: np.ndarray
    moments: Moments
    ages: np.ndarray
    cut_off: np.ndarray
    must_cover: np.ndarray
    simpler_fit: Callable[[Sequence[Any], Mapping[str, Any]], tuple[np.ndarray, ...]]


def bumps(
    ages: np.ndarray, residuals: np.ndarray, weight: np.ndarray, width: float, count: int
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The level and mode of the `count` humps, `width` cells wide, that best mend the residuals."""
    reach = int(2 * width)
    margins = ((0, 0), (reach, reach))
    pulls, weights = np.pad(residuals * weight, margins), np.pad(weight, margins)
    overlap, size = np.zeros(ages.shape), np.zeros(ages.shape)
    for shift, height in enumerate(np.exp(-((np.arange(-reach, reach + 1) / width) ** 2))):
        overlap += height * pulls[:, shift : shift + ages.shape[1]]
        size += height**2 * weights[:, shift : shift + ages.shape[1]]
    level = np.divide(overlap, size, out=np.zeros(ages.shape), where=(overlap > 0) & (weight > 0))
    gain = np.pad(level * overlap, ((0, 0), (1, 1)))
    is_peak = (gain[:, 1:-1] >= gain[:, :-2]) & (gain[:, 1:-1] > gain[:, 2:])
    best = np.argsort(-gain[:, 1:-1] * is_peak, axis=1, kind="stable")[:, :count]
    levels, modes = (np.take_along_axis(array, best, axis=1).T for array in (level, ages))
    return list(zip(levels, modes, strict=True))
