"""Kernels that carry a population's recent rates forward along one cohort."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from fertjax.cohorts.history import NOW, TREND_START, History

TREND_SPAN = 4
TREND_YEARS = 5

# Rounded rates can leave a parity with births but almost no women.
_FEWEST_AT_RISK = 0.005
_HIGHEST_HAZARD = 0.6


def horizon(history: History) -> Float[Array, " age"]:
    """The years from the cut to each age: positive where the cohort is to be projected."""
    return (jnp.arange(history.own.shape[-1]) - history.cut).astype(history.own.dtype)


def is_future(history: History) -> Bool[Array, " age"]:
    """Whether each age comes after the cut."""
    return horizon(history) > 0


def freeze(history: History) -> Float[Array, "order age"]:
    """Hold each age's last rate. Like every projection here, it is 0 up to the cut."""
    return jnp.where(is_future(history), history.recent[:, NOW], 0.0)


def trend(history: History) -> Float[Array, "order age"]:
    """Continue each age's five-year trend for five years, then hold it."""
    return _continue(history.recent, history)


def by_parity(history: History) -> tuple[Float[Array, "order age"], Float[Array, "order age"]]:
    """`freeze` and `trend` applied to births per woman of the parity before."""
    at_risk = jnp.maximum(_at_risk(history.before), _FEWEST_AT_RISK)
    hazards = jnp.minimum(history.recent / at_risk, _HIGHEST_HAZARD)
    frozen = jnp.where(is_future(history), hazards[:, NOW], 0.0)
    continued = jnp.minimum(_continue(hazards, history), _HIGHEST_HAZARD)

    def next_age(so_far: Array, hazard: Array) -> tuple[Array, Array]:
        births = hazard * jnp.maximum(_at_risk(so_far), 0.0)
        return so_far + births, births

    so_far = jnp.repeat(history.own.sum(axis=-1)[:, None], 2, axis=1)
    _, births = jax.lax.scan(next_age, so_far, jnp.stack([frozen.T, continued.T], axis=-1))
    return births[..., 0].T, births[..., 1].T


def _continue(recent: Float[Array, "order lag age"], history: History) -> Float[Array, "order age"]:
    years = horizon(history)
    slope = history.known[TREND_START] * (recent[:, NOW] - recent[:, TREND_START]) / TREND_SPAN
    continued = recent[:, NOW] + jnp.minimum(years, TREND_YEARS) * slope
    return jnp.where(years > 0, jnp.maximum(continued, 0.0), 0.0)


def _at_risk(so_far: Float[Array, "order *rest"]) -> Float[Array, "order *rest"]:
    """The share of women who can have a birth of each order. The highest order is open."""
    entered = jnp.concatenate([jnp.ones_like(so_far[:1]), so_far[:-1]])
    left = so_far.at[-1].set(0.0) if len(so_far) > 1 else so_far
    return entered - left
