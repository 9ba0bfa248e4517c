"""Observers, after section 4 of Sarraf Shirazi and others (2013), doi:10.1177/0037549712470733."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2
from scipy.special import bdtr

from igsslab.errors import InputError, number, whole_number
from igsslab.models.delegation import OWN, Log, Orders, RuleSystem
from igsslab.seeds import derive_seed, resolve_seed

FIRST_CONFIDENCE = 0.5
LEARNING_RATE = 0.25  # how far one validation moves the confidence towards its result
SURPRISING = 0.001  # the chance, in either tail, of a count of executions that refutes the rate
MEMORY = 0.8  # the weight that earlier validations' counts keep at each new one
FEWEST_EXECUTIONS = 3
MOST_CLUSTERED = 2_000


@dataclass(frozen=True, kw_only=True)
class Observers:
    """Settings. The defaults are those of the paper's Table 4.

    Attributes:
        wait: The steps for which a rule is logged before its pattern is learned.
        validate_every, validation_length: The steps between validations, and in one.
        validation_share: The share of agents that get their rules back for a validation.
        confidence: A pattern is revoked when its confidence falls below this.
        clusters: The k of k-means.
    """

    wait: int = 350
    validate_every: int = 70
    validation_length: int = 10
    validation_share: float = 0.3
    confidence: float = 0.3
    clusters: int = 10

    def __post_init__(self) -> None:
        for name in ("wait", "validate_every", "clusters"):
            whole_number(name, getattr(self, name))
        whole_number("validation_length", self.validation_length, most=self.validate_every)
        for name in ("validation_share", "confidence"):
            number(name, getattr(self, name), 0, 1)


class Pattern(NamedTuple):
    rule: int
    learned: int  # the step
    first: int  # the time range
    last: float
    chance: float
    partners: int


@dataclass(frozen=True, eq=False, repr=False)
class Observation:
    """What the observers logged and learned. The system itself holds the run's outcome."""

    rules: Sequence[str]
    partners: Sequence[str]
    seed: int
    _logs: list[tuple[int, Log]]
    _patterns: list[Pattern]
    _confidences: list[tuple[int, int, float]]
    _revocations: dict[Pattern, int]

    def _named(self, bits: int) -> str:
        return ", ".join(name for index, name in enumerate(self.partners) if bits >> index & 1)

    @cached_property
    def patterns(self) -> pd.DataFrame:
        """A row per pattern: its `rule`, time range, `chance` and `partners`, and the steps at
        which it was `learned` and `revoked`."""
        table = pd.DataFrame(self._patterns, columns=list(Pattern._fields))
        return table.assign(
            rule=[self.rules[pattern.rule] for pattern in self._patterns],
            partners=[self._named(pattern.partners) for pattern in self._patterns],
            revoked=pd.array(
                [self._revocations.get(pattern) for pattern in self._patterns], "Int64"
            ),
        )

    @cached_property
    def confidence(self) -> pd.DataFrame:
        """The confidence in each rule's pattern, at every step where it was set."""
        rows = [(step, self.rules[rule], value) for step, rule, value in self._confidences]
        return pd.DataFrame(rows, columns=["step", "rule", "confidence"])

    @cached_property
    def executed(self) -> pd.DataFrame:
        """The history of executed interactions, as in the paper's Table 2."""
        rows = np.concatenate([log.executed for _, log in self._logs])
        table = pd.DataFrame(rows, columns=["step", "agent", "rule", "partners"])
        names = {bits: self._named(bits) for bits in table["partners"].unique()}
        return table.assign(
            rule=np.array(self.rules)[table["rule"]], partners=table["partners"].map(names)
        )

    @cached_property
    def not_executed(self) -> pd.DataFrame:
        """The counts of rules considered but not executed, as in the paper's Table 3."""
        parts = (
            pd.DataFrame(log.not_executed, range(at, at + len(log.not_executed)), self.rules)
            for at, log in self._logs
        )
        table = pd.concat(parts).stack().rename_axis(["step", "rule"]).rename("count").reset_index()
        return table[table["count"] > 0].reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<Observation: {len(self._patterns)} patterns, {len(self._revocations)} revoked>"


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


def _learn(rule: int, since: int, now: int, log: Log, clusters: int, seed: int) -> Pattern | None:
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


def _agreement(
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


def observe_rules(
    system: RuleSystem, steps: int, observers: Observers = Observers(), *, seed: int | None = None
) -> Observation:
    """Run a new system while an observer for each rule learns its pattern and takes it over.

    A rule with no pattern, or a revoked one, is logged for another `wait` steps and learned anew.
    """
    if not all(hasattr(system, name) for name in ("rules", "partners", "advance")):
        raise InputError("The system needs rules, partners and advance(), as Coagulation() has.")
    whole_number("The number of partners", len(system.partners), 0, 63)
    steps, seed, count = whole_number("steps", steps), resolve_seed(seed), len(system.rules)
    result = Observation(system.rules, system.partners, seed, [], [], [], {})
    chances, partners = np.full(count, OWN), np.zeros(count, np.int64)
    active: dict[int, Pattern] = {}
    totals = np.zeros((2, count))
    confidence, watching_since, now = [0.0] * count, [0] * count, 0
    while now < steps:
        phase = (now - observers.wait) % observers.validate_every
        validating = (
            now >= observers.wait + observers.validate_every and phase < observers.validation_length
        )
        length = observers.validation_length if validating else observers.validate_every - phase
        stop = min(now + length if now else observers.wait, steps)
        stream = np.uint64(derive_seed(seed, f"validation/{now}"))
        orders = Orders(
            chances,
            partners,
            (chances == OWN) | validating,
            float(observers.validation_share * validating),
            stream,
        )
        log = system.advance(now, stop, orders)
        result._logs.append((now, log))
        now = stop
        for rule, agreement in enumerate(
            _agreement(chances, partners, log, totals).tolist() if validating else ()
        ):
            if rule in active and not math.isnan(agreement):
                confidence[rule] += LEARNING_RATE * (agreement - confidence[rule])
                result._confidences.append((now, rule, confidence[rule]))
                if confidence[rule] < observers.confidence:
                    result._revocations[active.pop(rule)] = watching_since[rule] = now
                    chances[rule] = OWN
        for rule, since in enumerate(watching_since):
            if rule not in active and now - since >= observers.wait and now < steps:
                logs = [log for at, log in result._logs if at >= since]
                whole = (
                    logs[0]
                    if len(logs) == 1
                    else Log(*map(np.concatenate, zip(*logs, strict=True)))
                )
                watching_since[rule] = now
                if pattern := _learn(rule, since, now, whole, observers.clusters, seed):
                    active[rule], confidence[rule] = pattern, FIRST_CONFIDENCE
                    totals[:, rule] = 0
                    chances[rule], partners[rule] = (
                        pattern.chance * (pattern.last >= now),
                        pattern.partners,
                    )
                    result._patterns.append(pattern)
                    result._confidences.append((now, rule, FIRST_CONFIDENCE))
    return result
