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
from igsslab.plots.meta_agents import draw_memberships, lifetimes
from igsslab.plots.style import BLUE, LIGHT_GREY, RED
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel
from igsslab.widgets.source_code import call_code

STEPS = 3000
SHOWN_AGENT = "MAPK_PP"
MOST_CACHED_PREDICTORS = 500  # a rule of thumb, which bounds the memory
MODELS = {"rising to a plateau": "kholodenko_no_feedback", "oscillating": "kholodenko"}
LEARNER_NAMES = {"neural network": "network", "genetic programming": "gp"}

# The paper's Table 1, for its first model.
PUBLISHED = {
    "model": "kholodenko_no_feedback",
    "learner": "network",
    "hierarchical": False,
    "wait": 1200,
    "find_every": 300,
    "window": 100,
    "edge": 0.95,
    "drift": 0.1,
    "spot_checks": False,
    "tolerance": 1e-4,
}
# Found by trial. A longer window lets small groups form first, and with frequent searches
# they are still at work when they can merge.
NESTING = PUBLISHED | {"hierarchical": True, "window": 300}
STRICTER = {"wait": 2100, "find_every": 50, "edge": 0.99}
SPOT_CHECKS = {"model": "kholodenko", "find_every": 100, "spot_checks": True}
PRESETS = {
    "published thresholds": PUBLISHED,
    "published, with a hierarchy allowed": PUBLISHED | {"hierarchical": True},
    "a hierarchy, by stricter thresholds": NESTING | STRICTER,
    "a hierarchy, by spot checks": NESTING | SPOT_CHECKS,
}
OWN_SETTINGS = "your own"


class MetaAgentPanel(Panel):
    """Set the thresholds and the learner, and see the meta-agents, a concentration and its error.

    The `result` is an `Abstraction`.

    Args:
        seed: The seed of every run.
    """

    def __init__(self, seed: int = 1) -> None:
        super().__init__()
        self._seed = seed
        self._figure = LiveFigure(panels=4, columns=1, height=1.6, legend_rows=3)
        self._picture = parts.picture()
        self._verdict = parts.text("verdict")
        self._models: dict[str, tuple[AgentNetwork, pd.DataFrame]] = {}  # with their references
        self._predictors: dict[Any, Predictor] = {}
        inputs = {
            "model": parts.choice("The cascade's signal is", MODELS),
            "learner": parts.choice("Learner", LEARNER_NAMES),
            "hierarchical": parts.checkbox("Hierarchical meta-agents"),
            "wait": parts.slider("Wait before the first (steps)", 1200, 300, 2400, 100),
            "find_every": parts.slider("Look for groups every (steps)", 300, 50, 600, 50),
            "window": parts.slider("Correlate over (steps)", 100, 50, 600, 50),
            "edge": parts.slider("Join at a correlation of (size)", 0.95, 0.5, 1, 0.01),
            "drift": parts.slider("Break at a drift of (correlation)", 0.1, 0, 1, 0.01),
            "spot_checks": parts.checkbox("Break by spot checks, not by drift"),
            "tolerance": parts.log_slider("Their tolerance (share of the range)", 1e-4, -6, -2),
        }
        for name, widget in inputs.items():
            self._control(name, widget, self._simulate)
        preset = parts.choice("Settings", [*PRESETS, OWN_SETTINGS])
        self._control("preset", preset, self._apply_preset)
        self._arrange(controls=[preset, *inputs.values()], view=[self._verdict, self._picture])
        self._react(self._simulate)

    def _apply_preset(self) -> None:
        if preset := PRESETS.get(self.controls["preset"].value):
            with self._without_callbacks():
                for name, value in preset.items():
                    self.controls[name].value = value
            self._simulate()

    def _name_preset(self) -> None:
        """Show the name of the preset at which the controls stand, if there is one."""
        now = self._values(*PUBLISHED)
        names = (name for name, preset in PRESETS.items() if preset == now)
        with self._without_callbacks():
            self.controls["preset"].value = next(names, OWN_SETTINGS)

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
        self._name_preset()
        model = self.controls["model"].value
        spot_checks = self.controls["spot_checks"].value
        self.controls["drift"].disabled = spot_checks
        self.controls["tolerance"].disabled = not spot_checks
        threshold = "tolerance" if spot_checks else "drift"
        settings = self._values(
            "learner", "hierarchical", "wait", "find_every", "window", "edge", threshold
        )

        if model not in self._models:
            network = mapk.agents(model)
            times = network.step * np.arange(STEPS + 1)
            self._models[model] = (network, mapk.simulate(model, times))
        network, reference = self._models[model]
        with_cache = replace(MetaAgents(**settings), learner=self._learn)
        run = abstract_agents(network, STEPS, with_cache, seed=self._seed)
        run.settings["learner"] = settings["learner"]  # record the learner's name, not the cache

        self._draw(run, reference, network.step)
        origins = lifetimes(run)["origin"]
        self._verdict.value = parts.paragraphs(
            f"{run.replaced:.0%} of the updates were replaced. "
            f"The largest error is {run.error(reference)[SHOWN_AGENT]:.1%} of the range.",
            f"Merges into a larger meta-agent: {(origins == 'merged').sum()}. "
            f"Meta-agents released intact: {(origins == 'released').sum()}.",
        )
        self._set_result(
            run,
            "from igsslab.models import mapk",
            f"settings = {call_code('igsslab.MetaAgents', **settings)}",
            f"network = mapk.agents({model!r})",
            f"result = igsslab.abstract_agents(network, {STEPS}, settings, seed={self._seed})",
        )

    def _draw(self, run: Abstraction, reference: pd.DataFrame, step_length: float) -> None:
        exact = reference[SHOWN_AGENT]
        abstracted = run.values[SHOWN_AGENT]
        percent_error = 100 * (abstracted - exact.to_numpy()).abs() / np.ptp(exact)
        with self._figure.drawing(legend_columns=2) as panels:
            member_axes, count_axes, value_axes, error_axes = panels
            draw_memberships(member_axes, run, step_length)
            heading(member_axes, "Members of meta-agents", "", "")
            step_starts = abstracted.index[:-1]
            count_axes.plot(step_starts, run.work["agents"], color=BLUE, drawstyle="steps-post")
            count_axes.set(ylim=(0, 8.5), yticks=range(0, 9, 2))  # the cascade has eight agents
            heading(count_axes, "Agents, with a meta-agent counting as one", "", "Agents")
            value_axes.plot(exact, color=LIGHT_GREY, lw=4, label="Equations")
            value_axes.plot(abstracted, color=BLUE, label="With meta-agents")
            heading(value_axes, "Concentration of MAPK-PP", "", "nM")
            error_axes.plot(percent_error, color=RED)
            heading(error_axes, "Its error", "Time (s)", "% of the range")
            for axes in panels:
                axes.set_xlim(0, 1.03 * abstracted.index[-1])  # with room for the last label
        self._picture.value = self._figure.png
