"""Martinelle's model in plain NumPy, one cohort at a time, straight from the paper's equations.

It is the right answer for the tests, and the peer in the benchmark.
"""

import numpy as np


def read_tables(tables, ages, orders):
    """For each parity: φ's points, extended to z = 0, and δ as (age, interval)."""
    prepared = []
    for parity in range(1, orders):
        function, bands = (
            table[table["parity"] == min(parity, table["parity"].max())]
            for table in (tables.progression, tables.intervals)
        )
        z, phi = function["z"].to_numpy(), function["phi"].to_numpy()
        if z[0] > 0:
            at_zero = phi[0] - z[0] * (phi[1] - phi[0]) / (z[1] - z[0])
            z, phi = np.append(0, z), np.append(at_zero, phi)
        firsts = sorted(set(bands["age"]))
        of_age = [max([firsts[0], *(first for first in firsts if first <= age)]) for age in ages]
        delta = np.array([bands.loc[bands["age"] == first, "share"] for first in of_age])
        prepared.append((z, phi, delta / delta.sum(axis=1, keepdims=True)))
    return prepared


def equation_1(f, ratio, table):
    z, phi, delta = table
    g = np.cumsum(f) / f.sum()
    zeta = (np.append(0, g[:-1]) + g) / 2
    progression = np.interp(zeta, z, phi)
    higher = np.zeros(len(f))
    for x in range(len(f)):
        d = np.arange(min(x, 10) + 1)
        higher[x] = ratio * np.sum(progression[x - d] * delta[x - d, d] * f[x - d])
    return higher


def complete(observed, ages, ratios, tables, equation=equation_1):
    """Complete `observed`, which is (order, age) for the first of `ages`."""
    seen = observed.shape[1]
    rates = np.zeros((len(observed), len(ages)))
    rates[:, :seen] = observed

    q = observed[0].sum()
    chance = observed[0, -1] / (ratios[0] - observed[0, :-1].sum())
    for x in range(seen, len(ages)):
        if ages[x] <= 45:
            chance = min(chance + 0.015, 0.2)
            rates[0, x] = (ratios[0] - q) * chance
            q += rates[0, x]
    rates[0, seen:] *= (ratios[0] - observed[0].sum()) / rates[0, seen:].sum()

    for p in range(1, len(observed)):
        predicted = equation(rates[p - 1], ratios[p], tables[p - 1])
        error = observed[p, -1] - predicted[seen - 1]
        predicted[seen] += 0.67 * error
        predicted[seen + 1] += 0.33 * error
        future = np.maximum(predicted[seen:], 0)
        missing = max(ratios[p] * rates[p - 1].sum() - observed[p].sum(), 0)
        rates[p, seen:] = future * missing / future.sum()
    return rates
