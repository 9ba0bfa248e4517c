"""Test whether observed runs could have come from the rule that gave some simulated runs.

Each observed run is simulated several times, with the same arrivals if they are known. If the rule
is true, nothing marks out the observed version of a run from the simulated ones. So we pick one
version of each run at random, many times, and see how often the picks are as unusual as the
observations. This is a stratified permutation test, and its main statistic is that of the
generalised Cochran-Mantel-Haenszel test. It assumes nothing about the measures' distribution.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse, special, stats

PERMUTATIONS = 999  # a customary number: p-values are multiples of 1/1000
NEGLIGIBLE = 1e-9  # a relative size below which a difference is only rounding
VARIANCE_FLOOR = 1.0  # in `gross_p_value`, so that one stray pedestrian rejects no rule


class Verdict(NamedTuple):
    """The outcome of a test.

    Attributes:
        p_value: The chance of observations this unusual if the rule were true.
        distance: The squared Mahalanobis distance of the observations from the simulated runs,
            less what a true rule would give on average.
    """

    p_value: float
    distance: float


def permutation_test(measures: np.ndarray, seed: int) -> Verdict:
    """Test measures of shape (runs, versions, measures). Version 0 is the observed one."""
    runs, versions, _ = measures.shape
    centred = (measures - measures.mean(axis=1, keepdims=True)).reshape(runs * versions, -1)
    sds = np.sqrt((centred**2).sum(axis=0) / versions)  # of a sum over one version of each run
    varies = sds > NEGLIGIBLE * np.abs(measures).max(axis=(0, 1))
    if not varies.any():
        return Verdict(1.0, 0.0)
    standard = centred[:, varies] / sds[varies]

    picks = np.random.default_rng(seed).integers(versions, size=(PERMUTATIONS + 1, runs))
    picks[0] = 0  # the observations themselves
    rows = (picks + versions * np.arange(runs)).ravel()
    starts = np.arange(0, rows.size + 1, runs)
    picked = sparse.csr_array((np.ones(rows.size), rows, starts), (len(picks), len(standard)))
    z_scores = picked @ standard

    variances, axes = np.linalg.eigh(standard.T @ standard / versions)
    is_real = variances > NEGLIGIBLE * variances.max()
    distances = ((z_scores @ axes[:, is_real]) ** 2 / variances[is_real]).sum(axis=1)
    # One statistic finds small differences in many measures, and the other a large one in a single
    # measure. The lower of their p-values is itself compared with that of the random picks.
    statistics = np.array([distances, np.abs(z_scores).max(axis=1)]).round(6)
    ranks = stats.rankdata(-statistics, method="max", axis=1).min(axis=0)
    return Verdict(float((ranks <= ranks[0]).mean()), float(distances[0] - is_real.sum()))


def gross_p_value(observed: np.ndarray, simulated: np.ndarray) -> float:
    """Return a cautious p-value from arrays (runs, measures), for which a few runs are enough.

    It is that of a t-test of the worst measure, with a Bonferroni correction. The simulated
    variance is counted a second time, since a rare event among few runs would otherwise look sure.
    """
    real, made = len(observed), len(simulated)
    degrees = real + made - 2
    pooled = (real * observed.var(axis=0) + made * simulated.var(axis=0)) / degrees
    variance = (pooled + VARIANCE_FLOOR) * (1 / real + 1 / made) + simulated.var(axis=0) / made
    worst = (np.abs(observed.mean(axis=0) - simulated.mean(axis=0)) / np.sqrt(variance)).max()
    return min(2 * observed.shape[1] * float(special.stdtr(degrees, -worst)), 1.0)
