"""One chain, from arrays to arrays: its start, its warm-up and its draws. A worker runs this."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from blackjax.adaptation.step_size import DualAveragingAdaptationState
from blackjax.mcmc.hmc import HMCState

from fertjax.surveys.groups import guarded
from fertjax.zipcp.kernels import RUN_LENGTH, STATISTICS, Target, chunked, compiled_nuts
from fertjax.zipcp.laplace import Laplace
from fertjax.zipcp.likelihood import Posterior

_USUAL_ACCEPTANCE, _CAREFUL_ACCEPTANCE = 0.8, 0.95
# The warm-up's windows where the posterior is far from normal, in units of `warmup`.
_WINDOWS = (0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Chain:
    """`chunks` are the sizes to which the two tables are padded, the same for every group."""

    posterior: Posterior
    laplace: Laplace
    chunks: tuple[int, int]
    seed: np.random.SeedSequence
    warmup: int
    draws: int
    acceptance: float | None


def sample_chain(chain: Chain) -> dict[str, np.ndarray]:
    """`draws` has a column for each coefficient, and `statistics` one for each of STATISTICS."""
    return guarded(_sample, chain)


def _sample(chain: Chain) -> dict[str, Any]:
    walker = _Walker(chain)
    usual = _USUAL_ACCEPTANCE if chain.laplace.is_close else _CAREFUL_ACCEPTANCE
    if not chain.laplace.is_close and chain.warmup:
        for window in _WINDOWS:
            walker.whiten(walker.tune(int(np.ceil(window * chain.warmup)), _USUAL_ACCEPTANCE))
    walker.tune(chain.warmup, chain.acceptance or usual)
    positions, statistics = walker.walk(chain.draws)
    return {
        "status": "ok",
        "draws": walker.centre + np.einsum("dz,cz->dc", positions, walker.root),
        "statistics": statistics,
        "step_size": np.exp(walker.tuning.log_step_size_avg),
    }


class _Walker:
    """A chain's moving parts. It calls the kernel in short runs, so any length compiles once."""

    def __init__(self, chain: Chain) -> None:
        self.posterior, self.random = chain.posterior, np.random.default_rng(chain.seed)
        self.centre, self.root = chain.laplace.centre, chain.laplace.root
        self.sliced = chain.laplace.sliced
        tables = (chain.posterior.counts, chain.posterior.ages)
        self.tables = jax.device_put(tuple(map(chunked, tables, chain.chunks)))
        self.state = self._start()
        self.tuning = _fresh_tuning(np.log(1.4 / len(self.centre) ** 0.25))

    def tune(self, length: int, acceptance: float) -> np.ndarray:
        """Walk while the step size adapts, and return the positions."""
        self.tuning = _fresh_tuning(self.tuning.log_step_size_avg)
        return self.walk(length, acceptance)[0]

    def walk(self, length: int, acceptance: float = 0.0) -> tuple[np.ndarray, np.ndarray]:
        counts, ages = self.tables
        sliced = self.sliced if self.sliced.any() else None
        target = Target(counts, ages, self.posterior.precision, self.centre, self.root, sliced)
        records = [np.zeros((0, len(self.centre) + len(STATISTICS)))]
        for done in range(0, length, RUN_LENGTH):
            key = self.random.integers(2**32, size=2, dtype=np.uint32)
            steps = min(RUN_LENGTH, length - done)
            settings = (np.float64(acceptance), np.int32(steps), target, self.posterior.shape)
            run = compiled_nuts(key, self.state, self.tuning, *settings)
            self.state, self.tuning, record = jax.device_get(run)
            records.append(record[:steps])
        record = np.concatenate(records)
        return record[:, : len(self.centre)], record[:, len(self.centre) :]

    def whiten(self, positions: np.ndarray) -> None:
        """Change to coordinates in which these positions are about standard normal."""
        count, size = positions.shape
        mean = positions.mean(axis=0)
        scatter = np.einsum("di,dj->ij", positions - mean, positions - mean)
        # The old coordinates count as much as a few draws for each dimension.
        covariance = (scatter + 2 * size * np.eye(size)) / (count + 2 * size)
        kept = self.sliced | self.sliced[:, None]  # Slices keep their own axes.
        factor = np.linalg.cholesky(np.where(kept, np.eye(size), covariance))
        self.centre, self.root = self.centre + self.root @ mean, self.root @ factor
        self.state = self._state(np.linalg.solve(factor, self.state.position - mean))

    def _start(self) -> HMCState:
        """Twice as spread out as the approximation, so that R-hat can see chains that differ."""
        position = 2 * self.random.normal(size=len(self.centre)) * ~self.sliced
        floor = self._state(0 * position).logdensity - position @ position
        while not self._state(position).logdensity >= floor and np.abs(position).max() > 1e-6:
            position = position / 2  # The start lay up a wall that the approximation misses.
        return self._state(position)

    def _state(self, position: np.ndarray) -> HMCState:
        value, gradient, _ = self.posterior.expand(self.centre + self.root @ position)
        return HMCState(position, np.float64(value), gradient @ self.root)


def _fresh_tuning(log_step: float) -> DualAveragingAdaptationState:
    """BlackJAX's own `init` would compile several small programs for these five numbers."""
    start: Any = np.float64(log_step)
    return DualAveragingAdaptationState(
        log_step_size=start,
        log_step_size_avg=start,
        step=np.int64(1),  # type: ignore[arg-type]
        avg_error=np.float64(0),
        mu=start + np.log(2),
    )
