"""A clot forming, with and without observers."""

from __future__ import annotations

import pandas as pd

from igsslab.methods.abstraction.observers import Observers, observe_rules
from igsslab.models import Coagulation
from igsslab.models.coagulation.blood import LENGTH, RADIUS
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.style import BLUE, GREY, INK, ORANGE, RED
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel
from igsslab.widgets.source_code import call_code

STEPS = 1000
SNAPSHOT_EVERY = 20  # steps
NAMES = ("Without observers", "With observers")


class ClotPanel(Panel):
    """Watch a clot form in the full model, and with observers standing in for its rules.

    The `result` is a pair of `Coagulation` runs: without observers, and with.

    Args:
        seed: The value at which the slider for the seed starts.
    """

    def __init__(self, seed: int = 1) -> None:
        super().__init__()
        self._vessels = LiveFigure(panels=2, columns=1, height=1.55)
        self._growth = LiveFigure(panels=1, columns=1, height=1.7)
        self._vessel_picture = parts.picture()
        self._growth_picture = parts.picture()
        self._verdict = parts.text("verdict")
        inputs = {
            "wait": parts.slider("Observers watch for (steps)", 350, 50, 900, 10),
            "validate_every": parts.slider("They validate every (steps)", 70, 20, 300, 10),
            "validation_share": parts.slider("On this part of the agents (share)", 0.3, 0, 1, 0.05),
            "confidence": parts.slider("Revoke below a confidence of (0 to 1)", 0.3, 0, 1, 0.05),
            "sample": parts.slider("Agents that keep their rules (share; try 0.35)", 0, 0, 1, 0.05),
            "seed": parts.slider("Seed", seed, 0, max(seed, 20)),
        }
        for name, widget in inputs.items():
            self._control(name, widget, self._simulate)
        step = parts.slider("Time (steps)", STEPS, 0, STEPS, SNAPSHOT_EVERY)
        self._view_control("step", step, self._draw_vessels)
        player = parts.player(step, SNAPSHOT_EVERY, milliseconds=200)
        self._arrange(
            controls=[*inputs.values(), self._verdict],
            view=[self._vessel_picture, player, self._growth_picture],
        )
        self._react(self._simulate)

    def _simulate(self) -> None:
        settings = self._values(
            "wait", "validate_every", "validation_share", "confidence", "sample"
        )
        seed = self.controls["seed"].value
        plain = Coagulation(snapshot_every=SNAPSHOT_EVERY, seed=seed)
        observed = Coagulation(snapshot_every=SNAPSHOT_EVERY, seed=seed)
        plain.run(STEPS)
        observe_rules(observed, STEPS, Observers(**settings), seed=seed)
        self._runs = (plain, observed)
        self._show_growth(plain.history, observed.history)
        self._draw_vessels()
        self._set_result(
            self._runs,
            "from igsslab.models import Coagulation",
            f"result = Coagulation(seed={seed}).run({STEPS}), Coagulation(seed={seed})",
            f"settings = {call_code('igsslab.Observers', **settings)}",
            f"observation = igsslab.observe_rules(result[1], {STEPS}, settings, seed={seed})",
        )

    def _show_growth(self, plain: pd.DataFrame, observed: pd.DataFrame) -> None:
        """Draw the clot's growth in both histories, and say what the observers saved."""
        with self._growth.drawing() as (axes,):
            axes.plot(plain["clot"], color=BLUE, label=NAMES[0])
            axes.plot(observed["clot"], "--", color=ORANGE, label=NAMES[1])
            heading(axes, "The clot's growth", "Time (steps)", "Size (agents)")
        self._growth_picture.value = self._growth.png
        saved = 1 - observed["distance_checks"].sum() / plain["distance_checks"].sum()
        self._verdict.value = parts.paragraphs(
            f"Observers saved {saved:.0%} of the search for partners. The clot ends with "
            f"{observed['clot'].iloc[-1]} agents, against {plain['clot'].iloc[-1]} without them. "
            "Other seeds show how much is chance."
        )

    def _draw_vessels(self) -> None:
        step = self.controls["step"].value
        step -= step % SNAPSHOT_EVERY
        with self._vessels.drawing() as panels:
            for axes, name, run in zip(panels, NAMES, self._runs, strict=True):
                agents = run.snapshot(step)
                free = agents[~agents["in_clot"]]
                clot = agents[agents["in_clot"]]
                axes.plot(free["x"], free["z"], ".", color=GREY, label="In the flow")
                axes.plot(clot["x"], clot["z"], "o", c=RED, mec=INK, mew=0.4, label="In the clot")
                axes.plot(LENGTH / 2, -RADIUS - 0.4, "_", color=INK, ms=22, mew=3, label="Wound")
                axes.set(xlim=(0, LENGTH), ylim=(-RADIUS - 1, RADIUS + 0.5))
                title = f"{name}, step {step}: {len(clot)} in the clot"
                heading(axes, title, "Along the vessel (model units)", "Height")
        self._vessel_picture.value = self._vessels.png
