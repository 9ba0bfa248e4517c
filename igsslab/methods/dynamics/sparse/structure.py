"""A candidate model: flows made of terms, with their constants."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from igsslab.methods.dynamics.sparse.terms import Shape, Term
from igsslab.models.stockflow.program import Builder, Program

# Two flows may be merged if the ratio of their sizes is between these. A rule of thumb.
SIMILAR_SIZE = (0.8, 1.25)

Direction = tuple[int, ...]  # for each stock: +1 if a flow is added to it, -1 if subtracted, else 0


class TermFlow(NamedTuple):
    """A flow of `coefficient` times `term`, which changes the stocks as `direction` says."""

    term: Term
    direction: Direction
    coefficient: float

    @property
    def stocks(self) -> list[int]:
        """The stocks that it changes."""
        return [stock for stock, effect in enumerate(self.direction) if effect]

    @property
    def sign(self) -> int:
        """The sign of the coefficient, +1 or -1."""
        return 1 if self.coefficient >= 0 else -1


@dataclass(frozen=True)
class Structure:
    """The flows of a model with `stock_count` stocks. Flows with the same term share its theta."""

    stock_count: int
    flows: tuple[TermFlow, ...]

    @cached_property
    def theta_terms(self) -> list[Term]:
        """The distinct terms that have a theta."""
        return list(dict.fromkeys(flow.term for flow in self.flows if flow.term.shape.has_theta))

    @property
    def constants(self) -> np.ndarray:
        """The coefficients, then the thetas."""
        coefficients = [flow.coefficient for flow in self.flows]
        return np.array(
            coefficients + [theta for term in self.theta_terms for theta in term.thetas]
        )

    @property
    def size(self) -> int:
        """The number of constants."""
        return len(self.flows) + sum(term.shape.theta_count for term in self.theta_terms)

    @cached_property
    def theta_positions(self) -> dict[Term, range]:
        """Where each term's thetas are in `constants`."""
        positions = {}
        first = len(self.flows)
        for term in self.theta_terms:
            positions[term] = range(first, first + term.shape.theta_count)
            first += term.shape.theta_count
        return positions

    @cached_property
    def key(self) -> tuple[tuple[Shape, tuple[Direction, ...]], ...]:
        """A value that is equal for structures that differ only in their constants."""
        directions: dict[Term, list[Direction]] = {}
        for flow in self.flows:
            # A flow is the same as its reverse with the opposite coefficient, so always list one.
            reverse = tuple(-effect for effect in flow.direction)
            directions.setdefault(flow.term, []).append(max(flow.direction, reverse))
        return tuple(sorted((term.shape, tuple(sorted(own))) for term, own in directions.items()))

    def with_constants(self, constants: np.ndarray) -> Structure:
        """A copy with other constants, given in the order of `constants`."""
        coefficients = constants[: len(self.flows)].tolist()
        new_terms = {
            term: term.with_thetas(constants[positions].tolist())
            for term, positions in self.theta_positions.items()
        }
        flows = (
            TermFlow(new_terms.get(flow.term, flow.term), flow.direction, coefficient)
            for flow, coefficient in zip(self.flows, coefficients, strict=True)
        )
        return Structure(self.stock_count, tuple(flows))

    def program(self, input_count: int) -> Program:
        """Instructions for the stocks' rates of change, which take `constants` as parameters."""
        first_coefficient = self.stock_count + input_count
        first_theta = first_coefficient + len(self.flows)
        builder = Builder(first_coefficient + self.size)
        variables = builder.variables
        coefficients = variables[first_coefficient:first_theta]
        rates: list[Any] = [0] * self.stock_count
        for flow, coefficient in zip(self.flows, coefficients, strict=True):
            positions = self.theta_positions.get(flow.term, ())
            thetas = [variables[first_coefficient + position] for position in positions]
            term = flow.term.shape.value(
                variables, thetas, lambda function, x: builder.value(x).call(function)
            )
            rate = coefficient * term
            for stock in flow.stocks:
                if flow.direction[stock] > 0:
                    rates[stock] += rate
                else:
                    rates[stock] -= rate
        return builder.finish(rates)

    def fully_merged(self) -> Structure:
        """The structure after merging flows until no more can be merged."""
        merged = next(self.single_merges(), None)
        return self if merged is None else merged.fully_merged()

    def single_merges(self) -> Iterator[Structure]:
        """Each version in which two flows of one shape, that change different stocks, are merged.

        If their thetas differ, they get the same theta. If they have the same term already, and are
        of similar size, they become one flow, as when what leaves one stock enters another.
        """
        for (first, one), (second, other) in combinations(enumerate(self.flows), 2):
            if one.term.shape != other.term.shape or set(one.stocks) & set(other.stocks):
                continue
            ratio = other.coefficient / one.coefficient if one.coefficient else 0
            if one.term != other.term:
                flows = [
                    flow._replace(term=one.term) if flow.term == other.term else flow
                    for flow in self.flows
                ]
                yield Structure(self.stock_count, tuple(flows))
            elif SIMILAR_SIZE[0] < abs(ratio) < SIMILAR_SIZE[1]:
                sign = 1 if ratio > 0 else -1
                direction = tuple(
                    a + sign * b for a, b in zip(one.direction, other.direction, strict=True)
                )
                shared = TermFlow(one.term, direction, one.coefficient * (1 + abs(ratio)) / 2)
                rest = [flow for at, flow in enumerate(self.flows) if at not in (first, second)]
                yield Structure(self.stock_count, (*rest, shared))
