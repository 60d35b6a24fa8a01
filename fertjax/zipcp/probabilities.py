"""One woman's probabilities under each draw: the paper's equation 5.

Each argument named for a block is that block's index, such as x β1, with a value for each draw.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float
from scipy import special

from fertjax.zipcp.density import log_any

Draws = Float[ArrayLike, " draws"]


@partial(jax.jit, static_argnames="most")
def children_chances(beta1: Draws, delta: Draws, most: int) -> Float[ArrayLike, "draws counts"]:
    """Of 0, 1, ... children, and last of `most` or more."""
    beta1, counts = jnp.asarray(beta1), np.arange(1, most)
    hazard, log_mother, _ = log_any(beta1 + delta)
    mean, log_positive, _ = log_any(beta1)
    log_share = (
        beta1[:, None] * counts - special.gammaln(counts + 1) - (mean + log_positive)[:, None]
    )
    share = jnp.exp(log_share)
    share = jnp.column_stack([share, jnp.maximum(1 - share.sum(axis=1), 0)])
    return jnp.column_stack([jnp.exp(-hazard), jnp.exp(log_mother)[:, None] * share])


@partial(jax.jit, static_argnames=("most", "span"))
def joint_chances(
    beta1: Draws,
    delta: Draws,
    beta2: Draws,
    beta3: Draws,
    limit: Float[ArrayLike, ""],
    most: int,
    span: int,
) -> Float[ArrayLike, "draws counts years"]:
    """Of 1 to `most` children together with 0 to `span` years to the first, at most `limit`."""
    counts, years = np.arange(1, most + 1), np.arange(span + 1)
    index = jnp.asarray(beta2)[:, None] + jnp.asarray(beta3)[:, None] * counts
    log_terms = index[..., None] * years - special.gammaln(years + 1)
    given_count = jax.nn.softmax(jnp.where(years <= limit, log_terms, -jnp.inf))
    return children_chances(beta1, delta, most)[:, 1:, None] * given_count


def first_birth_chance(beta2: np.ndarray, years: float, span: int) -> np.ndarray:
    """That a woman who is childless after `years` has a first birth by `span` (equation 4)."""
    if years > span:
        return np.zeros(len(beta2))
    mean = np.exp(np.clip(beta2, -700, 700))
    later, from_now = special.gammainc(span + 1, mean), special.gammainc(years, mean)
    return 1 - later / np.maximum(from_now, np.finfo(float).tiny)
