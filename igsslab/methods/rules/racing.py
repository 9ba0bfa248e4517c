"""The default search: race the simple rules, and keep those that the data cannot reject.

Simple rules are few enough to list, so none has to be found by luck. Each gets a few runs. In every
round, a statistical test (evidence.py) drops the rules that are clearly off the target, and the
others get more runs. Most of the budget thus goes to the rules that are hard to tell apart. At the
end, a few finalists are scored on fresh runs (finalists.py).

The idea of racing is from Maron and Moore (1993), "Hoeffding races". The schedule is our own, and
its constants are rules of thumb. benchmarks/rule_search.py measures how well they work together.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, ModelError
from igsslab.methods.rules.behaviours import neighbours, simplest_rules, simplicity
from igsslab.methods.rules.discovery import FEW_RUNS, Discovery, rank_candidates
from igsslab.methods.rules.evidence import RUNS_FOR_OWN_VARIANCE, Evidence
from igsslab.methods.rules.finalists import choose_finalists, score_finalists
from igsslab.methods.rules.samples import Samples
from igsslab.methods.rules.scoring import Scorer
from igsslab.methods.rules.settings import SearchSettings
from igsslab.models.rule import Rule
from igsslab.runs.runner import Runner

# Which rules enter the race, besides the simplest.
LARGEST_NEIGHBOUR = 8  # neighbours of the leaders up to this size...
NEIGHBOUR_ROUNDS = (2, 3)  # ...at the start of these rounds

# How many runs a rule gets.
FIRST_RUNS = 6
GROWTH = 4  # each round multiplies a surviving rule's runs by this
MOST_ROUNDS = 8
LAST_RUNS_PER_OBSERVED_RUN = 15  # the last round aims at this many times the target's runs...
FEWEST_LAST_RUNS = 300  # ...or at this many, if that is more
COVARIANCE_RUNS = 20  # the leader's runs for each mean and SD in the covariance matrix

# Which rules stay in the race.
LEADERS = 8  # this many of the nearest rules always do
DROP_P_VALUE = 0.01  # any other rule gets no more runs while its p-value is at or below this

# How the budget is divided.
SMALLEST_BUDGET = 500  # runs, besides those for the finalists
LISTED_SHARE = 0.2  # of the budget, at most, for the first runs of rules above size 1
FIRST_RUNS_SHARE = 0.25  # of the budget, at most, for the first runs of all rules
COVARIANCE_SHARE = 0.04  # of the budget, at most, for one leader's covariance
NEIGHBOUR_SHARE = 0.1  # of the runs still free, at most, for each intake of neighbours
FINALIST_SHARE = 0.1  # of the budget, for the finalists' fresh runs...
FINALIST_BATCHES = (2, 40)  # ...but each finalist gets a number of batches in this range
# Of the runs still free, for a round. The last round takes what is left. That is little, because
# more runs do less for a test that already has many.
FIRST_ROUND_SHARE = 0.3
MIDDLE_ROUND_SHARE = 0.55
SECOND_LAST_ROUND_SHARE = 0.85


class Race:
    """One search by racing. `run` carries it out."""

    def __init__(
        self, scorer: Scorer, settings: SearchSettings, runner: Runner, budget: int | None = None
    ) -> None:
        """Set aside the finalists' runs, and raise `InputError` if too few are left.

        A `budget` is this race's part of the runner's budget. Then it can only `test`.
        """
        self._scorer = scorer
        self._study = scorer.study
        self._settings = settings
        self._runner = runner
        self._budget = int(runner.remaining) if budget is None else budget
        if not self._study.observed.size:
            raise InputError(
                "The default method needs cumulative_mean, or flow_mean from step 0 on."
            )
        if budget is not None:
            self._samples = Samples(scorer, runner, int(runner.remaining) - budget)
            return
        # One batch for each finalist, and one more because the winner is scored twice.
        runs_for_all = (settings.finalists + 1) * scorer.runs
        affordable_batches = int(FINALIST_SHARE * self._budget) // runs_for_all
        self._batches = int(np.clip(affordable_batches, *FINALIST_BATCHES))
        reserve = self._batches * runs_for_all
        if self._budget < SMALLEST_BUDGET + reserve:
            raise InputError(
                f"A budget of {self._budget:,} runs is too small. Raise it to "
                f"{SMALLEST_BUDGET + reserve:,}, or lower finalists."
            )
        self._samples = Samples(scorer, runner, reserve)

    def run(self) -> Discovery:
        """Run every round, score the finalists, and return the result."""
        return self._result(self._run_rounds(None))

    @property
    def history(self) -> list[dict[str, Any]]:
        """A row for each evaluation so far."""
        return self._samples.history

    def test(self, rules: Sequence[Rule] | None) -> pd.DataFrame:
        """Race these rules, or the simplest ones, and return a table like `Elimination.test`'s."""
        tested = self._tested(self._run_rounds(rules))
        # A given rule for which the budget left no runs has not been rejected.
        unrun = [rule for rule in rules or () if not self._samples.count(rule)]
        for rule in unrun:
            tested.loc[len(tested)] = [rule, 0, float(rule not in self._samples.failures)]
        is_strong = tested["runs"] >= max(self._study.target.runs / 2, FEW_RUNS)
        return tested.assign(distance=np.nan, strong=is_strong, group=tested["rule"])

    def _run_rounds(self, rules: Sequence[Rule] | None) -> Evidence:
        """Race these rules, or else the simplest ones and the leaders' neighbours."""
        samples = self._samples
        affordable = LISTED_SHARE * self._budget / FIRST_RUNS
        entrants = rules or simplest_rules(self._study.factors, affordable)
        samples.top_up(entrants, FIRST_RUNS, int(FIRST_RUNS_SHARE * self._budget))
        first_errors = {row["rule"]: row["error"] for row in samples.history}
        evidence = self._weigh_evidence(sorted(samples.measures, key=first_errors.__getitem__))

        schedule = _runs_by_round(self._study.target.runs)
        last_round = len(schedule) - 1
        for round_ in range(1, last_round + 1):
            samples.round = round_
            leaders = evidence.ranking[:LEADERS]
            if rules is None and round_ in NEIGHBOUR_ROUNDS:
                self._add_neighbours(leaders, schedule[round_ - 1])
            # The allowance may not cover all survivors. In the first round it goes to the nearest
            # rules. Later, all that remain are fairly near, so it goes to the simplest.
            survivors = self._survivors(evidence)
            if round_ > 1:
                survivors.sort(key=simplicity)
            allowance = int(samples.spare_runs * _round_share(round_, last_round))
            samples.top_up(dict.fromkeys([*leaders, *survivors]), schedule[round_], allowance)
            evidence = self._weigh_evidence(leaders)
        return evidence

    def _add_neighbours(self, leaders: Sequence[Rule], runs: int) -> None:
        """Enter the leaders' untried neighbours in the race, with `runs` runs each."""
        samples = self._samples
        nearby = dict.fromkeys(rule for leader in leaders for rule in neighbours(leader))
        new = [rule for rule in nearby if not samples.count(rule)]
        small_enough = [rule for rule in new if rule.size <= LARGEST_NEIGHBOUR]
        allowance = int(NEIGHBOUR_SHARE * samples.spare_runs)
        samples.top_up(sorted(small_enough, key=simplicity), runs, allowance)

    def _weigh_evidence(self, leaders: Sequence[Rule]) -> Evidence:
        """Rank all rules anew, starting from the previous leaders.

        The ranking needs the covariance of the first leader, and may then put another rule first.
        So it is done twice, and the second time uses the covariance of the new leader.
        """
        samples = self._samples
        wanted_runs = COVARIANCE_RUNS * self._study.observed.size
        runs = min(wanted_runs, int(COVARIANCE_SHARE * self._budget))
        for _ in range(2):
            samples.top_up(leaders[:1], runs, samples.spare_runs)
            if not samples.measures:
                first_failure = next(iter(samples.failures.values()))
                raise ModelError(f"The model failed with every rule: {first_failure}")
            # A leader may have failed in its latest runs. If all have, any rule will do.
            working = [rule for rule in leaders if samples.count(rule)] or list(samples.measures)
            evidence = Evidence(self._study, samples.measures, working[0])
            leaders = evidence.ranking[:LEADERS]
        latest = next(row for row in reversed(samples.history) if row["rule"] == leaders[0])
        self._runner.lead(leaders[0], latest["error"])
        return evidence

    def _survivors(self, evidence: Evidence) -> list[Rule]:
        """The rules that deserve more runs, nearest to the target first.

        Every rule is tested again, so a dropped rule returns if the evidence has changed.
        """
        rules = list(self._samples.measures)
        p_values = dict(zip(rules, evidence.p_values(rules), strict=True))
        survivors = []
        for rank, rule in enumerate(evidence.nearest_first(rules)):
            # The p-value of a rule with few runs is rough, so it must be far lower to drop it.
            has_few_runs = self._samples.count(rule) < RUNS_FOR_OWN_VARIANCE
            limit = DROP_P_VALUE**2 if has_few_runs else DROP_P_VALUE
            if rank < LEADERS or p_values[rule] > limit:
                survivors.append(rule)
        return survivors

    def _tested(self, evidence: Evidence) -> pd.DataFrame:
        """A row for each `rule` that has had `runs`, with its `p_value`."""
        rules = list(self._samples.measures)
        runs = [self._samples.count(rule) for rule in rules]
        return pd.DataFrame({"rule": rules, "runs": runs, "p_value": evidence.p_values(rules)})

    def _result(self, evidence: Evidence) -> Discovery:
        """Test every rule a last time, and score the finalists on fresh runs."""
        tested = self._tested(evidence)
        candidates = rank_candidates(tested, tie_break=-tested["p_value"])

        plausible = list(candidates["rule"][candidates["plausible"]])
        nearest = evidence.nearest_first(plausible) if plausible else evidence.ranking[:LEADERS]
        chosen = choose_finalists(candidates, nearest, self._settings.finalists)
        finalists = score_finalists(chosen, self._batches, self._scorer, self._runner)
        best, *rivals = finalists["rule"]
        runs_to_separate = [evidence.runs_to_separate(best, rival) for rival in rivals]
        finalists["runs_to_separate"] = [np.nan, *runs_to_separate]
        return Discovery(
            finalists=finalists.merge(candidates[["rule", "p_value"]], on="rule"),
            comparison=evidence.comparison(best),
            candidates=candidates,
            history=pd.DataFrame(self._samples.history),
            factors=self._study.factors,
            observed_runs=self._study.target.runs,
            simulations=self._runner.spent,
            method=self._settings.method,
            seed=self._runner.seed,
        )


def _runs_by_round(observed_runs: int) -> list[int]:
    """The runs that a surviving rule has had after each round, starting with round 0."""
    last_runs = max(LAST_RUNS_PER_OBSERVED_RUN * observed_runs, FEWEST_LAST_RUNS)
    schedule = [FIRST_RUNS]
    while schedule[-1] < last_runs and len(schedule) <= MOST_ROUNDS:
        schedule.append(min(GROWTH * schedule[-1], last_runs))
    return schedule


def _round_share(round_: int, last_round: int) -> float:
    """The share of the runs still free that a round may use."""
    if round_ == last_round:
        return 1.0
    if round_ == last_round - 1:
        return SECOND_LAST_ROUND_SHARE
    return FIRST_ROUND_SHARE if round_ == 1 else MIDDLE_ROUND_SHARE
