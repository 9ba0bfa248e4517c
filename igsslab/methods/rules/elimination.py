"""The default search when the target has a row for each pedestrian.

As in racing.py, the simple rules are listed, and those that stay close to the target get more and
more runs. Here each round tests a rule afresh (permutation.py), and a rule is called plausible only
when it has passed a strong test. All rules of a round get the same random numbers. So rules that
act identically in the station give identical runs, and go on as one group.

The constants are rules of thumb, unless a comment says more.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from igsslab.methods.rules.behaviours import neighbours, simplest_rules, simplicity
from igsslab.methods.rules.discovery import SIGNIFICANCE
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.studies import PERMUTATION_RUNS, RecordsStudy
from igsslab.models.rule import Rule
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed

FIRST_RUNS = 4
GROWTH = 4  # each round has about this many times the runs of the one before
STRONG_REPLAYS = 2  # a test is strong with this many simulated runs for each observed one...
MOST_STRONG_RUNS = 400  # ...or with this many runs in all
FURTHER_ROUNDS = 2  # after the first strong test, as far as the budget goes
DROP_P_VALUE = 0.002  # at or below this, a rule gets no more runs
LISTED_SHARE = 0.15  # of the budget, at most, for the first runs of the listed rules
ROUND_SHARE = 0.7  # of the runs still free, at most, for any one round
MOST_IN_LAST_ROUND = 8  # groups; that round mainly serves to choose the best rule
WIDENINGS = 3  # how often the leaders' neighbours may join
LEADERS = 3
# Added to a rule's distance for each unit of its size. There are about four times as many rules of
# each size as of the size below, and 2 log(4) makes up for their greater chance of a lucky fit.
SIZE_PENALTY = 2 * math.log(4)


@dataclass
class _Group:
    """Rules that act identically, simplest first, and the latest test of the first of them."""

    rules: list[Rule]
    runs: int = 0
    p_value: float = 1.0
    distance: float = 0.0

    @property
    def score(self) -> float:
        """Lower is better."""
        return self.distance + SIZE_PENALTY * self.rules[0].size


class Elimination:
    """One search against records of pedestrians. `test` carries it out.

    Attributes:
        history: A row for each evaluation, for `Discovery.history`.
    """

    def __init__(self, scorer: Scorer, runner: Runner, budget: int) -> None:
        assert isinstance(scorer.study, RecordsStudy)
        self._scorer = scorer
        self._study = scorer.study
        self._runner = runner
        self._budget = budget
        self._stop_at = runner.spent + budget
        self._schedule = _runs_by_round(self._study.target.runs)
        self._strong_runs = self._schedule[-1 - FURTHER_ROUNDS]
        self._groups: list[_Group] = []
        self.history: list[dict[str, Any]] = []

    def test(self, rules: Sequence[Rule] | None) -> pd.DataFrame:
        """Test these rules, or by default the simplest ones.

        Returns:
            A row for each `rule`, with the `runs`, `p_value` and `distance` of its last test,
            whether that was `strong`, and the simplest rule of its `group`.
        """
        if rules is None:
            affordable = int(LISTED_SHARE * self._budget) // FIRST_RUNS
            listed = simplest_rules(self._study.factors, affordable)
            self._race(listed)
            self._widen(listed[-1].size)
        else:
            self._race(rules)
        for round_ in range(len(self._schedule) - FURTHER_ROUNDS, len(self._schedule)):
            survivors = self._survivors(self._groups, self._schedule[round_ - 1])
            is_last = round_ == len(self._schedule) - 1
            self._test(survivors[:MOST_IN_LAST_ROUND] if is_last else survivors, round_)
        return pd.DataFrame(
            {
                "rule": rule,
                "runs": group.runs,
                "p_value": group.p_value,
                "distance": group.distance,
                "strong": group.runs >= self._strong_runs,
                "group": group.rules[0],
            }
            for group in self._groups
            for rule in group.rules
        )

    def _race(self, rules: Sequence[Rule]) -> None:
        """Take new rules through the rounds, up to the first strong test."""
        groups = [_Group([rule]) for rule in rules]
        self._groups += groups
        for round_, runs in enumerate(self._schedule[:-FURTHER_ROUNDS]):
            self._test(groups, round_)
            groups = self._survivors(groups, runs)

    def _widen(self, largest: int) -> None:
        """Try the leaders' neighbours while no rule fits, or the best is as large as any tried."""
        for _ in range(WIDENINGS):
            leaders = sorted(self._groups, key=lambda group: (-group.runs, group.score))[:LEADERS]
            fitting = [group for group in leaders if group.p_value > SIGNIFICANCE]
            if fitting and fitting[0].rules[0].size < largest:
                return
            tried = {rule for group in self._groups for rule in group.rules}
            nearby = dict.fromkeys(rule for each in leaders for rule in neighbours(each.rules[0]))
            self._race([rule for rule in nearby if rule not in tried])
            largest += 1

    def _survivors(self, groups: Sequence[_Group], runs: int) -> list[_Group]:
        """The groups that have passed a test of `runs` runs, most promising first."""
        passed = [each for each in groups if each.runs == runs and each.p_value > DROP_P_VALUE]
        return sorted((group for group in passed if group.rules), key=lambda group: group.score)

    def _test(self, groups: Sequence[_Group], round_: int) -> None:
        """Test as many of the groups as the budget allows, and merge those with identical runs."""
        runs = self._schedule[round_]
        affordable = int(ROUND_SHARE * (self._stop_at - self._runner.spent)) // runs
        groups = sorted(groups[:affordable], key=lambda group: simplicity(group.rules[0]))
        seed = derive_seed(self._runner.seed, f"round {round_}")
        task = self._scorer.task(partial(self._study.test, runs=runs, common_seed=seed), runs)
        evaluations = self._runner.evaluate(task, [group.rules[0] for group in groups])
        by_checksum: dict[int, _Group] = {}
        for group, evaluation in zip(groups, evaluations, strict=True):
            outcome = evaluation.outcome
            row = {"round": round_, "rule": group.rules[0], "runs": runs, "error": outcome.score}
            self.history.append(row | {"seed": seed, "failure": outcome.failure})
            group.runs = runs
            group.p_value = outcome.details.get("p_value", 0.0)  # a failure has no details
            group.distance = outcome.details.get("distance", math.inf)
            # In fewer runs, rules that differ now and then would often look identical.
            if runs >= PERMUTATION_RUNS and not outcome.failure:
                first = by_checksum.setdefault(outcome.details["checksum"], group)
                if first is not group:
                    first.rules += group.rules
                    group.rules = []
        self._groups = [group for group in self._groups if group.rules]
        if evaluations:
            leader = min(evaluations, key=lambda evaluation: evaluation.score)
            self._runner.lead(leader.candidate, leader.score)


def _runs_by_round(observed_runs: int) -> list[int]:
    """The runs of each round. Above the observed runs, they replay each of those equally often."""
    strong = min(max(STRONG_REPLAYS * observed_runs, PERMUTATION_RUNS), MOST_STRONG_RUNS)
    if strong > observed_runs:
        strong += -strong % observed_runs
    schedule = [FIRST_RUNS]
    while 2 * GROWTH * schedule[-1] <= strong:
        schedule.append(GROWTH * schedule[-1])
    return schedule + [strong * GROWTH**further for further in range(FURTHER_ROUNDS + 1)]
