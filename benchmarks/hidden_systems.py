"""Textbook systems of which only a part is observed. Tune nothing on the second half."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy

from benchmarks.textbook_systems import System


@dataclass(frozen=True)
class PartlyObserved:
    """One run of a system in x, y, z and w, of which only some stocks or one flow is observed.

    Attributes:
        rates: Each stock's rate of change.
        start: Each stock's first value.
        stop: The end of the run.
        stocks: The letters of the observed stocks.
        flow: The formula of an observed flow, whose column is named "flow".
    """

    rates: Sequence[str]
    start: Sequence[float]
    stop: float
    stocks: str = ""
    flow: str = ""

    @property
    def options(self) -> Mapping[str, list[str]]:
        """What `infer_dynamics` must be told."""
        return {"flows": ["flow"] if self.flow else []}

    def table(self, noise: float = 0.0, seed: int = 0) -> pd.DataFrame:
        """The observed columns by time, with normal noise of `noise` times each one's SD."""
        run = System(self.rates, [self.start], self.stop).runs(0, 0)[0].set_index("t")
        table = run[list(self.stocks)].copy()
        if self.flow:
            table["flow"] = sympy.lambdify(list(run), self.flow)(*run.to_numpy().T)
        draws = np.random.default_rng(seed).normal(size=table.shape)
        return table + noise * table.std().to_numpy() * draws


TUNING = {
    "SIR, the ill": PartlyObserved(["-0.0005*x*y", "0.0005*x*y - 0.12*y"], [995, 5], 60, "y"),
    "SIRS, the ill": PartlyObserved(
        ["-0.6*x*y + 0.02*z", "0.6*x*y - 0.2*y", "0.2*y - 0.02*z"], [0.99, 0.01, 0], 150, "y"
    ),
    "SIR, new cases": PartlyObserved(
        ["-0.0006*x*y", "0.0006*x*y - 0.25*y"], [998, 2], 40, flow="0.0006*x*y"
    ),
    "Lotka-Volterra, predators": PartlyObserved(
        ["1.1*x - 0.4*x*y", "0.1*x*y - 0.4*y"], [10, 3], 35, "y"
    ),
    "Rosenzweig-MacArthur, predators": PartlyObserved(
        ["x - 0.2*x**2 - 1.5*x*y/(1.5 + x)", "0.75*x*y/(1.5 + x) - 0.35*y"], [4, 0.5], 60, "y"
    ),
    "Van der Pol, position": PartlyObserved(["y", "-x + 1.5*y - 1.5*x**2*y"], [0.5, 0], 25, "x"),
    "Brusselator, activator": PartlyObserved(
        ["1 - 3.5*x + x**2*y", "2.5*x - x**2*y"], [1, 1], 25, "x"
    ),
    "Goodwin oscillator, message": PartlyObserved(
        ["2/(1 + z**4) - 0.3*x", "0.6*x - 0.4*y", "0.5*y - 0.35*z"], [0.1, 0.2, 0.1], 40, "x"
    ),
    "Oral dose, blood": PartlyObserved(["-0.9*x", "0.9*x - 0.2*y"], [100, 0], 16, "y"),
    "Chain of three, the last": PartlyObserved(
        ["-0.5*x", "0.5*x - 0.3*y", "0.3*y - 0.2*z"], [100, 0, 0], 25, "z"
    ),
    "Inventory and workforce, inventory": PartlyObserved(
        ["2*y - 80", "25 - 0.1*x - 0.125*y"], [120, 30], 45, "x"
    ),
    "Bass diffusion, sales": PartlyObserved(
        ["(0.01 + 0.0004*x)*(1000 - x)"], [0], 22, flow="(0.01 + 0.0004*x)*(1000 - x)"
    ),
    "Lorenz, x and z": PartlyObserved(
        ["10*y - 10*x", "28*x - y - x*z", "x*y - 8*z/3"], [-8, 7, 27], 2.5, "xz"
    ),
}

HELD_OUT = {
    "SEIR, the ill": PartlyObserved(
        ["-0.0009*x*z", "0.0009*x*z - 0.3*y", "0.3*y - 0.15*z"], [995, 0, 5], 60, "z"
    ),
    "SIR with births, the ill": PartlyObserved(
        ["15 - 0.015*x - 0.0008*x*y", "0.0008*x*y - 0.25*y"], [600, 5], 160, "y"
    ),
    "SEIR, reported cases": PartlyObserved(
        ["-0.001*x*z", "0.001*x*z - 0.4*y", "0.4*y - 0.3*z"], [997, 0, 3], 50, flow="0.12*y"
    ),
    "SIRD, the ill and the dead": PartlyObserved(
        ["-0.0004*x*y", "0.0004*x*y - 0.13*y", "0.03*y"], [995, 5, 0], 70, "yz"
    ),
    "Viral dynamics, virus": PartlyObserved(
        ["10 - 0.1*x - 0.005*x*z", "0.005*x*z - 0.5*y", "6*y - 1.5*z"], [100, 0, 2], 35, "z"
    ),
    "Prey that crowd, predators": PartlyObserved(
        ["x - 0.01*x**2 - 0.05*x*y", "0.02*x*y - 0.4*y"], [40, 4], 40, "y"
    ),
    "Chemostat, biomass": PartlyObserved(
        ["0.8*x*y/(2 + y) - 0.2*x", "1 - 0.2*y - 1.6*x*y/(2 + y)"], [0.2, 20], 25, "x"
    ),
    "Duffing, position": PartlyObserved(["y", "-x - 0.5*x**3 - 0.1*y"], [2, 0], 22, "x"),
    "FitzHugh-Nagumo, voltage": PartlyObserved(
        ["x - x**3/3 - y + 0.5", "0.08*x + 0.056 - 0.064*y"], [-1, 1], 130, "x"
    ),
    "Selkov glycolysis, product": PartlyObserved(
        ["0.08*y - x + x**2*y", "0.6 - 0.08*y - x**2*y"], [0.3, 0.5], 45, "x"
    ),
    "Oral dose with tissue, blood": PartlyObserved(
        ["-1.2*x", "1.2*x - 0.7*y + 0.15*z", "0.4*y - 0.15*z"], [100, 0, 0], 20, "y"
    ),
    "Inventory with trainees, inventory": PartlyObserved(
        ["2*y - 80", "0.5*z - 0.25*y", "16 - 0.03*x - 0.5*z"], [120, 30, 15], 80, "x"
    ),
    "Diffusion with discards, owners": PartlyObserved(
        ["-0.01*x - 0.0005*x*y", "0.01*x + 0.0005*x*y - 0.08*y"], [1000, 0], 35, "y"
    ),
}
