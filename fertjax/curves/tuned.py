"""Starts for the two-hump curves, which `scripts/tune_starts.py` picks."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from fertjax.curves.moments import Moments

TABLE = Path(__file__).with_name("tuned_starts.json")


def tuned_starts(name: str, moments: Moments) -> np.ndarray:
    return in_units_of(np.array(_table()[name]), moments)


def in_units_of(starts: np.ndarray, moments: Moments) -> np.ndarray:
    """Scale (starts, parameters) to (starts, parameters, schedules).

    A start has two humps, each a level, a mode and its widths. Levels are shares of the peak,
    modes are standard deviations from the mean, and widths are standard deviations.
    """
    scaled = starts[..., None] * moments.sd
    scaled[:, [0, -3]] = starts[:, [0, -3], None] * moments.peak
    scaled[:, [1, -2]] += moments.mean
    return scaled


@cache
def _table() -> dict[str, list[list[float]]]:
    return json.loads(TABLE.read_text())["starts"]
