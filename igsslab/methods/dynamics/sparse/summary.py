"""Turn the candidates of a finished sparse search into a result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from igsslab.errors import InputError
from igsslab.methods.dynamics.building import conserved_totals
from igsslab.methods.dynamics.checks import (
    TRAINING_SHARE,
    relative_errors,
    run_checks,
    simulate_runs,
    verdict_notes,
)
from igsslab.methods.dynamics.constraints import link_names
from igsslab.methods.dynamics.hidden.scaling import free_groups
from igsslab.methods.dynamics.result import Dynamics
from igsslab.methods.dynamics.sparse.assembly import Assembled, assemble
from igsslab.methods.dynamics.sparse.candidate import Candidate
from igsslab.methods.dynamics.sparse.least_squares import Solution, solve
from igsslab.methods.dynamics.sparse.neighbours import CLOSE
from igsslab.methods.dynamics.sparse.ranking import Ranking
from igsslab.methods.dynamics.sparse.search import SparseSearch
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.methods.dynamics.sparse.terms import Shape
from igsslab.methods.dynamics.sparse.uncertainty import bootstrap, telling_start
from igsslab.methods.dynamics.sparse.yields import with_open_yields, yield_notes
from igsslab.models.stockflow.model import StockFlow

# Rules of thumb.
MOST_ALTERNATIVES = 8
REFITS = 48  # of the chosen form, for its band
NOISE_MARGIN = 3  # an error of more than this many times the noise makes a model approximate
SMALL_ERROR = 0.01  # in SDs of the stock: a smaller error never does


def describe_search(search: SparseSearch, seed: int) -> Dynamics:
    """Test the winner, and report it with its rivals. Raises if it lacks a required link."""
    ranking = search.ranking
    shooting = ranking.shooting
    data = shooting.data
    inflation = ranking.inflation
    winner = with_open_yields(shooting, ranking.winner.solution, inflation)
    if unmet := search.prior.unmet_links(shooting, winner):
        link = link_names(data, unmet[0])
        raise InputError(f"No model was found with the link {link} as demanded. Relax that demand.")

    rivals = _rivals(ranking)
    forms = [winner, *rivals]
    assembled = [assemble(shooting, form, inflation) for form in forms]
    model, constants, _ = assembled[0]
    draws = _draws(ranking, forms, assembled, seed)
    if data.hidden:  # their free scale makes the covariance meaningless
        constants = constants.assign(standard_error=draws[0][constants.index].std())
    simulated = simulate_runs(model, data, winner.path[search.whole_runs.first_rows])
    errors = relative_errors(data, simulated)
    refit = _refit_without_held_out_time(shooting, winner)
    if refit is None:
        forecast = [run * np.nan for run in simulated]
    else:
        _, forecast = _model_and_runs(search, refit)
    checks = run_checks(model, data, simulated, forecast)
    fits = bool(checks.loc["whole run", "passed"])
    conserved = conserved_totals(model)

    notes = verdict_notes(checks, conserved) + _data_notes(search, winner)
    noise_level = search.smoothed.level[: len(errors)]
    if fits and (errors > np.maximum(NOISE_MARGIN * noise_level, SMALL_ERROR)).any():
        notes.append("The errors exceed the data's noise, so the model is an approximation.")
    if shooting.scheme.euler:
        notes.append(f"The model advances in Euler steps of {shooting.scheme.step:g}.")
    if rivals:
        notes.append(
            f"The data cannot tell this form from at least {len(rivals)} other(s): see "
            f"`alternatives`. A run with another {'total' if conserved else 'start'} may."
        )
        if start := telling_start(shooting, forms):
            values = ", ".join(f"{name} = {value:.3g}" for name, value in start.items())
            notes.append(f"One more run would best separate them if it started from {values}.")
    return Dynamics(
        model=model,
        fits=fits,
        error=float(errors.mean()),
        constants=constants,
        front=_front_table(search, winner),
        alternatives=[each.model for each in assembled[1:]],
        conserved=conserved,
        checks=checks,
        diagram=model.diagram(),
        notes=notes,
        observed=[run.drop(columns=list(data.hidden)) for run in data.runs],
        hidden=list(data.hidden),
        flows=list(data.flows),
        draws=draws,
        simulated=simulated,
        method="sparse",
        seed=seed,
    )


def _data_notes(search: SparseSearch, winner: Solution) -> list[str]:
    """What was assumed about the data, and what the winner adds to them."""
    data = search.whole_runs.data
    notes = list(data.notes)
    for run, name in data.lacking:
        meaning = "unobserved" if data.runs[run][name].isna().all() else "absent (0)"
        notes.append(f"Run {run + 1} has no column {name}, which is taken to be {meaning} there.")
    for name, growth in search.smoothed.growth.items():
        notes.append(f"The noise of {name} grows {growth}, so its small values weigh more.")
    if not data.hidden:
        return notes + yield_notes(winner.structure, data.stocks)
    notes.append(
        f"Hidden stocks: {', '.join(data.hidden)}. The data show only their effects, so other "
        "forms may fit as well, and what they stand for is for you to judge."
    )
    groups = free_groups(winner.structure, len(data.columns))
    free = [data.stocks[stock] for group in groups for stock in group]
    for name in data.hidden:
        convention = (
            "it is scaled to peak at the largest observed value, or with the hidden stock that it "
            "shares a flow with"
            if name in free
            else "it is in the unit of the column that it shares a flow with, at a yield of 1"
        )
        notes.append(f"The data do not fix the scale of {name}. By convention, {convention}.")
    return notes


def _draws(
    ranking: Ranking, forms: list[Solution], assembled: list[Assembled], seed: int
) -> list[pd.DataFrame]:
    """Refits of each form. The alternatives together get as many as the chosen form."""
    generator = np.random.default_rng(seed)
    shooting = ranking.shooting
    draws = []
    for index, (form, named) in enumerate(zip(forms, assembled, strict=True)):
        count = REFITS // (len(forms) - 1) if index else REFITS
        normal = generator.normal(size=(count, *form.path.shape))
        draws.append(bootstrap(shooting, form, named, ranking.inflation, normal))
    return draws


def _model_and_runs(
    search: SparseSearch, solution: Solution
) -> tuple[StockFlow, list[pd.DataFrame]]:
    """A solution as a model, and that model's version of each whole run."""
    shooting = search.ranking.shooting
    model = assemble(shooting, solution, search.ranking.inflation).model
    initials = solution.path[search.whole_runs.first_rows]
    return model, simulate_runs(model, shooting.data, initials)


def _front_table(search: SparseSearch, chosen: Solution) -> pd.DataFrame:
    """A row for each model on the front, and for the winner, with scores relative to the winner."""
    ranking = search.ranking
    winner = ranking.winner
    inflation = ranking.inflation
    candidates = dict.fromkeys([*ranking.front(), winner])
    rows = []
    for candidate in sorted(candidates, key=lambda each: each.structure.size):
        solution = chosen if candidate is winner else candidate.solution
        model, simulated = _model_and_runs(search, solution)
        rows.append(
            {
                "constants": solution.structure.size,
                "error": relative_errors(ranking.shooting.data, simulated).mean(),
                "score": candidate.score(inflation) - winner.score(inflation),
                "chosen": candidate is winner,
                "model": model,
            }
        )
    return pd.DataFrame(rows)


def _refit_without_held_out_time(shooting: MultipleShooting, solution: Solution) -> Solution | None:
    """Fit the constants and starts again, to the first part of each run only."""
    in_training = np.concatenate(
        [np.arange(len(run)) < int(TRAINING_SHARE * len(run)) for run in shooting.data.runs]
    )
    training = replace(shooting, weights=shooting.weights * in_training[:, None])
    with np.errstate(all="ignore"):
        return solve(training, solution.structure, solution.path)


def _rivals(ranking: Ranking) -> list[Solution]:
    """Other forms that score nearly as well as the winner, or fit as well and are no larger."""
    winner = ranking.winner
    inflation = ranking.inflation

    def is_rival(candidate: Candidate) -> bool:
        if candidate.score(inflation) - winner.score(inflation) <= CLOSE:
            return True
        fits_as_well = (candidate.solution.deviance - winner.solution.deviance) / inflation <= CLOSE
        is_no_larger = candidate.structure.size <= winner.structure.size
        return fits_as_well and is_no_larger and candidate.penalty <= winner.penalty

    by_form = {_form(winner): winner}
    for candidate in filter(is_rival, ranking.ranked(inflation)):
        by_form.setdefault(_form(candidate), candidate)
    rivals = list(by_form.values())[1 : MOST_ALTERNATIVES + 1]
    return [rival.solution for rival in rivals]


def _form(candidate: Candidate) -> frozenset[tuple[Shape, int]]:
    """Which terms are in which stock's equation. Merging two flows does not change that."""
    flows = candidate.structure.flows
    return frozenset((flow.term.shape, stock) for flow in flows for stock in flow.stocks)
