"""The search for a model with a given number of hidden stocks.

It is the sparse search with another beginning. The first structures are motifs (`motifs.py`), which
are fitted from random guesses (`fitting.py`). From there on, the regression around a fitted model
proposes changes to any equation, hidden or observed, and whole runs decide.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
from scipy.signal import find_peaks

from igsslab.methods.dynamics.constraints import LinkConstraints
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.hidden import motifs
from igsslab.methods.dynamics.hidden.fitting import Guesser, Start, fit_neighbour, fit_start
from igsslab.methods.dynamics.hidden.motifs import Flows, motif_flows
from igsslab.methods.dynamics.sparse.candidate import Candidate, read_candidate
from igsslab.methods.dynamics.sparse.least_squares import Solution
from igsslab.methods.dynamics.sparse.linearise import Regression
from igsslab.methods.dynamics.sparse.matching import IntegralMatching
from igsslab.methods.dynamics.sparse.ranking import Ranking
from igsslab.methods.dynamics.sparse.search import SHORT_SEGMENT_ROWS, SparseSearch, Stage
from igsslab.methods.dynamics.sparse.shooting import Scheme
from igsslab.methods.dynamics.sparse.structure import Structure, TermFlow
from igsslab.runs.evaluation import Task
from igsslab.runs.runner import Runner

# Tuned on the first half of benchmarks/hidden_systems.py.
IMPROVING = Stage(rounds=10, patience=4)
EXTENDED_MODELS = 3  # of those with one hidden stock fewer, besides the best motifs
EXTENDED_MOTIFS = 2

# Rules of thumb.
MOST_STARTS = 250
NO_EFFECT = 1e-12  # of a flow on the path, in SDs of the noise
REFINED_MODELS = 8
STEPS_A_RUN = 150  # at least, while searching
MATCHING_COST_WEIGHT = 8  # for the first equations of the stocks that a motif leaves out
SWING = 0.3  # the least rise and fall that counts towards a cycle, as a share of the range


class HiddenSearch(SparseSearch):
    """A best-first search over structures for data that have hidden stocks.

    Attributes:
        fitted_starts: The candidates that the search started from, best first.
        rough: The search on thinned data whose leaders this one refitted, if there was one.
    """

    def __init__(
        self, data: Data, functions: Collection[str], constraints: LinkConstraints, runner: Runner
    ) -> None:
        super().__init__(data, functions, constraints, runner)
        self.fitted_starts: list[Candidate] = []
        self.rough: HiddenSearch | None = None
        self._guesser = self._make_guesser()
        self._fit_structure = partial(fit_neighbour, self._guesser)
        self._stocks = [at for at, name in enumerate(data.stocks) if name not in data.flows]

    def run_after(self, smaller: HiddenSearch | None, euler_step: float | None) -> None:
        """Search, building on the search with one hidden stock fewer if there was one."""
        steps_a_row = math.ceil(STEPS_A_RUN / max(map(len, self._data.runs)))
        scheme = Scheme(bool(euler_step), euler_step or self._data.interval / steps_a_row)
        self.ranking = Ranking(replace(self.whole_runs, scheme=scheme))
        starts = [Start(structure, self._first_path()) for structure in self._motif_structures()]
        if smaller:
            starts = [*self._extended(smaller), *starts]
        self._try_starts(starts)
        if not self.ranking.candidates:
            return
        self.fitted_starts = self.ranking.ranked(self.ranking.inflation)
        self._improve(IMPROVING)

    def refine(self, rough: HiddenSearch) -> None:
        """Refit the leaders of a finished search, with all the rows and with accurate steps."""
        if rough is not self:
            self.rough = rough
            self.ranking = Ranking(replace(self.whole_runs, scheme=rough.ranking.shooting.scheme))
            first_row_of_run = rough.whole_runs.first_rows[self.whole_runs.run_of_row]
            for leader in rough.ranking.leaders(REFINED_MODELS):
                self._try([leader.structure], leader.solution.path[first_row_of_run])
        if self.ranking.candidates:
            self._shorten_rk4_step()
            self._try_equivalents()

    def _make_guesser(self) -> Guesser:
        data = self._data
        observed = self._smoothed_path[:, : len(data.columns)]
        by_run = np.split(observed, self.whole_runs.first_rows[1:])
        slopes = np.vstack(
            [
                np.gradient(path, run.index, axis=0)
                for path, run in zip(by_run, data.runs, strict=True)
            ]
        )
        sizes = _root_mean_square(observed)
        rate = (_root_mean_square(slopes) / data.scale[: len(sizes)]).mean()
        # A stock is about as large as its flow, times the time that it takes to change.
        amounts = np.where(np.isin(data.columns, data.flows), sizes / rate, sizes)
        hidden_sizes = np.full(len(data.hidden), amounts.max())
        input_sizes = _root_mean_square(self.whole_runs.timeline.inputs)

        turns = sum(
            len(find_peaks(sign * series, prominence=SWING * np.ptp(series))[0])
            for path in by_run
            for series in path.T
            for sign in (1, -1)
        )
        cycle_rows = 2 * observed.size / turns if turns else math.inf
        all_sizes = np.concatenate([sizes, hidden_sizes, input_sizes])
        return Guesser(all_sizes, rate, max(cycle_rows, SHORT_SEGMENT_ROWS))

    def _first_path(self) -> np.ndarray:
        path = self._smoothed_path.copy()
        path[:, len(self._data.columns) :] = np.nan
        return path

    def _motif_structures(self) -> Iterator[Structure]:
        """The motifs in every position that involves all the hidden stocks.

        An observed stock that a motif leaves out first gets the equation that the observed
        variables suggest. In a second version it is fed by the motif's stocks instead.
        """
        count = len(self._data.stocks)
        observed = [stock for stock in self._stocks if stock < len(self._data.columns)]
        matched = self._matched_equations(observed) if observed else {}
        for is_fed, flows in product((False, True), list(self._motifs())):
            changed = {stock for flow in flows for stock in flow.stocks}
            feeders = sorted(changed.intersection(self._stocks))
            for stock in sorted(set(observed) - changed):
                flows += motifs.fed_by(feeders, stock, count) if is_fed else matched[stock]
            versions = [flows]
            own_constant = bool(observed) or len(self._data.flows) > 1
            for column in sorted(set(self.whole_runs.flow_columns) - changed):
                versions = [
                    version
                    for each in versions
                    for version in motifs.with_flow_observed(each, column, own_constant)
                ]
            if not changed and self.whole_runs.flow_columns:
                # With no hidden stock, a flow may be any multiple of the observed stocks.
                for column in self.whole_runs.flow_columns:
                    for stock in observed:
                        flows += motif_flows(["> f: a"], {"a": stock, "f": column}, count)
                versions.append(flows)
            yield from (Structure(count, version) for version in versions)

    def _motifs(self) -> Iterator[Flows]:
        data = self._data
        count = len(data.stocks)
        hidden = set(range(len(data.columns), count))
        if not hidden:
            yield ()
        for motif, a, b in product(motifs.MOTIFS.values(), self._stocks, self._stocks):
            if a != b and hidden and hidden <= {a, b}:
                yield motif_flows(motif, {"a": a, "b": b}, count)
        if len(hidden) != 1:
            return
        new = count - 1
        observed = self._stocks[:-1]
        causes = [*observed, *range(count, len(data.variables))]
        for motif, a, c in product(motifs.LINKS.values(), causes, observed):
            if a != c:
                yield motif_flows(motif, {"a": a, "b": new, "c": c}, count)
        for column in self.whole_runs.flow_columns:
            for motif in motifs.LONE_STOCKS.values():
                yield motif_flows(motif, {"a": new, "f": column}, count)
            for cause in causes:
                yield motif_flows(
                    ("> b: a", "b > f: b"), {"a": cause, "b": new, "f": column}, count
                )

    def _matched_equations(self, stocks: list[int]) -> dict[int, Flows]:
        """For each observed stock, a small equation in observed variables, by integral matching."""
        data = self._data
        hidden = range(len(data.columns), len(data.stocks))
        library = self.prior.library
        terms = [
            term
            for term in library.terms
            if term.shape.plain and term.shape.variables.isdisjoint(hidden)
        ]
        prior = self.prior.with_library(replace(library, terms=terms))
        matching = IntegralMatching(self.whole_runs.cut(SHORT_SEGMENT_ROWS), prior, self.smoothed)
        return {stock: matching.plain_equation(stock, MATCHING_COST_WEIGHT) for stock in stocks}

    def _extended(self, smaller: HiddenSearch) -> Iterator[Start]:
        """The best models of the smaller search, with the new stock joined on in every way."""
        ranked = smaller.ranking.ranked(smaller.ranking.inflation)
        new = len(self._data.stocks) - 1
        parents = [*smaller.fitted_starts[:EXTENDED_MOTIFS], *ranked[:EXTENDED_MODELS]]
        for parent in dict.fromkeys(parents):
            path = np.insert(parent.solution.path, new, np.nan, axis=1)
            flows = tuple(_with_room_for(flow, new) for flow in parent.structure.flows)
            for extended in motifs.extensions(flows, self._stocks[:-1], new):
                yield Start(Structure(new + 1, extended), path)

    def _try_starts(self, starts: list[Start]) -> None:
        """Fit the distinct starts that the user's functions and links allow, and rank them."""
        allowed: dict[Hashable, Start] = {}
        for start in starts:
            shapes = {flow.term.shape for flow in start.structure.flows}
            in_library = shapes <= self.prior.library.cost.keys()
            if in_library and math.isfinite(self.prior.complexity(start.structure)):
                allowed.setdefault(start.structure.key, start)
        task = Task(
            partial(fit_start, self._shooting, self.prior, self._guesser),
            describe=lambda start: self._describe(start.structure),
        )
        for each in self._runner.evaluate(task, list(allowed.values())[:MOST_STARTS]):
            if each.outcome.details:
                self.ranking.add(
                    [read_candidate(each.candidate.structure, each.outcome, self.prior)]
                )
        self._report_winner()

    def _linearise(self, solution: Solution) -> Regression | None:
        """The usual regression, with each of the model's coefficients held loosely to its value.

        Rescaling a hidden stock changes nothing, so the regression alone would leave them open.
        """
        regression = super()._linearise(solution)
        coefficients = np.array([flow.coefficient for flow in solution.structure.flows])
        if regression is None:
            return None
        columns = regression.model_columns
        effect_sizes = coefficients * regression.lengths[columns]
        if (np.abs(effect_sizes) < NO_EFFECT).any():
            return None
        anchors = np.zeros((len(regression.flows), len(columns)))
        anchors[columns, np.arange(len(columns))] = 1 / effect_sizes
        effects = np.hstack([regression.effects, anchors])
        growth = np.sqrt(1 + (anchors**2).sum(axis=1))
        return replace(
            regression,
            effects=effects / growth[:, None],
            lengths=regression.lengths * growth,
            target=np.append(regression.target, np.ones(len(columns))),
            theta_effects={
                term: np.pad(effect, (0, len(columns)))
                for term, effect in regression.theta_effects.items()
            },
        )


def _root_mean_square(values: np.ndarray) -> np.ndarray:
    return np.sqrt((values**2).mean(axis=0))


def _with_room_for(flow: TermFlow, new: int) -> TermFlow:
    """The flow in a model that has one more stock, which moves each input up by one place."""

    def moved(variables: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(variable + (variable >= new) for variable in variables)

    shape = flow.term.shape
    shape = shape._replace(factors=moved(shape.factors), arguments=moved(shape.arguments))
    return TermFlow(flow.term._replace(shape=shape), (*flow.direction, 0), flow.coefficient)
