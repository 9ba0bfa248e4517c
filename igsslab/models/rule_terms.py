"""The terms of a rule: single factors, and their products and ratios.

A term is known by its text, such as "Fd", "Fd * Fc" or "Fd / Fc", in which the factors have a fixed
order. A sum is a dict of weights by term. Brackets are multiplied out, so that two ways of writing
a rule give the same dict.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from itertools import product

from igsslab.errors import InputError

PAPER_FACTORS = ("Fd", "Fc", "Fw", "Fg", "Fa")

# Far beyond any rule that can be read. They keep brackets from multiplying out without end.
MAX_TERMS = 64
MAX_FACTORS_IN_TERM = 8
SMALLEST_DIVISOR = 1e-6  # a factor that divides counts as at least this, since it may score 0

Sum = dict[str, float]


def factor_order(name: str) -> tuple[int, str]:
    """Return a sort key: the paper's factors in its order, and then others alphabetically."""
    rank = PAPER_FACTORS.index(name) if name in PAPER_FACTORS else len(PAPER_FACTORS)
    return rank, name


def powers(term: str) -> dict[str, int]:
    """Return the power of each factor in a term: {"Fd": 1, "Fc": -1} for "Fd / Fc"."""
    if not isinstance(term, str):
        raise InputError(f"A factor's name must be one word, like 'Fd', not {term!r}.")
    if term.isidentifier():
        return {term: 1}
    parts = [part.strip() for part in re.split(r"([*/])", f"*{term}")]
    found: Counter[str] = Counter()
    for operator, name in zip(parts[1::2], parts[2::2], strict=True):
        if name.isidentifier():
            found[name] += 1 if operator == "*" else -1
        elif name != "1":
            raise InputError(f"A factor's name must be one word, like 'Fd', not {term!r}.")
    return {name: power for name, power in found.items() if power}


def term_text(factor_powers: Mapping[str, int]) -> str:
    """Return the text of the term that has these powers. It is the reverse of `powers`."""
    names = sorted(factor_powers, key=factor_order)
    above = [name for name in names for _ in range(factor_powers[name])]
    below = [name for name in names for _ in range(-factor_powers[name])]
    if not above and not below:
        raise InputError("A term of the rule cancels to a constant. Leave that term out.")
    if len(above) + len(below) > MAX_FACTORS_IN_TERM:
        raise InputError(f"A product may have at most {MAX_FACTORS_IN_TERM} factors.")
    return " / ".join([" * ".join(above) or "1", *below])


def add(left: Sum, right: Sum, sign: int = 1) -> Sum:
    """Return `left` plus `right`, or minus it if `sign` is -1."""
    return left | {term: left.get(term, 0) + sign * weight for term, weight in right.items()}


def multiply(left: Sum, right: Sum) -> Sum:
    """Return the product of two sums, multiplied out."""
    total: Sum = {}
    for one, other in product(left, right):
        combined = Counter(powers(one))
        combined.update(powers(other))
        term = term_text(combined)
        total[term] = total.get(term, 0) + left[one] * right[other]
    if len(total) > MAX_TERMS:
        raise InputError(f"A rule may multiply out to at most {MAX_TERMS} terms.")
    return total


def reciprocal(divisor: Sum) -> Sum:
    """Return 1 / `divisor`, which must be a single term with no weight."""
    if list(divisor.values()) != [1]:
        raise InputError(
            "A rule can divide by a factor or a product of factors, like Fd / (Fc * Fw), but not "
            "by a sum or a number."
        )
    (term,) = divisor
    return {term_text({name: -power for name, power in powers(term).items()}): 1}
