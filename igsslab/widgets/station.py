"""The station: compose a rule, or search for one."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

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
from igsslab.widgets.source_code import call_code

DEFAULT_TARGET_RULE = "rand(Fd + Fc)"
# Rules of thumb: few enough runs that the panel follows a slider at once.
RUNS = 40
TARGET_RUNS = 100
MOST_TARGET_POINTS = 60  # a target with more steps than this is drawn as a line
LEADERS_SHOWN = 5
BUDGETS = {"20,000 (a first look)": 20_000, "100,000 (thorough)": 100_000}
SELECTORS = {
    "rand: in proportion to its sum": "rand",
    "max: the highest sum": "max",
    "min: the lowest sum": "min",
}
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
        station: The station to simulate. By default the paper's.
        seed: The seed of every run and search.
    """

    def __init__(
        self, target: Any = None, station: StationSim | None = None, seed: int = 1
    ) -> None:
        super().__init__()
        self._station = station or StationSim()
        self._station_is_users = station is not None
        self._seed = seed
        # The target is either the user's table, or simulated from `_target_rule`.
        self._target = None if target is None else read_departures(target, self._station)
        self._target_rule = DEFAULT_TARGET_RULE if target is None else None
        self._target_made_for: tuple[StationSim, str] | None = None

        exits = len(self._station.exit_points)
        self._figure = LiveFigure(panels=exits, columns=min(exits, 2), height=2.1)
        self._picture = parts.picture()
        self._animation = parts.text("animation")
        self._verdict = parts.text("verdict")
        self._leaders = parts.text("leaders")
        self._build()
        self._react(self._simulate)

    def _build(self) -> None:
        station = self._station
        inputs = {"selector": parts.choice("Selector: how an exit is picked", SELECTORS)}
        for name, words in FACTORS.items():
            inputs[name] = parts.slider(f"Weight of {name}: exit {words}", 0, -4, 4)
        inputs["Fd"].value = 1
        agents, waves = station.agents, station.waves
        inputs["agents"] = parts.slider("Crowd (agents)", agents, 1, max(200, agents))
        inputs["waves"] = parts.slider("Arriving in (waves)", waves, 1, max(8, waves))
        controls = [
            *(self._control(name, widget, self._inputs_changed) for name, widget in inputs.items()),
            self._button("adopt", "Make this rule the target", self._adopt),
            self._control("budget", parts.choice("Search budget (runs)", BUDGETS)),
            self._start_button("discover", "Discover", self._discover),
        ]
        step = parts.slider("Time (steps)", station.steps // 12, 0, station.steps - 1)
        self._view_control("step", step, self._animate)
        player = parts.player(step, step=2, milliseconds=60)
        view = [self._animation, player, self._verdict, self._picture, self._leaders]
        self._arrange(controls, view)

    def _rule(self) -> Rule:
        return Rule(self.controls["selector"].value, self._values(*FACTORS))

    def _set_up(self) -> tuple[StationSim, pd.DataFrame, list[str]]:
        """The station with the chosen crowd, the target, and the code that makes both."""
        crowd = self._values("agents", "waves")
        station = replace(self._station, **crowd)
        if self._station_is_users:
            code = [
                "from dataclasses import replace",
                f"station = {call_code('replace', 'station', **crowd)}  # yours",
            ]
        else:
            code = [
                "from igsslab.models import StationSim",
                f"station = {call_code('StationSim', **crowd)}",
            ]
        rule = self._target_rule
        if rule is None:
            return station, self._target, [*code, "# target is your table"]
        if self._target_made_for != (station, rule):
            self._target = station.summary(rule, TARGET_RUNS, self._seed)
            self._target_made_for = (station, rule)
        code.append(f"target = station.summary({rule!r}, runs={TARGET_RUNS}, seed={self._seed})")
        return station, self._target, code

    def _inputs_changed(self) -> None:
        self._clear_result()
        self._leaders.value = self._verdict.value = ""
        self._simulate()

    def _simulate(self) -> None:
        station, target, code = self._set_up()
        rule = self._rule()
        options: dict[str, Any] = {"repeats": 1, "runs": RUNS, "seed": self._seed}
        score = score_rules(station, target, rule, **options, workers=1, progress=False).iloc[0]
        curves = station.summary(rule, RUNS, int(score["seed"]))  # the very runs that were scored
        self._draw_curves(curves, target)
        self._verdict.value = parts.paragraphs(
            f"{rule} has error {score['error']:.3f} against the target, in {RUNS} runs."
        )
        self._floor = Floor(station, station.run(rule, self._seed))
        self._animate()
        rule_code = repr(str(rule))
        self._set_result(
            curves,
            *code,
            "score = "
            + call_code("igsslab.score_rules", "station", "target", rule_code, **options),
            f"result = station.summary({rule_code}, runs={RUNS}, seed=score.seed[0])",
        )

    def _draw_curves(self, curves: pd.DataFrame, target: pd.DataFrame) -> None:
        with self._figure.drawing() as panels:
            for gate, axes in enumerate(panels):
                simulated = curves[curves["exit"] == gate]
                band(
                    axes,
                    simulated["step"],
                    simulated["cumulative_mean"],
                    simulated["cumulative_sd"],
                    color=colour(gate),
                    # The legend has room for only two exits.
                    label=f"Rule, exit {gate}: mean ± SD" if gate < 2 else None,
                )
                observed = _cumulative_exits(target[target["exit"] == gate])
                if len(observed):
                    style = "--" if len(observed) > MOST_TARGET_POINTS else "o"
                    axes.plot(observed, style, color=INK, ms=2.5, label="Target")
                heading(axes, f"Exit {gate}", "Time (steps)", "Left so far (agents)")
        self._picture.value = self._figure.png

    def _animate(self) -> None:
        self._animation.value = self._floor.at(self.controls["step"].value)

    def _adopt(self) -> None:
        self._target_rule = str(self._rule())
        self._inputs_changed()

    def _discover(self) -> None:
        station, target, code = self._set_up()
        options: dict[str, Any] = {"budget": self.controls["budget"].value, "seed": self._seed}
        search = call_code("igsslab.discover_rules", "station", "target", **options)
        self._leaders.value = ""
        self._start(
            lambda progress: discover_rules(station, target, **options, progress=progress),
            self._show_leaders,
            self._show_discovery,
            code=[*code, f"result = {search}"],
        )

    def _show_leaders(self, so_far: Partial) -> None:
        # A rule may be scored several times. Its score from the most runs is the least noisy.
        by_runs = so_far.history.sort_values("runs", kind="stable")
        scores = by_runs.drop_duplicates("rule", keep="last")
        leaders = scores.nsmallest(LEADERS_SHOWN, "error")[["rule", "error", "runs"]]
        leaders.columns = ["Leading rules", "Error", "In (runs)"]
        self._leaders.value = parts.table_html(leaders)

    def _show_discovery(self, found: Discovery) -> None:
        with self._without_callbacks():
            self.controls["selector"].value = found.best.selector
            for name in FACTORS:
                weight = found.best.weights.get(name, 0)
                slider = self.controls[name]
                slider.min = min(slider.min, weight)
                slider.max = max(slider.max, weight)
                slider.value = weight
        self._simulate()
        self._leaders.value = parts.paragraphs(*repr(found).splitlines())
        self._set_result(found, *self._job_code)


def _cumulative_exits(rows: pd.DataFrame) -> pd.Series:
    """The agents that have left by each step, from a target's rows for one exit.

    Where the target has only flows, they are summed, up to the first step that has none.
    """
    rows = rows.set_index("step").sort_index().reindex(columns=["cumulative_mean", "flow_mean"])
    flows = rows["flow_mean"].reindex(range(len(rows)))
    return rows["cumulative_mean"].fillna(flows.cumsum(skipna=False)).dropna()
