"""What happened to a fit: a small code in arrays, and a word for users."""

from collections.abc import Callable, Sequence
from enum import IntEnum

import numpy as np

from fertjax.curves.cells import Cells
from fertjax.runtime.errors import warn, warn_statuses


class Status(IntEnum):
    """Checkpoints store these numbers, so new ones go at the end."""

    OK = 0
    AT_BOUND = 1
    SATURATED = 2
    NOT_CONVERGED = 3
    FAILED = 4
    TOO_FEW_AGES = 5
    NO_BIRTHS = 6
    NO_DATA = 7
    NO_EXPOSURE = 8
    INVALID_RATE = 9


WORDS = np.array([status.name.lower() for status in Status])
_CELLS_NAMED = 3


def invalid_cells(cells: Cells, loss: str) -> np.ndarray:
    """Negative or infinite rates, and such counts where the loss uses them."""
    counts = [] if loss == "sse" else [cells.births, cells.exposure]
    invalid = (cells.rates < 0) | (cells.rates == np.inf)
    for array in counts:
        if array is not None:
            invalid |= ((array < 0) | (array == np.inf)) & ~np.isnan(cells.rates)
    return invalid


def check_schedules(
    cells: Cells, loss: str, peak: np.ndarray, used: np.ndarray, needed: int
) -> np.ndarray:
    """Why each schedule cannot be fitted, or OK. It has `used` ages, and needs `needed`."""
    status = np.full(len(cells), Status.OK, np.int8)
    status[used < needed] = Status.TOO_FEW_AGES
    status[peak == 0] = Status.NO_BIRTHS
    empty = np.flatnonzero(used == 0)
    has_rates = ~np.isnan(cells.rates[empty]).all(axis=1)
    status[empty] = np.where(has_rates, Status.NO_EXPOSURE, Status.NO_DATA)
    invalid = invalid_cells(cells, loss)
    if invalid.any():
        status[invalid.any(axis=1)] = Status.INVALID_RATE
    return status


def report_statuses(
    status: np.ndarray,
    find: Callable[[int], tuple[str, Cells]],
    loss: str,
    noun: str = "schedules",
    cautions: Sequence[str] = (),
) -> None:
    """Give the one warning. `find` gives the name and the cells of a row, to name a bad one."""
    if status.max() <= Status.AT_BOUND:
        if cautions:
            warn(" ".join(cautions))
        return
    invalid = np.flatnonzero(status == Status.INVALID_RATE)
    named = dict.fromkeys(_invalid_cell(*find(row), loss) for row in invalid[:_CELLS_NAMED])
    more = ", and more" if len(invalid) > _CELLS_NAMED else ""
    cells = [f"Negative or infinite: {'; '.join(named)}{more}."] if named else []
    detail = " ".join([*cells, *cautions])
    warn_statuses(WORDS[status], noun, fine=("ok", "at_bound"), detail=detail)


def _invalid_cell(name: str, cells: Cells, loss: str) -> str:
    at = invalid_cells(cells, loss)[0].argmax()
    values = {"rate": cells.rates, "exposure": cells.exposure, "births": cells.births}
    bad = next(
        f"{what} {array[0, at]:g}"
        for what, array in values.items()
        if array is not None and (array[0, at] < 0 or array[0, at] == np.inf)
    )
    return f"{name}, age {int(cells.ages[0, at])} ({bad})"
