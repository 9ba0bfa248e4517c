"""Follow each rule's chance as it changes, from the sample of agents that still evaluate the rule.

The recent share of evaluations that led to an execution is a forecast that lags behind a trend.
So a balance is kept too: the executions that the sample made, less those that the ordered chances
would have given it. The next chances pay that balance off, as in integral control. An error in one
forecast therefore only delays executions, and does not add up over the run.
"""

from __future__ import annotations

import numpy as np

from igsslab.methods.abstraction.patterns import RULE
from igsslab.models.delegation import OWN, Log

# A forecast rests on about this many of the latest executions, so a busy rule is followed quickly
# and a rare one smoothly. With 20 or 40, the mean clot at ten segments was 1% to 2% too small.
MEMORY = 10


class ChanceTracker:
    """The chances to order for a system with so many rules. Arrays have an entry for each rule."""

    def __init__(self, rules: int) -> None:
        self._executions = np.zeros(rules)  # recent ones: older counts are discounted
        self._evaluations = np.zeros(rules)
        self._forecast = np.zeros(rules)
        self._balance = np.zeros(rules)
        self._evaluations_a_step = np.zeros(rules)
        self._evidence_a_step = np.zeros(rules)

    def update(self, log: Log, ordered: np.ndarray) -> None:
        """Take in the log of a stretch of steps, for which these chances were ordered."""
        steps, rules = log.not_executed.shape
        executions = np.bincount(log.executed[:, RULE], minlength=rules)
        evaluations = executions + log.not_executed.sum(axis=0)
        self._balance = np.where(
            ordered == OWN, 0, self._balance + executions - ordered * evaluations
        )

        # For a small, steady chance the evidence is about the number of executions. It is 0 for a
        # rule that stays certain, and large after a surprise, which then wipes out the old counts.
        expected = self._forecast * evaluations
        evidence = expected * (1 - self._forecast) + abs(executions - expected)
        discount = MEMORY / (MEMORY + evidence)
        self._executions = discount * self._executions + executions
        self._evaluations = discount * self._evaluations + evaluations
        self._forecast = self._executions / np.maximum(self._evaluations, 1)
        self._evaluations_a_step = evaluations / steps
        self._evidence_a_step = evidence / steps

    def mark_ended(self, rule: int) -> None:
        """Expect no more executions of a rule, until the sample makes some."""
        self._executions[rule] = self._forecast[rule] = 0

    def steps_until_stale(self, followed: np.ndarray, least: int, most: int) -> int:
        """The steps in which the busiest of the `followed` rules (a mask) renews its forecast."""
        evidence_a_step = self._evidence_a_step[followed].max(initial=0)
        if evidence_a_step * most <= MEMORY:
            return most
        return max(int(MEMORY / evidence_a_step), least)

    def chances(self, steps: int) -> np.ndarray:
        """The chances to order for the next so many steps."""
        # Spread the balance over as many evaluations as the forecast rests on. If more than that
        # are about to come, spread it over those, or it would be paid more than once.
        evaluations = np.maximum(self._evaluations, self._evaluations_a_step * steps)
        chances = self._forecast + self._balance / np.maximum(evaluations, 1)
        return chances.clip(0, 1)
