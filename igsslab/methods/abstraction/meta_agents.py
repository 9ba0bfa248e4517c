"""Meta-agents, after section 3 of Sarraf Shirazi et al. (2013), doi:10.1177/0037549712470733."""

from __future__ import annotations

from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandas as pd

from igsslab.cores import one_blas_thread
from igsslab.errors import InputError, ModelError, whole_number
from igsslab.methods.abstraction.learners import LEARNERS, MOST_EXAMPLES, Predictor
from igsslab.methods.abstraction.meta_result import FLAT, Abstraction, correlate
from igsslab.methods.abstraction.meta_settings import MetaAgents
from igsslab.models.network import AgentNetwork
from igsslab.runs.journal.description import plain_values, versions
from igsslab.seeds import derive_seed, resolve_seed

SHORTEST_GAP, LONGEST_GAP = 2, 100  # steps between spot checks
HOPELESS = 5  # a miss of this many tolerances breaks a meta-agent at any gap
MAX_CELLS = 50_000_000


@dataclass(eq=False)
class _MetaAgent:
    members: list[int]
    inputs: list[int]  # the members, then the outsiders that they read
    predict: Predictor
    correlations: np.ndarray  # when it was made
    parts: list[_MetaAgent]
    # Spot checks: the last one's step and finding, and the steps until the next.
    checked: int = -1
    miss: np.ndarray = field(default_factory=lambda: np.zeros(1))
    gap: float = SHORTEST_GAP


class _Run:
    def __init__(
        self, network: AgentNetwork, steps: int, settings: MetaAgents | None, seed: int
    ) -> None:
        self._network, self._settings, self._seed = network, settings, seed
        self._names = list(network.initial)
        self._reads = [
            [self._names.index(n) for n in network.reads.get(name, ())] for name in self._names
        ]
        self._edges = [(self._names.index(a), self._names.index(b)) for a, b in network.edges]
        self._values, self._rates = np.empty((2, steps + 1, len(self._names)))
        self._values[0] = list(network.initial.values())
        self._low, self._high = self._values[0].copy(), self._values[0].copy()
        self._metas: list[_MetaAgent] = []
        self._events: list[tuple[int, str, list[str]]] = []

    def finish(self) -> Abstraction:
        network, settings, work = self._network, self._settings, []
        for step in range(len(self._values) - 1):
            if settings and (since := step - settings.wait) >= 0:
                if settings.tolerance is None and since % settings.monitor_every == 0:
                    self._monitor(settings, step)
                if since % settings.find_every == 0:
                    self._find(settings, step)
            work.append(self._advance(step))
        times = pd.Index(network.step * np.arange(len(self._values)), name="time")
        return Abstraction(
            pd.DataFrame(self._values, times, self._names),
            pd.DataFrame(work, columns=["agents", "updates"]).rename_axis("step"),
            pd.DataFrame(self._events, columns=["step", "event", "members"]),
            method="none" if settings is None else "meta_agents",
            seed=self._seed,
            settings={"steps": len(work)} | plain_values(vars(settings) if settings else {}),
            versions=dict(versions()),
        )

    def _advance(self, step: int) -> tuple[int, int]:
        now, rates, network = self._values[step], self._rates[step], self._network
        free = set(range(len(now))).difference(*(meta.members for meta in self._metas))
        agents, updates, amends = len(free) + len(self._metas), len(free), np.zeros(len(now))
        for agent in sorted(free):
            rates[agent] = network.rate(agent, now)
        for meta in list(self._metas):
            rates[meta.members] = meta.predict(now[meta.inputs]) + meta.miss
            if (
                self._settings
                and self._settings.tolerance
                and (meta.checked < 0 or step - meta.checked >= int(meta.gap))
            ):
                amends[meta.members] = self._spot_check(meta, step, self._settings.tolerance)
                updates += len(meta.members)
        self._values[step + 1] = (
            now + amends + network.step * (1.5 * rates - 0.5 * self._rates[max(step - 1, 0)])
        )
        if not np.isfinite(self._values[step + 1]).all():
            cure = "Shorten the network's step"
            if self._events:
                cure = "A meta-agent may have drifted: set a tolerance, or a smaller one"
            raise ModelError(f"The values diverged at step {step}. {cure}.")
        self._low, self._high = np.minimum(self._low, now), np.maximum(self._high, now)
        return agents, updates

    def _spot_check(self, meta: _MetaAgent, step: int, tolerance: float) -> np.ndarray:
        """Use the true rates for this step, and return what to add for the steps since the last.

        The miss is carried forward as a correction. How far it has moved since the last check
        gives the error gathered in between, which sets the next gap or breaks the meta-agent.
        """
        true = np.array([self._network.rate(agent, self._values[step]) for agent in meta.members])
        surprise, waited = true - self._rates[step, meta.members], step - meta.checked
        gathered = (
            surprise * self._network.step * (waited / 2 - 1) if meta.checked >= 0 else 0 * surprise
        )
        allowed = tolerance * (self._high - self._low)[meta.members] + 1e-300
        excess = (
            (np.abs(surprise) * self._network.step * waited / 2 / allowed).max()
            if meta.checked >= 0
            else 1
        )
        self._rates[step, meta.members], meta.miss, meta.checked = true, meta.miss + surprise, step
        if not excess <= (1 if waited <= SHORTEST_GAP else HOPELESS):
            self._break(meta, step)
        change = min(max(0.7 / np.sqrt(excess + 1e-9), 0.3), 1.3)
        meta.gap = min(max(meta.gap * change, SHORTEST_GAP), LONGEST_GAP)
        return gathered

    def _note(self, step: int, event: str, meta: _MetaAgent) -> None:
        self._events.append((step, event, [self._names[agent] for agent in meta.members]))

    def _find(self, settings: MetaAgents, step: int) -> None:
        """Algorithm 1: whatever is joined by strong edges, or by a meta-agent, becomes one."""
        correlations = correlate(self._values, step, settings.window)
        graph = nx.Graph(
            edge for edge in self._edges if abs(correlations[edge]) >= max(settings.edge, FLAT)
        )
        for meta in self._metas:
            nx.add_path(graph, meta.members)
        learn = (
            LEARNERS[settings.learner] if isinstance(settings.learner, str) else settings.learner
        )
        past = np.arange(max(step - settings.memory, 0), step)[
            :: -(-settings.memory // MOST_EXAMPLES)
        ]
        for members in sorted(map(sorted, nx.connected_components(graph))):
            parts = [meta for meta in self._metas if meta.members[0] in members]
            if parts and parts[0].members == members:
                continue
            inputs = members + sorted(
                {other for a in members for other in self._reads[a]} - set(members)
            )
            seed = derive_seed(self._seed, f"{step}/{members}")
            predict = learn(self._values[past][:, inputs], self._rates[past][:, members], seed)
            self._metas = [meta for meta in self._metas if meta not in parts]
            self._metas.append(
                _MetaAgent(members, inputs, predict, correlations, parts * settings.hierarchical)
            )
            self._note(step, "created", self._metas[-1])

    def _monitor(self, settings: MetaAgents, step: int) -> None:
        """Algorithm 2."""
        correlations = correlate(self._values, step, settings.window)
        for meta in list(self._metas):
            edges = (
                edge for edge in self._edges if edge[0] in meta.members or edge[1] in meta.members
            )
            if any(
                abs(correlations[edge] - meta.correlations[edge]) > settings.drift for edge in edges
            ):
                self._break(meta, step)

    def _break(self, meta: _MetaAgent, step: int) -> None:
        self._metas.remove(meta)
        self._note(step, "broken", meta)
        for part in meta.parts:
            part.checked, part.gap = -1, SHORTEST_GAP
            self._metas.append(part)
            self._note(step, "restored", part)


def abstract_agents(
    network: AgentNetwork,
    steps: int,
    meta_agents: MetaAgents | None = MetaAgents(),
    *,
    seed: int | None = None,
) -> Abstraction:
    """Run a network while meta-agents take over groups of its agents. With None, none do."""
    if not isinstance(network, AgentNetwork):
        raise InputError(
            f"network must be an AgentNetwork, such as mapk.agents(...), not {network!r:.80}."
        )
    if not isinstance(meta_agents, MetaAgents | None):
        raise InputError(f"meta_agents must be a MetaAgents(...) or None, not {meta_agents!r:.80}.")
    steps = whole_number("steps", steps, most=MAX_CELLS // len(network.initial))
    with one_blas_thread, np.errstate(over="ignore", invalid="ignore"):
        return _Run(network, steps, meta_agents, resolve_seed(seed)).finish()
