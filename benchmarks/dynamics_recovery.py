"""How often the true structure comes back: `infer_dynamics` beside PySINDy.

PySINDy is given every advantage. Its library is the smallest that holds the truth. It is tried with
six ways of taking derivatives and 50 thresholds, and counts as right if any one of those is.
"""

from __future__ import annotations

import itertools
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
import sympy

import igsslab
from benchmarks.held_out_systems import HELD_OUT
from benchmarks.textbook_systems import SYSTEMS, System, same_structure

NOISES = (0.0, 0.02, 0.05)


def _library(system: System) -> list[sympy.Expr]:
    """The lowest degree that holds the truth, plus its other terms with their true constants."""
    symbols = sympy.symbols(list(system.equations))
    terms = [t for rate in system.equations.values() for t in rate.as_coefficients_dict()]
    degree = max(
        sympy.total_degree(term, *symbols) for term in [symbols[0], *terms] if term.is_polynomial()
    )
    special = [term for term in dict.fromkeys(terms) if not term.is_polynomial()]
    return sorted(sympy.itermonomials(symbols, degree), key=str) + special


def _regressions(
    runs: list[pd.DataFrame], library: list[sympy.Expr], names: list[str]
) -> Iterator[tuple[Any, Any]]:
    """Pairs of (library values, rates): by plain and smoothed differences, and in the weak form."""
    import pysindy

    times, states = runs[0]["t"].to_numpy(), [run[names].to_numpy() for run in runs]
    functions = [sympy.lambdify([sympy.symbols(names)], term) for term in library]

    def values(x: np.ndarray) -> np.ndarray:
        return np.column_stack([np.broadcast_to(f(x.T), len(x)) for f in functions])

    for window in (None, 7, 13, 21):
        rates, smooth = [], []
        for x in states:
            method = pysindy.FiniteDifference(order=4)
            if window:
                method = pysindy.SmoothedFiniteDifference(smoother_kws={"window_length": window})
            rates.append(np.asarray(method(x, times)))
            smooth.append(np.asarray(method.smoothed_x_))
        yield np.vstack([values(x) for x in smooth]), np.vstack(rates)
    for share in (0.05, 0.12):
        np.random.seed(0)  # noqa: NPY002 (it places its windows with the global generator)
        weak = pysindy.WeakPDELibrary(
            function_library=pysindy.IdentityLibrary(),
            spatiotemporal_grid=times,
            K=200,
            H_xt=share * times[-1],
        )
        integrals = [np.asarray(weak.fit_transform(values(x))) for x in states]
        yield (
            np.vstack(integrals),
            np.vstack([np.asarray(weak.convert_u_dot_integral(x)) for x in states]),
        )


def pysindy_recovers(system: System, runs: list[pd.DataFrame]) -> bool:
    import pysindy

    warnings.simplefilter("ignore")
    library = _library(system)
    needed = [
        [t in rate.as_coefficients_dict() for t in library] for rate in system.equations.values()
    ]
    for terms, rates in _regressions(runs, library, list(system.equations)):
        scaled = terms / np.linalg.norm(terms, axis=0), rates / np.linalg.norm(rates, axis=0)
        settings = itertools.product([(terms, rates), scaled], np.geomspace(1e-5, 3, 25))
        for (x, y), threshold in settings if np.isfinite(terms).all() else ():
            fitted = pysindy.STLSQ(threshold=threshold, alpha=1e-10).fit(x, y)
            if np.array_equal(fitted.coef_ != 0, needed):
                return True
    return False


def _has_inner_constant(system: System) -> bool:
    return any(
        (sympy.denom(term).is_Add and sympy.denom(term).as_coeff_Add()[0] != 0)
        or (term.is_Pow and term.exp.is_Float)
        for term in _library(system)
    )


def trial(name: str, noise: float) -> dict[str, Any]:
    system = (SYSTEMS | HELD_OUT)[name]
    runs, started = system.runs(noise, seed=1), time.perf_counter()
    found = igsslab.infer_dynamics(runs, "t", functions=system.functions, seed=1, progress=False)
    return {
        "system": name,
        "noise": noise,
        "seconds": time.perf_counter() - started,
        "igsslab": same_structure(found.equations, system.equations),
        "PySINDy": pysindy_recovers(system, runs),
    }


def report(systems: dict[str, System]) -> None:
    with ProcessPoolExecutor() as pool:
        table = pd.DataFrame(
            pool.map(trial, *zip(*itertools.product(systems, NOISES), strict=True))
        )
    print(table.pivot_table(["igsslab", "PySINDy"], "system", "noise").astype(int).to_string())
    print(table.groupby("noise")[["igsslab", "PySINDy"]].sum().to_string())
    # Linear regression cannot find a constant inside a term; above it was handed them.
    blind = table["PySINDy"] & ~table["system"].map(lambda name: _has_inner_constant(systems[name]))
    print("PySINDy without those constants:", blind.groupby(table["noise"]).sum().to_dict())
    others = sum(not system.polynomial for system in systems.values())
    print(f"{len(systems)} systems, {others} not polynomial")
    print("Seconds a system:", table["seconds"].agg(["median", "max"]).round(1).to_dict())


if __name__ == "__main__":
    report(SYSTEMS)
    report(HELD_OUT)
