"""The causal links that a user requires or forbids."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from igsslab.errors import InputError, one_of
from igsslab.methods.dynamics.data import Data
from igsslab.tables.columns import match_name

_SIGNS = {"+": 1, "-": -1, 1: 1, -1: -1}

Link = tuple[int, int]  # the cause's position in `Data.variables`, and the stock's in `Data.stocks`


@dataclass(frozen=True)
class LinkConstraints:
    """A link (a, b) means that a appears in the rate of change of b.

    Attributes:
        required: The links that a model must have, each with its sign, or 0 for either sign.
        forbidden: The links that a model may not have.
    """

    required: Mapping[Link, int]
    forbidden: frozenset[Link]

    def renumbered(self, old: Data, new: Data) -> LinkConstraints:
        """The same links, for data that have further stocks."""

        def moved(link: Link) -> Link:
            return _read_link(new, link_names(old, link))

        required = {moved(link): sign for link, sign in self.required.items()}
        return LinkConstraints(required, frozenset(map(moved, self.forbidden)))


def read_constraints(
    data: Data, require: Iterable[Any], forbid: Iterable[Any], signs: Mapping[Any, Any]
) -> LinkConstraints:
    """Check these arguments of `infer_dynamics`. A link that has a sign is required too."""
    for sign in signs.values():
        if sign not in _SIGNS:
            raise InputError(f"A link's sign must be '+' or '-', not {sign!r}.")
    required = {_read_link(data, pair): 0 for pair in require}
    required |= {_read_link(data, pair): _SIGNS[sign] for pair, sign in signs.items()}
    forbidden = frozenset(_read_link(data, pair) for pair in forbid)
    if both := forbidden & set(required):
        raise InputError(
            f"The link {link_names(data, min(both))} is both required and forbidden. Keep one."
        )
    return LinkConstraints(required, forbidden)


def link_names(data: Data, link: Link) -> tuple[str, str]:
    """The names of a link's cause and stock."""
    cause, stock = link
    return data.variables[cause], data.stocks[stock]


def _read_link(data: Data, pair: Any) -> Link:
    if isinstance(pair, str) or np.shape(pair) != (2,):
        raise InputError(f"Links are a list of (cause, stock), like [('S', 'I')], not {pair!r}.")
    cause = one_of("stock or input", match_name(pair[0], data.variables) or pair[0], data.variables)
    stock = one_of("stock", match_name(pair[1], data.stocks) or pair[1], data.stocks)
    return data.variables.index(cause), data.stocks.index(stock)
