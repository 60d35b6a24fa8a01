"""The log-likelihood of the paper's equation 6, row by row, with its slopes.

The functions take NumPy or JAX arrays. NumPy finds the posterior's mode with no compilation, and
JAX compiles the same lines into the sampler. Slopes are written out, because automatic
differentiation would store every term of the truncated Poisson sum.
"""

import math
from typing import Any

import numpy as np
from jaxtyping import Array, Float

Rows = Float[Array | np.ndarray, "*rows"]

# Beyond these indices a probability is 0 or 1 to rounding, and exp would soon overflow.
_LOWEST, _HIGHEST = -36.0, 300.0
_LOG_LARGEST = 690.0


def log_any(index: Rows) -> tuple[Rows, Rows, Rows]:
    """For a Poisson with mean exp(index): that mean, log P(count > 0), and the slope of the log."""
    xp = _namespace(index)
    clipped = xp.clip(index, _LOWEST, _HIGHEST)
    mean = xp.exp(clipped)
    chance = -xp.expm1(-mean)
    return mean, xp.log(chance) + xp.minimum(index - clipped, 0), mean * (1 - chance) / chance


def hurdle_terms(index: Rows, childless: Rows, mothers: Rows) -> tuple[Rows, Rows]:
    """Of having no children or some, where γ = exp(-exp(index))."""
    hazard, log_mother, slope = log_any(index)
    return mothers * log_mother - childless * hazard, mothers * slope - childless * hazard


def children_terms(index: Rows, mothers: Rows, children: Rows) -> tuple[Rows, Rows]:
    """Of mothers' total `children`, from a Poisson without its zero, less the log factorials."""
    mean, log_positive, slope = log_any(index)
    return children * index - mothers * (mean + log_positive), children - mothers * (mean + slope)


def age_terms(
    index: Rows, mothers: Rows, years: Rows, limit: Rows, log_factorial: Rows, span: int
) -> tuple[Rows, Rows]:
    """Of mothers' total `years` to a first birth, from a Poisson cut off at `limit` ≤ `span`.

    With S(m) = Σ λˡ / l! up to m, the mean is λ S(m - 1) / S(m), so one pass of Horner's rule
    gives the value and the slope. `log_factorial` is that of `limit`.
    """
    xp = _namespace(index)
    # Where S would overflow, its last term is all of it, and its logarithm is a straight line.
    clipped = xp.clip(index, -_HIGHEST, (_LOG_LARGEST + math.lgamma(span + 1)) / span - 1)
    mean = xp.exp(clipped)
    before = xp.zeros_like(mean)
    for power in reversed(range(span)):
        before = before * mean + xp.where(power < limit, 1 / math.factorial(power), 0.0)
    # XLA repeats a chain of cheap operations for each of its uses, unless it ends in a division.
    log_last = limit * clipped - log_factorial
    last = xp.exp(log_last)
    before = before / xp.maximum(last, 1)
    total = before + xp.minimum(last, 1)
    log_total = xp.log(total) + xp.maximum(log_last, 0) + limit * xp.maximum(index - clipped, 0)
    return years * index - mothers * log_total, years - mothers * (mean * before / total)


def _namespace(array: Any) -> Any:
    return array.__array_namespace__()
