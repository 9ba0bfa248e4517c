"""The stages of the default method. Each runs only if those before it leave something unexplained.

1. The sparse search explains the observed stocks by each other.
2. A column that some run lacks was taken as 0 there. It is tried as unobserved.
3. Genetic programming proposes terms that the library does not have.
4. One hidden stock is tried, and then two.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from igsslab.errors import InputError
from igsslab.methods.dynamics.building import claim_name
from igsslab.methods.dynamics.checks import POOR_FIT
from igsslab.methods.dynamics.constraints import LinkConstraints
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.hidden.search import HiddenSearch
from igsslab.methods.dynamics.sparse.candidate import is_chaotic
from igsslab.methods.dynamics.sparse.least_squares import solve
from igsslab.methods.dynamics.sparse.search import SparseSearch
from igsslab.methods.dynamics.sparse.shooting import MultipleShooting
from igsslab.runs.runner import Runner

MOST_HIDDEN_UNASKED = 2

# Rules of thumb.
EXACT_ENOUGH = 0.003  # in SDs of the stock: a smaller error is never worth explaining
EXCESS_VARIANCE = 4  # errors are more than noise if their variance is this many times larger
CORRELATED = 3  # an autocorrelation of the errors, in its own standard errors
SOMEWHAT_CORRELATED = 1
CLEARLY_BETTER = 2  # the factor by which a further assumption must cut some column's variance
STRAINED_EQUATION = 5  # flows, with each that is not plain counted twice
MOST_EVOLVED_STOCKS = 3
MOST_ROWS_SEARCHED = 400  # for hidden stocks. Longer data are thinned until the final fit.


@dataclass(frozen=True, eq=False)
class Stages:
    """The checked arguments of one call. `hidden` has the names asked for, or is None for any."""

    data: Data
    functions: Collection[str]
    constraints: LinkConstraints
    euler_step: float | None
    hidden: tuple[str, ...] | None
    runner: Runner

    def run(self) -> SparseSearch:
        """Return the finished search whose winner is the answer."""
        if self.hidden:
            return self._with_hidden(self.data, None)
        if self.data.flows:
            return self._with_flows()
        best = self._observed_search()
        # Evolved terms can bend a model into doing without a hidden stock. So whether to try
        # hidden stocks is settled first, and then the scores decide.
        is_explained = not _leaves_a_pattern(best)
        best.try_evolved_terms(_strained_stocks(best, is_explained))
        if is_explained or self.hidden is not None:
            return best
        return self._with_hidden(best.whole_runs.data, best)

    def _with_flows(self) -> SparseSearch:
        """Explain the observed flows by the observed stocks if there are any, or else hidden."""
        has_stocks = len(self.data.flows) < len(self.data.stocks)
        best = self._hidden_search(self.data, None) if has_stocks else None
        if self.hidden is None and (best is None or _leaves_a_pattern(best)):
            return self._with_hidden(self.data, best)
        if best is None:
            raise InputError("Flows need a stock to come from, and none fits. Leave out hidden=0.")
        return best

    def _observed_search(self) -> SparseSearch:
        search = self._sparse_search(self.data)
        if self.data.lacking and _leaves_a_pattern(search):
            other = self._sparse_search(self.data.with_lacking_unobserved())
            if _errors(other).max() ** 2 * CLEARLY_BETTER < _errors(search).max() ** 2:
                search = other
        return search

    def _sparse_search(self, data: Data) -> SparseSearch:
        search = SparseSearch(data, self.functions, self.constraints, self.runner)
        search.run(self.euler_step)
        return search

    def _with_hidden(self, data: Data, best: SparseSearch | None) -> SparseSearch:
        """Add hidden stocks one by one. Return the best search, which may still be `best`."""
        taken = {*data.variables, *data.constants}
        names = self.hidden or default_names(MOST_HIDDEN_UNASKED, taken)
        search = None
        for name in names:
            data = data.with_hidden([name])
            search = self._hidden_search(data, search)
            if self.hidden:
                best = search
            elif search and (best is None or _is_better(search, best)):
                best = search
                flows = search.ranking.winner.structure.flows
                if all(flow.term.shape.plain for flow in flows) and not _leaves_a_pattern(search):
                    break
        if best is None:
            raise InputError(
                "No model with hidden stocks could be fitted. Give more rows, allow more functions "
                "or links, or ask for fewer hidden stocks."
            )
        return best

    def _hidden_search(self, data: Data, smaller: HiddenSearch | None) -> HiddenSearch | None:
        constraints = self.constraints.renumbered(self.data, data)
        stride = math.ceil(sum(map(len, data.runs)) / MOST_ROWS_SEARCHED)
        thinned = _thinned(data, stride)
        rough = HiddenSearch(thinned, self.functions, constraints, self.runner)
        rough.run_after(smaller and (smaller.rough or smaller), self.euler_step)
        if not rough.ranking.candidates:
            return None
        if thinned is data:
            rough.refine(rough)
            return rough
        search = HiddenSearch(data, self.functions, constraints, self.runner)
        search.refine(rough)
        return search if search.ranking.candidates else None


def default_names(count: int, taken: set[str]) -> tuple[str, ...]:
    """Names for hidden stocks that the user did not name."""
    return tuple(claim_name(f"hidden{number + 1}", taken) for number in range(count))


def _thinned(data: Data, stride: int) -> Data:
    """Every `stride`-th row, unless that would lose an input's changes, or most of a series."""
    runs = [run.iloc[::stride] for run in data.runs]
    too_sparse = any(
        ((thin.count() < MOST_ROWS_SEARCHED / 20) & (run.count() > 0)).any()
        for thin, run in zip(runs, data.runs, strict=True)
    )
    return data if stride == 1 or data.held or too_sparse else replace(data, runs=runs)


def _whole_run_fit(search: SparseSearch) -> tuple[MultipleShooting, np.ndarray | None]:
    """The winner's path over whole runs, or over segments if it is chaotic. None if it diverges."""
    shooting = search.ranking.shooting
    solution = search.ranking.winner.solution
    whole_runs = shooting.cut(math.inf)
    if len(shooting.first_rows) == len(whole_runs.first_rows):
        return shooting, solution.path
    with np.errstate(all="ignore"):
        if is_chaotic(whole_runs, solution) and not _has_pattern(shooting, solution.path):
            return shooting, solution.path
        refitted = solve(whole_runs, solution.structure, solution.path)
    return whole_runs, refitted.path if refitted else None


def _path_errors(shooting: MultipleShooting, path: np.ndarray) -> np.ndarray:
    """Each observed column's root mean square error, in its SDs."""
    residuals = np.where(shooting.weights > 0, shooting.observed - path, 0)
    errors = np.sqrt((residuals**2).sum(axis=0) / shooting.counts) / shooting.scale
    return errors[: len(shooting.data.columns)]


def _errors(search: SparseSearch) -> np.ndarray:
    shooting, path = _whole_run_fit(search)
    if path is None:
        return np.full(len(shooting.data.columns), np.inf)
    return _path_errors(shooting, path)


def _has_pattern(shooting: MultipleShooting, path: np.ndarray) -> bool:
    """Whether some column's errors follow each other, or are much larger than its noise.

    The smoother can underrate the noise of a short series. So large errors count only if they are
    somewhat correlated too, or the fit is poor.
    """
    sizes = _path_errors(shooting, path)
    for column in np.flatnonzero(sizes > EXACT_ENOUGH):
        weights = shooting.weights[:, column]
        errors = ((shooting.observed - path)[:, column] * weights)[weights > 0]
        correlation = math.sqrt(len(errors)) * (errors[1:] @ errors[:-1]) / (errors @ errors)
        exceeds_noise = np.mean(errors**2) > EXCESS_VARIANCE
        is_suspect = correlation > SOMEWHAT_CORRELATED or sizes[column] > POOR_FIT
        if correlation > CORRELATED or (exceeds_noise and is_suspect):
            return True
    return False


def _leaves_a_pattern(search: SparseSearch) -> bool:
    shooting, path = _whole_run_fit(search)
    return path is None or _has_pattern(shooting, path)


def _strained_stocks(search: SparseSearch, is_explained: bool) -> list[int]:
    """The stocks whose equations look like approximations to a term that the library lacks."""
    errors = _errors(search)
    strained = []
    for stock in np.argsort(-errors).tolist():
        flows = [flow for flow in search.ranking.winner.structure.flows if stock in flow.stocks]
        unusual = sum(not flow.term.shape.plain for flow in flows)
        if not is_explained or unusual + len(flows) >= STRAINED_EQUATION:
            strained.append(stock)
    return strained[:MOST_EVOLVED_STOCKS]


def _is_better(search: SparseSearch, old: SparseSearch) -> bool:
    """Whether a search with more hidden stocks has found enough to pay for them."""
    new_errors = _errors(search)
    old_shooting, old_path = _whole_run_fit(old)
    if not old_shooting.data.hidden:  # the first hidden stock must make a plain difference
        old_errors = _errors(old)
        if new_errors.max() > POOR_FIT or (CLEARLY_BETTER * new_errors**2 > old_errors**2).all():
            return False
        if old_errors.max() > POOR_FIT:  # a model that does not fit is no rival, however simple
            return True
    if old_path is None:
        return True

    shooting = search.ranking.shooting
    observed = slice(len(new_errors))
    ratios = (
        old_shooting.variances(old_path)[observed]
        / shooting.variances(search.ranking.winner.solution.path)[observed]
    )
    gain = shooting.counts[observed] @ np.log(ratios) / search.ranking.inflation
    return bool(gain > _cost(search) - _cost(old))


def _cost(search: SparseSearch) -> float:
    winner = search.ranking.winner
    return winner.complexity + winner.penalty + search.prior.hidden_cost(search.whole_runs.data)
