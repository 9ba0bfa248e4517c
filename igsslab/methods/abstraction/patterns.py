"""How an observer learns a rule's pattern from its log, and checks it."""

from __future__ import annotations

import math
import warnings

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import bdtr

from igsslab.methods.abstraction.observation import Pattern
from igsslab.models.delegation import Log

SURPRISING = 0.001  # the chance, in either tail, of a count of executions that refutes the rate
MEMORY = 0.8  # the weight that earlier validations' counts keep at each new one
FEWEST_EXECUTIONS = 3
MOST_CLUSTERED = 2_000


def largest_cluster(partners: np.ndarray, clusters: int, seed: int) -> tuple[int, np.ndarray]:
    """k-means over sets of partners. Return the largest cluster's centroid and members."""
    if (partners == partners[0]).all():
        return int(partners[0]), np.ones(len(partners), dtype=bool)
    sets, which = np.unique(partners, return_inverse=True)
    points = (sets[:, None] >> np.arange(63) & 1).astype(float)
    labels = np.arange(len(sets))  # with room for a cluster each, k-means gives just that
    if len(sets) > clusters:
        sample = points[which[:: len(which) // MOST_CLUSTERED + 1]]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an empty cluster is only never the largest
            count = min(clusters, len(np.unique(sample, axis=0)))
            centroids = kmeans2(sample, count, minit="++", rng=seed)[0]
        labels = ((points[:, None] - centroids) ** 2).sum(axis=2).argmin(axis=1)
    members = labels[which] == np.bincount(labels[which]).argmax()
    usual = points[which[members]].mean(axis=0) >= 0.5
    return int(usual @ (1 << np.arange(63))), members


def learn_pattern(
    rule: int, since: int, now: int, log: Log, clusters: int, seed: int
) -> Pattern | None:
    """Section 4.2. `log` runs from `since` to `now`."""
    rows = np.flatnonzero(log.executed[:, 2] == rule)
    if len(rows) < FEWEST_EXECUTIONS:
        return None
    steps = log.executed[rows, 0]
    partners, members = largest_cluster(log.executed[rows, 3], clusters, seed)
    first, last = int(steps[members][0]), int(steps[members][-1])
    missed = log.not_executed[first - since :, rule]
    # The rule has ended only if it has since been passed over far more often than chance allows.
    within, after = missed[: last - first + 1].sum(), missed[last - first + 1 :].sum()
    executions = int(np.count_nonzero((steps >= first) & (steps <= last)))
    if (within / (within + after + 1e-300)) ** (executions - 1) < SURPRISING and after:
        return Pattern(rule, now, first, last, executions / (executions + within), partners)
    # Equation 5, less the execution that opens the range: it is certain, so it would bias the rate.
    executions = max(int(np.count_nonzero(steps >= first)) - 1, 1)
    return Pattern(rule, now, first, math.inf, executions / (executions + missed.sum()), partners)


def agreements(
    chances: np.ndarray, partners: np.ndarray, log: Log, totals: np.ndarray
) -> np.ndarray:
    """Section 4.3, for each rule: the share of executions with an expected partner, or 0 if their
    number refutes the rate. NaN if no agent evaluated the rule.

    One validation sees few executions, so `totals` gathers them and the trials, slowly forgetting.
    """
    rules, found = log.executed[:, 2], log.executed[:, 3]
    executions = np.bincount(rules, minlength=len(chances))
    matches = np.bincount(
        rules, (found == partners[rules]) | (found & partners[rules] != 0), len(chances)
    )
    trials, chances = executions + log.not_executed.sum(axis=0), np.maximum(chances, 0)
    totals[:] = MEMORY * totals + (executions, trials)
    hits, tries = totals.round().astype(int)
    too_few = bdtr(hits, tries, chances) < SURPRISING
    too_many = bdtr(tries - hits, tries, 1 - chances) < SURPRISING
    share = np.where(executions, matches / np.maximum(executions, 1), 1)
    return np.where(trials, share * ~(too_few | too_many), np.nan)
