"""Influenza: fit a season by eye or by calibration, or infer a band for its reports."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from igsslab.bundled import bundled, example_data
from igsslab.errors import InputError
from igsslab.methods.calibration.fit import Fit
from igsslab.methods.calibration.losses import Loss
from igsslab.methods.calibration.search import calibrate
from igsslab.methods.posterior.infer import infer_parameters
from igsslab.methods.posterior.result import Posterior
from igsslab.methods.sweeps.sweep import sweep
from igsslab.models import Influenza, ReportedInfluenza, Town
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.style import BLUE, INK, LIGHT_GREY, RED
from igsslab.runs.partial import Partial
from igsslab.tables.series import read_series
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel
from igsslab.widgets.source_code import call_code

RUNS = 12  # a rule of thumb: few enough that the panel follows a slider at once
BOUNDS = {"intro_rate": (1e-5, 0.1, "log"), "reproduction": (0, 4), "infection_rate": (0, 1)}
DURATIONS = ("latent_days", "infectious_days")
BAND_BUDGET = (
    500_000  # a third of the model's own, which takes seconds and gives much the same band
)
USERS_DATA_CODE = "# observed is your Series, with a row per week and NaN for gaps"
MOST_DOTS = 6_000  # of one colour on the map; a rule of thumb, which keeps it quick to draw


def _weekly(observed: Any) -> pd.Series:
    """Read counts into a Series with a row for every week, and NaN for missing weeks."""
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


def _shipped_seasons() -> dict[str, str]:
    """The name of each example data set, by its label in the dropdown, newest first."""
    seasons = {}
    for path in sorted(bundled("data").glob("boston_ili_*.csv"), reverse=True):
        years = path.stem.removeprefix("boston_ili_").replace("_", "-")
        seasons[f"Boston, {years}"] = path.stem
    return seasons


class InfluenzaPanel(Panel):
    """Move the parameters, and see the epidemic against the data and on the map. Or calibrate.

    The `result` is a table of runs, as from `sweep`, or after a calibration its `Fit`. "Infer the
    band" fits `ReportedInfluenza` to the same data instead, and the result is its `Posterior`.

    Args:
        observed: Weekly counts, as a Series, a table or a path. By default a shipped season.
        town: The town to simulate. By default the synthetic one.
        seed: The seed of every run and calibration.
    """

    def __init__(self, observed: Any = None, town: Town | None = None, seed: int = 1) -> None:
        super().__init__()
        self._yours = pd.Series() if observed is None else _weekly(observed)  # the user's counts
        if isinstance(observed, str | os.PathLike):
            self._data_code = f"observed = igsslab.read_series({str(observed)!r})"
        else:
            self._data_code = USERS_DATA_CODE
        self._town = town
        self._seed = seed
        self._flu = Influenza(1, town)  # `_set_up` replaces it by one as long as the data
        self._fitted: dict[str, Any] = {}  # where a calibration has left the controls
        self._best_shown: dict[str, float] | None = None  # during a calibration
        self._inferring = False  # whether the last job was the band, rather than a calibration

        self._curve = LiveFigure(panels=1, columns=1, height=2.2)
        self._map = LiveFigure(panels=1, columns=1, height=2.9, width=3.4)
        self._curve_picture = parts.picture()
        self._map_picture = parts.picture()
        self._map_picture.layout.width = "57%"  # the map's width, as a share of the curve's
        self._verdict = parts.text("verdict")
        self._notes = parts.text("notes")
        self._build(seasons=_shipped_seasons() if observed is None else {"Yours": ""})
        self._react(self._simulate)

    def _build(self, seasons: Mapping[str, str]) -> None:
        inputs = {
            "season": parts.choice("Data", seasons),
            "intro_rate": parts.log_slider("intro_rate: exposed at first (share)", 0.001, -5, -1),
            "reproduction": parts.slider("reproduction: contacts (a day)", 2.4, 0, 4, 0.01),
            "infection_rate": parts.slider("infection_rate: chance (a contact)", 0.25, 0, 1, 0.005),
            "latent_days": parts.slider("Latent period (days)", 3, 1, 10, 0.5),
            "infectious_days": parts.slider("Infectious period (days)", 7, 1, 14, 0.5),
        }
        inputs["infection_rate"].readout_format = ".3f"
        week = self._view_control("week", parts.slider("Map at (week)", 0, 0, 0), self._draw_map)
        budget = parts.choice("Calibration budget (seasons)", [200, 500, 2000, 10_000], value=500)
        controls = [
            *(self._control(name, widget, self._inputs_changed) for name, widget in inputs.items()),
            self._control("budget", budget),
            self._start_button("calibrate", "Calibrate", self._calibrate),
            self._band_button(),
            self._notes,
        ]
        player = parts.player(week, step=1, milliseconds=350)
        self._arrange(controls, [self._verdict, self._curve_picture, player, self._map_picture])

    def _band_button(self) -> Any:
        """A second job, which shares the first one's Stop button and progress bar."""
        button = self._button("band", "Infer the band", self._infer_band)
        button.tooltip = "Fit a model of surveillance reports to these data"
        self._start_buttons.append(button)
        return button

    def _set_up(self) -> tuple[pd.Series, list[str]]:
        """Match the model's length to the chosen data. Return the data, and the code for both."""
        season = self.controls["season"].value
        if season:
            observed = read_series(example_data(season))
            data_code = f"observed = igsslab.read_series(igsslab.example_data({season!r}))"
        else:
            observed = self._yours
            data_code = self._data_code
        weeks = len(observed)
        if weeks != self._flu.weeks:
            self._flu = Influenza(weeks, self._town)
            with self._without_callbacks():
                self.controls["week"].max = weeks - 1
                self.controls["week"].value = weeks // 4
        town_code = ", town=town" if self._town else ""
        model_code = f"flu = Influenza(weeks={weeks}{town_code})"
        return observed, ["from igsslab.models import Influenza", model_code, data_code]

    def _inputs_changed(self) -> None:
        # The browser rounds a fitted value to its slider's step, and reports that as a change.
        still_at_fit = self._fitted and all(
            parts.is_at(self.controls[name], value) for name, value in self._fitted.items()
        )
        if still_at_fit:
            return
        self._fitted = {}
        self._clear_result()
        self._notes.value = self._verdict.value = ""
        self._simulate()

    def _simulate(self, overrides: Mapping[str, float] | None = None) -> None:
        """Run the model at the sliders' values, except for any `overrides`, and show the runs."""
        observed, code = self._set_up()
        parameters = {**self._values(*BOUNDS, *DURATIONS), **(overrides or {})}
        grid = {name: [value] for name, value in parameters.items()}
        options: dict[str, Any] = {"replicates": RUNS, "seed": self._seed}
        table = sweep(self._flu, grid, **options, progress=False)
        self._show_runs(table, observed)
        self._cases = self._flu.infections(parameters, int(table["seed"].iloc[0]))
        self._draw_map()
        call = call_code("igsslab.sweep", "flu", repr(grid), **options)
        self._set_result(table, *code, f"result = {call}")

    def _show_runs(self, table: pd.DataFrame, observed: pd.Series) -> None:
        """Draw runs against the data, both as shares of their season, and give the mean error."""
        loss = Loss("share_l1", observed.to_frame())
        runs = table["infectious"].to_numpy(float).reshape(RUNS, -1, 1)  # (runs, weeks, series)
        shares = [loss.comparable(run)[:, 0] for run in runs]
        low, median, high = np.quantile(shares, (0.1, 0.5, 0.9), axis=0)
        weeks = range(len(median))
        with self._curve.drawing() as (axes,):
            axes.plot(loss.target, "o", color=INK, ms=3, label="Observed")
            axes.plot(median, color=BLUE, label=f"Median of {RUNS} runs")
            axes.fill_between(
                weeks, low, high, color=BLUE, alpha=0.2, lw=0, label="10% to 90% of runs"
            )
            heading(axes, "The season's shape", "Time (weeks)", "Share of the season (%)")
        self._curve_picture.value = self._curve.png
        error = np.mean([loss(run)[0] for run in runs])
        self._verdict.value = parts.paragraphs(f"Mean error {error:.1f}, on a scale of 0 to 200.")

    def _draw_map(self) -> None:
        """Draw the homes of those who are infectious on the last day of the chosen week."""
        week = self.controls["week"].value
        day = 7 * week + 6
        # An onset or a recovery is missing if it falls after the end of the season.
        has_begun = (self._cases["onset"] <= day).fillna(False)
        has_not_ended = (self._cases["recovery"] > day).fillna(True)
        infectious = self._cases.loc[has_begun & has_not_ended, ["home_x", "home_y"]].to_numpy()
        homes = self._flu.town.homes
        centre = homes.mean(axis=0)
        layers = [(homes, LIGHT_GREY, "Home"), (infectious, RED, "Infectious")]
        with self._map.drawing() as (axes,):
            for points, color, label in layers:
                every = len(points) // MOST_DOTS + 1
                kilometres = (points[::every] - centre) / 1000
                axes.plot(*kilometres.T, ".", color=color, ms=2.5, mew=0, zorder=2)
                axes.plot([], "o", color=color, label=label)  # a larger dot for the legend
            axes.set_aspect("equal", adjustable="datalim")
            title = f"Week {week}: {len(infectious):,} infectious, in one run"
            heading(axes, title, "East (km)", "North (km)")
        self._map_picture.value = self._map.png

    def _calibrate(self) -> None:
        observed, code = self._set_up()
        flu = self._flu
        counts = observed.to_numpy()
        options: dict[str, Any] = {
            "fixed": self._values(*DURATIONS),
            "loss": "share_l1",
            "budget": self.controls["budget"].value,
            "seed": self._seed,
        }
        call = call_code("igsslab.calibrate", "flu", "observed.to_numpy()", repr(BOUNDS), **options)
        self._notes.value = ""
        self._best_shown = None
        self._inferring = False
        self._start(
            lambda progress: calibrate(flu, counts, BOUNDS, **options, progress=progress),
            self._show_best_so_far,
            self._show_fit,
            code=[*code, f"result = {call}"],
        )

    def _move_sliders(self, parameters: dict[str, float]) -> None:
        with self._without_callbacks():
            for name, value in parameters.items():
                self.controls[name].value = value
        self._fitted = self._values("season", *DURATIONS) | parameters
        self._simulate()

    def _show_best_so_far(self, so_far: Partial) -> None:
        if so_far.best != self._best_shown:
            self._best_shown = so_far.best
            self._simulate(so_far.best)

    def _keep_stopped(self, so_far: Partial) -> None:
        if self._inferring:
            return  # an unfinished posterior has no band, so the panel keeps what it showed
        if so_far.best:
            self._move_sliders(so_far.best)
        super()._keep_stopped(so_far)

    def _show_fit(self, fit: Fit) -> None:
        self._move_sliders(fit.parameters)
        error = f"Error {fit.error:.1f} ± {fit.standard_error:.1f} on fresh runs."
        self._notes.value = parts.paragraphs(error, *fit.notes)
        self._set_result(fit, *self._job_code)

    def _infer_band(self) -> None:
        observed, (*_, data_code) = self._set_up()
        counts = observed.to_numpy()
        model = ReportedInfluenza(len(counts))
        priors = model.priors(counts)
        options: dict[str, Any] = {"budget": BAND_BUDGET, "seed": self._seed}
        arguments = "model", "observed.to_numpy()", "model.priors(observed)"
        self._inferring = True
        self._start(
            lambda progress: infer_parameters(model, counts, priors, **options, progress=progress),
            lambda _so_far: None,
            self._show_band,
            code=[
                "from igsslab.models import ReportedInfluenza",
                f"model = ReportedInfluenza(weeks={model.weeks})",
                data_code,
                f"result = {call_code('igsslab.infer_parameters', *arguments, **options)}",
            ],
        )

    def _show_band(self, posterior: Posterior) -> None:
        """Draw the data, in their own units, in the band of the surveillance model."""
        band = posterior.predict(0.9)
        counts = posterior.observed.iloc[:, 0]
        with self._curve.drawing() as (axes,):
            axes.plot(counts, "o", color=INK, ms=3, label="Observed")
            axes.plot(band["median"], color=BLUE, label="Median prediction")
            style = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "90% of predictions"}
            axes.fill_between(band.index, band["low"], band["high"], **style)
            heading(axes, "The surveillance model's band", "Time (weeks)", "Reports (a week)")
        self._curve_picture.value = self._curve.png
        inside = counts.between(band["low"], band["high"]).sum()
        verdict = "fits" if posterior.fits else "does not fit"
        self._verdict.value = parts.paragraphs(
            f"ReportedInfluenza {verdict}, with {inside} of {counts.count()} weeks in its band. "
            "The sliders and the map belong to the town's model."
        )
        self._notes.value = parts.paragraphs(*posterior.notes)
        self._set_result(posterior, *self._job_code)
