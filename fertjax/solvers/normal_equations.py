"""The normal equations of many small fits, with the fit as the last axis."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from fertjax.solvers.losses import Cells, Loss

Vector = Float[Array, "size lanes"]
System = Float[Array, "bordered bordered lanes"]
"""J'WJ, bordered by J'Wr, with the loss in the corner."""

apart = lax.optimization_barrier
"""Keeps the compiler from fusing a value into its users, which it would then not vectorise."""


def build_system(
    predict: Callable[..., Array], loss: Loss, point: Vector, observed: Cells, weight: Cells
) -> System:
    """Linearise `predict(*coordinates)` about `point` and sum over the cells."""
    # At full size, all of the formula joins the one kernel, whose loop hoists what it can.
    coordinates = [jnp.broadcast_to(row[:, None], observed.shape) for row in point]
    fitted = predict(*coordinates)
    columns = [_derivative(predict, coordinates, index) for index in range(len(point))]
    columns.append(observed - fitted)
    cost, step_weight = loss(fitted, observed, weight)
    pairs = [(row, column) for row in range(len(columns)) for column in range(row + 1)]
    terms = [step_weight * columns[row] * columns[column] for row, column in pairs[:-1]]
    sums = dict(zip(pairs, sum_together([*terms, cost]), strict=True))
    span = range(len(columns))
    entries = [sums[max(row, column), min(row, column)] for row in span for column in span]
    return jnp.stack(entries).reshape(len(columns), len(columns), -1)


def sum_together(terms: list[Array]) -> list[Array]:
    """Sum each array over its last axis in one pass.

    One reduction with many results keeps the Jacobian in registers. It is three times as fast
    as separate sums or a matrix product, and compiles in a fraction of the time.
    """
    zeros = [jnp.zeros((), terms[0].dtype)] * len(terms)

    def add(left: list[Array], right: list[Array]) -> list[Array]:
        return list(map(lax.add, left, right))

    return list(lax.reduce(terms, zeros, add, (terms[0].ndim - 1,)))


def solve_damped(system: System, ridge: Vector) -> Vector:
    """Solve (J'WJ + diag(ridge)) step = J'Wr. An infinite ridge holds its coordinate still.

    Gauss-Jordan elimination needs no pivoting here, as the matrix is positive definite.
    """
    size = len(ridge)
    on_diagonal = jnp.eye(size, size + 1, dtype=bool)[..., None]
    matrix = system[:size] + jnp.where(on_diagonal, ridge[:, None], 0)
    for pivot in range(size):
        matrix = apart(matrix)
        row = matrix[pivot, 1:] * (1 / matrix[pivot, 0])
        is_pivot = (jnp.arange(size) == pivot)[:, None, None]
        matrix = jnp.where(is_pivot, row, matrix[:, 1:] - matrix[:, :1] * row)
    return apart(matrix[:, 0])


def _derivative(predict: Callable[..., Array], coordinates: list[Array], index: int) -> Array:
    def along(value: Array) -> Array:
        return predict(*coordinates[:index], value, *coordinates[index + 1 :])

    return jax.jvp(along, (coordinates[index],), (jnp.ones_like(coordinates[index]),))[1]
