"""Run a rule-based model while observers learn its rules' patterns and take the rules over.

Most of such a model's time goes into searching for partners to interact with. An observer logs one
rule for a while, and learns how often it is executed and with whom. From then on it executes the
rule at that rate, with no search. At intervals some agents get their rules back, and the observer's
confidence rises or falls with how well they agree. A pattern with low confidence is revoked.

The method is that of section 4 of Sarraf Shirazi et al. (2013), doi:10.1177/0037549712470733.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from igsslab.errors import InputError, number, whole_number
from igsslab.methods.abstraction.observation import Observation
from igsslab.methods.abstraction.patterns import MOST_PARTNERS, Pattern, Validator, learn_pattern
from igsslab.models.delegation import OWN, Log, Orders, RuleSystem
from igsslab.runs.journal.description import versions
from igsslab.seeds import derive_seed, resolve_seed

FIRST_CONFIDENCE = 0.5  # in a new pattern: halfway between none and full
LEARNING_RATE = (
    0.25  # how far one validation moves the confidence towards its result; a rule of thumb
)


@dataclass(frozen=True, kw_only=True)
class Observers:
    """Settings of `observe_rules`. The defaults are those of the paper's Table 4.

    Attributes:
        wait: The steps for which a rule is logged before its pattern is learned.
        validate_every: The steps from the start of one validation to the start of the next.
        validation_length: The steps that a validation lasts.
        validation_share: The share of agents that get their rules back for a validation.
        confidence: A pattern is revoked when its confidence falls below this, from 0 to 1.
        clusters: The most clusters into which k-means groups a rule's sets of partners.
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


def observe_rules(
    system: RuleSystem, steps: int, observers: Observers = Observers(), *, seed: int | None = None
) -> Observation:
    """Run a system while an observer for each rule learns its pattern and takes the rule over.

    A rule with no pattern, or a revoked one, is logged for another `wait` steps and learned anew.

    Args:
        system: A model that has not yet run, such as `Coagulation()`. It is advanced in place, so
            afterwards it holds the outcome of the run.
        steps: The number of steps to run.
        observers: When the observers learn and validate.
        seed: For the observers; the system has its own. By default a new one is drawn, and
            reported in the result.

    Returns:
        An `Observation`, with the `patterns` that were learned and the `confidence` in them.

    Example:
        >>> import igsslab
        >>> from igsslab.models import Coagulation
        >>> blood = Coagulation(seed=1)
        >>> observation = igsslab.observe_rules(blood, 400, seed=1)
        >>> patterns = observation.patterns.set_index("rule")
        >>> print(patterns.loc["adhere", "partners"], patterns.loc["adhere", "learned"])
        wound 350
    """
    if not all(hasattr(system, name) for name in ("rules", "partners", "advance")):
        raise InputError("The system needs rules, partners and advance(), as Coagulation() has.")
    if not isinstance(observers, Observers):
        raise InputError(f"observers must be an Observers(...), not {observers!r:.80}.")
    whole_number("The number of partners", len(system.partners), least=0, most=MOST_PARTNERS)
    steps = whole_number("steps", steps)
    return _ObservedRun(system, observers, resolve_seed(seed)).run(steps)


class _ObservedRun:
    """One run of a system. Rules are given by their numbers."""

    def __init__(self, system: RuleSystem, settings: Observers, seed: int) -> None:
        self._system = system
        self._settings = settings
        self._seed = seed
        self._now = 0

        # The state of each rule's observer.
        rules = len(system.rules)
        self._chances = np.full(rules, OWN)
        self._partners = np.zeros(rules, np.int64)
        self._confidence = [0.0] * rules
        self._logging_since = [0] * rules
        self._active: dict[int, Pattern] = {}
        self._validator = Validator(rules)

        # The records for the result.
        self._logs: list[tuple[int, Log]] = []
        self._patterns: list[Pattern] = []
        self._confidences: list[tuple[int, int, float]] = []
        self._revocations: dict[Pattern, int] = {}

    def run(self, steps: int) -> Observation:
        """Run so many steps, pausing whenever a validation starts or ends."""
        while self._now < steps:
            length, validating = self._next_period()
            log = self._advance(min(self._now + length, steps), validating)
            if validating:
                self._update_confidence(log)
            if self._now < steps:
                self._learn_patterns()
        return Observation(
            rules=self._system.rules,
            partners=self._system.partners,
            _logs=self._logs,
            _patterns=self._patterns,
            _confidences=self._confidences,
            _revocations=self._revocations,
            method="observers",
            seed=self._seed,
            settings={"steps": steps, **vars(self._settings)},
            versions=dict(versions()),
        )

    def _next_period(self) -> tuple[int, bool]:
        """The number of steps until the next pause, and whether they are a validation."""
        settings = self._settings
        if self._now == 0:
            return settings.wait, False
        cycle, phase = divmod(self._now - settings.wait, settings.validate_every)
        # Every cycle but the first starts with a validation.
        if cycle > 0 and phase < settings.validation_length:
            return settings.validation_length, True
        return settings.validate_every - phase, False

    def _advance(self, stop: int, validating: bool) -> Log:
        """Run the system up to step `stop`. Log the rules with no pattern, or all to validate."""
        orders = Orders(
            chances=self._chances,
            partners=self._partners,
            watched=(self._chances == OWN) | validating,
            checked=float(self._settings.validation_share) if validating else 0.0,
            stream=np.uint64(derive_seed(self._seed, f"validation/{self._now}")),
        )
        log = self._system.advance(self._now, stop, orders)
        self._logs.append((self._now, log))
        self._now = stop
        return log

    def _update_confidence(self, log: Log) -> None:
        """Move each confidence towards a validation's result, and revoke patterns that fall low."""
        agreements = self._validator.agreements(self._chances, self._partners, log)
        for rule, agreement in enumerate(agreements.tolist()):
            if rule not in self._active or math.isnan(agreement):
                continue
            before = self._confidence[rule]
            self._set_confidence(rule, before + LEARNING_RATE * (agreement - before))
            if self._confidence[rule] < self._settings.confidence:
                self._revocations[self._active.pop(rule)] = self._now
                self._logging_since[rule] = self._now
                self._chances[rule] = OWN

    def _learn_patterns(self) -> None:
        """Try to learn each rule that has no pattern, and has been logged for long enough."""
        for rule, since in enumerate(self._logging_since):
            if rule in self._active or self._now - since < self._settings.wait:
                continue
            log = self._log_since(since)
            period = range(since, self._now)
            self._logging_since[rule] = self._now
            pattern = learn_pattern(rule, log, period, self._settings.clusters, self._seed)
            if pattern is not None:
                self._take_over(pattern)

    def _log_since(self, step: int) -> Log:
        logs = [log for start, log in self._logs if start >= step]
        if len(logs) == 1:
            return logs[0]  # the first log is by far the largest, so it is not copied for each rule
        return Log(
            executed=np.concatenate([log.executed for log in logs]),
            not_executed=np.concatenate([log.not_executed for log in logs]),
        )

    def _take_over(self, pattern: Pattern) -> None:
        rule = pattern.rule
        has_ended = pattern.last < self._now
        self._chances[rule] = 0 if has_ended else pattern.chance
        self._partners[rule] = pattern.partners
        self._active[rule] = pattern
        self._patterns.append(pattern)
        self._validator.forget(rule)
        self._set_confidence(rule, FIRST_CONFIDENCE)

    def _set_confidence(self, rule: int, confidence: float) -> None:
        self._confidence[rule] = confidence
        self._confidences.append((self._now, rule, confidence))
