"""Sweep one or two parameters of any model."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import ipywidgets as ipw
import pandas as pd

from igsslab import plots
from igsslab.errors import InputError
from igsslab.methods.calibration.bounds import Bound, read_bounds
from igsslab.methods.calibration.objective import Model, check_model
from igsslab.methods.reporting import can_be_asked
from igsslab.methods.sweeps.sweep import sweep
from igsslab.models import Influenza
from igsslab.plots.export import write_csv
from igsslab.plots.sweeps import numeric_outputs
from igsslab.runs.partial import Partial
from igsslab.widgets import parts
from igsslab.widgets.panel import STOPPED_REMARK, Panel
from igsslab.widgets.source_code import call_code, literal_code

FLU_RANGES = {
    "infection_rate": (0.05, 0.5),
    "reproduction": (1, 4),
    "intro_rate": (1e-4, 0.01, "log"),
    "infectious_days": (3, 11),
}
FLU_LABELS = {
    "infection_rate": "infection_rate (chance a contact)",
    "reproduction": "reproduction (contacts a day)",
    "intro_rate": "intro_rate (share of people)",
    "infectious_days": "infectious_days (days)",
    "infectious": "infectious (people)",
    "week": "Time (weeks)",
}
SUMMARIES = {
    "its peak": "max",
    "its mean": "mean",
    "its total": "sum",
    "its last value": "last",
    "the whole series": "series",
}
AXES = ("first", "second")  # the names of the two dropdowns that choose a parameter to vary


def _rounded_value(bound: Bound, share: float) -> float:
    """The value at this share (0 to 1) of a range, rounded so that it reads well in code.

    It keeps four digits of the range's width, or on a log scale of the value if that is smaller.
    The two ends are not rounded.
    """
    value = bound.value(share)
    if share in (0, 1):
        return value
    magnitude = bound.high - bound.low
    if bound.scale == "log":
        magnitude = min(value, magnitude)
    return round(value, 3 - math.floor(math.log10(magnitude)))


def _usual_value(model: Model, name: str, bound: Bound) -> float:
    """The parameter's value in the model's file, or else the middle of its range."""
    if can_be_asked(model) and name in (defaults := getattr(model, "parameters", {})):
        return defaults[name]
    return _rounded_value(bound, 0.5)


class SweepPanel(Panel):
    """Choose one or two parameters and their ranges, and watch lines or a heat map fill in.

    The `result` is the table from `sweep`, as far as it came.

    Args:
        model: A function `(parameters, seed)`. By default the influenza model.
        ranges: The parameters on offer, as `calibrate` takes its bounds.
        fixed: Further parameters. One that is also in `ranges` is held here when it is not swept,
            and otherwise at its value in the model's file, or in the middle of its range.
        labels: Names with units, for any parameter or output.
        seed: The seed of the sweep.
        workers: Where the runs take place, as in `sweep`.
        time_limit: The seconds that one call of the model may take.
    """

    def __init__(
        self,
        model: Model | None = None,
        ranges: Mapping[str, Sequence[Any]] | None = None,
        *,
        fixed: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        seed: int = 1,
        workers: Any = None,
        time_limit: float | None = None,
    ) -> None:
        super().__init__()
        self._model_code = ["# model is yours"]
        if model is None:
            model = Influenza()
            # The user's ranges are listed first, followed by the model's other parameters.
            ranges = dict(ranges or {})
            for name, default_range in FLU_RANGES.items():
                ranges.setdefault(name, default_range)
            labels = {**FLU_LABELS, **(labels or {})}
            self._model_code = ["from igsslab.models import Influenza", "model = Influenza()"]
        if ranges is None:
            raise InputError("Give your model's parameters, like ranges={'rate': (0, 1)}.")
        self._model = model
        self._bounds = read_bounds(ranges)
        not_fixed = [name for name in self._bounds if name not in (fixed or {})]
        self._fixed = check_model(model, not_fixed, fixed, ())
        self._labels = dict(labels or {})
        self._seed = seed
        self._run_options: dict[str, Any] = {"workers": workers, "time_limit": time_limit}
        self._table: pd.DataFrame | None = None

        self._picture = parts.picture()
        self._picture.layout.display = "none"
        self._link = parts.text("link")
        self._failures = parts.text("failures")
        self._hint = ipw.HTML(parts.paragraphs("Choose what to vary, and press Run."))
        self._build()
        for axis in AXES:
            self._react(partial(self._parameter_chosen, axis))

    def _build(self) -> None:
        parameters = [(self._labels.get(name, name), name) for name in self._bounds]
        controls = []
        for axis, options in zip(AXES, (parameters, [("none", ""), *parameters]), strict=True):
            dropdown = parts.choice(f"The {axis} parameter to vary", options)
            controls.append(self._control(axis, dropdown, partial(self._parameter_chosen, axis)))
            low = self._number_box(f"{axis}_from", "From", 0, width="50%")
            high = self._number_box(f"{axis}_to", "To", 0, width="50%")
            controls.append(ipw.HBox([low, high]))
        for label, name in parameters:
            value = self._fixed.get(name, _usual_value(self._model, name, self._bounds[name]))
            controls.append(self._number_box(f"held_{name}", f"Hold {label} at", value))

        output = self._view_control("output", parts.choice("Output", []), self._draw)
        summary = parts.choice("Of each run, show", SUMMARIES)
        self._view_control("summary", summary, self._draw)
        output.layout.flex = summary.layout.flex = "0 0 190px"
        controls += [
            self._control("points", parts.slider("Values (a parameter)", 10, 2, 40)),
            self._control("replicates", parts.slider("Replicates (runs a point)", 10, 1, 100)),
            self._start_button("run", "Run", self._run),
        ]
        view = [parts.row(output, summary), self._hint, self._picture, self._failures, self._link]
        self._arrange(controls, view)

    def _number_box(self, name: str, label: str, value: float, width: str = "auto") -> Any:
        box = ipw.FloatText(value, description=label, layout={"flex": "0 1 auto", "width": width})
        return self._control(name, parts.control(box))

    def _range_boxes(self, axis: str) -> tuple[Any, Any]:
        return self.controls[f"{axis}_from"], self.controls[f"{axis}_to"]

    def _parameter_chosen(self, axis: str) -> None:
        """Fill in the chosen parameter's range, and offer to hold only those that are not swept."""
        chosen = self.controls[axis].value
        low, high = self._range_boxes(axis)
        low.layout.display = high.layout.display = "flex" if chosen else "none"
        if chosen:
            low.value = self._bounds[chosen].low
            high.value = self._bounds[chosen].high
        swept = self._values(*AXES).values()
        for name in self._bounds:
            self.controls[f"held_{name}"].layout.display = "none" if name in swept else "flex"

    def _grid(self) -> dict[str, list[float]]:
        """The values of each swept parameter."""
        count = self.controls["points"].value
        grid = {}
        for axis, name in self._values(*AXES).items():
            if not name:
                continue
            if name in grid:
                raise InputError(f"Both parameters are {name}. Choose another, or none.")
            low, high = (box.value for box in self._range_boxes(axis))
            if low >= high:
                raise InputError(f"The range of {name} must rise. Set From below To.")
            bound = read_bounds({name: (low, high, self._bounds[name].scale)})[name]
            # A set, because a short range of integers has fewer values than were asked for.
            grid[name] = sorted({_rounded_value(bound, i / (count - 1)) for i in range(count)})
        return grid

    def _held_values(self) -> dict[str, Any]:
        """The value that each parameter has when it is not swept."""
        held = dict(self._fixed)
        for name, bound in self._bounds.items():
            value = self.controls[f"held_{name}"].value
            held[name] = round(value) if bound.levels else value
        return held

    def _run(self) -> None:
        self._clear_result()
        self._table = None
        self._picture.layout.display = "none"
        self._link.value = self._failures.value = ""
        grid = self._grid()
        fixed = {name: value for name, value in self._held_values().items() if name not in grid}
        if len(grid) == 2 and self.controls["summary"].value == "series":
            with self._without_callbacks():
                self.controls["summary"].value = "max"  # a heat map cannot show whole series

        options = {"replicates": self.controls["replicates"].value, "seed": self._seed}
        call = call_code("igsslab.sweep", "model", repr(grid), _fixed_code(fixed), **options)
        options |= {"fixed": fixed, **self._run_options}
        self._start(
            lambda progress: sweep(self._model, grid, **options, progress=progress),
            self._show_so_far,
            self._show_table,
            code=[*self._model_code, f"result = {call}"],
        )

    def _show_so_far(self, so_far: Partial) -> None:
        self._table = so_far.history
        self._redraw(self._draw)

    def _keep_stopped(self, so_far: Partial) -> None:
        self._show_table(so_far.history, STOPPED_REMARK)

    def _show_table(self, table: pd.DataFrame, *remarks: str) -> None:
        self._table = table
        self._set_result(table, *remarks, *self._job_code)
        with tempfile.TemporaryDirectory() as folder:
            write_csv(table, Path(folder, "sweep.csv"), exact=True)
            (file,) = Path(folder).iterdir()  # a long table is written as sweep.csv.gz
            label = f"Download the table ({len(table):,} rows, {file.name})"
            self._link.value = parts.download(label, file.name, file.read_bytes())
        self._draw()

    def _draw(self) -> None:
        table = self._table
        if table is None:
            return
        failures = table["failure"].dropna()
        if len(failures):
            self._failures.value = parts.paragraphs(
                f"{len(failures):,} run(s) failed, and are left out. The first: {failures.iloc[0]}"
            )
        if not table.attrs["outputs"]:
            return  # no run has succeeded yet
        output = self.controls["output"]
        offered = tuple(numeric_outputs(table))
        if output.options != offered:
            with self._without_callbacks():
                output.options = offered
                output.value = None  # so that the next line counts as a change
                output.value = offered[0] if offered else None
        figure = plots.sweep(table, output.value, self.controls["summary"].value, self._labels)
        self._picture.value = figure.picture()
        self._picture.layout.display = "block"
        self._hint.value = ""


def _fixed_code(fixed: Mapping[str, Any]) -> str:
    """The argument `fixed=` as code. A value that has no literal refers to the user's `fixed`."""
    entries = []
    for name, value in fixed.items():
        value_code = literal_code(value, otherwise=f"fixed[{name!r}]")
        entries.append(f"{name!r}: {value_code}")
    return "fixed={" + ", ".join(entries) + "}"
