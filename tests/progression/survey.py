"""A small survey and a brute-force likelihood, neither of which uses fertjax."""

import numpy as np
import pandas as pd
from scipy import special


def small_survey(size=1200, woman_sigma=0.0, cluster_sigma=0.5, seed=1):
    """RandomState's streams are frozen, so R's answers for this table stay right."""
    random = np.random.RandomState(seed)
    cluster = np.arange(size) // 20
    x, urban = random.normal(size=size).round(1), random.randint(2, size=size)
    education = np.array(["a", "b", "c"])[random.randint(3, size=size)]
    frailty = woman_sigma * random.normal(size=size)
    frailty += cluster_sigma * random.normal(size=size // 20)[cluster]
    indices = [1.2 + 0.3 * x, 0.7 + 0.9 * x - 0.3 * urban, 0.1 - 0.7 * x, -0.3 + x + 0.4 * urban]
    goes_on = np.array(indices) + frailty + random.normal(size=(4, size)) > 0
    return pd.DataFrame(
        {
            "children": goes_on.cumprod(axis=0).sum(axis=0),
            "x": x,
            "urban": urban,
            "education": education,
            "weight": random.uniform(0.3, 3, size).round(3),
            "cluster": cluster,
            "stratum": cluster % 5,
        }
    )


def unit_logliks(women, coefficients, sigma, units, link="probit", within=None):
    """Each unit's log-likelihood for `x + urban` at parities 1 to 3, on a fine grid of z."""
    z = np.linspace(-8, 8, 401)
    log_f = special.log_ndtr if link == "probit" else special.log_expit
    covariates = np.column_stack([np.ones(len(women)), women.x, women.urban])
    total = np.zeros((len(women), len(z)))
    for parity, own in enumerate(np.reshape(coefficients, (3, 3)), 1):
        sign = np.where(women.children > parity, 1, -1)[:, None]
        terms = log_f(sign * ((covariates @ own)[:, None] + sigma * z))
        total += (women.children.to_numpy() >= parity)[:, None] * terms
    if within is not None:
        total *= np.asarray(within)[:, None]
    by_unit = pd.DataFrame(total).groupby(np.asarray(units)).sum().to_numpy()
    return special.logsumexp(by_unit + special.log_softmax(-(z**2) / 2), axis=1)


def jacobian(function, point, step=1e-4):
    shifts = step * np.eye(len(point))
    return np.array([function(point + one) - function(point - one) for one in shifts]) / (2 * step)
