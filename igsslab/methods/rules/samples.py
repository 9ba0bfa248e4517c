"""The runs that a race has made of each rule so far."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from igsslab.methods.rules.scoring import Scorer
from igsslab.models.rule import Rule
from igsslab.runs.evaluation import Evaluation
from igsslab.runs.runner import Runner


class Samples:
    """Runs rules on request, and keeps the measures of every run.

    Attributes:
        measures: For each rule that has not failed, an array of shape (runs, measures).
        failures: The message of each rule with which the model failed. It is not run again.
        history: A row for each evaluation, for `Discovery.history`.
        round: The round of the race, which is recorded in each new row.
    """

    def __init__(self, scorer: Scorer, runner: Runner, reserve: int) -> None:
        """Start with no runs. The last `reserve` runs of the runner's budget are never used."""
        self._scorer = scorer
        self._runner = runner
        self._reserve = reserve
        self.measures: dict[Rule, np.ndarray] = {}
        self.failures: dict[Rule, str] = {}
        self.history: list[dict[str, Any]] = []
        self.round = 0

    @property
    def spare_runs(self) -> int:
        """The runs of the budget that are still free."""
        return int(self._runner.remaining) - self._reserve

    def count(self, rule: Rule) -> int:
        """Return the number of runs that the rule has had."""
        return len(self.measures.get(rule, ()))

    def top_up(self, rules: Iterable[Rule], runs: int, allowance: int) -> None:
        """Bring each rule up to `runs` runs, in order, making at most `allowance` runs in all."""
        allowance = min(allowance, self.spare_runs)
        # A task has one cost, so rules are grouped by the number of runs that they lack.
        groups: defaultdict[int, list[Rule]] = defaultdict(list)
        for rule in rules:
            lacking = runs - self.count(rule)
            # An evaluation's error compares SDs, which takes at least two runs.
            if 2 <= lacking <= allowance and rule not in self.failures:
                groups[lacking].append(rule)
                allowance -= lacking
        for lacking, group in groups.items():
            task = self._scorer.task(partial(self._scorer.measure, runs=lacking), lacking)
            if not self.measures:
                # The race has no leader yet, so show the rule with the lowest error as progress.
                task = replace(task, answer=Rule.simplified)
            for evaluation in self._runner.evaluate(task, group):
                self._record(evaluation, lacking)

    def _record(self, evaluation: Evaluation[Rule], runs: int) -> None:
        rule = evaluation.candidate
        outcome = evaluation.outcome
        self.history.append(
            {
                "round": self.round,
                "rule": rule,
                "runs": runs,
                "error": evaluation.score,
                "seed": evaluation.seed,
                "failure": outcome.failure,
            }
        )
        if outcome.failure:
            self.failures[rule] = outcome.failure
            self.measures.pop(rule, None)
        elif rule in self.measures:
            self.measures[rule] = np.vstack([self.measures[rule], outcome.details["measures"]])
        else:
            self.measures[rule] = outcome.details["measures"]
