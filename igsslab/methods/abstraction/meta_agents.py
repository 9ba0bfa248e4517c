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
import pandas as pd

from igsslab.cores import one_blas_thread
from igsslab.errors import InputError, ModelError, whole_number
from igsslab.methods.abstraction.learners import LEARNERS, Predictor
from igsslab.methods.abstraction.meta_result import FLAT, Abstraction, correlate
from igsslab.methods.abstraction.meta_settings import MetaAgents
from igsslab.methods.abstraction.spot_checks import SpotChecks
from igsslab.models.network import AgentNetwork
from igsslab.runs.journal.description import plain_values, versions
from igsslab.seeds import derive_seed, resolve_seed

MOST_EXAMPLES = 400  # a longer history is thinned, to keep learning quick; a rule of thumb
MOST_VALUES = 50_000_000  # steps times agents; their values and rates then take 800 MB


def abstract_agents(
    network: AgentNetwork,
    steps: int,
    meta_agents: MetaAgents | None = MetaAgents(),
    *,
    seed: int | None = None,
) -> Abstraction:
    """Run a network while meta-agents take over groups of its agents.

    Args:
        network: The agents, and the function that gives their rates.
        steps: The number of steps to run. Each takes the time `network.step`.
        meta_agents: When meta-agents form and break, and how they learn. With None there are no
            meta-agents, which gives the exact run to compare with.
        seed: For the learners. By default a new one is drawn, and reported in the result.

    Returns:
        An `Abstraction`, with the agents' `values` and the share of updates that were `replaced`.

    Example:
        >>> import igsslab
        >>> from igsslab.models import AgentNetwork
        >>> def rate(tank, level):
        ...     return -level[0] / 9 if tank == 0 else level[0] / 9 - level[1] / 4
        >>> tanks = AgentNetwork(
        ...     initial={"upper": 10, "lower": 8}, reads={"lower": ["upper"]}, rate=rate, step=0.02
        ... )
        >>> settings = igsslab.MetaAgents(wait=300, tolerance=1e-4)
        >>> run = igsslab.abstract_agents(tanks, 500, settings, seed=1)
        >>> run.events.iloc[0].to_dict()
        {'step': 300, 'event': 'created', 'members': ['upper', 'lower']}
    """
    if not isinstance(network, AgentNetwork):
        raise InputError(
            f"network must be an AgentNetwork, such as mapk.agents(...), not {network!r:.80}."
        )
    if not isinstance(meta_agents, MetaAgents | None):
        raise InputError(f"meta_agents must be a MetaAgents(...) or None, not {meta_agents!r:.80}.")
    steps = whole_number("steps", steps, most=MOST_VALUES // len(network.initial))
    # Values that overflow are reported as a ModelError, so NumPy need not warn of them.
    with one_blas_thread, np.errstate(over="ignore", invalid="ignore"):
        return _Simulation(network, steps, meta_agents, resolve_seed(seed)).run()


@dataclass(eq=False)
class _MetaAgent:
    """A stand-in for a group of agents, which are given by their numbers."""

    members: list[int]
    inputs: list[int]  # the members, and then the agents outside the group that they read
    predict: Predictor
    correlations: np.ndarray  # between all agents, at the step when this meta-agent was made
    parts: list[_MetaAgent]  # the meta-agents that it absorbed, and restores if it breaks
    checks: SpotChecks


class _Simulation:
    """One run of a network."""

    def __init__(
        self, network: AgentNetwork, steps: int, settings: MetaAgents | None, seed: int
    ) -> None:
        self._network = network
        self._steps = steps
        self._settings = settings
        self._seed = seed
        self._names = list(network.initial)
        number = {name: index for index, name in enumerate(self._names)}
        self._reads = [[number[other] for other in network.reads.get(name, ())] for name in number]
        self._edges = [(number[one], number[other]) for one, other in network.edges]

        self._values = np.empty((steps + 1, len(self._names)))
        self._rates = np.empty_like(self._values)
        self._values[0] = list(network.initial.values())
        self._lowest = self._values[0].copy()  # each agent's range so far
        self._highest = self._values[0].copy()
        self._meta_agents: list[_MetaAgent] = []
        self._work: list[tuple[int, int]] = []
        self._events: list[tuple[int, str, list[str]]] = []

    def run(self) -> Abstraction:
        """Run all the steps, and return the result."""
        settings = self._settings
        for step in range(self._steps):
            if settings and step >= settings.wait:
                since_start = step - settings.wait
                if settings.tolerance is None and since_start % settings.monitor_every == 0:
                    self._monitor_correlations(settings, step)
                if since_start % settings.find_every == 0:
                    self._form_meta_agents(settings, step)
            corrections = self._set_rates(step)
            self._advance(step, corrections)
        times = pd.Index(self._network.step * np.arange(self._steps + 1), name="time")
        return Abstraction(
            values=pd.DataFrame(self._values, times, self._names),
            work=pd.DataFrame(self._work, columns=["agents", "updates"]).rename_axis("step"),
            events=pd.DataFrame(self._events, columns=["step", "event", "members"]),
            method="none" if settings is None else "meta_agents",
            seed=self._seed,
            settings={"steps": self._steps} | plain_values(vars(settings) if settings else {}),
            versions=dict(versions()),
        )

    def _set_rates(self, step: int) -> np.ndarray:
        """Fill in every agent's rate, and return the spot checks' corrections to the values."""
        values, rates = self._values[step], self._rates[step]
        free = set(range(len(values))).difference(*(meta.members for meta in self._meta_agents))
        for agent in sorted(free):
            rates[agent] = self._network.rate(agent, values)
        agents = len(free) + len(self._meta_agents)
        updates = len(free)

        corrections = np.zeros(len(values))
        tolerance = self._settings.tolerance if self._settings else None
        for meta in list(self._meta_agents):  # a copy, since a check may break one
            rates[meta.members] = meta.predict(values[meta.inputs]) + meta.checks.bias
            if tolerance and meta.checks.is_due(step):
                corrections[meta.members] = self._spot_check(meta, step, tolerance)
                updates += len(meta.members)
        self._work.append((agents, updates))
        return corrections

    def _advance(self, step: int, corrections: np.ndarray) -> None:
        """Compute the next values, by the two-step Adams-Bashforth rule."""
        values = self._values[step]
        slope = 1.5 * self._rates[step] - 0.5 * self._rates[max(step - 1, 0)]
        self._values[step + 1] = values + corrections + self._network.step * slope
        if not np.isfinite(self._values[step + 1]).all():
            advice = "Shorten the network's step"
            if self._events:
                advice = "A meta-agent may have drifted: set a tolerance, or a smaller one"
            raise ModelError(f"The values diverged at step {step}. {advice}.")
        self._lowest = np.minimum(self._lowest, values)
        self._highest = np.maximum(self._highest, values)

    def _spot_check(self, meta: _MetaAgent, step: int, tolerance: float) -> np.ndarray:
        """Replace this step's predicted rates by the true ones, and return the correction."""
        values = self._values[step]
        true_rates = np.array([self._network.rate(agent, values) for agent in meta.members])
        rate_error = true_rates - self._rates[step, meta.members]
        self._rates[step, meta.members] = true_rates
        allowed = tolerance * (self._highest - self._lowest)[meta.members] + 1e-300  # never zero
        correction = meta.checks.record(step, rate_error, allowed)
        if meta.checks.failed:
            self._break_up(meta, step)
        return correction

    def _form_meta_agents(self, settings: MetaAgents, step: int) -> None:
        """The paper's Algorithm 1: each group of strongly correlated neighbours becomes one."""
        correlations = correlate(self._values, step, settings.window)
        threshold = max(settings.edge, FLAT)  # so that a constant agent never joins
        graph = nx.Graph(edge for edge in self._edges if abs(correlations[edge]) >= threshold)
        for meta in self._meta_agents:
            nx.add_path(graph, meta.members)  # existing groups stay together
        for members in sorted(map(sorted, nx.connected_components(graph))):
            parts = [meta for meta in self._meta_agents if meta.members[0] in members]
            if parts and parts[0].members == members:
                continue  # this group already has its meta-agent
            read = {other for member in members for other in self._reads[member]}
            inputs = members + sorted(read - set(members))
            merged = _MetaAgent(
                members=members,
                inputs=inputs,
                predict=self._learn(settings, step, members, inputs),
                correlations=correlations,
                parts=parts if settings.hierarchical else [],
                checks=SpotChecks(len(members), self._network.step),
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
        return learn(self._values[past][:, inputs], self._rates[past][:, members], seed)

    def _monitor_correlations(self, settings: MetaAgents, step: int) -> None:
        """The paper's Algorithm 2: break a meta-agent if a member's correlations have drifted."""
        correlations = correlate(self._values, step, settings.window)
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
        self._events.append((step, event, [self._names[agent] for agent in meta.members]))
