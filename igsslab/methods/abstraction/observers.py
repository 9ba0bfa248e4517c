"""Run a rule-based model while observers learn its rules' patterns and take the rules over.

Most of such a model's time goes into searching for partners to interact with. An observer logs one
rule for a while, and learns how often it is executed and with whom. From then on it executes the
rule at that rate, with no search. At intervals some agents get their rules back, and the observer's
confidence rises or falls with how well they agree. A pattern with low confidence is revoked.

The method is that of section 4 of Sarraf Shirazi et al. (2013), doi:10.1177/0037549712470733.
`Observers(sample=...)` is our addition: some agents never give their rules up, and the observers
follow the rates that those agents show.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import defaultdict
from dataclasses import dataclass
from operator import itemgetter

import numpy as np

from igsslab.errors import InputError, number, whole_number
from igsslab.methods.abstraction.logs import checked_log, executed_rules, joined
from igsslab.methods.abstraction.observation import Observation
from igsslab.methods.abstraction.patterns import (
    MOST_PARTNERS,
    Pattern,
    Validator,
    learn_pattern,
    partner_agreements,
)
from igsslab.methods.abstraction.tracking import ChanceTracker
from igsslab.models.delegation import OWN, Log, Orders, RuleSystem
from igsslab.runs.journal.description import versions
from igsslab.runs.runner import Watcher
from igsslab.runs.steps import StepWatch
from igsslab.seeds import derive_seed, resolve_seed

FIRST_CONFIDENCE = 0.5  # in a new pattern: halfway between none and full
LEARNING_RATE = 0.25  # how far a validation moves the confidence to its result; a rule of thumb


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
        sample: The share of agents that keep evaluating their rules, so that the observers can
            follow chances that change. We recommend 0.35. With 0, the paper's method, a chance is
            learned once. A sample also does the validating, in place of `validation_share`, and
            chances are renewed every `validation_length` to `validate_every` steps.
    """

    wait: int = 350
    validate_every: int = 70
    validation_length: int = 10
    validation_share: float = 0.3
    confidence: float = 0.3
    clusters: int = 10
    sample: float = 0.0

    def __post_init__(self) -> None:
        for name in ("wait", "validate_every", "clusters"):
            whole_number(name, getattr(self, name))
        whole_number("validation_length", self.validation_length, most=self.validate_every)
        for name in ("validation_share", "confidence", "sample"):
            number(name, getattr(self, name), 0, 1)


def observe_rules(
    system: RuleSystem,
    steps: int,
    observers: Observers = Observers(),
    *,
    seed: int | None = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> Observation:
    """Run a system while an observer for each rule learns its pattern and takes the rule over.

    A rule with no pattern, or a revoked one, is logged for another `wait` steps and learned anew.

    Args:
        system: A model that has not yet run, such as `Coagulation()`. It is advanced in place, so
            afterwards it holds the outcome of the run.
        steps: The number of steps to run.
        observers: When the observers learn and validate. The default is the paper's method, which
            drifts where rates change. `Observers(sample=0.35)` follows them.
        seed: For the observers; the system has its own. By default a new one is drawn, and
            reported in the result.
        time_limit: Seconds for the whole run. It then ends early with a warning, `finished` is
            False, and the system keeps the steps that were done.
        progress: Whether to show a bar. Or a function, which is called with a `Partial`. With
            either, or with a `time_limit`, the system is advanced one step at a time.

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
    seed = resolve_seed(seed)
    settings = {"steps": steps, **vars(observers)}
    with StepWatch(
        "observe_rules",
        steps,
        seed=seed,
        settings=settings,
        time_limit=time_limit,
        progress=progress,
    ) as watch:
        # Whole stretches are faster, so they are cut up only for a user who asks to keep watch.
        step_by_step = time_limit is not None or bool(progress)
        kind = _SampledRun if observers.sample else _ObservedRun
        run = kind(system, observers, seed, watch, step_by_step)
        run.run(steps)
    return run.result(settings)


class _ObservedRun:
    """One run of a system by the paper's method. Rules are given by their numbers."""

    def __init__(
        self,
        system: RuleSystem,
        settings: Observers,
        seed: int,
        watch: StepWatch,
        step_by_step: bool,
    ) -> None:
        self._system = system
        self._settings = settings
        self._seed = seed
        self._watch = watch
        self._step_by_step = step_by_step
        self._now = 0

        # The state of each rule's observer.
        rules = len(system.rules)
        self._chances = np.full(rules, OWN)
        self._partners = np.zeros(rules, np.int64)
        self._confidence = [0.0] * rules
        self._logging_since = [0] * rules
        self._active: dict[int, Pattern] = {}
        self._validator = Validator(rules)
        self._left_alone: list[int] = []  # rules that are not worth taking over

        # The records for the result.
        self._logs: list[tuple[int, Log]] = []
        self._patterns: list[Pattern] = []
        self._confidences: list[tuple[int, int, float]] = []
        self._revocations: dict[Pattern, int] = {}

    def run(self, steps: int) -> None:
        """Run so many steps, pausing whenever a validation starts or ends."""
        while self._goes_on(steps):
            length, validating = self._next_period()
            orders = Orders(
                chances=self._chances,
                partners=self._partners,
                watched=(self._chances == OWN) | validating,
                checked=float(self._settings.validation_share) if validating else 0.0,
                stream=np.uint64(derive_seed(self._seed, f"validation/{self._now}")),
            )
            log = self._advance(min(self._now + length, steps), orders)
            if validating:
                agreements = self._validator.agreements(self._chances, self._partners, log)
                self._update_confidence(agreements)
            if self._goes_on(steps):
                self._learn_patterns()

    def result(self, settings: dict[str, float]) -> Observation:
        """What was logged and learned, with a warning if the time ran out."""
        return Observation(
            rules=self._system.rules,
            partners=self._system.partners,
            _logs=self._logs,
            _patterns=self._patterns,
            _confidences=self._confidences,
            _revocations=self._revocations,
            _left_alone=self._left_alone,
            method="observers",
            seed=self._seed,
            settings=settings,
            versions=dict(versions()),
            cautions=self._watch.cautions(self._now),
        )

    def _goes_on(self, steps: int) -> bool:
        return self._now < steps and not self._watch.out_of_time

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

    def _advance(self, stop: int, orders: Orders) -> Log:
        """Run the system up to step `stop`, or until the time is up. Keep the log and return it."""
        start = self._now
        logs = []
        while self._goes_on(stop):
            end = self._now + 1 if self._step_by_step else stop
            returned = self._system.advance(self._now, end, orders)
            logs.append(checked_log(returned, self._now, end, len(self._chances)))
            self._now = end
            self._watch.go_on(end)
        log = joined(logs)
        self._logs.append((start, log))
        return log

    def _update_confidence(self, agreements: np.ndarray) -> None:
        """Move each confidence towards a validation's result, and revoke patterns that fall low."""
        for rule, agreement in enumerate(agreements.tolist()):
            if rule not in self._active or math.isnan(agreement):
                continue
            before = self._confidence[rule]
            self._set_confidence(rule, before + LEARNING_RATE * (agreement - before))
            if self._confidence[rule] < self._settings.confidence:
                self._revoke(rule)

    def _revoke(self, rule: int) -> None:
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
        return joined([log for _, log in self._logs[self._logs_before(step) :]])

    def _logs_before(self, step: int) -> int:
        """The number of logs that start before this step."""
        return bisect_left(self._logs, step, key=itemgetter(0))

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


class _SampledRun(_ObservedRun):
    """A run in which a sample of the agents keep their rules, and the observers follow them.

    The sample is the same agents throughout. An agent that had been under observers would not be
    where its own rules would have left it, and so would meet partners at the wrong rate.
    """

    def run(self, steps: int) -> None:
        """Run so many steps, pausing to renew the chances."""
        settings = self._settings
        self._tracker = ChanceTracker(len(self._chances))
        stream = np.uint64(derive_seed(self._seed, "sample"))
        watched = np.ones(len(self._chances), bool)
        validated = 0  # the step of the last validation
        while self._goes_on(steps):
            length = self._renew_chances()
            watched[self._left_alone] = False
            orders = Orders(self._chances, self._partners, watched, float(settings.sample), stream)
            log = self._advance(min(self._now + length, steps), orders)
            self._tracker.update(log, self._chances)
            if self._now - validated >= settings.validate_every or self._now == settings.wait:
                if self._active:
                    self._validate(self._log_since(validated))
                validated = self._now
                if self._goes_on(steps):
                    self._learn_patterns()

    def _renew_chances(self) -> int:
        """Set the chances of the rules that are taken over. Return for how many steps they hold."""
        settings = self._settings
        if self._now < settings.wait:
            return settings.wait
        followed = self._chances != OWN
        length = self._tracker.steps_until_stale(
            followed, least=settings.validation_length, most=settings.validate_every
        )
        self._chances = np.where(followed, self._tracker.chances(length), OWN)
        return length

    def _validate(self, log: Log) -> None:
        """Check the patterns' partners against the sample's log. Their chances follow it anyway."""
        agreements = partner_agreements(self._partners, log)
        self._update_confidence(agreements)
        for rule in list(self._active):
            if math.isnan(agreements[rule]):  # nobody in the sample has this rule
                self._revoke(rule)

    def _learn_patterns(self) -> None:
        """Try to take over each rule that has no pattern, and has been logged for long enough."""
        due = defaultdict(list)  # the rules, by the step since which they have been logged
        for rule, since in enumerate(self._logging_since):
            is_settled = rule in self._active or rule in self._left_alone
            if not is_settled and self._now - since >= self._settings.wait:
                due[since].append(rule)
        for since, rules in due.items():
            self._learn_from(range(since, self._now), rules)

    def _learn_from(self, period: range, rules: list[int]) -> None:
        log = self._log_since(period.start)
        executed, had_partner = executed_rules(log)
        for rule in rules:
            if rule not in executed:
                # Try again at the next validation, on a log that goes back only a full wait.
                logs = self._logs_before(self._now - self._settings.wait + 1)
                self._logging_since[rule], _ = self._logs[logs - 1]
                continue
            # Beside rules that need partners, one that needs none has no search worth saving, and
            # estimating its chance would only add noise.
            if had_partner and rule not in had_partner:
                self._left_alone.append(rule)
                continue
            # One execution gives the partners, and the sample will correct the chance.
            clusters = self._settings.clusters
            if pattern := learn_pattern(rule, log, period, clusters, self._seed, fewest=1):
                self._take_over(pattern)
                if pattern.last < self._now:
                    self._tracker.mark_ended(rule)
