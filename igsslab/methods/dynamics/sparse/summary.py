"""What the default search's pool of structures says about the system."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.dynamics.checks import KEPT, relative_errors, replay, run_checks
from igsslab.methods.dynamics.result import Dynamics, verdict_notes
from igsslab.methods.dynamics.sparse.assembly import assemble, conserved_totals
from igsslab.methods.dynamics.sparse.candidate import Candidate
from igsslab.methods.dynamics.sparse.search import SparseSearch
from igsslab.methods.dynamics.sparse.shooting import Problem, Solution, solve
from igsslab.models.stockflow.model import StockFlow

CLOSE = 6.0  # in deviance: odds of 20 to 1
MOST_ALTERNATIVES = 8


def describe_search(search: SparseSearch, seed: int) -> Dynamics:
    problem, winner, inflation = search.problem, search.winner, search.inflation
    data = problem.data
    if broken := search.prior.breaches(problem, winner.solution):
        link = data.variables[broken[0][0]], data.stocks[broken[0][1]]
        raise InputError(f"No model was found with the link {link} as demanded. Relax that demand.")

    def whole_runs(solution: Solution) -> tuple[StockFlow, list[pd.DataFrame]]:
        model = assemble(problem, solution, inflation)[0]
        return model, replay(model, data, solution.path[search.whole.firsts])

    rows = []
    for candidate in sorted(
        dict.fromkeys([*search.front(), winner]), key=lambda c: len(c.structure.constants)
    ):
        model, simulated = whole_runs(candidate.solution)
        rows.append(
            {
                "constants": len(candidate.structure.constants),
                "error": relative_errors(data, simulated).mean(),
                "score": candidate.score(inflation) - winner.score(inflation),
                "chosen": candidate is winner,
                "model": model,
            }
        )
    model, simulated = whole_runs(winner.solution)
    refit = _without_the_end(problem, winner.solution)
    forecast = whole_runs(refit)[1] if refit else [run * np.nan for run in simulated]
    checks, conserved = (
        run_checks(model, data, simulated, forecast),
        conserved_totals(data.stocks, model.flows),
    )
    alternatives = _alternatives(search)
    errors = relative_errors(data, simulated)
    notes = verdict_notes(checks, conserved) + data.notes
    if (errors > np.maximum(3 * search.smoothed.level, 0.01)).any() and checks.loc[
        "whole run", "passed"
    ]:
        notes.append("The errors exceed the data's noise, so the model is an approximation.")
    if problem.scheme.euler:
        notes.append(f"The model advances in Euler steps of {problem.scheme.step:g}.")
    if alternatives:
        notes.append(
            f"The data cannot tell this form from at least {len(alternatives)} other(s): see "
            f"`alternatives`. A run with another {'total' if conserved else 'start'} may."
        )
    return Dynamics(
        model=model,
        fits=bool(checks.loc["whole run", "passed"]),
        error=float(errors.mean()),
        constants=assemble(problem, winner.solution, inflation)[1],
        front=pd.DataFrame(rows),
        alternatives=alternatives,
        conserved=conserved,
        checks=checks,
        diagram=model.diagram(),
        notes=notes,
        observed=data.runs,
        simulated=simulated,
        method="sparse",
        seed=seed,
    )


def _without_the_end(problem: Problem, solution: Solution) -> Solution | None:
    """The constants and starts fitted again, to the first part of each run only."""
    early = np.concatenate(
        [np.arange(len(run)) < int(KEPT * len(run)) for run in problem.data.runs]
    )
    with np.errstate(all="ignore"):
        return solve(
            replace(problem, weights=problem.weights * early[:, None]),
            solution.structure,
            solution.path,
        )


def _alternatives(search: SparseSearch) -> list[StockFlow]:
    """Those that fit as well with no more constants, or that score nearly as well in all."""
    winner, inflation = search.winner, search.inflation

    def rivals(candidate: Candidate) -> bool:
        as_well = (candidate.solution.deviance - winner.solution.deviance) / inflation <= CLOSE
        as_simple = len(candidate.structure.constants) <= len(winner.structure.constants)
        close = candidate.score(inflation) - winner.score(inflation) <= CLOSE
        return close or (as_well and as_simple and candidate.objections <= winner.objections)

    def form(candidate: Candidate) -> frozenset[object]:
        """Whether like flows are merged changes no equation's form."""
        return frozenset(
            (p.term.shape, stock) for p in candidate.structure.pieces for stock in p.stocks
        )

    distinct = {form(winner): winner}
    for candidate in sorted(filter(rivals, search.pool.values()), key=lambda c: c.score(inflation)):
        distinct.setdefault(form(candidate), candidate)
    others = list(distinct.values())[1 : MOST_ALTERNATIVES + 1]
    return [assemble(search.problem, other.solution, inflation)[0] for other in others]
