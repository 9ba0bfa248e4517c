"""Observers, after section 4 of Sarraf Shirazi and others (2013), doi:10.1177/0037549712470733."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from igsslab.errors import InputError, number, whole_number
from igsslab.methods.abstraction.observation import Observation, Pattern
from igsslab.methods.abstraction.patterns import (
    agreements,
    learn_pattern,
)
from igsslab.models.delegation import OWN, Log, Orders, RuleSystem
from igsslab.runs.journal.description import versions
from igsslab.seeds import derive_seed, resolve_seed

FIRST_CONFIDENCE = 0.5
LEARNING_RATE = 0.25  # how far one validation moves the confidence towards its result


@dataclass(frozen=True, kw_only=True)
class Observers:
    """Settings of `observe_rules`. The defaults are those of the paper's Table 4.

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


def observe_rules(
    system: RuleSystem, steps: int, observers: Observers = Observers(), *, seed: int | None = None
) -> Observation:
    """Run a new system while an observer for each rule learns its pattern and takes it over.

    A rule with no pattern, or a revoked one, is logged for another `wait` steps and learned anew.
    """
    if not all(hasattr(system, name) for name in ("rules", "partners", "advance")):
        raise InputError("The system needs rules, partners and advance(), as Coagulation() has.")
    if not isinstance(observers, Observers):
        raise InputError(f"observers must be an Observers(...), not {observers!r:.80}.")
    whole_number("The number of partners", len(system.partners), 0, 63)
    steps, seed, count = whole_number("steps", steps), resolve_seed(seed), len(system.rules)
    result = Observation(
        system.rules,
        system.partners,
        [],
        [],
        [],
        {},
        method="observers",
        seed=seed,
        settings={"steps": steps, **vars(observers)},
        versions=dict(versions()),
    )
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
            agreements(chances, partners, log, totals).tolist() if validating else ()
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
                if pattern := learn_pattern(rule, since, now, whole, observers.clusters, seed):
                    active[rule], confidence[rule] = pattern, FIRST_CONFIDENCE
                    totals[:, rule] = 0
                    chances[rule], partners[rule] = (
                        pattern.chance * (pattern.last >= now),
                        pattern.partners,
                    )
                    result._patterns.append(pattern)
                    result._confidences.append((now, rule, FIRST_CONFIDENCE))
    return result
