"""The default search: race the simple behaviours, and keep those that the data cannot reject."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from igsslab.errors import InputError, ModelError
from igsslab.methods.rules.behaviours import neighbours, rules_of_size, simplicity, size
from igsslab.methods.rules.discovery import SIGNIFICANCE, Discovery
from igsslab.methods.rules.evidence import Evidence
from igsslab.methods.rules.scoring import Scorer
from igsslab.models.rule import Rule
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed

FIRST_RUNS, GROWTH = 6, 4  # each round multiplies a contender's runs
LARGEST_LISTED, LARGEST = 5, 8  # the sizes of rules that are all tried, and that are grown
DROPPED = 0.01  # a p-value at which a rule gets no more runs
ALWAYS_KEPT = 8
SMALLEST_BUDGET = 500


class Race:
    def __init__(self, scorer: Scorer, finalists: int, runner: Runner) -> None:
        self._scorer, self._study = scorer, scorer.study
        self._runner, self._finalists = runner, finalists
        if not self._study.observed.size:
            raise InputError(
                "The default method needs cumulative_mean, or flow_mean from step 0 on."
            )
        self._budget = int(runner.remaining)
        self._batches = int(np.clip(self._budget // 10 // ((finalists + 1) * scorer.runs), 2, 40))
        self._reserve = self._batches * scorer.runs * (finalists + 1)
        if self._budget < (least := SMALLEST_BUDGET + self._reserve):
            raise InputError(
                f"A budget of {self._budget:,} runs is too small. Raise it to {least:,}, or "
                "lower finalists."
            )
        self._pools: dict[Rule, np.ndarray] = {}
        self._failed: dict[Rule, str] = {}
        self._history: list[dict[str, Any]] = []
        self._round = 0

    @property
    def _spare(self) -> int:
        return int(self._runner.remaining) - self._reserve

    def run(self) -> Discovery:
        self._top_up(self._listed(), FIRST_RUNS, self._budget // 4)
        first = {row["rule"]: row["error"] for row in self._history}
        evidence, leaders = self._weigh(sorted(self._pools, key=first.__getitem__))
        most, runs = max(15 * self._study.target.runs, 300), FIRST_RUNS * GROWTH
        levels = [runs * GROWTH**n for n in range(8) if runs * GROWTH ** (n - 1) < most]
        for done, level in enumerate(levels):
            self._round += 1
            if done in (1, 2):
                self._grow(leaders, levels[done - 1])
            contenders = self._survivors(evidence)
            # With few runs, a large distance is the better guide; later, simple rules come first.
            order = sorted(contenders, key=simplicity) if done else contenders
            # Later runs sharpen a test less, so the last round gets little.
            share = int(
                self._spare * {1: 1, 2: 0.85}.get(len(levels) - done, 0.55 if done else 0.3)
            )
            self._top_up(dict.fromkeys([*leaders, *order]), min(level, most), share)
            evidence, leaders = self._weigh(leaders)
        return self._conclude(evidence, leaders)

    def _listed(self) -> list[Rule]:
        """Whole sizes, for as long as they fit in a fifth of the budget."""
        rules: list[Rule] = []
        for total in range(LARGEST_LISTED + 1):
            more = list(rules_of_size(total, self._study.factors))
            if total > 1 and (len(rules) + len(more)) * FIRST_RUNS > self._budget // 5:
                break
            rules += more
        return rules

    def _grow(self, leaders: Sequence[Rule], runs: int) -> None:
        near = dict.fromkeys(rule for leader in leaders for rule in neighbours(leader))
        new = [rule for rule in near if rule not in self._pools and size(rule) <= LARGEST]
        self._top_up(sorted(new, key=simplicity), runs, self._spare // 10)

    def _top_up(self, rules: Iterable[Rule], runs: int, allowance: int) -> None:
        """Bring the rules' pools up to `runs`, in order, while the allowance lasts."""
        by_need: dict[int, list[Rule]] = {}
        allowance = min(allowance, self._spare)
        for rule in rules:
            need = runs - len(self._pools.get(rule, ()))
            if 1 < need <= allowance and rule not in self._failed:
                by_need.setdefault(need, []).append(rule)
                allowance -= need
        for need, group in by_need.items():
            task = self._scorer.task(partial(self._scorer.measure, need), need)
            if not self._pools:  # until there is evidence to weigh, the lowest error leads
                task = replace(task, answer=Rule.simplified)
            for each in self._runner.evaluate(task, group):
                rule, failure = each.candidate, each.outcome.failure
                self._history.append(
                    {
                        "round": self._round,
                        "rule": rule,
                        "runs": need,
                        "error": each.score,
                        "seed": each.seed,
                        "failure": failure,
                    }
                )
                if failure:
                    self._failed[rule] = failure
                    self._pools.pop(rule, None)
                else:
                    new = each.outcome.details["measures"]
                    self._pools[rule] = (
                        np.vstack([self._pools[rule], new]) if rule in self._pools else new
                    )

    def _weigh(self, leaders: Sequence[Rule]) -> tuple[Evidence, list[Rule]]:
        """Find the leaders, and take the covariance from the first, given enough runs for that."""
        runs = min(20 * self._study.observed.size, self._budget // 25)
        for _ in range(2):
            self._top_up(leaders[:1], runs, self._spare)
            if not self._pools:
                failure = next(iter(self._failed.values()))
                raise ModelError(f"The model failed with every rule: {failure}")
            leader = next(rule for rule in (*leaders, *self._pools) if rule in self._pools)
            evidence = Evidence(self._study, self._pools, leader)
            leaders = evidence.ranking[:ALWAYS_KEPT]
        latest = next(row for row in reversed(self._history) if row["rule"] == leaders[0])
        self._runner.lead(leaders[0], latest["error"])
        return evidence, list(leaders)

    def _survivors(self, evidence: Evidence) -> list[Rule]:
        """Nearest first. A rule that sat out a round returns if the evidence has changed."""
        contenders = list(self._pools)
        p_values = evidence.p_values(contenders)
        order = np.argsort(evidence.distances(contenders), kind="stable")
        # A few runs are far from normal, so it then takes far more to drop a rule.
        limits = [DROPPED ** (2 if len(self._pools[rule]) < 20 else 1) for rule in contenders]
        return [
            contenders[i]
            for rank, i in enumerate(order)
            if rank < ALWAYS_KEPT or p_values[i] > limits[i]
        ]

    def _conclude(self, evidence: Evidence, leaders: list[Rule]) -> Discovery:
        rules = list(self._pools)
        table = pd.DataFrame(
            {
                "rule": rules,
                "runs": [len(self._pools[rule]) for rule in rules],
                "p_value": evidence.p_values(rules),
            }
        )
        table["plausible"] = table["p_value"] > SIGNIFICANCE
        order = sorted(
            table.index, key=lambda row: (*simplicity(rules[row]), -table["p_value"][row])
        )
        table = table.loc[order].reset_index(drop=True)
        kept = table[table["plausible"]]
        nearest = (
            kept["rule"].to_numpy()[
                np.argsort(evidence.distances(list(kept["rule"])), kind="stable")
            ]
            if len(kept)
            else leaders
        )
        tested = [
            rule for rule in nearest if 4 * len(self._pools[rule]) > table["runs"].max()
        ] or list(nearest)
        finalists = list(dict.fromkeys([*kept["rule"][: self._finalists // 2], *tested]))[
            : self._finalists
        ]
        judged = self._judge(evidence, finalists).merge(table[["rule", "p_value"]], on="rule")
        return Discovery(
            finalists=judged,
            comparison=evidence.comparison(self._study, judged["rule"][0]),
            candidates=table,
            history=pd.DataFrame(self._history),
            factors=self._study.factors,
            observed_runs=self._study.target.runs,
            simulations=self._runner.spent,
            method="racing",
            seed=self._runner.seed,
        )

    def _judge(self, evidence: Evidence, finalists: list[Rule]) -> pd.DataFrame:
        """First comes the simplest within two standard errors of the lowest fresh error."""

        def errors(rules: list[Rule], shared_seed: int | None) -> dict[Rule, np.ndarray]:
            score = partial(self._scorer.batches, self._batches, shared_seed)
            task = self._scorer.task(score, self._batches * self._scorer.runs)
            found = self._runner.evaluate(task, rules)
            if all(each.outcome.failure for each in found):
                raise ModelError(
                    f"The model failed on fresh runs of {rules[0]}: {found[0].outcome.failure}"
                )
            return {
                e.candidate: e.outcome.details["errors"] for e in found if not e.outcome.failure
            }

        fresh = pd.DataFrame(errors(finalists, derive_seed(self._runner.seed, "finalists")))
        gaps = fresh.sub(fresh[fresh.mean().idxmin()], axis=0)
        close = fresh.columns[gaps.mean() <= 2 * gaps.sem()]
        best = min(close, key=lambda rule: (*simplicity(rule), fresh[rule].mean()))
        fresh[best] = errors([best], None)[best]  # it was chosen on those runs, so it gets new ones
        rules = [best, *(rule for rule in fresh.mean().sort_values().index if rule != best)]
        return pd.DataFrame(
            {
                "rule": rules,
                "error": fresh[rules].mean().to_numpy(),
                "standard_error": fresh[rules].sem().to_numpy(),
                "runs_to_separate": [
                    np.nan,
                    *(evidence.runs_to_separate(best, r) for r in rules[1:]),
                ],
            }
        )
