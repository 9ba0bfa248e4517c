"""Turn a rule, and the factors that a user has added to a station, into the kernel's arrays."""

from __future__ import annotations

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from igsslab.errors import InputError
from igsslab.models.rule import ALL_SELECTORS, PAPER_FACTORS, Rule
from igsslab.models.rule_terms import powers
from igsslab.models.station.records import EXIT_RULE, RichRule


def own_factor_scores(own_factors: Mapping[str, Any], entrances: int, exits: int) -> np.ndarray:
    """Check a station's `own_factors`, and return them with shape (factors, entrances, exits)."""
    if not isinstance(own_factors, Mapping):
        raise InputError(
            f"own_factors must map names to scores, like {{'shop': [0, 1]}}, not {own_factors!r}."
        )
    scores = np.empty((len(own_factors), entrances, exits))
    for index, (name, given) in enumerate(own_factors.items()):
        is_one_word = isinstance(name, str) and name.isidentifier()
        if not is_one_word or name in PAPER_FACTORS + ALL_SELECTORS:
            raise InputError(f"A factor needs a one-word name that is not taken. Rename {name!r}.")
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"The factor {name} must hold numbers, not {given!r}.") from None
        if values.shape not in ((exits,), (entrances, exits)):
            raise InputError(
                f"The factor {name} needs a score for each of the {exits} exits, or a row of them "
                f"for each of the {entrances} entrances. It has the shape {values.shape}."
            )
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"The scores of {name} must be finite, and 0 or more. Shift them up.")
        scores[index] = values
    return scores


@lru_cache(maxsize=4096)  # a search scores the same few rules again and again
def _scaled(rule: Rule) -> tuple[np.void, dict[str, float]]:
    """The rule's EXIT_RULE record, and the weights of the terms that the record leaves out."""
    plain = rule.simplified()
    scale = -1.0 if plain.selector == "min" else 1.0
    if plain.selector != "logit":
        # The largest weight becomes 1, so that one tolerance for ties suits every rule.
        scale /= max(map(abs, plain.weights.values()), default=1)
    weights = {term: scale * weight for term, weight in plain.weights.items()}
    record = np.zeros(1, EXIT_RULE)[0]
    record["random"] = plain.selector in ("rand", "logit")
    record["uses_distance"] = "Fd" in plain.used_factors
    record["uses_age"] = "Fa" in weights
    record["uses_crowds"] = bool(plain.used_factors & {"Fc", "Fg", "Fa"})
    record["weights"] = [weights.pop(name, 0) for name in PAPER_FACTORS]
    return record, weights


def as_exit_rule(
    rule: Rule, own_scores: np.ndarray, is_open: np.ndarray
) -> tuple[np.void, RichRule | None]:
    """Return a rule as the kernel takes it: an EXIT_RULE record, and any part beyond the paper's.

    Args:
        rule: A rule whose `factors` are the paper's, followed by the station's own.
        own_scores: The station's own factors, with shape (factors, entrances, exits).
        is_open: Whether each exit is open to those from each entrance: (entrances, exits).
    """
    record, weights = _scaled(rule)
    is_logit = rule.selector == "logit"
    if not is_logit and not weights and is_open.all():
        return record, None
    own_weights = [weights.get(name, 0.0) for name in rule.factors[len(PAPER_FACTORS) :]]
    products = [term for term in weights if term not in rule.factors]
    product_powers = [[powers(term).get(name, 0) for name in rule.factors] for term in products]
    return record, RichRule(
        logit=is_logit,
        route_scores=np.where(is_open, np.einsum("f,fij->ij", own_weights, own_scores), -np.inf),
        own_factors=own_scores,
        product_weights=np.array([weights[term] for term in products], float),
        product_powers=np.array(product_powers, np.int64).reshape(-1, len(rule.factors)),
    )
