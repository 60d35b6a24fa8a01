"""Simulation-based calibration of the ZIP-CP sampler (Talts and others, 2018).

If coefficients are drawn from the prior and a survey from them, then the rank of each true value
among its posterior draws is uniform. A wrong likelihood, prior or sampler bends that.
"""

import numpy as np
import pandas as pd
from scipy import stats

import fertjax as fj
from benchmarks.report import Report, main

SURVEYS, WOMEN, RANKS, THINNING, BINS = 400, 150, 100, 5, 10
SCALES = {"beta1": 0.5, "delta": 1.0, "beta2": 1.0, "beta3": 0.2}
TERMS = ("Intercept", "x")


def run(report: Report) -> None:
    report.section("ZIP-CP calibration")
    random = np.random.default_rng(0)
    scales = np.repeat(list(SCALES.values()), len(TERMS))
    truths = scales * random.normal(size=(SURVEYS, len(scales)))
    women = pd.concat(_survey(number, truth, random) for number, truth in enumerate(truths))
    posterior = fj.sample_zipcp(
        women, "x", by="survey", prior_scale=SCALES, chains=1, draws=(RANKS - 1) * THINNING
    )
    draws = posterior.draws.filter(like=":")
    thinned = draws.to_numpy().reshape(SURVEYS, -1, len(scales))[:, ::THINNING]
    ranks = (thinned < truths[:, None]).sum(axis=1)
    priors = ", ".join(f"{scale:g} for {block}" for block, scale in SCALES.items())
    report.text(
        f"{SURVEYS} surveys of {WOMEN} women with one "
        f"covariate were simulated from priors with sds of {priors}, which keep family sizes "
        f"human, and sampled in one call. Each true value is ranked among {RANKS - 1} thinned "
        f"draws, and a χ² test on {BINS} bins checks that the ranks are uniform. "
        f"{(posterior.fits.divergences > 0).sum()} surveys had a divergence."
    )
    counts = [np.bincount(column * BINS // RANKS, minlength=BINS) for column in ranks.T]
    p_values = [stats.chisquare(count).pvalue for count in counts]
    covered = ((ranks >= 0.05 * RANKS) & (ranks < 0.95 * RANKS)).mean(axis=0)
    report.table(
        [
            {"Coefficient": f"`{name}`", "90% interval covers": f"{share:.1%}", "p": f"{p:.2f}"}
            for name, share, p in zip(draws.columns, covered, p_values, strict=True)
        ]
    )
    limit = 0.05 / len(p_values)
    report.text(
        f"The target is no p-value below {limit:.4f}, which is 5% shared among the coefficients: "
        f"{'met' if min(p_values) >= limit else 'missed'}."
    )


def _survey(number: int, truth: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    women = pd.DataFrame(
        {
            "survey": number,
            "age": random.integers(15, 55, WOMEN),
            "x": random.choice([-0.5, 0.0, 0.5], WOMEN),
        }
    )
    coefficients = {
        block: dict(zip(TERMS, values, strict=True))
        for block, values in zip(SCALES, truth.reshape(len(SCALES), -1), strict=True)
    }
    return fj.simulate_zipcp(women, "x", coefficients, seed=number)


if __name__ == "__main__":
    main(run)
