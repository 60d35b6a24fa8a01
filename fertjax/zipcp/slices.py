"""Slice sampling (Neal 2003), for coordinates whose posterior is their prior cut off by a wall.

With no childless women and birth year as a covariate, the wall is thousands of times as steep as
the prior. No step size suits both, so NUTS diverges there. A slice needs no step size.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

# In standard deviations of the prior. Each miss shrinks the window, so it can be generous.
_WIDTH = 10.0
_MOST_MISSES = 100


def sweep(key: jax.Array, position: Any, chosen: Any, log_density: Callable) -> jax.Array:
    """Draw each of the `chosen` coordinates in turn, given all the others."""
    order = jnp.argsort(~chosen)

    def draw(number: jax.Array, current: tuple) -> tuple:
        point, value = current
        return _slice(jax.random.fold_in(key, number), point, value, order[number], log_density)

    return lax.fori_loop(0, chosen.sum(), draw, (position, log_density(position)))[0]


def _slice(
    key: jax.Array, position: jax.Array, value: jax.Array, place: jax.Array, log_density: Callable
) -> tuple:
    """Try points in a window around the position until one is above a random level."""
    uniform = jax.random.uniform(key, (2 + _MOST_MISSES,))
    level, offset = value + jnp.log1p(-uniform[0]), uniform[1]

    def attempt(state: tuple) -> tuple:
        misses, low, high, _, _ = state
        shift = low + (high - low) * uniform[2 + misses]
        low, high = jnp.where(shift < 0, shift, low), jnp.where(shift < 0, high, shift)
        return misses + 1, low, high, shift, log_density(position.at[place].add(shift))

    def missed(state: tuple) -> jax.Array:
        return ~(state[4] >= level) & (state[0] < _MOST_MISSES)

    window = (-_WIDTH * offset, _WIDTH * (1 - offset))
    *_, shift, reached = lax.while_loop(missed, attempt, (0, *window, 0.0, -jnp.inf))
    found = reached >= level
    return position.at[place].add(jnp.where(found, shift, 0)), jnp.where(found, reached, value)
