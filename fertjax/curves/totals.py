"""The total fertility and the mean age at birth that a fitted curve implies."""

from typing import NamedTuple

import numpy as np

from fertjax.curves.cells import Cells, padded_cells

FIRST_AGE, LAST_AGE = 15, 49


class Years(NamedTuple):
    """The single years that totals cover: a schedule's own ages, and at least 15 to 49.

    Attributes:
        cells: A row of consecutive years for each schedule, padded at the old end.
        counted: Which of them are not padding.
    """

    cells: Cells
    counted: np.ndarray

    def totals(self, rates: np.ndarray) -> np.ndarray:
        """TFR and mean age, stacked, from rates of shape (..., schedules, years)."""
        tfr = np.einsum("...y,...y->...", rates, self.counted)
        ages = self.cells.ages * self.counted
        with np.errstate(all="ignore"):
            return np.stack([tfr, np.einsum("...y,...y->...", rates, ages) / tfr])


def year_span(youngest: np.ndarray, oldest: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first exact age and the number of years, from those of a schedule's own end years."""
    offset = youngest % 1
    first = np.minimum(youngest, FIRST_AGE + offset)
    return first, np.maximum(oldest, LAST_AGE + offset) - first + 1


def years_of(cells: Cells) -> Years:
    last = cells.ages if cells.widths is None else cells.ages + cells.widths - 1
    first, count = year_span(cells.ages[:, 0], last.max(axis=1))
    steps = np.arange(int(padded_cells(int(count.max()), 1)), dtype=float)
    ages = first[:, None] + steps
    return Years(Cells.of_ages(ages), (steps < count[:, None]).astype(float))
