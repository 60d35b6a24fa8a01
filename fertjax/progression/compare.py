"""Likelihood-ratio tests of nested models."""

import numpy as np
import pandas as pd
from scipy import linalg, special

from fertjax.progression.model import Model
from fertjax.progression.solution import Solution
from fertjax.runtime.errors import InputError, warn_statuses

Fitted = tuple[Model, list[Solution]]

_ROUNDING = 1e-6


def likelihood_ratio(first: Fitted, second: Fitted) -> pd.DataFrame:
    """Test the smaller of two fits against the larger, group by group."""
    _check_comparable(first[0], second[0])
    orders = [(first, second), (second, first)]
    nested = [pair for pair in orders if _is_nested(pair[0][0], pair[1][0])]
    if not nested:
        raise InputError(
            "Neither model is a special case of the other, in its terms and its frailty, so no "
            "likelihood-ratio test applies. Compare their aic instead."
        )
    (small, restricted), (large, free) = nested[0]
    rows = [_test(small, large, *pair) for pair in enumerate(zip(restricted, free, strict=True))]
    tests = large.groups.stack([pd.DataFrame([row]) for row in rows])
    warn_statuses(tests["status"], "tests")
    return tests


def _check_comparable(one: Model, other: Model) -> None:
    for name in ("parities", "link", "weights", "clustering"):
        if getattr(one, name) != getattr(other, name):
            raise InputError(
                f"The fits differ in their {name} ({getattr(one, name)}; {getattr(other, name)}). "
                "A likelihood-ratio test needs the same in both."
            )
    same = one.groups.keys.equals(other.groups.keys) and all(
        np.array_equal(one.children[one.at_risk(group)], other.children[other.at_risk(group)])
        for group in range(len(one.groups))
    )
    if not same:
        raise InputError(
            f"The fits are not of the same women and groups ({one.kept.sum():,} and "
            f"{other.kept.sum():,} women). Drop the women who lack a covariate of either model, "
            "and fit both again."
        )


def _is_nested(small: Model, large: Model) -> bool:
    """By the span of the terms, not their names: `age` is nested in `C(age)`."""
    if small.frailty not in (None, large.frailty):
        return False
    for group in range(len(large.groups)):
        for parity in large.parities:
            inner, outer = (_unit_columns(_matrix(one, group, parity)) for one in (small, large))
            if len(inner) and np.abs(inner - outer @ _solve(outer, inner)).max() > _ROUNDING:
                return False
    return True


def _test(small: Model, large: Model, group: int, pair: tuple[Solution, Solution]) -> dict:
    restricted, free = pair
    tests_frailty = small.frailty != large.frailty
    added = free.rank - restricted.rank
    statistic = np.maximum(2 * (free.figure("loglik") - restricted.figure("loglik")), 0.0)
    broken = [one.status for one in pair if not one.screens or one.status == "not_converged"]
    row = {"statistic": statistic, "df": added + tests_frailty, "p_value": np.nan}
    if broken or not row["df"]:
        return row | {"status": broken[0] if broken else "same_model"}
    effects = np.ones(added)
    if large.clustering is not None:
        effects = _design_effects(small, large, group, pair, added)
    p_value = _tail(statistic, effects)
    if tests_frailty:
        # σ = 0 lies on the edge of its range, so half the time it adds nothing to the statistic.
        with_sigma = np.append(effects, free.arrays.get("design_effect", 1.0))
        p_value = (p_value + _tail(statistic, with_sigma)) / 2
    return row | {"p_value": p_value, "status": "ok"}


def _tail(statistic: float, effects: np.ndarray) -> float:
    """The chance that a sum of χ²(1) times `effects` reaches it. Exact if they are all equal."""
    if statistic < _ROUNDING or not len(effects):
        return float(statistic < _ROUNDING)
    scale = (effects**2).sum() / effects.sum()
    return float(special.chdtrc(effects.sum() / scale, statistic / scale))


def _design_effects(
    small: Model, large: Model, group: int, pair: tuple[Solution, Solution], added: int
) -> np.ndarray:
    """Rao and Scott's eigenvalues: the design's variance of the added terms over the model's."""
    free, blocks = pair[1], []
    for parity, found in free.screens.items():
        outer = _matrix(large, group, parity) @ np.hstack([found.basis, found.escapes])
        inner = _unit_columns(_matrix(small, group, parity))
        reach = _solve(outer, inner)[: found.basis.shape[1]]
        blocks.append(linalg.null_space(reach.T, rcond=_ROUNDING).T)
    contrasts = linalg.block_diag(*blocks, np.zeros((0, 1)))
    if not len(contrasts):
        return np.ones(added)
    if not np.isfinite(free.covariance).all():
        return np.full(added, np.nan)
    variances = (free.covariance, free.arrays["model_covariance"])
    effects = linalg.eigvalsh(*(contrasts @ one @ contrasts.T for one in variances))
    # Separated terms have no variance of their own, and are given the others' mean.
    return np.append(effects, np.full(max(added - len(effects), 0), effects.mean()))


def _matrix(model: Model, group: int, parity: int) -> np.ndarray:
    return model.covariates[parity].of(model.at_risk(group, parity))


def _unit_columns(matrix: np.ndarray) -> np.ndarray:
    matrix = np.where(np.isfinite(matrix).all(axis=0), matrix, 0.0)  # That group has failed.
    size = np.abs(matrix).max(axis=0, initial=0)
    return matrix / np.where(size > 0, size, 1)


def _solve(matrix: np.ndarray, targets: np.ndarray) -> np.ndarray:
    return np.linalg.lstsq(matrix, targets)[0]
