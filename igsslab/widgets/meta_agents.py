"""Meta-agents on the MAPK cascade: what they save, and what they cost in accuracy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from igsslab.methods.abstraction.abstract import abstract_agents
from igsslab.methods.abstraction.learners import LEARNERS, Predictor
from igsslab.methods.abstraction.meta_result import Abstraction
from igsslab.methods.abstraction.meta_settings import MetaAgents
from igsslab.models import AgentNetwork, mapk
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.style import BLUE, LIGHT_GREY, RED
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel
from igsslab.widgets.source_code import call_code

STEPS = 3000
SHOWN_AGENT = "MAPK_PP"
MOST_CACHED_PREDICTORS = 500  # a rule of thumb, which bounds the memory
MODELS = {"rising to a plateau": "kholodenko_no_feedback", "oscillating": "kholodenko"}
LEARNER_NAMES = {"neural network": "network", "genetic programming": "gp"}


class MetaAgentPanel(Panel):
    """Set the thresholds and the learner, and see the agents, a concentration and its error.

    The `result` is an `Abstraction`.

    Args:
        seed: The seed of every run.
    """

    def __init__(self, seed: int = 1) -> None:
        super().__init__()
        self._seed = seed
        self._figure = LiveFigure(panels=3, columns=1, height=1.55)
        self._picture = parts.picture()
        self._verdict = parts.text("verdict")
        self._models: dict[str, tuple[AgentNetwork, pd.DataFrame]] = {}  # with their references
        self._predictors: dict[Any, Predictor] = {}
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
        for name, widget in inputs.items():
            self._control(name, widget, self._simulate)
        self._arrange(controls=list(inputs.values()), view=[self._verdict, self._picture])
        self._react(self._simulate)

    def _learn(self, values: np.ndarray, rates: np.ndarray, seed: int) -> Predictor:
        """The chosen learner, with a cache of what it has trained.

        Training takes most of a run's time, and after a small move of a slider most meta-agents
        are trained on the same data as before.
        """
        learner = self.controls["learner"].value
        key = (learner, seed, hash(values.tobytes() + rates.tobytes()))
        if key not in self._predictors:
            if len(self._predictors) > MOST_CACHED_PREDICTORS:
                self._predictors.clear()
            self._predictors[key] = LEARNERS[learner](values, rates, seed)
        return self._predictors[key]

    def _simulate(self) -> None:
        model = self.controls["model"].value
        spot_checks = self.controls["spot_checks"].value
        self.controls["drift"].disabled = spot_checks
        self.controls["tolerance"].disabled = not spot_checks
        threshold = "tolerance" if spot_checks else "drift"
        settings = self._values("learner", "hierarchical", "wait", "edge", threshold)

        if model not in self._models:
            network = mapk.agents(model)
            times = network.step * np.arange(STEPS + 1)
            self._models[model] = (network, mapk.simulate(model, times))
        network, reference = self._models[model]
        with_cache = replace(MetaAgents(**settings), learner=self._learn)
        run = abstract_agents(network, STEPS, with_cache, seed=self._seed)
        run.settings["learner"] = settings["learner"]  # record the learner's name, not the cache

        self._draw(run, reference)
        self._verdict.value = parts.paragraphs(
            f"{run.replaced:.0%} of the updates were replaced. "
            f"The largest error is {run.error(reference)[SHOWN_AGENT]:.1%} of the range."
        )
        self._set_result(
            run,
            "from igsslab.models import mapk",
            f"settings = {call_code('igsslab.MetaAgents', **settings)}",
            f"network = mapk.agents({model!r})",
            f"result = igsslab.abstract_agents(network, {STEPS}, settings, seed={self._seed})",
        )

    def _draw(self, run: Abstraction, reference: pd.DataFrame) -> None:
        exact = reference[SHOWN_AGENT]
        abstracted = run.values[SHOWN_AGENT]
        percent_error = 100 * (abstracted - exact.to_numpy()).abs() / np.ptp(exact)
        with self._figure.drawing() as (count_axes, value_axes, error_axes):
            step_starts = abstracted.index[:-1]
            count_axes.plot(step_starts, run.work["agents"], color=BLUE, drawstyle="steps-post")
            count_axes.set(ylim=(0, 8.5), yticks=range(0, 9, 2))  # the cascade has eight agents
            heading(count_axes, "Agents, with a meta-agent counting as one", "", "Agents")
            value_axes.plot(exact, color=LIGHT_GREY, lw=4, label="Equations")
            value_axes.plot(abstracted, color=BLUE, label="With meta-agents")
            heading(value_axes, "Concentration of MAPK-PP", "", "nM")
            error_axes.plot(percent_error, color=RED)
            heading(error_axes, "Its error", "Time (s)", "% of the range")
        self._picture.value = self._figure.png
