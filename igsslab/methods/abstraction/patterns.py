"""How an observer learns a rule's pattern from a log, and later checks that it still holds.

A pattern says with which partners a rule is executed, in which steps, and with what chance. The
partners are found by k-means, and the chance by counting. The source is sections 4.2 and 4.3 of
Sarraf Shirazi et al. (2013), doi:10.1177/0037549712470733.

A set of partners is stored as one integer, whose bit n stands for the system's `partners[n]`.
"""

from __future__ import annotations

import math
import warnings
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.special import bdtr as binomial_cdf  # quicker to call than scipy.stats.binom.cdf

from igsslab.models.delegation import Log

MOST_PARTNERS = 63  # the bits of an int64, less its sign
STEP, AGENT, RULE, PARTNERS = range(4)  # the columns of `Log.executed`

# Rules of thumb.
SIGNIFICANCE = 0.001  # a log that is less likely than this refutes a pattern's chance
DISCOUNT = 0.8  # at each validation, the counts of earlier ones are multiplied by this
FEWEST_EXECUTIONS = 3  # from which a pattern is learned
MOST_CLUSTERED = 2_000  # a longer log is thinned before k-means, for speed


class Pattern(NamedTuple):
    """What an observer has learned about one rule.

    Attributes:
        rule: The rule's number.
        learned: The step at which the pattern was learned.
        first: The first step of the range in which the rule is executed.
        last: The last step of that range, or infinity if the rule is still being executed.
        chance: The chance that an agent executes the rule in one step of that range.
        partners: The usual set of partners, as bits.
    """

    rule: int
    learned: int
    first: int
    last: float
    chance: float
    partners: int


def largest_cluster(partners: np.ndarray, clusters: int, seed: int) -> tuple[int, np.ndarray]:
    """Cluster the executions of a rule by their sets of partners.

    Args:
        partners: The set of partners of each execution, as bits.
        clusters: The most clusters.
        seed: For k-means.

    Returns:
        The partners that appear in at least half of the largest cluster's executions, as bits, and
        a mask of the executions in that cluster.
    """
    if (partners == partners[0]).all():
        return int(partners[0]), np.ones(len(partners), dtype=bool)
    partner_sets, set_of_execution = np.unique(partners, return_inverse=True)
    # Each distinct set becomes a point, with a coordinate of 0 or 1 for each possible partner.
    bits = 1 << np.arange(MOST_PARTNERS)
    points = ((partner_sets[:, None] & bits) != 0).astype(float)
    if len(partner_sets) <= clusters:
        # With no more partner sets than clusters, each set is its own cluster.
        cluster_of_set = np.arange(len(partner_sets))
    else:
        stride = len(partners) // MOST_CLUSTERED + 1
        centroids = _k_means(points[set_of_execution[::stride]], clusters, seed)
        cluster_of_set = ((points[:, None] - centroids) ** 2).sum(axis=2).argmin(axis=1)
    cluster_of_execution = cluster_of_set[set_of_execution]
    in_largest = cluster_of_execution == np.bincount(cluster_of_execution).argmax()
    is_usual = points[set_of_execution[in_largest]].mean(axis=0) >= 0.5
    return int(bits[is_usual].sum()), in_largest


def _k_means(points: np.ndarray, clusters: int, seed: int) -> np.ndarray:
    """The centroids of at most `clusters` clusters."""
    clusters = min(clusters, len(np.unique(points, axis=0)))
    with warnings.catch_warnings():
        # SciPy warns of empty clusters. They do no harm, since only the largest is used.
        warnings.simplefilter("ignore")
        centroids, _ = kmeans2(points, clusters, minit="++", rng=seed)
    return centroids


def learn_pattern(
    rule: int, log: Log, period: range, clusters: int, seed: int, fewest: int = FEWEST_EXECUTIONS
) -> Pattern | None:
    """Return the rule's pattern in the log of the steps in `period`, or None if it was too rare.

    `clusters` and `seed` are for `largest_cluster`. A pattern needs the `fewest` executions.
    """
    rows = np.flatnonzero(log.executed[:, RULE] == rule)
    if len(rows) < fewest:
        return None
    steps = log.executed[rows, STEP]
    partners, in_largest = largest_cluster(log.executed[rows, PARTNERS], clusters, seed)
    first, last = steps[in_largest][[0, -1]].tolist()

    # A miss is an evaluation of the rule that did not lead to its execution.
    misses = log.not_executed[:, rule]
    misses_within = misses[first - period.start : last - period.start + 1].sum()
    misses_after = misses[last - period.start + 1 :].sum()
    executions = int(np.count_nonzero((steps >= first) & (steps <= last)))
    now = period.stop
    if _has_ended(executions, misses_within, misses_after):
        return Pattern(rule, now, first, last, executions / (executions + misses_within), partners)

    # The paper's equation 5, but without the first execution. The range starts with an execution by
    # definition, so counting that one would make the chance too high.
    executions = max(int(np.count_nonzero(steps >= first)) - 1, 1)
    chance = executions / (executions + misses_within + misses_after)
    return Pattern(rule, now, first, math.inf, chance, partners)


def _has_ended(executions: int, misses_within: int, misses_after: int) -> bool:
    """Whether the silence after a rule's last execution is too long to be a matter of chance.

    A rule that was still going would have its executions spread evenly among its misses. This is
    a test of how likely it then is that all of them, after the first, fall so early.
    """
    if not misses_after:
        return False
    share_within = misses_within / (misses_within + misses_after)
    return share_within ** (executions - 1) < SIGNIFICANCE


def partner_agreements(partners: np.ndarray, log: Log) -> np.ndarray:
    """Compare the partners in a log with those that each rule's pattern expects, as bits.

    Returns:
        For each rule, the share of its executions that had an expected partner, or 1 if there were
        none. It is NaN if no agent evaluated the rule.
    """
    rules = log.executed[:, RULE]
    executions = np.bincount(rules, minlength=len(partners))
    # The test of equality is for a rule that has no partners, and is expected to have none.
    found, expected = log.executed[:, PARTNERS], partners[rules]
    is_match = (found == expected) | ((found & expected) != 0)
    matches = np.bincount(rules, weights=is_match, minlength=len(partners))
    agreements = np.where(executions > 0, matches / np.maximum(executions, 1), 1)
    agreements[executions + log.not_executed.sum(axis=0) == 0] = np.nan
    return agreements


class Validator:
    """Compares the patterns of all rules with what agents do when they get their rules back.

    One validation sees too few executions to test a chance. So the counts are added up over
    validations, with older ones discounted.
    """

    def __init__(self, rules: int) -> None:
        self._executions = np.zeros(rules)
        self._evaluations = np.zeros(rules)

    def forget(self, rule: int) -> None:
        """Clear the counts of a rule that has a new pattern."""
        self._executions[rule] = 0
        self._evaluations[rule] = 0

    def agreements(self, chances: np.ndarray, partners: np.ndarray, log: Log) -> np.ndarray:
        """Add a validation's log to the counts, and return how well it agrees with each pattern.

        Args:
            chances: The chance that each rule's pattern expects.
            partners: The partners that each rule's pattern expects, as bits.
            log: What the agents did during the validation.

        Returns:
            The `partner_agreements`, but 0 for an evaluated rule whose chance the counts refute.
        """
        executions = np.bincount(log.executed[:, RULE], minlength=len(chances))
        evaluations = executions + log.not_executed.sum(axis=0)
        self._executions = DISCOUNT * self._executions + executions
        self._evaluations = DISCOUNT * self._evaluations + evaluations
        agreements = partner_agreements(partners, log)
        agreements[self._refutes(chances) & (evaluations > 0)] = 0
        return agreements

    def _refutes(self, chances: np.ndarray) -> np.ndarray:
        """For each rule, whether a binomial test finds too few or too many executions."""
        chances = np.maximum(chances, 0)  # a rule with no pattern is marked by a negative chance
        executions = self._executions.round().astype(int)
        evaluations = self._evaluations.round().astype(int)
        as_few = binomial_cdf(executions, evaluations, chances)
        as_many = binomial_cdf(evaluations - executions, evaluations, 1 - chances)
        return (as_few < SIGNIFICANCE) | (as_many < SIGNIFICANCE)
