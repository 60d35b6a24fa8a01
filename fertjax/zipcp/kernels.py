"""The compiled sampler: a run of BlackJAX NUTS steps, in coordinates that whiten the posterior.

Everything but the tables' shapes is an argument, so one compilation serves the warm-up and the
draws of every chain and group. Those that need slices share a second one.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState, dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState
from jax import lax
from jaxtyping import ArrayLike, Float, Int, UInt32

from fertjax.runtime.compiler import TunedKernel
from fertjax.zipcp.likelihood import COUNT_TOTALS, Shape, age_sums, count_sums
from fertjax.zipcp.slices import sweep

CHUNK = 128
RUN_LENGTH = 100
MOST_DOUBLINGS = 10
STATISTICS = ("log_density", "energy", "acceptance", "steps", "divergent")


class Table(NamedTuple):
    """A table cut into chunks, of which the first `used` hold women.

    The others only pad it to the size that all groups share. They are never read, so they cost no
    time and change no sum.
    """

    chunks: Any
    used: Any


class Target(NamedTuple):
    """The posterior of z, where the coefficients are centre + root z.

    `sliced` marks the coordinates that NUTS leaves to slices. None compiles NUTS alone.
    """

    counts: Table
    ages: Table
    precision: Any
    centre: Any
    root: Any
    sliced: Any = None


def chunks_needed(table: np.ndarray) -> int:
    return -(-table.shape[1] // CHUNK)


def chunked(table: np.ndarray, size: int) -> Table:
    padded = np.pad(table, [(0, 0), (0, size * CHUNK - table.shape[1])])
    chunks = padded.reshape(len(table), size, CHUNK).transpose(1, 0, 2)
    return Table(np.ascontiguousarray(chunks), np.int32(chunks_needed(table)))


def log_posterior(
    position: Float[ArrayLike, " terms"], target: Target, shape: Shape
) -> tuple[Float[ArrayLike, ""], Float[ArrayLike, " terms"]]:
    """The log density of z up to a constant, and its gradient."""
    point = target.centre + target.root @ position
    split = target.counts.chunks.shape[1] - COUNT_TOTALS
    counts = _total(count_sums, point[:split], target.counts, shape)
    ages = _total(age_sums, point[split:], target.ages, shape)
    value = counts[0] + ages[0] - target.precision @ point**2 / 2
    gradient = jnp.concatenate([counts[1:], ages[1:]]) - target.precision * point
    return value, gradient @ target.root


def run_nuts(
    key: UInt32[ArrayLike, "2"],
    state: HMCState,
    tuning: DualAveragingAdaptationState,
    acceptance: Float[ArrayLike, ""],
    length: Int[ArrayLike, ""],
    target: Target,
    shape: Shape,
) -> tuple[HMCState, DualAveragingAdaptationState, Float[ArrayLike, "run columns"]]:
    """Take `length` ≤ RUN_LENGTH steps, and record each one's position and STATISTICS.

    With `acceptance` above zero the step size is tuned towards it. Otherwise it is the tuned one.
    """

    @jax.custom_jvp
    def log_density(position: jax.Array) -> Any:
        return log_posterior(position, target, shape)[0]

    @log_density.defjvp
    def with_gradient(primals: tuple, tangents: tuple) -> tuple:
        value, gradient = log_posterior(primals[0], target, shape)
        return value, gradient @ tangents[0]

    unit_mass = jnp.ones_like(state.position)
    nuts = partial(
        blackjax.nuts.build_kernel(),
        inverse_mass_matrix=unit_mass,
        max_num_doublings=MOST_DOUBLINGS,
    )
    move = nuts if target.sliced is None else partial(_slices_then_nuts, nuts, target, shape)
    _, tune, _ = dual_averaging_adaptation(acceptance)
    keys = jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32")
    adapts = jnp.asarray(acceptance) > 0

    def step(number: jax.Array, carry: tuple) -> tuple:
        state, tuning, record = carry
        size = jnp.exp(jnp.where(adapts, tuning.log_step_size, tuning.log_step_size_avg))
        state, info = move(jax.random.fold_in(keys, number), state, log_density, size)
        tuned = tune(tuning, info.acceptance_rate)
        tuning = jax.tree.map(partial(jnp.where, adapts), tuned, tuning)
        figures = (info.energy, info.acceptance_rate, info.num_integration_steps, info.is_divergent)
        row = jnp.concatenate([state.position, jnp.array([state.logdensity, *figures])])
        return state, tuning, record.at[number].set(row)

    record = jnp.zeros((RUN_LENGTH, len(unit_mass) + len(STATISTICS)))
    return lax.fori_loop(0, length, step, (state, tuning, record))


# XLA's older CPU emitters halve the time of both compiling and running these small loops.
compiled_nuts = TunedKernel(
    run_nuts, {"xla_cpu_use_fusion_emitters": False}, static_argnames="shape"
)


def _slices_then_nuts(
    nuts: Callable,
    target: Target,
    shape: Shape,
    key: jax.Array,
    state: HMCState,
    log_density: Callable,
    step_size: jax.Array,
) -> tuple:
    """Draw the sliced coordinates, then hold them while NUTS takes a step in the others."""
    sweep_key, filler_key, key = jax.random.split(key, 3)
    counts = partial(_count_density, target=target, shape=shape)
    held = sweep(sweep_key, state.position, target.sliced, counts)

    # NUTS moves independent normals in place of the held coordinates, so no shape changes.
    def filler(position: Any) -> jax.Array:
        return -(target.sliced * position**2).sum() / 2

    def given_held(position: Any) -> jax.Array:
        return log_density(jnp.where(target.sliced, held, position)) + filler(position)

    start = jnp.where(target.sliced, jax.random.normal(filler_key, held.shape), held)
    moved, info = nuts(key, blackjax.nuts.init(start, given_held), given_held, step_size)
    position = jnp.where(target.sliced, held, moved.position)
    value = moved.logdensity - filler(moved.position)
    return moved._replace(position=position, logdensity=value), info


def _count_density(position: jax.Array, target: Target, shape: Shape) -> jax.Array:
    """The part of the log density that depends on beta1 and delta."""
    split = target.counts.chunks.shape[1] - COUNT_TOTALS
    point = (target.centre + target.root @ position)[:split]
    prior = target.precision[:split] @ point**2 / 2
    return _total(count_sums, point, target.counts, shape)[0] - prior


def _total(sums: Callable, coefficients: jax.Array, table: Table, shape: Shape) -> jax.Array:
    def add(chunk: jax.Array, total: jax.Array) -> jax.Array:
        return total + sums(coefficients, table.chunks[chunk], shape)

    return lax.fori_loop(0, table.used, add, jnp.zeros(len(coefficients) + 1))
