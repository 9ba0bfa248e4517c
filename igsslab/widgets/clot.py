"""A clot forming, with and without observers."""

from __future__ import annotations

import ipywidgets as ipw

from igsslab.methods.abstraction.observers import Observers, observe_rules
from igsslab.models import Coagulation
from igsslab.models.coagulation.blood import LENGTH, RADIUS
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.style import BLUE, GREY, INK, ORANGE, RED
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel

STEPS, EVERY = 1000, 20
NAMES = ("Without observers", "With observers")


class ClotPanel(Panel):
    """Watch a clot form in the full model, and with observers standing in for its rules.

    The `result` is a pair of `Coagulation` runs: without observers, and with.
    """

    def __init__(self, seed: int = 1) -> None:
        super().__init__()
        self._vessels, self._growth = LiveFigure(2, 1, 1.55), LiveFigure(1, 1, 1.7)
        self._vessel_picture, self._growth_picture = parts.picture(), parts.picture()
        self._verdict = ipw.HTML().add_class("igss-verdict")
        inputs = {
            "wait": parts.slider("Observers watch for (steps)", 350, 50, 900, 10),
            "validate_every": parts.slider("They validate every (steps)", 70, 20, 300, 10),
            "validation_share": parts.slider("On this part of the agents (share)", 0.3, 0, 1, 0.05),
            "confidence": parts.slider("Revoke below a confidence of (0 to 1)", 0.3, 0, 1, 0.05),
            "seed": parts.slider("Seed", seed, 0, max(seed, 20)),
        }
        step = parts.slider("Time (steps)", STEPS, 0, STEPS, EVERY)
        self._arrange(
            [
                *(self._control(name, widget, self._simulate) for name, widget in inputs.items()),
                self._verdict,
            ],
            [
                self._vessel_picture,
                parts.player(self._view_control("step", step, self._draw_vessels), EVERY, 200),
                self._growth_picture,
            ],
        )
        self._react(self._simulate)

    def _simulate(self) -> None:
        given = self._values("wait", "validate_every", "validation_share", "confidence")
        seed = self.controls["seed"].value
        plain, observed = self._runs = [Coagulation(snapshot_every=EVERY, seed=seed) for _ in NAMES]
        plain.run(STEPS)
        observe_rules(observed, STEPS, Observers(**given), seed=seed)
        before, after = plain.history, observed.history
        with self._growth.drawing() as (axes,):
            axes.plot(before["clot"], color=BLUE, label=NAMES[0])
            axes.plot(after["clot"], "--", color=ORANGE, label=NAMES[1])
            heading(axes, "The clot's growth", "Time (steps)", "Size (agents)")
        self._growth_picture.value = self._growth.png
        saved = 1 - after["evaluations"].sum() / before["evaluations"].sum()
        text = f"Observers saved {saved:.0%} of the rule evaluations. The clot ends with "
        text += f"{after['clot'].iloc[-1]} agents, against {before['clot'].iloc[-1]} without them. "
        self._verdict.value = parts.paragraphs([text + "Other seeds show how much is chance."])
        self._draw_vessels()
        self._publish(
            (plain, observed),
            "from igsslab.models import Coagulation",
            f"result = Coagulation(seed={seed}).run({STEPS}), Coagulation(seed={seed})",
            f"settings = {parts.call('igsslab.Observers', **given)}",
            f"observation = igsslab.observe_rules(result[1], {STEPS}, settings, seed={seed})",
        )

    def _draw_vessels(self) -> None:
        step = self.controls["step"].value // EVERY * EVERY
        with self._vessels.drawing() as panels:
            for axes, name, run in zip(panels, NAMES, self._runs, strict=True):
                agents = run.snapshot(step)
                free, stuck = agents[~agents["in_clot"]], agents[agents["in_clot"]]
                axes.plot(free["x"], free["z"], ".", color=GREY, label="In the flow")
                axes.plot(
                    stuck["x"], stuck["z"], "o", color=RED, mec=INK, mew=0.4, label="In the clot"
                )
                axes.plot(LENGTH / 2, -RADIUS - 0.4, "_", color=INK, ms=22, mew=3, label="Wound")
                axes.set(xlim=(0, LENGTH), ylim=(-RADIUS - 1, RADIUS + 0.5))
                title = f"{name}, step {step}: {len(stuck)} in the clot"
                heading(axes, title, "Along the vessel (model units)", "Height")
        self._vessel_picture.value = self._vessels.png
