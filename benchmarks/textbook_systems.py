"""Textbook systems, integrated by SciPy, and the test of whether a structure was recovered."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import sympy
from scipy.integrate import solve_ivp

ROWS = 100


@dataclass(frozen=True)
class System:
    """`rates` are in x, y, z and w. There are two runs, one from each of `starts`."""

    rates: Sequence[str]
    starts: Sequence[Sequence[float]]
    stop: float
    functions: Sequence[str] = ()

    @property
    def equations(self) -> dict[str, sympy.Expr]:
        return {name: sympy.sympify(rate) for name, rate in zip("xyzw", self.rates, strict=False)}

    @property
    def polynomial(self) -> bool:
        return all(rate.is_polynomial() for rate in self.equations.values())

    def runs(self, noise: float, seed: int) -> list[pd.DataFrame]:
        """With normal noise, whose SD is `noise` times that of each stock in each run."""
        names, generator = list(self.equations), np.random.default_rng(seed)
        rates = sympy.lambdify([sympy.symbols(names)], list(self.equations.values()))
        times, tables = np.linspace(0, self.stop, ROWS), []
        for start in self.starts:
            path = solve_ivp(
                lambda _, x: rates(x),
                (0, self.stop),
                start,
                "DOP853",
                times,
                rtol=1e-10,
                atol=1e-12,
            ).y.T
            path = path + noise * path.std(axis=0) * generator.normal(size=path.shape)
            tables.append(pd.DataFrame(path, columns=names).assign(t=times))
        return tables


def signature(rate: sympy.Expr) -> tuple[frozenset[sympy.Expr], ...]:
    """The terms of the numerator and of the common denominator, without their constants."""
    rate = rate.replace(
        lambda part: isinstance(part, sympy.exp), lambda part: _marked(part.args[0])
    ).replace(_has_fitted_exponent, lambda part: sympy.Function("power")(part.base))
    parts = sympy.fraction(sympy.together(sympy.nsimplify(rate, rational=True)))
    return tuple(
        frozenset(t.as_coeff_Mul()[1] for t in sympy.Add.make_args(sympy.expand(p))) for p in parts
    )


def _has_fitted_exponent(part: sympy.Expr) -> bool:
    return part.is_Pow and part.exp.is_Float


def _marked(exponent: sympy.Expr) -> sympy.Expr:
    constant, rest = exponent.as_coeff_Mul()
    return sympy.Function("rises" if constant > 0 else "falls")(rest)


def same_structure(found: Mapping[str, sympy.Expr], true: Mapping[str, sympy.Expr]) -> bool:
    return all(signature(found[name]) == signature(rate) for name, rate in true.items())


SYSTEMS = {
    "Cooling": System(["6 - 0.3*x"], [[90], [2]], 12),
    "Logistic growth": System(["0.8*x - 0.008*x**2"], [[2], [160]], 12),
    "Bass diffusion": System(["30 + 0.35*x - 0.00038*x**2"], [[0], [200]], 20),
    "Allee effect": System(["-0.5*x + 0.03*x**2 - 0.00025*x**3"], [[24], [17]], 12),
    "Damped spring": System(["y", "-2*x - 0.3*y"], [[2, 0], [-1, 2]], 15),
    "Lotka-Volterra": System(["1.1*x - 0.4*x*y", "0.1*x*y - 0.4*y"], [[10, 3], [5, 1.5]], 25),
    "Competition": System(
        ["x - 0.01*x**2 - 0.005*x*y", "0.7*y - 0.00875*y**2 - 0.0035*x*y"], [[5, 60], [90, 3]], 15
    ),
    "Van der Pol": System(["y", "-x + 1.5*y - 1.5*x**2*y"], [[0.3, 0], [-2, 2]], 15),
    "Duffing": System(["y", "x - x**3 - 0.2*y"], [[2, 0], [-0.5, 1]], 15),
    "Brusselator": System(["1 - 3.5*x + x**2*y", "2.5*x - x**2*y"], [[1, 1], [2, 3]], 15),
    "FitzHugh-Nagumo": System(
        ["x - x**3/3 - y + 0.5", "0.08*x + 0.056 - 0.064*y"], [[-1, 1], [2, -0.5]], 50
    ),
    "SIR": System(
        ["-0.0005*x*y", "0.0005*x*y - 0.12*y", "0.12*y"], [[990, 10, 0], [700, 30, 100]], 60
    ),
    "SIRS": System(
        ["-0.6*x*y + 0.05*z", "0.6*x*y - 0.2*y", "0.2*y - 0.05*z"],
        [[0.98, 0.02, 0], [0.7, 0.1, 0.5]],
        60,
    ),
    "Lorenz": System(
        ["10*y - 10*x", "28*x - y - x*z", "x*y - 8*z/3"], [[-8, 7, 27], [3, 5, 12]], 3
    ),
    "Rössler": System(["-y - z", "x + 0.2*y", "0.2 + x*z - 5.7*z"], [[5, 3, 1], [-6, 0, 4]], 12),
    "SEIR": System(
        ["-0.0009*x*z", "0.0009*x*z - 0.3*y", "0.3*y - 0.15*z", "0.15*z"],
        [[980, 0, 20, 0], [600, 60, 5, 50]],
        50,
    ),
    "Ageing chain": System(
        ["0.25*z - 0.5*x", "0.5*x - 0.3*y", "0.3*y - 0.2*z", "0.2*z - 0.1*w"],
        [[100, 0, 10, 0], [5, 80, 0, 90]],
        20,
    ),
    "Michaelis-Menten": System(["-2*x/(3 + x)", "2*x/(3 + x)"], [[12, 0], [5, 2]], 14),
    "Spruce budworm": System(["0.5*x - 0.05*x**2 - x**2/(1 + x**2)"], [[2.6], [1.6]], 25),
    "Gompertz": System(["1.4*x - 0.3*x*log(x)"], [[2], [180]], 20, ["log"]),
    "Chemostat": System(
        ["0.8*x*y/(2 + y) - 0.2*x", "2 - 0.2*y - 1.6*x*y/(2 + y)"], [[0.2, 8], [3, 12]], 20
    ),
    "Rosenzweig-MacArthur": System(
        ["x - 0.2*x**2 - 1.5*x*y/(1.5 + x)", "0.75*x*y/(1.5 + x) - 0.35*y"], [[4, 0.5], [1, 2]], 45
    ),
    "Toggle switch": System(["4/(1 + y**2) - x", "3/(1 + x**2) - y"], [[0.1, 1.5], [4, 3.5]], 8),
    "Pendulum": System(["y", "-4*sin(x) - 0.25*y"], [[2.8, 0], [-1, 3]], 12, ["sin", "cos"]),
    "SIS by shares": System(
        ["2*y - 5*x*y/(x + y)", "5*x*y/(x + y) - 2*y"], [[99, 1], [240, 10]], 4
    ),
    "Leslie-Gower": System(
        ["x - 0.1*x**2 - 0.3*x*y", "0.4*y - 0.8*y**2/x"], [[9, 0.5], [2, 4]], 20
    ),
    "Goodwin oscillator": System(
        ["2/(1 + z**4) - 0.3*x", "0.6*x - 0.4*y", "0.5*y - 0.35*z"],
        [[0.1, 0.2, 0.1], [2, 0.5, 2.5]],
        30,
    ),
}
