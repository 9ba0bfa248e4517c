"""The method of Abdelbari and Shafi (2019), doi:10.3390/systems7040047.

A causal loop diagram says which flows change each stock, and which variables each flow depends on.
Cartesian genetic programming then searches for each stock's equation on its own, and the equations
are put together as one model. In the paper's Setup 1 the user gives the diagram. In its Setup 2,
simulated annealing searches over diagrams, and scores each by the model that it leads to.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from statistics import fmean

import networkx as nx
import numpy as np
import pandas as pd
import sympy

from igsslab.errors import InputError, one_of
from igsslab.methods.dynamics.building import build_model, claim_name, conserved_totals
from igsslab.methods.dynamics.checks import (
    relative_errors,
    run_checks,
    simulate_runs,
    verdict_notes,
)
from igsslab.methods.dynamics.data import Data
from igsslab.methods.dynamics.ensemble.distance import complexity_invariant_distance
from igsslab.methods.dynamics.ensemble.equation_search import (
    EquationSearch,
    EquationSpec,
    term_formulas,
)
from igsslab.methods.dynamics.ensemble.settings import Ensemble
from igsslab.methods.dynamics.result import Dynamics
from igsslab.models.stockflow.diagram import Diagram, Link
from igsslab.models.stockflow.model import Flow, StockFlow
from igsslab.optimizers.link_annealing import LinkAnnealing, Links, Schedule
from igsslab.runs.evaluation import Task
from igsslab.runs.runner import Runner
from igsslab.seeds import derive_seed


class EnsembleSearch:
    """One run of the method, in Euler steps of length `step`.

    Many diagrams ask the same of a stock's equation, so each `EquationSpec` is solved only once.
    Variables are "known" if the data give their values. The others are flows and auxiliaries.
    """

    def __init__(self, data: Data, settings: Ensemble, step: float, runner: Runner) -> None:
        self._data = data
        self._settings = settings
        self._step = step
        self._runner = runner
        equation_search = EquationSearch(data, settings, step)
        runner.share(equation_search)
        self._task = Task(equation_search.solve, releases_gil=True, describe=EquationSpec._asdict)
        self._solved: dict[EquationSpec, list[sympy.Expr]] = {}  # the formula of each term
        self._known = [*data.variables, *data.constants]
        self._initials = np.array([run[data.stocks].bfill().iloc[0] for run in data.runs])

    def run(self) -> Dynamics:
        """Search, and report the model that was found."""
        if self._settings.diagram is not None:
            diagram = self._settings.diagram.without_parameters()
            self._check(diagram)
            self._runner.expect(len(self._data.stocks) * self._settings.repeats)
            model, _ = self._model(diagram.links)
        else:
            links = _unsigned(self._anneal_links())
            model, flow_names = self._model(links)
            diagram = self._diagram(links, model, flow_names)
        return self._describe(model, diagram)

    def _check(self, diagram: Diagram) -> None:
        for name in diagram.named("stock", "input"):
            one_of("column or constant", name, self._known)
        for stock in self._data.stocks:
            if stock not in diagram.named("stock"):
                raise InputError(
                    f"The diagram has no stock {stock!r}. Add it, or choose with stocks=."
                )
        if not self._is_valid(frozenset(diagram.links)):
            raise InputError(
                "In the diagram, only flows may change a stock, and every loop needs a stock."
            )

    def _is_valid(self, links: Links) -> bool:
        """Whether only flows change stocks, nothing changes an input, and loops have stocks."""
        between_unknowns = nx.DiGraph()
        for cause, effect in links:
            if effect in self._known:
                if cause in self._known or effect not in self._data.stocks:
                    return False
            elif cause not in self._known:
                between_unknowns.add_edge(cause, effect)
        return nx.is_directed_acyclic_graph(between_unknowns)

    def _possible_links(self) -> list[Link]:
        """Every link into a hidden variable, and every link from one of those to a stock."""
        stocks = self._data.stocks
        taken = set(self._known)
        count = self._settings.hidden or len(stocks)
        hidden = [claim_name(f"v{number + 1}", taken) for number in range(count)]
        causes = self._known + hidden
        links = [(cause, effect) for effect in hidden for cause in causes if cause != effect]
        return links + [(flow, stock) for flow in hidden for stock in stocks]

    def _anneal_links(self) -> Links:
        """Setup 2: find the links whose model has the lowest distance from the data."""
        settings = self._settings
        data = self._data
        levels, moves = settings.annealing
        schedule = Schedule(
            settings.temperature, settings.cooling, levels, moves, settings.density, settings.flip
        )
        seed = derive_seed(self._runner.seed, "links")
        annealing = LinkAnnealing(self._possible_links(), self._is_valid, schedule, seed)
        distances: dict[tuple[EquationSpec, ...], float] = {}
        asked = 0
        while batch := annealing.ask():
            asked += 1
            links = _unsigned(batch[0])
            specs = tuple(self._specs(links))
            if specs not in distances:
                model, _ = self._model(links)
                simulated = simulate_runs(model, data, self._initials)
                distances[specs] = fmean(map(complexity_invariant_distance, data.runs, simulated))
                if distances[specs] == min(distances.values()):
                    self._runner.lead(model, relative_errors(data, simulated).mean())
                # For the time left, assume that later moves need as many searches as earlier ones.
                self._runner.expect(self._runner.spent * max(levels * moves, asked) // asked)
            annealing.tell([distances[specs]])
        return annealing.best

    def _known_causes(self, variable: str, links: Collection[Link]) -> tuple[str, ...]:
        """The known variables that lead to this one, directly or through unknown ones.

        For a flow, that is what genetic programming calls the terminal set of its term.
        """
        found: set[str] = set()
        for cause, effect in links:
            if effect == variable:
                found.update([cause] if cause in self._known else self._known_causes(cause, links))
        return tuple(name for name in self._known if name in found)

    def _specs(self, links: Mapping[Link, int]) -> dict[EquationSpec, list[str]]:
        """What the links ask of each stock's equation, with the flow behind each of its terms."""
        specs = {}
        for stock in self._data.stocks:
            terms = {
                flow: (self._known_causes(flow, links), sign)
                for (flow, effect), sign in links.items()
                if effect == stock
            }
            # Sorted by their terms, so that the names of the flows make no difference to the spec.
            flows = sorted(terms, key=lambda flow: (terms[flow], flow))
            specs[EquationSpec(stock, tuple(terms[flow] for flow in flows))] = flows
        return specs

    def _model(self, links: Mapping[Link, int]) -> tuple[StockFlow, dict[Link, str]]:
        """Find an equation for each stock, and put them together.

        The searches are independent, so two stocks that share a flow each get their own version of
        it. Returns the model, and the name of that version for each link from a flow to a stock.
        """
        specs = {spec: flows for spec, flows in self._specs(links).items() if spec.terms}
        unsolved = [spec for spec in specs if spec not in self._solved]
        evaluations = self._runner.evaluate(self._task, unsolved * self._settings.repeats)
        for evaluation in sorted(evaluations, key=lambda each: each.score):  # the best repeat stays
            spec = evaluation.candidate
            if spec not in self._solved:
                self._solved[spec] = term_formulas(spec, evaluation.outcome.details)

        taken = set(self._known)
        flows = {}
        flow_names = {}
        for spec, diagram_flows in specs.items():
            for flow, formula in zip(diagram_flows, self._solved[spec], strict=True):
                name = claim_name(f"{flow} of {spec.stock}", taken)
                flow_names[flow, spec.stock] = name
                flows[name] = Flow(formula, target=spec.stock)
        model = build_model(
            self._data,
            self._initials[0],
            flows=flows,
            constants=self._data.constants,
            method="euler",
            step=self._step,
        )
        return model, flow_names

    def _diagram(
        self, links: Collection[Link], model: StockFlow, flow_names: Mapping[Link, str]
    ) -> Diagram:
        """The links that annealing found, with the polarities that they have in the model.

        A flow is an inflow of a stock if its term is mostly positive, and otherwise an outflow.
        Auxiliaries have no equations of their own, so the links to and from them get no polarity.
        """
        values = model.values(model.simulate().dropna())
        signs = {link: 1 if values[name].median() >= 0 else -1 for link, name in flow_names.items()}
        model_links = model.diagram().links
        for cause, effect in links:
            if (cause, effect) in flow_names:
                continue
            # A link into a flow has a polarity only if all versions of that flow agree on it.
            polarities = {
                model_links.get((cause, name), 0) * signs[flow, stock]
                for (flow, stock), name in flow_names.items()
                if flow == effect
            }
            signs[cause, effect] = polarities.pop() if len(polarities) == 1 else 0

        flows = {flow for flow, _ in flow_names}
        kinds = dict.fromkeys(self._data.stocks, "stock")
        for name in sorted({name for link in signs for name in link} - set(kinds)):
            if name in self._known:
                kinds[name] = "input"
            else:
                kinds[name] = "flow" if name in flows else "auxiliary"
        return Diagram(kinds, signs)

    def _describe(self, model: StockFlow, diagram: Diagram) -> Dynamics:
        data = self._data
        simulated = simulate_runs(model, data, self._initials)
        checks = run_checks(model, data, simulated, forecast=None)
        error = float(relative_errors(data, simulated).mean())
        conserved = conserved_totals(model)
        constants = [
            (float(value), math.nan, name)
            for name, flow in model.flows.items()
            for value in sorted(flow.rate.atoms(sympy.Float))
        ]
        only_row = {
            "constants": len(constants),
            "error": error,
            "score": 0.0,
            "chosen": True,
            "model": model,
        }
        return Dynamics(
            model=model,
            fits=bool(checks.loc["whole run", "passed"]),
            error=error,
            constants=pd.DataFrame(constants, columns=["value", "standard_error", "flow"]),
            front=pd.DataFrame([only_row]),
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


def _unsigned(links: Links) -> dict[Link, int]:
    """The links in a fixed order, each with the polarity 0, for not known."""
    return dict.fromkeys(sorted(links), 0)
