"""Run a network of agents while meta-agents stand in for groups of them.

Neighbours whose values have been strongly correlated are joined into a meta-agent. It learns its
members' rates from their history, and from then on predicts those rates, so that the members' own
updates are saved. A monitor breaks the meta-agent up again when it no longer seems to hold.

The method is that of section 3 of Sarraf Shirazi et al. (2013), doi:10.1177/0037549712470733.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import networkx as nx
import numpy as np

from igsslab.errors import InputError
from igsslab.methods.abstraction.learners import LEARNERS, Predictor
from igsslab.methods.abstraction.meta_result import FLAT, correlate
from igsslab.methods.abstraction.meta_settings import MetaAgents
from igsslab.methods.abstraction.spot_checks import SpotChecks
from igsslab.methods.abstraction.trajectory import Trajectory
from igsslab.models.network import AgentNetwork
from igsslab.runs.steps import StepWatch
from igsslab.seeds import derive_seed

MOST_EXAMPLES = 400  # a longer history is thinned, to keep learning quick; a rule of thumb


@dataclass(eq=False)
class _MetaAgent:
    """A stand-in for a group of agents, which are given by their numbers."""

    members: list[int]
    inputs: list[int]  # the members, and then the agents outside the group that they read
    predict: Predictor
    correlations: np.ndarray  # between all agents, at the step when this meta-agent was made
    parts: list[_MetaAgent]  # the meta-agents that it absorbed, and restores if it breaks
    checks: SpotChecks


class MetaAgentRun(Trajectory):
    """One run of a network with the paper's meta-agents."""

    def __init__(self, network: AgentNetwork, steps: int, settings: MetaAgents, seed: int) -> None:
        super().__init__(network, steps)
        if not self.is_scalar:
            raise InputError(
                "The paper's meta-agents need agents that each hold one number. For agents with "
                "several, use MetaAgents(accuracy=0.01)."
            )
        self._settings = settings
        self._seed = seed
        number = {name: index for index, name in enumerate(self.names)}
        self._edges = [(number[one], number[other]) for one, other in network.edges]
        self._lowest = self.values[0].copy()  # each agent's range so far
        self._highest = self.values[0].copy()
        self._meta_agents: list[_MetaAgent] = []

    def run(self, watch: StepWatch) -> None:
        """Take all the steps, as far as the time limit allows."""
        settings = self._settings
        while self.done < self.steps and watch.go_on(self.done):
            step = self.done
            if step >= settings.wait:
                since_start = step - settings.wait
                if settings.tolerance is None and since_start % settings.monitor_every == 0:
                    self._monitor_correlations(settings, step)
                if since_start % settings.find_every == 0:
                    self._form_meta_agents(settings, step)
            corrections = self._set_rates(step)
            if self.events:
                advice = "A meta-agent may have drifted: set a tolerance, or a smaller one"
                self.advance(corrections, advice)
            else:
                self.advance(corrections)
            self._lowest = np.minimum(self._lowest, self.values[step])
            self._highest = np.maximum(self._highest, self.values[step])

    def _set_rates(self, step: int) -> np.ndarray:
        """Fill in every agent's rate, and return the spot checks' corrections to the values."""
        values, rates = self.values[step], self.rates[step]
        free = set(range(len(values))).difference(*(meta.members for meta in self._meta_agents))
        self.update(sorted(free), values, rates)
        self.agents[step] = len(free) + len(self._meta_agents)
        self.updates[step] = len(free)

        corrections = np.zeros(len(values))
        tolerance = self._settings.tolerance
        for meta in list(self._meta_agents):  # a copy, since a check may break one
            rates[meta.members] = meta.predict(values[meta.inputs]) + meta.checks.bias
            if tolerance and meta.checks.is_due(step):
                corrections[meta.members] = self._spot_check(meta, step, tolerance)
                self.updates[step] += len(meta.members)
        return corrections

    def _spot_check(self, meta: _MetaAgent, step: int, tolerance: float) -> np.ndarray:
        """Replace this step's predicted rates by the true ones, and return the correction."""
        values = self.values[step]
        true_rates = np.array([self.network.rate(agent, values) for agent in meta.members])
        rate_error = true_rates - self.rates[step, meta.members]
        self.rates[step, meta.members] = true_rates
        allowed = tolerance * (self._highest - self._lowest)[meta.members] + 1e-300  # never zero
        correction = meta.checks.record(step, rate_error, allowed)
        if meta.checks.failed:
            self._break_up(meta, step)
        return correction

    def _form_meta_agents(self, settings: MetaAgents, step: int) -> None:
        """The paper's Algorithm 1: each group of strongly correlated neighbours becomes one."""
        correlations = correlate(self.values, step, settings.window)
        threshold = max(settings.edge, FLAT)  # so that a constant agent never joins
        graph = nx.Graph(edge for edge in self._edges if abs(correlations[edge]) >= threshold)
        for meta in self._meta_agents:
            nx.add_path(graph, meta.members)  # existing groups stay together
        for members in sorted(map(sorted, nx.connected_components(graph))):
            parts = [meta for meta in self._meta_agents if meta.members[0] in members]
            if parts and parts[0].members == members:
                continue  # this group already has its meta-agent
            read = {other for member in members for other in self.reads[member]}
            inputs = members + sorted(read - set(members))
            merged = _MetaAgent(
                members=members,
                inputs=inputs,
                predict=self._learn(settings, step, members, inputs),
                correlations=correlations,
                parts=parts if settings.hierarchical else [],
                checks=SpotChecks(len(members), self.network.step),
            )
            self._meta_agents = [meta for meta in self._meta_agents if meta not in parts]
            self._meta_agents.append(merged)
            self._log_event(step, "created", merged)

    def _learn(
        self, settings: MetaAgents, step: int, members: list[int], inputs: list[int]
    ) -> Predictor:
        """Train a predictor of the members' rates on the steps before this one."""
        stride = math.ceil(settings.memory / MOST_EXAMPLES)
        past = np.arange(max(step - settings.memory, 0), step, stride)
        learn = settings.learner if callable(settings.learner) else LEARNERS[settings.learner]
        seed = derive_seed(self._seed, f"{step}/{members}")
        return learn(self.values[past][:, inputs], self.rates[past][:, members], seed)

    def _monitor_correlations(self, settings: MetaAgents, step: int) -> None:
        """The paper's Algorithm 2: break a meta-agent if a member's correlations have drifted."""
        correlations = correlate(self.values, step, settings.window)
        for meta in list(self._meta_agents):
            members = set(meta.members)
            edges = [edge for edge in self._edges if members.intersection(edge)]
            drifts = (abs(correlations[edge] - meta.correlations[edge]) for edge in edges)
            if any(drift > settings.drift for drift in drifts):
                self._break_up(meta, step)

    def _break_up(self, meta: _MetaAgent, step: int) -> None:
        self._meta_agents.remove(meta)
        self._log_event(step, "broken", meta)
        for part in meta.parts:
            part.checks.restart()
            self._meta_agents.append(part)
            self._log_event(step, "restored", part)

    def _log_event(self, step: int, event: str, meta: _MetaAgent) -> None:
        self.events.append((step, event, [self.names[agent] for agent in meta.members]))
