"""A candidate model: flows made of terms, with their constants."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from igsslab.methods.dynamics.sparse.terms import Term
from igsslab.models.stockflow.program import Builder, Program, Value


class Piece(NamedTuple):
    """A flow: `coefficient` x `term`, added to each stock as `direction` says (+1, 0 or -1)."""

    term: Term
    direction: tuple[int, ...]
    coefficient: float

    @property
    def stocks(self) -> list[int]:
        return [stock for stock, effect in enumerate(self.direction) if effect]


@dataclass(frozen=True)
class Structure:
    """Pieces with the same term share its theta."""

    stocks: int
    pieces: tuple[Piece, ...]

    @cached_property
    def curved(self) -> list[Term]:
        """The terms that have a theta."""
        return list(dict.fromkeys(p.term for p in self.pieces if p.term.shape.has_theta))

    @property
    def constants(self) -> np.ndarray:
        """The coefficients, then the thetas."""
        return np.array([p.coefficient for p in self.pieces] + [t.theta for t in self.curved])

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """The same for structures that differ only in their constants."""
        by_term: dict[Term, list[tuple[int, ...]]] = {}
        for piece in self.pieces:
            by_term.setdefault(piece.term, []).append(
                max(piece.direction, _opposite(piece.direction))
            )
        return tuple(sorted((term.shape, tuple(sorted(ways))) for term, ways in by_term.items()))

    def with_constants(self, constants: np.ndarray) -> Structure:
        thetas = constants[len(self.pieces) :].tolist()
        terms = {
            term: Term(term.shape, theta) for term, theta in zip(self.curved, thetas, strict=True)
        }
        pairs = zip(self.pieces, constants.tolist(), strict=False)
        return Structure(
            self.stocks, tuple(Piece(terms.get(p.term, p.term), p.direction, c) for p, c in pairs)
        )

    def program(self, inputs: int) -> Program:
        """Its parameters are `constants`."""
        first = self.stocks + inputs
        builder = Builder(first + len(self.pieces) + len(self.curved))
        values, rates = builder.variables, list[Any]([0] * self.stocks)
        thetas = dict(zip(self.curved, values[first + len(self.pieces) :], strict=True))
        for piece, coefficient in zip(self.pieces, values[first:], strict=False):
            flow = coefficient * piece.term.shape.value(values, thetas.get(piece.term), _call)
            for stock in piece.stocks:
                rates[stock] = (
                    rates[stock] + flow if piece.direction[stock] > 0 else rates[stock] - flow
                )
        return builder.finish(rates)

    def merged(self) -> Iterator[Structure]:
        """Versions in which like flows of different stocks become one flow, or share a theta."""
        everything = self
        while (step := next(everything._merges(), None)) is not None:
            everything = step
        yield everything
        yield from self._merges()

    def _merges(self) -> Iterator[Structure]:
        for (a, one), (b, other) in combinations(enumerate(self.pieces), 2):
            if one.term.shape != other.term.shape or set(one.stocks) & set(other.stocks):
                continue
            rest = tuple(piece for index, piece in enumerate(self.pieces) if index not in (a, b))
            ratio = other.coefficient / one.coefficient if one.coefficient else 0
            if one.term != other.term:
                same = (
                    p._replace(term=one.term) if p.term == other.term else p for p in self.pieces
                )
                yield Structure(self.stocks, tuple(same))
            elif 0.8 < abs(ratio) < 1.25:
                sign = 1 if ratio > 0 else -1
                direction = tuple(
                    x + sign * y for x, y in zip(one.direction, other.direction, strict=True)
                )
                shared = Piece(one.term, direction, one.coefficient * (1 + abs(ratio)) / 2)
                yield Structure(self.stocks, (*rest, shared))


def _opposite(direction: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(-effect for effect in direction)


def _call(function: str, value: Value) -> Value:
    return value.call(function)
