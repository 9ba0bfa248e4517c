"""The settings of the paper's method."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from igsslab.errors import InputError, number, positive, whole_number
from igsslab.models.stockflow.diagram import Diagram


@dataclass(frozen=True, kw_only=True)
class Ensemble:
    """Settings of the method of Abdelbari and Shafi (2019). The defaults are the published ones.

    Pass it to `infer_dynamics` as `method`. The values are those of section 3.3 of the paper.

    Attributes:
        diagram: The causal links, for the paper's Setup 1. Without a diagram, the links are
            searched for too (Setup 2).
        hidden: In Setup 2, the number of flows and auxiliaries. By default, one for each stock.
        repeats: Runs of the Cartesian GP for each stock, of which the best is kept.
        depth_controller: Whether a term's tree may be no deeper than its number of variables.
        constant_range: The lowest and highest value of a constant.
        population: The number of individuals in the Cartesian GP.
        generations: The number of its generations.
        tournament: The number of individuals that compete to be each parent.
        mutation: The chance that each gene mutates.
        temperature: The first temperature, for annealing both the constants and the links.
        cooling: The factor from each temperature to the next.
        tuning: For annealing the constants: the number of temperatures, and of moves at each.
        perturbation: The longest move of a constant.
        annealing: For annealing the links: the number of temperatures, and of moves at each.
        density: The chance that each possible link is there at first.
        flip: The chance that a move adds or removes each possible link.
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
        for name in ("repeats", "population", "generations", "tournament"):
            whole_number(name, getattr(self, name))
        if self.hidden is not None:
            whole_number("hidden", self.hidden)
        for name in ("mutation", "cooling", "density", "flip"):
            number(name, positive(name, getattr(self, name)), most=1)
        for name in ("temperature", "perturbation"):
            positive(name, getattr(self, name))
        for name in ("constant_range", "tuning", "annealing"):
            if np.shape(getattr(self, name)) != (2,):
                raise InputError(f"{name} must be a pair of numbers, not {getattr(self, name)!r}.")
        for count in (*self.tuning, *self.annealing):
            whole_number("Each count in tuning and annealing", count)
        lowest = number("Its start", self.constant_range[0])
        number("The end of constant_range", self.constant_range[1], lowest)
