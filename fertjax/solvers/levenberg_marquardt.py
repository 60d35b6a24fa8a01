"""One step of a bounded Levenberg-Marquardt descent, for many fits side by side."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from fertjax.solvers.normal_equations import System, Vector, apart, solve_damped

_LIGHT_DAMPING = 1e-4
_LEAST_DAMPING = 1e-10


class Descent(NamedTuple):
    """Where each fit stands.

    Attributes:
        point: The best point so far.
        system: The normal equations there.
        trial: The point to evaluate next.
        scale: The largest diagonal of J'WJ seen, which makes damping free of units.
        damping: Marquardt's λ.
        promised: The fall in loss that the linear model promises on the way to `trial`.
        steps: Evaluations so far. Zero marks a fit that has only `trial` and `damping`.
    """

    point: Array
    system: Array
    trial: Array
    scale: Array
    damping: Array
    promised: Array
    steps: Array

    @property
    def loss(self) -> Array:
        return self.system[-1, -1]


def advance(
    descent: Descent, found: System, lower: Vector, upper: Vector, is_level: tuple[bool, ...]
) -> tuple[Descent, Bool[Array, " lanes"]]:
    """Accept or reject the trial, whose normal equations are `found`, and choose the next.

    Also says whether `promised` can be trusted as all that is left to gain. It cannot while
    heavy damping hides a long valley and steps still succeed.
    """
    fresh = descent.steps == 0
    fall = descent.loss - found[-1, -1]
    accepted = fresh | (fall > 0)
    point = jnp.where(accepted, descent.trial, descent.point)
    system = apart(jnp.where(accepted, found, descent.system))

    agreement = jnp.clip(fall / descent.promised, 0, 1)
    change = jnp.where(accepted, jnp.maximum(0.1, 1 - (2 * agreement - 1) ** 3), 5.0)
    damping = jnp.maximum(descent.damping * jnp.where(fresh, 1, change), _LEAST_DAMPING)
    diagonal = system.reshape(-1, len(damping))[: -1 : len(point) + 2]
    scale = jnp.where(fresh, diagonal, jnp.maximum(descent.scale, diagonal))

    downhill = system[:-1, -1]
    held = jnp.where(downhill > 0, point >= upper, point <= lower) | (scale <= 0)
    step = solve_damped(system, apart(jnp.where(held, jnp.inf, damping * scale)))
    promised = apart(sum(step * (downhill + damping * scale * step)))
    # A hump whose level reaches zero has no gradient left to bring it back.
    floor = jnp.where(jnp.array(is_level)[:, None], jnp.maximum(lower, 0.1 * point), lower)
    trial = jnp.clip(point + step, floor, upper)
    settled = (damping < _LIGHT_DAMPING) | ~accepted
    return Descent(point, system, trial, scale, damping, promised, descent.steps + 1), settled
