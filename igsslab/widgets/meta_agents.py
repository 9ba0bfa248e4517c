"""Meta-agents on the MAPK cascade: what they save, and what they cost in accuracy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import ipywidgets as ipw
import numpy as np
import pandas as pd

from igsslab.methods.abstraction.learners import LEARNERS, Predictor
from igsslab.methods.abstraction.meta_agents import abstract_agents
from igsslab.methods.abstraction.meta_settings import MetaAgents
from igsslab.models import AgentNetwork, mapk
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.style import BLUE, RED
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel

STEPS, SHOWN, MOST_REMEMBERED = 3000, "MAPK_PP", 500
MODELS = {"rising to a plateau": "kholodenko_no_feedback", "oscillating": "kholodenko"}
LEARNER_NAMES = {"neural network": "network", "genetic programming": "gp"}


class MetaAgentPanel(Panel):
    """Set the thresholds and the learner, and see the agents, a concentration and its error.

    The `result` is an `Abstraction`.
    """

    def __init__(self, seed: int = 1) -> None:
        super().__init__()
        self._seed, self._figure, self._picture = seed, LiveFigure(3, 1, 1.55), parts.picture()
        self._verdict = ipw.HTML().add_class("igss-verdict")
        self._models: dict[str, tuple[AgentNetwork, pd.DataFrame]] = {}
        self._learned: dict[Any, Predictor] = {}
        inputs = {
            "model": parts.choice("The cascade's signal is", MODELS),
            "learner": parts.choice("Learner", LEARNER_NAMES),
            "hierarchical": parts.checkbox("Hierarchical meta-agents"),
            "wait": parts.slider("Wait before the first (steps)", 1200, 300, 2400, 100),
            "edge": parts.slider("Join at a correlation of (size)", 0.95, 0.5, 1, 0.01),
            "drift": parts.slider("Break at a drift of (correlation)", 0.1, 0, 1, 0.01),
            "spot_checks": parts.checkbox("Break by spot checks, not by drift"),
            "tolerance": parts.log_slider("Their tolerance (share of the range)", 1e-4, -6, -2),
        }
        self._arrange(
            [self._control(name, widget, self._simulate) for name, widget in inputs.items()],
            [self._verdict, self._picture],
        )
        self._react(self._simulate)

    def _learn(self, values: np.ndarray, rates: np.ndarray, seed: int) -> Predictor:
        """Moving a threshold changes few of a run's lessons, and they take most of its time."""
        key = (
            (name := self.controls["learner"].value),
            seed,
            hash(values.tobytes() + rates.tobytes()),
        )
        if key not in self._learned:
            if len(self._learned) > MOST_REMEMBERED:
                self._learned.clear()
            self._learned[key] = LEARNERS[name](values, rates, seed)
        return self._learned[key]

    def _simulate(self) -> None:
        model, checking = self._values("model", "spot_checks").values()
        self.controls["drift"].disabled, self.controls["tolerance"].disabled = (
            checking,
            not checking,
        )
        given = self._values("learner", "hierarchical", "wait", "edge")
        given |= self._values("tolerance" if checking else "drift")
        if model not in self._models:
            network = mapk.agents(model)
            self._models[model] = network, mapk.simulate(model, network.step * np.arange(STEPS + 1))
        network, reference = self._models[model]
        settings = replace(MetaAgents(**given), learner=self._learn)
        run = abstract_agents(network, STEPS, settings, seed=self._seed)
        run.settings["learner"] = given["learner"]
        true, ours = reference[SHOWN], run.values[SHOWN]
        with self._figure.drawing() as (count, level, error):
            count.plot(ours.index[:-1], run.work["agents"], color=BLUE, drawstyle="steps-post")
            count.set(ylim=(0, 8.5), yticks=range(0, 9, 2))
            heading(count, "Agents, with a meta-agent counting as one", "", "Agents")
            level.plot(true, color="#C8C8C8", lw=4, label="Equations")
            level.plot(ours, color=BLUE, label="With meta-agents")
            heading(level, "Concentration of MAPK-PP", "", "nM")
            error.plot(100 * (ours - true.to_numpy()).abs() / np.ptp(true), color=RED)
            heading(error, "Its error", "Time (s)", "% of the range")
        self._picture.value = self._figure.png
        text = f"{run.replaced:.0%} of the updates were replaced. "
        text += f"The largest error is {run.error(reference)[SHOWN]:.1%} of the range."
        self._verdict.value = parts.paragraphs([text])
        self._publish(
            run,
            "from igsslab.models import mapk",
            f"settings = {parts.call('igsslab.MetaAgents', **given)}",
            f"network = mapk.agents({model!r})",
            f"result = igsslab.abstract_agents(network, {STEPS}, settings, seed={self._seed})",
        )
