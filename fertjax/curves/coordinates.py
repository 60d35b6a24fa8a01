"""The coordinates that the solver moves in, which need not be a curve's parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

Bounds = dict[str, tuple[float, float]]


def unchanged(*values: Any) -> tuple[Any, ...]:
    return values


@dataclass(frozen=True)
class Coordinates:
    """A curve in other terms. Two with the same `key` share their compiled code.

    Attributes:
        function: The rate at an age, from the coordinates.
        box: From the parameters' bounds to those of the coordinates, by name and in order. It
            returns None for bounds that are not a box in these coordinates.
        levels: The coordinates that scale a hump.
        to_parameters, from_parameters: Conversions of NumPy arrays.
    """

    key: str
    function: Callable[..., Any] = field(compare=False)
    box: Callable[[Bounds], Bounds | None] = field(compare=False)
    levels: Sequence[str] = field(compare=False)
    to_parameters: Callable[..., tuple[Any, ...]] = field(compare=False, default=unchanged)
    from_parameters: Callable[..., tuple[Any, ...]] = field(compare=False, default=unchanged)


def in_order(base: Coordinates, box: Bounds, first: str, second: str) -> tuple[Coordinates, Bounds]:
    """Keep `first` at or below `second`, which becomes a share of the room that it has left."""
    before, after = list(box).index(first), list(box).index(second)
    lowest, highest = box[second]

    def floor(values: Sequence[Any]) -> Any:
        return values[before].clip(lowest)

    def expand(values: Sequence[Any]) -> list[Any]:
        placed = floor(values) + values[after] * (highest - floor(values))
        return [*values[:after], placed, *values[after + 1 :]]

    def from_parameters(*parameters: Any) -> tuple[Any, ...]:
        values = base.from_parameters(*parameters)
        share = (values[after] - floor(values)) / np.maximum(highest - floor(values), 1e-12)
        return (*values[:after], share, *values[after + 1 :])

    ordered = replace(
        base,
        key=f"{base.key} {first} <= {second} in {lowest}..{highest}",
        function=lambda age, *values: base.function(age, *expand(values)),
        to_parameters=lambda *values: base.to_parameters(*expand(values)),
        from_parameters=from_parameters,
    )
    return ordered, box | {first: (box[first][0], min(box[first][1], highest)), second: (0.0, 1.0)}
