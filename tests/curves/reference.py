"""The eight curves, written straight from their definitions with NumPy and SciPy."""

import numpy as np
import pandas as pd
from scipy import stats

AGES = np.arange(12, 56) + 0.5


def g(x, m, s, t):
    return np.exp(-(((x - m) / np.where(x <= m, s, t)) ** 2))


def h(x, b, c):
    return (b / c) * (c / x) ** 1.5 * np.exp(-(b**2) * (c / x + x / c - 2))


def beta(x, R, alpha, end, mean, variance):
    share, spread = (mean - alpha) / (end - alpha), variance / (end - alpha) ** 2
    total = share * (1 - share) / spread - 1
    return R * stats.beta.pdf(x, share * total, (1 - share) * total, alpha, end - alpha)


def spline(x, R, alpha, P, H):
    W = min(0.75, 0.25 + 0.025 * (P - alpha))
    end = np.clip(50, H + (H - P) / 3, H + 3 * (H - P))
    knots = np.array([alpha, alpha + W * (P - alpha), P, (P + H) / 2, (H + end) / 2])

    def basis(at, power):
        return np.maximum(np.subtract.outer(at, knots), 0) ** power

    conditions = [basis(P, 2), basis(H, 2), basis(end, 2), basis(P, 1), basis(end, 1)]
    theta = np.linalg.solve(conditions, [1, 0.5, 0, 0, 0])
    return R * np.where(x <= end, basis(x, 2) @ theta, 0)


FORMULAS = {
    "pk1": lambda x, c, m, s, t: c * g(x, m, s, t),
    "pk2": lambda x, c, m, s, d, n, t: c * g(x, m, s, s) + d * g(x, n, t, t),
    "pk2_adjusted": lambda x, c, m, s, t, d, n, u: c * g(x, m, s, t) + d * g(x, n, u, u),
    "hadwiger": lambda x, a, b, c: a * h(x, b, c),
    "hadwiger_mixture": lambda x, a, m, b, c, d, e: a * (m * h(x, b, c) + (1 - m) * h(x, d, e)),
    "gamma": lambda x, R, b, c, d: R * stats.gamma.pdf(x, b, d, c),
    "beta": beta,
    "quadratic_spline": spline,
}

TRUTHS = {
    "pk1": {"c1": 0.12, "mu": 28.3, "sigma11": 6.5, "sigma12": 8.4},
    "pk2": {"c1": 0.05, "mu1": 20.4, "sigma1": 3.1, "c2": 0.11, "mu2": 30.2, "sigma2": 7.0},
    "pk2_adjusted": {"c1": 0.06, "mu1": 20.2, "sigma11": 2.6, "sigma12": 4.8}
    | {"c2": 0.1, "mu2": 30.6, "sigma2": 6.8},
    "hadwiger": {"a": 1.0, "b": 3.8, "c": 29.5},
    "hadwiger_mixture": {"a": 1.0, "m": 0.2, "b1": 6.0, "c1": 21.5, "b2": 4.4, "c2": 31.0},
    "gamma": {"R": 1.9, "b": 7.5, "c": 2.1, "d": 12.8},
    "beta": {"R": 1.8, "alpha": 14.2, "beta": 51.3, "mean": 28.6, "variance": 30.0},
    "quadratic_spline": {"R": 0.13, "alpha": 14.7, "P": 28.2, "H": 35.1},
}


def true_rates(model, x=AGES):
    return FORMULAS[model](x, *TRUTHS[model].values())


def noisy(model, count=1, women=20_000, seed=0):
    births = np.random.default_rng(seed).poisson(true_rates(model) * women, (count, len(AGES)))
    return births / women


def as_table(rates, women=None, ages=None, **columns):
    """A rate table with the key `area`, from a row for each schedule."""
    rates = np.atleast_2d(rates)
    ages = np.arange(12, 56) if ages is None else np.asarray(ages)
    table = pd.DataFrame(
        {
            "area": np.repeat([f"a{row:05d}" for row in range(len(rates))], len(ages)),
            "age": np.tile(ages, len(rates)),
            "rate": rates.ravel(),
            **columns,
        }
    )
    if women is not None:
        table["exposure"] = np.broadcast_to(women, rates.shape).ravel()
        table["births"] = (table["rate"] * table["exposure"]).round()
    return table


def in_groups(rates, width=5):
    """Single years from 12 to 55 as the groups from 15 to 49."""
    means = np.atleast_2d(rates)[:, 3:38].reshape(-1, 35 // width, width).mean(axis=2)
    return as_table(means, ages=range(15, 50, width), age_width=width)
