"""What the gamma and beta curves share. Both convert NumPy and JAX arrays with the same code."""

from importlib import import_module
from typing import Any

import jax
import jax.numpy as jnp

LEAST_SD = 0.25
"""Stops a curve from shrinking to a spike on the one age that has births."""


def log_gamma(value: Any) -> Any:
    library = "jax.scipy.special" if isinstance(value, jax.Array) else "scipy.special"
    return import_module(library).gammaln(value)


def log_if_positive(value: Any) -> Any:
    """Zero elsewhere, so that derivatives stay finite where the curve is cut off."""
    return jnp.log(jnp.where(value > 0, value, 1))
