"""One member of the paper's ensemble: the search for one stock's equation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import sympy

from igsslab.errors import InputError, number, positive, whole_number
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.ensemble.kernel import Member, Tuning, tune_and_score
from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.simulation import sample_input
from igsslab.optimizers.cartesian_gp import (
    FIRST_NODE,
    MOST_SYMBOLS,
    NODES,
    OPERATORS,
    OUTPUT,
    SIGN,
    CartesianGP,
    Template,
)
from igsslab.runs.evaluation import Outcome


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """Settings of the method of Abdelbari and Shafi (2019). The defaults are the published ones.

    Attributes:
        diagram: The causal links, for Setup 1. Without it they are searched for too (Setup 2).
        hidden: In Setup 2, the number of flows and auxiliaries. By default, one for each stock.
        repeats: Runs of the Cartesian GP for each stock, of which the best is kept.
        depth_controller: Whether a term's depth is held to its number of symbols.
        constant_range: Where constants may lie.
        population, generations, tournament, mutation: Of the Cartesian GP.
        temperature, cooling: Of both annealings.
        tuning, perturbation: The constants' annealing: its (temperatures, moves at each), and its
            longest move.
        annealing, density, flip: The links' annealing: its (temperatures, moves at each), and the
            chances that a link is there at first and that a move flips it.
    """

    diagram: Diagram | None = None
    hidden: int | None = None
    repeats: int = 1
    depth_controller: bool = True
    constant_range: tuple[float, float] = (0, 2)
    population: int = 50
    generations: int = 100
    tournament: int = 3
    mutation: float = 0.05
    temperature: float = 10_000
    cooling: float = 0.95
    tuning: tuple[int, int] = (10, 3)
    perturbation: float = 2.5
    annealing: tuple[int, int] = (100, 15)
    density: float = 0.0981
    flip: float = 0.05

    def __post_init__(self) -> None:
        if self.diagram is not None and not isinstance(self.diagram, Diagram):
            raise InputError(f"diagram must be a Diagram, not {self.diagram!r:.80}.")
        for name in (
            "repeats",
            "population",
            "generations",
            "tournament",
            *["hidden"] * (self.hidden is not None),
        ):
            whole_number(name, getattr(self, name))
        for name in ("mutation", "cooling", "density", "flip"):
            number(name, positive(name, getattr(self, name)), most=1)
        for name in ("temperature", "perturbation"):
            positive(name, getattr(self, name))
        for name in ("constant_range", "tuning", "annealing"):
            if np.shape(getattr(self, name)) != (2,):
                raise InputError(f"{name} must be a pair of numbers, not {getattr(self, name)!r}.")
        for count in (*self.tuning, *self.annealing):
            whole_number("Each count in tuning and annealing", count)
        number(
            "The end of constant_range",
            self.constant_range[1],
            number("Its start", self.constant_range[0]),
        )


class Brief(NamedTuple):
    """A stock, and for each term of its equation the symbols and the sign (0 if unknown)."""

    stock: str
    terms: tuple[tuple[tuple[str, ...], int], ...]


class Members:
    """Solves briefs against the data, under Euler steps of at most `step`."""

    def __init__(self, data: Data, settings: Ensemble, step: float) -> None:
        self._settings, self._names = settings, [*data.variables, *data.constants]
        series, lengths, seen = [], [], []
        for run in data.runs:
            parts = np.maximum(np.ceil(np.diff(run.index) / step - 1e-3), 1)
            rows = np.concatenate([[0], np.cumsum(parts)]).astype(int)
            times = np.interp(np.arange(rows[-1] + 1), rows, run.index)
            columns = {name: sample_input(run[name], times, name in data.held) for name in run}
            series.append(pd.DataFrame(columns | data.constants))
            lengths.append(np.diff(times, prepend=times[0]))
            seen.append(run.notna().set_axis(rows).reindex(range(len(times)), fill_value=False))
        self._series, self._seen = (
            np.ascontiguousarray(pd.concat(series), dtype=float),
            pd.concat(seen),
        )
        self._lengths = np.concatenate(lengths)
        self._complexity = {
            s: np.sqrt(sum((run[s].dropna().diff() ** 2).sum() for run in data.runs))
            for s in data.stocks
        }
        self._observed = {stock: self._seen[stock].to_numpy(bool).copy() for stock in data.stocks}
        numbers = (
            *settings.constant_range,
            settings.perturbation,
            settings.temperature,
            settings.cooling,
        )
        self.tuning = Tuning._make((*map(float, numbers), *map(int, settings.tuning)))

    def member(self, brief: Brief) -> tuple[Member, Template]:
        symbols = np.zeros((len(brief.terms), MOST_SYMBOLS), np.int64)
        for row, (names, _) in zip(symbols, brief.terms, strict=True):
            whole_number("The number of variables that reach one flow", len(names), 0, MOST_SYMBOLS)
            row[: len(names)] = [self._names.index(name) for name in names]
        counts = np.array([len(names) for names, _ in brief.terms])
        depths = counts if self._settings.depth_controller else np.full(len(counts), NODES)
        stock = self._names.index(brief.stock)
        limit = 1e3 * np.abs(self._series[:, stock]).max()
        arrays = self._series, self._lengths, self._observed[brief.stock]
        member = Member(*arrays, stock, symbols, float(self._complexity[brief.stock]), float(limit))
        return member, Template(counts, depths, np.array([sign for _, sign in brief.terms]))

    def solve(self, brief: Brief, seed: int) -> Outcome:
        """One whole run of the Cartesian GP."""
        (member, template), settings = self.member(brief), self._settings
        search = CartesianGP(
            template,
            settings.constant_range,
            seed,
            size=settings.population,
            generations=settings.generations,
            tournament=settings.tournament,
            mutation=settings.mutation,
        )
        generator = np.random.default_rng([seed, 1])
        while search.ask():
            stream, population = generator.integers(2**64, dtype=np.uint64), search.population
            search.tell(
                tune_and_score(
                    member, self.tuning, stream, population.genes, population.constants
                ).tolist()
            )
        details = {"genes": search.best.genes[0], "constants": search.best.constants[0]}
        return Outcome(min(search.best_score, 1e300), details)


def spell_terms(
    brief: Brief, details: Mapping[str, Any], leaves: Mapping[str, Any], number: Any = sympy.Float
) -> list[Any]:
    """Each term's signed value, with `leaves` for the symbols and `number` making the constants."""

    def spell(term: int, address: int) -> Any:
        if address < MOST_SYMBOLS:
            return leaves[brief.terms[term][0][address]]
        if address < FIRST_NODE:
            return number(float(details["constants"][term, address - MOST_SYMBOLS]))
        operator, left, right = details["genes"][term, 3 * (address - FIRST_NODE) :][:3]
        a, b = spell(term, left), spell(term, right)
        if OPERATORS[operator] == "/":
            return number(1.0) if getattr(b, "is_zero", b == 0) else a / b
        return (
            a * b if OPERATORS[operator] == "*" else a + b if OPERATORS[operator] == "+" else a - b
        )

    return [
        int(genes[SIGN]) * spell(term, genes[OUTPUT]) for term, genes in enumerate(details["genes"])
    ]
