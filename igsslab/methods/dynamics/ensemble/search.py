"""The method of Abdelbari and Shafi (2019), doi:10.3390/systems7040047."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from statistics import fmean
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
import sympy

from igsslab.errors import InputError, one_of
from igsslab.methods.dynamics.checks import relative_errors, replay, run_checks
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.ensemble.equation_search import Brief, Ensemble, Members, spell_terms
from igsslab.methods.dynamics.result import Dynamics, verdict_notes
from igsslab.methods.dynamics.sparse.assembly import conserved_totals, fresh_name, model_of
from igsslab.models.stockflow.diagram import Diagram
from igsslab.models.stockflow.model import Flow, StockFlow
from igsslab.optimizers.link_annealing import Cooling, LinkAnnealing, Links
from igsslab.runs.evaluation import Task
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed


def complexity_invariant_distance(observed: pd.DataFrame, simulated: pd.DataFrame) -> float:
    """Equations 1 to 5 of the paper: the Euclidean distance, scaled up by the ratio of the two
    series' roughness, and averaged over the columns of `simulated`."""
    distances = []
    for name in simulated:
        seen = observed[name].notna().to_numpy()
        pair = observed[name].to_numpy()[seen], simulated[name].to_numpy()[seen]
        with np.errstate(all="ignore"):
            smoother, rougher = np.sort([np.linalg.norm(np.diff(series)) for series in pair])
            distance = np.linalg.norm(pair[0] - pair[1])
            distances.append(distance if rougher == smoother else distance * rougher / smoother)
    return math.inf if np.isnan(distances).any() else float(np.mean(distances))


class EnsembleSearch:
    """A causal loop diagram becomes a brief for each stock, and each brief is solved only once."""

    def __init__(self, data: Data, settings: Ensemble, step: float, runner: Runner) -> None:
        self._data, self._settings, self._step, self._runner = data, settings, step, runner
        runner.share(members := Members(data, settings, step))
        self._task = Task(members.solve, releases_gil=True, describe=Brief._asdict)
        self._solved: dict[Brief, Mapping[str, Any]] = {}
        self._known = [*data.variables, *data.constants]
        self._initials = np.array([run[data.stocks].bfill().iloc[0] for run in data.runs])

    def run(self) -> Dynamics:
        if (given := self._settings.diagram) is not None:
            self._check(given := given.without_parameters())
            self._runner.expect(len(self._data.stocks) * self._settings.repeats)
            return self._describe(self._model(given.links)[0], given)
        links = dict.fromkeys(sorted(self._anneal()), 0)
        model, terms = self._model(links)
        return self._describe(model, self._with_polarities(links, model, terms))

    def _check(self, diagram: Diagram) -> None:
        for name in diagram.named("stock", "input"):
            one_of("column or constant", name, self._known)
        if missing := [stock for stock in self._data.stocks if stock not in diagram.named("stock")]:
            raise InputError(
                f"The diagram has no stock {missing[0]!r}. Add it, or choose with stocks=."
            )
        if not self._is_valid(frozenset(diagram.links)):
            raise InputError(
                "In the diagram, only flows may change a stock, and every loop needs a stock."
            )

    def _is_valid(self, links: Links) -> bool:
        if any(
            effect in self._known and (cause in self._known or effect not in self._data.stocks)
            for cause, effect in links
        ):
            return False
        inner = [link for link in links if not set(link) & set(self._known)]
        return nx.is_directed_acyclic_graph(nx.DiGraph(inner))

    def _anneal(self) -> Links:
        settings, data, taken = self._settings, self._data, set(self._known)
        hidden = [
            fresh_name(f"v{n + 1}", taken) for n in range(settings.hidden or len(data.stocks))
        ]
        possible = [(a, b) for b in hidden for a in self._known + hidden if a != b]
        possible += [(flow, stock) for flow in hidden for stock in data.stocks]
        cooling = Cooling(settings.temperature, settings.cooling, *settings.annealing)
        seed = derive_seed(self._runner.seed, "links")
        annealing = LinkAnnealing(
            possible, self._is_valid, cooling, settings.density, settings.flip, seed
        )
        errors: dict[tuple[Brief, ...], float] = {}
        moves = math.prod(settings.annealing)
        for move, (links,) in enumerate(iter(annealing.ask, ()), start=1):
            unsigned = dict.fromkeys(sorted(links), 0)
            if (briefs := tuple(brief for brief, _ in self._briefs(unsigned))) not in errors:
                simulated = replay(model := self._model(unsigned)[0], data, self._initials)
                errors[briefs] = fmean(
                    list(map(complexity_invariant_distance, data.runs, simulated))
                )
                if errors[briefs] == min(errors.values()):
                    self._runner.lead(model, relative_errors(data, simulated).mean())
                self._runner.expect(self._runner.spent * max(moves, move) // move)
            annealing.tell([errors[briefs]])
        return annealing.best

    def _reaching(self, variable: str, links: Iterable[tuple[str, str]]) -> tuple[str, ...]:
        """The stocks, inputs and constants that lead to a variable: its terminal set."""
        causes = [cause for cause, effect in links if effect == variable]
        found = {
            name for c in causes for name in ([c] if c in self._known else self._reaching(c, links))
        }
        return tuple(name for name in self._known if name in found)

    def _briefs(self, links: Mapping[tuple[str, str], int]) -> list[tuple[Brief, list[str]]]:
        """Each stock's brief, with the flow behind each of its terms."""
        briefs = []
        for stock in self._data.stocks:
            terms = sorted(
                ((self._reaching(a, links), sign), a)
                for (a, b), sign in links.items()
                if b == stock
            )
            briefs.append(
                (Brief(stock, tuple(term for term, _ in terms)), [flow for _, flow in terms])
            )
        return briefs

    def _model(
        self, links: Mapping[tuple[str, str], int]
    ) -> tuple[StockFlow, dict[tuple[str, str], str]]:
        """The members' equations together, and the name of the flow for each (variable, stock)."""
        briefs = [pair for pair in self._briefs(links) if pair[0].terms]
        new = [brief for brief, _ in briefs if brief not in self._solved]
        runs = self._runner.evaluate(self._task, new * self._settings.repeats)
        for run in sorted(runs, key=lambda run: run.score):
            self._solved.setdefault(run.candidate, run.outcome.details)
        leaves, taken = {name: sympy.Symbol(name) for name in self._known}, set(self._known)
        flows, names = {}, {}
        for brief, variables in briefs:
            for variable, term in zip(
                variables, spell_terms(brief, self._solved[brief], leaves), strict=True
            ):
                # Members are independent, so each has its own version of a shared flow.
                name = names[variable, brief.stock] = fresh_name(
                    f"{variable} of {brief.stock}", taken
                )
                flows[name] = Flow(term, target=brief.stock)
        parts = {
            "flows": flows,
            "constants": self._data.constants,
            "method": "euler",
            "step": self._step,
        }
        return model_of(self._data, self._initials[0], **parts), names

    def _with_polarities(
        self,
        links: Iterable[tuple[str, str]],
        model: StockFlow,
        terms: Mapping[tuple[str, str], str],
    ) -> Diagram:
        """A term's usual sign makes an inflow or an outflow.

        Auxiliaries have no equations of their own, so the links to and from them get no polarity.
        """
        slopes, values = model.diagram().links, model.values(model.simulate().dropna())
        signs = {link: 1 if values[name].median() >= 0 else -1 for link, name in terms.items()}
        flows = {variable for variable, _ in terms}
        for cause, effect in links:
            if (cause, effect) not in signs:
                ways = {
                    slopes.get((cause, name), 0) * signs[link]
                    for link, name in terms.items()
                    if link[0] == effect
                }
                signs[cause, effect] = ways.pop() if len(ways) == 1 else 0
        kinds = dict.fromkeys(self._data.stocks, "stock")
        for name in sorted({name for link in signs for name in link} - set(kinds)):
            kinds[name] = (
                "input" if name in self._known else "flow" if name in flows else "auxiliary"
            )
        return Diagram(kinds, signs)

    def _describe(self, model: StockFlow, diagram: Diagram) -> Dynamics:
        data = self._data
        simulated = replay(model, data, self._initials)
        checks, error = (
            run_checks(model, data, simulated, None),
            float(relative_errors(data, simulated).mean()),
        )
        numbers = [
            (float(n), np.nan, name)
            for name, flow in model.flows.items()
            for n in sorted(flow.rate.atoms(sympy.Float))
        ]
        conserved = conserved_totals(data.stocks, model.flows)
        return Dynamics(
            model=model,
            fits=bool(checks.loc["whole run", "passed"]),
            error=error,
            constants=pd.DataFrame(numbers, columns=["value", "standard_error", "flow"]),
            front=pd.DataFrame(
                [
                    {
                        "constants": len(numbers),
                        "error": error,
                        "score": 0.0,
                        "chosen": True,
                        "model": model,
                    }
                ]
            ),
            alternatives=[],
            conserved=conserved,
            checks=checks,
            diagram=diagram,
            notes=[
                *verdict_notes(checks, conserved),
                *data.notes,
                "This method looks for no rival forms, uncertainties or held-out error.",
            ],
            observed=data.runs,
            simulated=simulated,
            method="ensemble",
            seed=self._runner.seed,
        )
