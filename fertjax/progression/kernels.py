"""The compiled parts of the likelihood.

A row is one transition with one outcome. A unit is the rows that share a frailty v = σ z, with z
standard normal. A row's `index` and `loading` carry the sign of its outcome, so that its
probability is F(index + loading z). No kernel sees the covariates, so one compilation serves
every formula.
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import ArrayLike, Float, Int

LINKS = ("probit", "logit")

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# Below this the normal distribution function nears underflow, and Mills's series is exact.
_FAR_TAIL = -30.0
_MODE_STEPS = 60
_MODE_TOLERANCE = 0.02

Rows = Float[ArrayLike, " rows"]
Units = Float[ArrayLike, " units"]
Terms = Float[ArrayLike, "*shape"]


@partial(jax.jit, static_argnames="link")
def log_probability(index: Terms, link: str) -> tuple[Terms, Terms, Terms]:
    """log F(index) and its first two derivatives, finite however far in the tail."""
    index = jnp.asarray(index)
    if link == "logit":
        odds = jnp.exp(-jnp.abs(index))
        slope = jnp.where(index < 0, 1.0, odds) / (1 + odds)
        return jnp.minimum(index, 0) - jnp.log(1 + odds), slope, -slope * (1 - slope)
    far = index < _FAR_TAIL
    log_density = -0.5 * index**2 - _LOG_ROOT_TWO_PI
    distance = jnp.maximum(-index, -_FAR_TAIL)
    small = 1 / distance**2
    mills = (1 - small * (1 - 3 * small * (1 - 5 * small * (1 - 7 * small)))) / distance
    level = jnp.where(far, mills, 0.5 * lax.erfc(-index / math.sqrt(2)))
    slope = jnp.where(far, 1.0, jnp.exp(log_density)) / level
    curvature = jnp.where(far, small - 1 - 6 * small**2, -slope * (slope + index))
    return jnp.log(level) + jnp.where(far, log_density, 0.0), slope, curvature


@partial(jax.jit, static_argnames="link")
def find_modes(
    index: Rows, loading: Rows, count: Rows, unit: Int[ArrayLike, " rows"], start: Units, link: str
) -> tuple[Units, Units]:
    """The mode of each unit's integrand in z, and its width there: where the nodes belong.

    The log integrand has curvature of at most -1, so the mode lies within one slope of any point.
    That bracket catches the Newton steps that overshoot.
    """
    start = jnp.asarray(start)

    def step(state: tuple) -> tuple:
        mode, _, low, high, _, steps = state
        _, first, second = log_probability(index + loading * mode[unit], link)
        terms = jnp.stack([count * loading * first, count * loading**2 * second], axis=1)
        sums = jax.ops.segment_sum(terms, unit, len(start))
        slope, curvature = sums[:, 0] - mode, 1 - sums[:, 1]
        low = jnp.maximum(low, jnp.minimum(mode, mode + slope))
        high = jnp.minimum(high, jnp.maximum(mode, mode + slope))
        newton, width = mode + slope / curvature, lax.rsqrt(curvature)
        distance = jnp.abs(slope) * width
        overshoots = jnp.abs(newton - mode) > 0.75 * (high - low)
        moved = jnp.where(overshoots & (distance > 1) & (steps > 0), (low + high) / 2, newton)
        return moved, width, low, high, distance.max(), steps + 1

    def unfinished(state: tuple) -> jax.Array:
        return (state[4] > _MODE_TOLERANCE) & (state[5] < _MODE_STEPS)

    endless = jnp.full_like(start, jnp.inf)
    return lax.while_loop(unfinished, step, (start, endless, -endless, endless, jnp.inf, 0))[:2]


@partial(jax.jit, static_argnames="link")
def at_nodes(
    index: Rows,
    loading: Rows,
    count: Rows,
    unit: Int[ArrayLike, " rows"],
    nodes: Float[ArrayLike, "units nodes"],
    link: str,
) -> tuple[
    Float[ArrayLike, "units nodes"], Float[ArrayLike, "rows nodes"], Float[ArrayLike, "rows nodes"]
]:
    """Each unit's log-likelihood given z at some nodes, and each row's derivatives in its index."""
    index, loading, count = (jnp.asarray(column)[:, None] for column in (index, loading, count))
    nodes = jnp.asarray(nodes)
    value, first, second = log_probability(index + loading * nodes[unit], link)
    return jax.ops.segment_sum(count * value, unit, len(nodes)), count * first, count * second
