"""The station: compose a rule, or search for one."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import ipywidgets as ipw
import pandas as pd

from igsslab.methods.rules.departures import read_departures
from igsslab.methods.rules.discovery import Discovery
from igsslab.methods.rules.search import discover_rules, score_rules
from igsslab.models import StationSim
from igsslab.models.rule import Rule
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.marks import band
from igsslab.plots.style import INK, colour
from igsslab.runs.partial import Partial
from igsslab.widgets import parts
from igsslab.widgets.floor import Floor
from igsslab.widgets.panel import Panel

DOTTED = 60  # a target with no more steps than this is drawn as points
RUNS, TARGET_RUNS, LEADERS = 40, 100, 5
SELECTORS = {"rand: in proportion to its sum": "rand", "max: the highest sum": "max"}
SELECTORS |= {"min: the lowest sum": "min"}
FACTORS = {
    "Fd": "is nearer",
    "Fc": "is emptier",
    "Fw": "is wider",
    "Fg": "has my gender",
    "Fa": "has my age",
}


class StationPanel(Panel):
    """Compose a rule, watch its crowd, and compare the exits with a target. Or search for the rule.

    The `result` is the rule's exit curves, or after a search its `Discovery`.

    Args:
        target: Any table that `read_departures` reads. By default runs of `rand(Fd + Fc)`, made
            anew whenever the crowd changes.
        station: By default the paper's.
    """

    def __init__(
        self, target: Any = None, station: StationSim | None = None, seed: int = 1
    ) -> None:
        super().__init__()
        self._base, self._own_station, self._seed = station or StationSim(), bool(station), seed
        self._truth = None if target is not None else "rand(Fd + Fc)"
        self._target = None if target is None else read_departures(target, self._base)
        self._made_for: tuple[StationSim, str] | None = None
        exits, base = len(self._base.exit_points), self._base
        self._figure = LiveFigure(exits, min(exits, 2), 2.1, legend_rows=1)
        self._picture, self._animation, self._verdict = parts.picture(), ipw.HTML(), ipw.HTML()
        self._leaders = ipw.HTML().add_class("igss-leaders")
        inputs = {"selector": parts.choice("Selector: how an exit is picked", SELECTORS)}
        for name, words in FACTORS.items():
            inputs[name] = parts.slider(f"Weight of {name}: exit {words}", 0, -4, 4)
        inputs["Fd"].value = 1
        inputs["agents"] = parts.slider("Crowd (agents)", base.agents, 1, max(200, base.agents))
        inputs["waves"] = parts.slider("Arriving in (waves)", base.waves, 1, max(8, base.waves))
        step = parts.slider("Time (steps)", base.steps // 12, 0, base.steps - 1)
        budgets = {"20,000 (a first look)": 20_000, "100,000 (thorough)": 100_000}
        self._arrange(
            [
                *(self._control(name, widget, self._start_over) for name, widget in inputs.items()),
                self._button("adopt", "Make this rule the target", self._adopt),
                self._control("budget", parts.choice("Search budget (runs)", budgets)),
                self._starter("discover", "Discover", self._discover),
            ],
            [
                self._animation,
                parts.player(self._view_control("step", step, self._animate), 2, 60),
                self._verdict.add_class("igss-verdict"),
                self._picture,
                self._leaders,
            ],
        )
        self._react(self._simulate)

    def _rule(self) -> Rule:
        return Rule(self.controls["selector"].value, self._values(*FACTORS))

    def _set_up(self) -> tuple[StationSim, pd.DataFrame, list[str]]:
        crowd = self._values("agents", "waves")
        station = replace(self._base, **crowd)
        if self._truth and self._made_for != (station, self._truth):
            self._target = station.summary(self._truth, TARGET_RUNS, self._seed)
            self._made_for = station, self._truth
        code = [
            "from igsslab.models import StationSim",
            f"station = {parts.call('StationSim', **crowd)}",
        ]
        if self._own_station:
            code = ["from dataclasses import replace"]
            code += [f"station = {parts.call('replace', 'station', **crowd)}  # yours"]
        made = f"target = station.summary({self._truth!r}, runs={TARGET_RUNS}, seed={self._seed})"
        return station, self._target, [*code, made if self._truth else "# target is your table"]

    def _start_over(self) -> None:
        self._withdraw()
        self._leaders.value = self._verdict.value = ""
        self._simulate()

    def _simulate(self) -> None:
        (station, target, code), rule = self._set_up(), self._rule()
        options: dict[str, Any] = {"repeats": 1, "runs": RUNS, "seed": self._seed}
        score = score_rules(station, target, rule, **options, workers=1, progress=False).iloc[0]
        curves = station.summary(rule, RUNS, int(score["seed"]))
        with self._figure.drawing() as panels:
            for gate, axes in enumerate(panels):
                ours, theirs = (table[table["exit"] == gate] for table in (curves, target))
                mean, sd = ours["cumulative_mean"], ours["cumulative_sd"]
                label = f"Rule, exit {gate}: mean ± SD" if gate < 2 else None
                band(axes, ours["step"], mean, sd, color=colour(gate), label=label)
                if len(seen := _cumulative(theirs)):
                    style = "--" if len(seen) > DOTTED else "o"
                    axes.plot(seen, style, color=INK, ms=2.5, label="Target")
                heading(axes, f"Exit {gate}", "Time (steps)", "Left so far (agents)")
        self._picture.value = self._figure.png
        self._verdict.value = parts.paragraphs(
            [f"{rule} has error {score['error']:.3f} against the target, in {RUNS} runs."]
        )
        self._floor = Floor(station, station.run(rule, self._seed))
        self._animate()
        scoring = parts.call("igsslab.score_rules", "station", "target", repr(str(rule)), **options)
        summary = f"result = station.summary({str(rule)!r}, runs={RUNS}, seed=score.seed[0])"
        self._publish(curves, *code, f"score = {scoring}", summary)

    def _animate(self) -> None:
        self._animation.value = self._floor.at(self.controls["step"].value)

    def _adopt(self) -> None:
        self._truth = str(self._rule())
        self._start_over()

    def _discover(self) -> None:
        station, target, code = self._set_up()
        options: dict[str, Any] = {"budget": self.controls["budget"].value, "seed": self._seed}
        code.append(
            f"result = {parts.call('igsslab.discover_rules', 'station', 'target', **options)}"
        )
        self._leaders.value = ""
        self._start(
            lambda watch: discover_rules(station, target, **options, progress=watch),
            self._show_leaders,
            partial(self._show_discovery, code),
            *code,
        )

    def _show_leaders(self, so_far: Partial) -> None:
        # A rule's largest batch is its least noisy, and only contenders get large ones.
        rows = so_far.history.sort_values("runs", kind="stable").drop_duplicates(
            "rule", keep="last"
        )
        leaders = rows.nsmallest(LEADERS, "error")[["rule", "error", "runs"]]
        named = leaders.set_axis(["Leading rules", "Error", "In (runs)"], axis=1)
        self._leaders.value = parts.table_html(named)

    def _show_discovery(self, code: list[str], found: Discovery) -> None:
        with self._quietly():
            self.controls["selector"].value = found.best.selector
            for name in FACTORS:
                weight, widget = found.best.weights.get(name, 0), self.controls[name]
                widget.min, widget.max = min(widget.min, weight), max(widget.max, weight)
                widget.value = weight
        self._simulate()
        self._leaders.value = parts.paragraphs(repr(found).splitlines())
        self._publish(found, *code)


def _cumulative(rows: pd.DataFrame) -> pd.Series:
    """Of one exit of a target, which may have gaps, or only flows."""
    rows = rows.set_index("step").sort_index().reindex(columns=["cumulative_mean", "flow_mean"])
    flows = rows["flow_mean"].reindex(range(len(rows)))
    return rows["cumulative_mean"].fillna(flows.cumsum(skipna=False)).dropna()
