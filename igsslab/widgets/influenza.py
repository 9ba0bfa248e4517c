"""Influenza: fit a season by eye, or by calibration."""

from __future__ import annotations

import os
from collections.abc import Mapping
from functools import partial
from typing import Any

import ipywidgets as ipw
import numpy as np
import pandas as pd

from igsslab.bundled import bundled, example_data
from igsslab.errors import InputError
from igsslab.methods.calibration.fit import Fit
from igsslab.methods.calibration.losses import Loss
from igsslab.methods.calibration.search import calibrate
from igsslab.methods.sweeps.sweep import sweep
from igsslab.models import Influenza, Town
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.style import BLUE, INK, RED
from igsslab.runs.partial import Partial
from igsslab.tables.series import read_series
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel

RUNS = 12
BOUNDS = {"intro_rate": (1e-5, 0.1, "log"), "reproduction": (0, 4), "infection_rate": (0, 1)}
DURATIONS = ("latent_days", "infectious_days")
YOURS = "# observed is your Series, with a row per week and NaN for gaps"
MOST_DOTS = 6_000


def _weekly(observed: Any) -> pd.Series:
    """With a row for every week, also those that are missing."""
    if isinstance(observed, list | tuple | np.ndarray):
        observed = pd.Series(observed)
    if isinstance(observed, pd.Series) and observed.index.dtype.kind in "iu":
        observed = observed.rename_axis(observed.index.name or "week")
    series = read_series(observed)
    period = series.attrs["period"]
    if period not in (None, "1 week", "1 step"):
        raise InputError(
            f"The dates must be whole weeks apart, not {period}. Give a count for each week."
        )
    return series


class InfluenzaPanel(Panel):
    """Move the parameters, and see the epidemic against the data and on the map. Or calibrate.

    The `result` is a table of runs, as from `sweep`, or after a calibration its `Fit`.

    Args:
        observed: Weekly counts, as a Series, a table or a path. By default a shipped season.
        town: By default the synthetic one.
    """

    def __init__(self, observed: Any = None, town: Town | None = None, seed: int = 1) -> None:
        super().__init__()
        self._yours = pd.Series() if observed is None else _weekly(observed)
        path = isinstance(observed, str | os.PathLike)
        self._source = f"observed = igsslab.read_series({str(observed)!r})" if path else YOURS
        self._fitted: dict[str, Any] = {}
        self._town, self._seed, self._flu = town, seed, Influenza(1, town)
        self._curve, self._map = LiveFigure(1, 1, 2.2), LiveFigure(1, 1, 2.9, width=3.4)
        self._curve_picture, self._map_picture = parts.picture(), parts.picture()
        self._map_picture.layout.width = "57%"
        self._verdict, self._notes = ipw.HTML().add_class("igss-verdict"), ipw.HTML()
        names = sorted(path.stem for path in bundled("data").glob("boston_ili_*.csv"))
        seasons = {f"Boston, {name[-7:].replace('_', '-')}": name for name in reversed(names)}
        inputs = {
            "season": parts.choice("Data", seasons if observed is None else {"Yours": ""}),
            "intro_rate": parts.log_slider("intro_rate: exposed at first (share)", 0.001, -5, -1),
            "reproduction": parts.slider("reproduction: contacts (a day)", 2.4, 0, 4, 0.01),
            "infection_rate": parts.slider("infection_rate: chance (a contact)", 0.25, 0, 1, 0.005),
            "latent_days": parts.slider("Latent period (days)", 3, 1, 10, 0.5),
            "infectious_days": parts.slider("Infectious period (days)", 7, 1, 14, 0.5),
        }
        inputs["infection_rate"].readout_format = ".3f"
        week = self._view_control("week", parts.slider("Map at (week)", 0, 0, 0), self._draw_map)
        budget = parts.choice("Calibration budget (seasons)", [200, 500, 2000, 10_000], value=500)
        self._arrange(
            [
                *(self._control(name, widget, self._start_over) for name, widget in inputs.items()),
                self._control("budget", budget),
                self._starter("calibrate", "Calibrate", self._calibrate),
                self._notes.add_class("igss-notes"),
            ],
            [self._verdict, self._curve_picture, parts.player(week, 1, 350), self._map_picture],
        )
        self._react(self._simulate)

    def _set_up(self) -> tuple[pd.Series, list[str]]:
        season = self.controls["season"].value
        observed = read_series(example_data(season)) if season else self._yours
        if (weeks := len(observed)) != self._flu.weeks:
            self._flu = Influenza(weeks, self._town)
            with self._quietly():
                self.controls["week"].max = weeks - 1
                self.controls["week"].value = weeks // 4
        source = f"observed = igsslab.read_series(igsslab.example_data({season!r}))"
        return observed, [
            "from igsslab.models import Influenza",
            f"flu = Influenza(weeks={weeks}{', town=town' if self._town else ''})",
            source if season else self._source,
        ]

    def _start_over(self) -> None:
        if self._fitted and all(parts.shows(self.controls[n], v) for n, v in self._fitted.items()):
            return  # the browser has only rounded a fitted value to its slider's step
        self._fitted = {}
        self._withdraw()
        self._notes.value = self._verdict.value = ""
        self._simulate()

    def _simulate(self, instead: Mapping[str, float] | None = None) -> None:
        observed, code = self._set_up()
        values = {**self._values(*BOUNDS, *DURATIONS), **(instead or {})}
        grid = {name: [value] for name, value in values.items()}
        options: dict[str, Any] = {"replicates": RUNS, "seed": self._seed}
        table = sweep(self._flu, grid, **options, progress=False)
        runs, loss = table["infectious"].to_numpy(float), Loss("share_l1", observed.to_frame())
        runs = runs.reshape(RUNS, -1, 1)
        low, middle, high = np.quantile(
            [loss.comparable(r)[:, 0] for r in runs], (0.1, 0.5, 0.9), 0
        )
        with self._curve.drawing() as (axes,):
            axes.plot(loss.target, "o", color=INK, ms=3, label="Observed")
            axes.plot(middle, color=BLUE, label=f"Median of {RUNS} runs")
            axes.fill_between(
                range(len(low)), low, high, color=BLUE, alpha=0.2, lw=0, label="10% to 90% of runs"
            )
            heading(axes, "The season's shape", "Time (weeks)", "Share of the season (%)")
        self._curve_picture.value = self._curve.png
        error = np.mean([loss(run)[0] for run in runs])
        self._verdict.value = parts.paragraphs([f"Mean error {error:.1f}, on a scale of 0 to 200."])
        self._cases = self._flu.infections(values, int(table["seed"].iloc[0]))
        self._draw_map()
        self._publish(
            table, *code, f"result = {parts.call('igsslab.sweep', 'flu', repr(grid), **options)}"
        )

    def _draw_map(self) -> None:
        week, homes, cases = self.controls["week"].value, self._flu.town.homes, self._cases
        day, centre = 7 * week + 6, homes.mean(axis=0)
        ill = cases[(cases["onset"] <= day).fillna(False) & (cases["recovery"] > day).fillna(True)]
        with self._map.drawing() as (axes,):
            layers = (
                (homes, "#C8C8C8", "Home"),
                (ill[["home_x", "home_y"]].to_numpy(), RED, "Infectious"),
            )
            for points, tint, label in layers:
                shown = (points[:: len(points) // MOST_DOTS + 1] - centre) / 1000
                axes.plot(*shown.T, ".", color=tint, ms=2.5, mew=0, zorder=2)
                axes.plot([], "o", color=tint, label=label)
            axes.set_aspect("equal", adjustable="datalim")
            heading(
                axes, f"Week {week}: {len(ill):,} infectious, in one run", "East (km)", "North (km)"
            )
        self._map_picture.value = self._map.png

    def _calibrate(self) -> None:
        (observed, code), flu = self._set_up(), self._flu
        options: dict[str, Any] = {"fixed": self._values(*DURATIONS), "loss": "share_l1"}
        options |= {"budget": self.controls["budget"].value, "seed": self._seed}
        search = parts.call(
            "igsslab.calibrate", "flu", "observed.to_numpy()", repr(BOUNDS), **options
        )
        code.append(f"result = {search}")
        self._notes.value, self._following = "", None
        self._start(
            lambda watch: calibrate(flu, observed.to_numpy(), BOUNDS, **options, progress=watch),
            self._follow,
            partial(self._show_fit, code),
            *code,
        )

    def _move_sliders(self, parameters: dict[str, float]) -> None:
        with self._quietly():
            for name, value in parameters.items():
                self.controls[name].value = value
        self._fitted = self._values("season", *DURATIONS) | parameters
        self._simulate()

    def _follow(self, so_far: Partial) -> None:
        if so_far.best != self._following:
            self._following = so_far.best
            self._simulate(so_far.best)

    def _keep_stopped(self, so_far: Partial) -> None:
        if so_far.best:
            self._move_sliders(so_far.best)
        super()._keep_stopped(so_far)

    def _show_fit(self, code: list[str], fit: Fit) -> None:
        self._move_sliders(fit.parameters)
        error = f"Error {fit.error:.1f} ± {fit.standard_error:.1f} on fresh runs."
        self._notes.value = parts.paragraphs([error, *fit.notes])
        self._publish(fit, *code)
