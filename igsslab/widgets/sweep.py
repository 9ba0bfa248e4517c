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
from igsslab.methods.sweeps.sweep import sweep
from igsslab.models import Influenza
from igsslab.plots.export import write_csv
from igsslab.plots.sweeps import numeric_outputs
from igsslab.runs.partial import Partial
from igsslab.widgets import parts
from igsslab.widgets.panel import Panel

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
SUMMARIES = {"its peak": "max", "its mean": "mean", "its total": "sum", "its last value": "last"}
SUMMARIES |= {"the whole series": "series"}
AXES = ("first", "second")


def _rounded(bound: Bound, share: float) -> float:
    """The value at this share of the range, to four digits of the range's width."""
    value = bound.value(share)
    width = bound.high - bound.low if bound.scale != "log" else min(value, bound.high - bound.low)
    return value if share in (0, 1) else round(value, 3 - math.floor(math.log10(width)))


class SweepPanel(Panel):
    """Choose one or two parameters and their ranges, and watch lines or a heat map fill in.

    The `result` is the table from `sweep`, as far as it came.

    Args:
        model: A function `(parameters, seed)`. By default the influenza model.
        ranges: The parameters on offer, as `calibrate` takes its bounds.
        fixed: Further parameters. One that is also in `ranges` is held here when it is not swept,
            and otherwise in the middle of its range.
        labels: Names with units, for any parameter or output.
        workers, time_limit: As in `sweep`.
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
            ranges = {**(ranges or {})} | {**FLU_RANGES, **(ranges or {})}
            model, labels = Influenza(), {**FLU_LABELS, **(labels or {})}
            self._model_code = ["from igsslab.models import Influenza", "model = Influenza()"]
        if ranges is None:
            raise InputError("Give your model's parameters, like ranges={'rate': (0, 1)}.")
        self._model, self._bounds = model, read_bounds(ranges)
        self._fixed, self._labels = check_model(model, (), fixed, ()), dict(labels or {})
        self._seed, self._running = seed, {"workers": workers, "time_limit": time_limit}
        self._table: pd.DataFrame | None = None
        self._picture, self._link, self._failures = parts.picture(), ipw.HTML(), ipw.HTML()
        self._picture.layout.display = "none"
        self._hint = ipw.HTML(parts.paragraphs(["Choose what to vary, and press Run."]))
        names = [(self._labels.get(name, name), name) for name in self._bounds]
        controls = []
        for axis, options in zip(AXES, (names, [("none", ""), *names]), strict=True):
            chooser = parts.choice(f"The {axis} parameter to vary", options)
            controls.append(self._control(axis, chooser, partial(self._choose, axis)))
            ends = [self._number(f"{axis}_{end}", end.capitalize(), 0) for end in ("from", "to")]
            controls.append(ipw.HBox(ends))
        for label, name in names:
            middle = _rounded(self._bounds[name], 0.5)
            controls.append(
                self._number(f"held_{name}", f"Hold {label} at", self._fixed.get(name, middle))
            )
        shown = [
            self._view_control("output", parts.choice("Output", []), self._draw),
            self._view_control("summary", parts.choice("Of each run, show", SUMMARIES), self._draw),
        ]
        for widget in shown:
            widget.layout.flex = "0 0 190px"
        self._arrange(
            [
                *controls,
                self._control("points", parts.slider("Values (a parameter)", 10, 2, 40)),
                self._control("replicates", parts.slider("Replicates (runs a point)", 10, 1, 100)),
                self._starter("run", "Run", self._run),
            ],
            [parts.row(*shown), self._hint, self._picture, self._failures, self._link],
        )
        for axis in AXES:
            self._react(partial(self._choose, axis))

    def _number(self, name: str, label: str, value: float) -> Any:
        box = parts.control(ipw.FloatText(value, description=label, layout={"flex": "0 1 auto"}))
        box.layout.width = "auto" if name.startswith("held") else "50%"
        return self._control(name, box)

    def _choose(self, axis: str) -> None:
        name = self.controls[axis].value
        for end in ("from", "to"):
            box = self.controls[f"{axis}_{end}"]
            box.layout.display = "flex" if name else "none"
            if name:
                box.value = self._bounds[name].low if end == "from" else self._bounds[name].high
        for name in self._bounds:
            swept = name in self._values(*AXES).values()
            self.controls[f"held_{name}"].layout.display = "none" if swept else "flex"

    def _design(self) -> tuple[dict[str, list[float]], dict[str, Any]]:
        grid, count = {}, self.controls["points"].value
        for axis, name in self._values(*AXES).items():
            if name in grid:
                raise InputError(f"Both parameters are {name}. Choose another, or none.")
            if name:
                ends = [self.controls[f"{axis}_{end}"].value for end in ("from", "to")]
                if ends[0] >= ends[1]:
                    raise InputError(f"The range of {name} must rise. Set From below To.")
                bound = read_bounds({name: (*ends, self._bounds[name].scale)})[name]
                grid[name] = sorted({_rounded(bound, n / (count - 1)) for n in range(count)})
        held = {name: self.controls[f"held_{name}"].value for name in self._bounds}
        held = {name: round(v) if self._bounds[name].levels else v for name, v in held.items()}
        return grid, {name: v for name, v in (self._fixed | held).items() if name not in grid}

    def _run(self) -> None:
        self._withdraw()
        self._table, self._picture.layout.display = None, "none"
        self._link.value = self._failures.value = ""
        grid, fixed = self._design()
        if len(grid) == 2 and self.controls["summary"].value == "series":
            with self._quietly():
                self.controls["summary"].value = "max"
        options = {"replicates": self.controls["replicates"].value, "seed": self._seed}
        held = (f"{name!r}: {parts.literal(v, f'fixed[{name!r}]')}" for name, v in fixed.items())
        arguments = "model", repr(grid), f"fixed={{{', '.join(held)}}}"
        self._code = (
            *self._model_code,
            f"result = {parts.call('igsslab.sweep', *arguments, **options)}",
        )
        options |= {"fixed": fixed, **self._running}
        self._start(
            lambda watch: sweep(self._model, grid, **options, progress=watch),
            self._show_so_far,
            self._show_table,
        )

    def _show_so_far(self, so_far: Partial) -> None:
        self._table = so_far.history
        self._review(self._draw)

    def _keep_stopped(self, so_far: Partial) -> None:
        self._show_table(so_far.history, "# The panel was stopped; this runs to the end.")

    def _show_table(self, table: pd.DataFrame, *remarks: str) -> None:
        self._table = table
        self._publish(table, *remarks, *self._code)
        with tempfile.TemporaryDirectory() as folder:
            write_csv(table, Path(folder, "sweep.csv"), exact=True)
            (file,) = Path(folder).iterdir()
            label = f"Download the table ({len(table):,} rows, {file.name})"
            self._link.value = parts.download(label, file.name, file.read_bytes())
        self._draw()

    def _draw(self) -> None:
        if (table := self._table) is None:
            return
        if len(failures := table["failure"].dropna()):
            text = (
                f"{len(failures):,} run(s) failed, and are left out. The first: {failures.iloc[0]}"
            )
            self._failures.value = parts.paragraphs([text])
        if not table.attrs["outputs"]:
            return
        chooser, offered = self.controls["output"], tuple(numeric_outputs(table))
        if chooser.options != offered:
            with self._quietly():
                chooser.options, chooser.value = offered, None
                chooser.value = next(iter(offered), None)
        figure = plots.sweep(table, chooser.value, self.controls["summary"].value, self._labels)
        self._picture.value, self._picture.layout.display = figure.picture(), "block"
        self._hint.value = ""
