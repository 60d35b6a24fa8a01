"""An exponential that takes a third off the time of a step in float64."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

_TAYLOR = [math.log(2) ** power / math.factorial(power) for power in range(12)]
_INTO_EXPONENT = 2.0**52 + 1023


@jax.custom_jvp
def exp(argument: jax.Array) -> jax.Array:
    """Within 1e-13 of `jnp.exp` from -690 to 690, and constant beyond.

    The solver waits on the exponential's latency. Estrin's scheme has a short chain of dependent
    operations and no division, where XLA's own has a long one and a division.
    """
    if argument.dtype != jnp.float64:
        return jnp.exp(argument)
    doublings = jnp.clip(argument * math.log2(math.e), -1000, 1000)
    whole = lax.round(doublings, lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = doublings - whole
    terms: list[Any] = _TAYLOR
    power = rest
    for _ in range(2):
        terms = [low + high * power for low, high in zip(terms[::2], terms[1::2], strict=True)]
        power = power * power
    bits = lax.bitcast_convert_type(whole + _INTO_EXPONENT, jnp.int64) << 52
    scale = lax.bitcast_convert_type(bits, jnp.float64)
    return (terms[0] + power * (terms[1] + power * terms[2])) * scale


@exp.defjvp
def _derivative(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[Any, Any]:
    value = exp(*primals)
    return value, value * tangents[0]
