"""Schedules as the arrays that a fit works on."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Cells:
    """Arrays of (schedules, cells). A cell is a single age or an age group.

    Attributes:
        ages: The exact age of each cell's first year.
        rates: NaN where there is none.
        widths: Years in each cell, or None if all are single years.
        births, exposure: Both or neither.
    """

    ages: np.ndarray
    rates: np.ndarray
    widths: np.ndarray | None = None
    births: np.ndarray | None = None
    exposure: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.rates)

    def __getitem__(self, rows: Any) -> "Cells":
        arrays = {field.name: getattr(self, field.name) for field in fields(self)}
        return Cells(**{name: array[rows] for name, array in arrays.items() if array is not None})

    def at(self, rows: Any) -> "Cells":
        """Only the ages of some rows, which is all that evaluating a curve needs."""
        return Cells.of_ages(self.ages[rows], None if self.widths is None else self.widths[rows])

    @staticmethod
    def of_ages(ages: np.ndarray, widths: np.ndarray | None = None) -> "Cells":
        return Cells(ages, np.broadcast_to(np.nan, ages.shape), widths)

    @property
    def centres(self) -> np.ndarray:
        return self.ages if self.widths is None else self.ages + (self.widths - 1) / 2


@dataclass(frozen=True)
class Layout:
    """A shape that kernels are compiled for: so many cells, of at most so many years each."""

    cells: int
    span: int


def padded_cells(count: Any, span: Any) -> np.ndarray:
    """The cells of the layout for `count` of them. Ages 12 to 55 fill the usual one exactly."""
    count = np.asarray(count)
    grouped = (np.asarray(span) > 1) & (count <= 12)
    usual = np.where(count <= 44, 44, -(-count // 32) * 32)
    return np.where(grouped, np.where(count <= 8, 8, 12), usual)


def padded_span(widest: Any) -> np.ndarray:
    widest = np.asarray(widest, dtype=np.int64)
    return np.where(widest <= 1, 1, -(-widest // 5) * 5)
