"""Evolve terms that the library does not have, such as exp(-c * (x + d * y)).

Tree GP breeds formulas for one stock at a time. A formula's fitness is how well it explains that
stock by integral matching, together with up to two plain terms. Like every other proposal, the best
are then fitted by simulation and scored, and they pay for their size.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from igsslab.methods.dynamics.sparse.linearise import LARGEST_VALUE, call_numpy, smoothed_baseline
from igsslab.methods.dynamics.sparse.prior import Prior
from igsslab.methods.dynamics.sparse.sensitivity import responses
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.smoothing import TINY, Smoothed
from igsslab.methods.dynamics.sparse.structure import TermFlow
from igsslab.methods.dynamics.sparse.terms import ARITHMETIC, Shape, Term
from igsslab.optimizers.deap_adapter import Grammar, Tree
from igsslab.optimizers.tree_gp import Evolution, StandardGP

# Rules of thumb.
EVOLUTION = Evolution(population=120, generations=8, mutation=0.4, min_depth=3, max_depth=4)
THETA_GUESSES = 12  # for each formula, at each of the spreads
THETA_SPREADS = (1.3, 0.5, 0.2)  # SDs of the logarithm, around the best guess so far
PROPOSALS = 6
EVOLVED_SURCHARGE = 4  # in deviance, on top of the cost of choosing each node
MOST_COMPANIONS = 2  # plain terms beside the evolved one


class Proposal(NamedTuple):
    """One stock's `flows`, of which the last is evolved, with their `score` in the regression."""

    score: float
    flows: tuple[TermFlow, ...]


class TermEvolution:
    """Proposes equations for one stock that each have an evolved term."""

    def __init__(
        self,
        shooting: MultipleShooting,
        prior: Prior,
        smoothed: Smoothed,
        functions: Collection[str],
        stock: int,
    ) -> None:
        self._shooting = shooting
        self._prior = prior
        self._stock = stock
        self._direction = tuple(int(other == stock) for other in range(len(shooting.scale)))
        self._baseline = smoothed_baseline(shooting, smoothed)
        self._variables = list(
            np.hstack([self._baseline.path, self._baseline.grid.timeline.inputs]).T
        )
        self._grammar = _grammar(shooting.data.never_negative, functions)

        shapes = [Shape(()), *(Shape((variable,)) for variable in range(len(self._variables)))]
        shapes += [Shape((stock, stock))] if "*" in functions else []
        self._companions = [Term(shape) for shape in shapes if self._flow_cost(shape) < math.inf]
        ones = np.ones(len(self._baseline.path))
        values = [
            ones * term.shape.value(self._variables, (), call_numpy) for term in self._companions
        ]
        self._effects, self._target, self._floor = self._regression(
            np.array(values).reshape(-1, len(ones))
        )

    def cost(self, shape: Shape) -> float:
        """What an evolved shape costs: as for the library, twice the logarithm of the choices."""
        grammar = self._grammar
        operator_count = sum(node in ARITHMETIC for node in shape.tree)
        choices = len(grammar.roots) * len(grammar.operators) ** operator_count
        choices *= len(grammar.terminals) ** (operator_count + 1)  # a tree has one more leaf
        return EVOLVED_SURCHARGE + 2 * math.log(choices)

    def proposals(self, seed: int) -> list[Proposal]:
        """Run the evolution, and return its best equations."""
        generator = np.random.default_rng(seed)
        evolution = StandardGP(self._grammar, EVOLUTION, seed)
        found: dict[Tree, Proposal] = {}
        while trees := evolution.ask():
            if new := [tree for tree in dict.fromkeys(trees) if tree not in found]:
                with np.errstate(all="ignore"):
                    found |= zip(new, self._fit(list(map(_shape, new)), generator), strict=True)
            evolution.tell([found[tree].score for tree in trees], [{} for _ in trees])
        usable = [proposal for proposal in found.values() if proposal.flows]
        return sorted(usable, key=lambda proposal: proposal.score)[:PROPOSALS]

    def _flow_cost(self, shape: Shape) -> float:
        return min(self._prior.flow_cost(shape, self._direction, sign) for sign in (1, -1))

    def _regression(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The effects (terms, rows) of terms with these values, the target, and its error floor."""
        found = responses(self._shooting, self._baseline, np.ascontiguousarray(values.T))
        rows = found.stock_of_entry == self._stock
        effects = found.to_terms[rows, self._stock, :-1].T
        return effects, found.residuals[rows], found.unexplained[self._stock] + TINY

    def _fit(self, shapes: list[Shape], generator: np.random.Generator) -> list[Proposal]:
        """Each shape's best equation, with its thetas found by a narrowing random search."""
        centres = [self._typical_thetas(shape) for shape in shapes]
        for spread in THETA_SPREADS:
            guesses = []
            values = np.empty((len(shapes), THETA_GUESSES, len(self._baseline.path)))
            for shape, centre, own in zip(shapes, centres, values, strict=True):
                factors = np.exp(spread * generator.normal(size=(len(centre), THETA_GUESSES)))
                factors[:, 0] = 1
                guesses.append(centre[:, None] * factors)
                own[:] = shape.value(self._variables, guesses[-1][..., None], call_numpy)
            values[~(np.abs(values) < LARGEST_VALUE).all(axis=2)] = 0
            effects, _, _ = self._regression(values.reshape(-1, values.shape[2]))
            scores, companions = self._scores(effects)
            best = scores.reshape(len(shapes), -1).argmin(axis=1)
            centres = [own[:, guess] for own, guess in zip(guesses, best, strict=True)]

        proposals = []
        rows = THETA_GUESSES * np.arange(len(shapes)) + best
        for shape, thetas, row in zip(shapes, centres, rows, strict=True):
            score = scores[row] + self.cost(shape) + self._flow_cost(shape)
            if not (math.isfinite(score) and effects[row].any() and _is_new(shape)):
                proposals.append(Proposal(math.inf, ()))
                continue
            chosen = list(companions[row])
            matrix = np.vstack([self._effects[chosen], effects[row]]).T
            lengths = np.linalg.norm(matrix, axis=0) + TINY
            coefficients = np.linalg.lstsq(matrix / lengths, self._target)[0] / lengths
            terms = [*(self._companions[at] for at in chosen), Term(shape).with_thetas(thetas)]
            flows = map(TermFlow, terms, [self._direction] * len(terms), coefficients.tolist())
            proposals.append(Proposal(score, tuple(flows)))
        return proposals

    def _scores(self, effects: np.ndarray) -> tuple[np.ndarray, list[tuple[int, ...]]]:
        """For each row of `effects`, its lowest score with any companions, and which those are."""
        sets = [
            chosen
            for size in range(MOST_COMPANIONS + 1)
            for chosen in combinations(range(len(self._companions)), size)
        ]
        lengths = (effects**2).sum(axis=1)
        scores = []
        for chosen in sets:
            basis = np.linalg.qr(self._effects[list(chosen)].T)[0]
            residuals = self._target - basis @ (basis.T @ self._target)
            outside = lengths - ((effects @ basis) ** 2).sum(axis=1)
            gains = (effects @ residuals) ** 2 / (outside + 1e-10 * lengths + TINY)
            squares = np.maximum(residuals @ residuals - gains, 0) + self._floor
            cost = sum(self._flow_cost(self._companions[at].shape) for at in chosen)
            scores.append(self._shooting.counts[self._stock] * np.log(squares) + cost)
        table = np.nan_to_num(scores, nan=math.inf, posinf=math.inf)
        return table.min(axis=0), [sets[at] for at in table.argmin(axis=0)]

    def _typical_thetas(self, shape: Shape) -> np.ndarray:
        """Thetas with which the two sides of each sum are of equal size."""
        thetas = []

        def balance(one: Any, other: Any) -> float:
            thetas.append(np.mean(np.abs(one)) / np.mean(np.abs(other)))
            return float(thetas[-1])

        shape.tree_value(self._variables, balance, call_numpy)
        return np.array(thetas)


def _grammar(never_negative: np.ndarray, functions: Collection[str]) -> Grammar:
    """A root is a function, alone or times a variable. `Shape` describes the other nodes."""
    numbers = [str(variable) for variable in range(len(never_negative))]
    roots = ["identity"]
    for function in ("exp", "log", "sin", "cos"):
        if function in functions:
            roots += [function, *(f"{function} {number}" for number in numbers)]
    leaves = ["one", *(f"variable {number}" for number in numbers)]
    if "/" in functions:
        amounts = np.flatnonzero(never_negative)
        leaves += [f"{form} {number}" for form in ("saturate", "inhibit") for number in amounts]
    return Grammar(roots, [name for name in ARITHMETIC if name in functions], leaves)


def _is_new(shape: Shape) -> bool:
    """Whether it has two thetas, or a function of several parts. The library has the others."""
    is_function_of_parts = shape.tree[0] != "identity" and len(shape.tree) > 2
    return bool(shape.arguments) and (shape.theta_count >= 2 or is_function_of_parts)


def _shape(tree: Tree) -> Shape:
    function, *multiplier = tree[0].split()
    arguments = {int(node.split()[1]) for node in tree[1:] if " " in node}
    factors = tuple(map(int, multiplier))
    return Shape(factors, "evolved", tuple(sorted(arguments)), tree=(function, *tree[1:]))
