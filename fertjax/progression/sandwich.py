"""Variances that respect a survey's weights, clusters and strata."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Sampling:
    """How the women were drawn.

    Attributes:
        cluster: The number of each fitted woman's cluster.
        stratum: The number of each cluster's stratum. Clusters with no fitted woman are here too:
            that they have none is part of the sampling variation.
    """

    cluster: np.ndarray
    stratum: np.ndarray

    def variance(self, scores: np.ndarray, unit: np.ndarray, share: np.ndarray) -> np.ndarray:
        """The variance of a total score, with clusters drawn with replacement within strata.

        Args:
            scores: Each unit's score.
            unit: Each woman's unit.
            share: How many times her unit's score counts on her account.
        """
        shape = (len(self.stratum), len(scores))
        totals = sparse.csr_array((share, (self.cluster, unit)), shape) @ scores
        sizes = np.bincount(self.stratum)
        means = np.zeros((len(sizes), scores.shape[1]))
        np.add.at(means, self.stratum, totals)
        # A stratum with one cluster is compared with the mean of all, which is zero at the fit.
        means = np.where(sizes[:, None] > 1, means / sizes[:, None], 0.0)
        correction = (sizes / np.maximum(sizes - 1, 1))[self.stratum]
        deviations = totals - means[self.stratum]
        return deviations.T * correction @ deviations


def sigma_design_effect(scores: np.ndarray, weight: np.ndarray, variance: np.ndarray) -> float:
    """By what factor the design inflates the variance of σ's efficient score.

    Twice the weighted log-likelihood ratio for σ is this times a χ² (Rao and Scott). With few
    clusters the estimate can fall to zero by chance, so we never let it narrow an interval.
    """
    plain = scores.T * weight @ scores
    efficient = np.append(-np.linalg.lstsq(plain[:-1, :-1], plain[:-1, -1])[0], 1.0)
    unadjusted = efficient @ plain @ efficient
    if not unadjusted > 1e-12 * plain[-1, -1]:
        return 1.0  # The coefficients can stand in for σ, so the profile is flat anyway.
    return float(np.fmax(efficient @ variance @ efficient / unadjusted, 1.0))
