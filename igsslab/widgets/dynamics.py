"""System dynamics: from a file to equations, diagrams and XMILE."""

from __future__ import annotations

import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import ipywidgets as ipw
import numpy as np
import pandas as pd

from igsslab.bundled import example_data
from igsslab.errors import InputError
from igsslab.methods.dynamics.data import read_runs
from igsslab.methods.dynamics.result import Dynamics
from igsslab.methods.dynamics.search import infer_dynamics
from igsslab.methods.dynamics.sparse.terms import ARITHMETIC, FUNCTIONS
from igsslab.models import StockFlow
from igsslab.plots import causal_loop_diagram, stock_flow_diagram
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.sketch import cut
from igsslab.plots.style import BLUE, INK, RED
from igsslab.runs.partial import Partial
from igsslab.widgets import parts
from igsslab.widgets.columns import Columns, first_roles
from igsslab.widgets.panel import Panel
from igsslab.widgets.uploads import Upload, read_source, source_code

TABS = ("Data and fit", "Links", "Causal loops", "Stocks and flows", "Checks")
_DIAGRAMS = {"Causal loops": causal_loop_diagram, "Stocks and flows": stock_flow_diagram}
_READING = ("dayfirst", "decimal", "sheet", "encoding")
_EXAMPLE = "igsslab.example_data('predators_and_prey')"
_DATES = {"as the file shows": "", "day first": True, "month first": False}
_TYPED_OPTIONS = {"sheet": "Sheet of a workbook", "encoding": "Encoding, like cp1251"}
_DECIMALS = {"as the file shows": "", "a point": ".", "a comma": ","}


class DynamicsPanel(Panel):
    """Upload time series, say what the columns are, and infer the model behind them.

    The `result` is the list of tables, or after inferring the `Dynamics`.

    Args:
        data: A table or a path, or a list of them for several runs. By default an example.

    Attributes:
        model: The `StockFlow` that is shown, of those on the front.
    """

    _where: ClassVar[dict[str, str]] = {
        "stocks=": "Here, set a column to 'left out'.",
        "run=": "Here, upload them together, or set a column to 'name of the run'.",
        **{f"{name}=": "Here, that is under 'How the file is read'." for name in _READING},
    }

    def __init__(self, data: Any = None, seed: int = 1) -> None:
        super().__init__()
        self.model: StockFlow | None = None
        self._seed = seed
        self._system: Dynamics | None = None
        self._files: list[Any] = []
        self._tables: list[pd.DataFrame] = []
        self._figure_panels, self._data_code = 0, ""
        self._columns = Columns(lambda name, widget: self._control(name, widget, self._check))
        self._pictures = {name: parts.picture() for name in (TABS[0], *_DIAGRAMS)}
        self._summary, self._equations, self._checks, self._link = (ipw.HTML() for _ in range(4))
        pages = {**self._pictures, "Links": self._columns.links, "Checks": self._checks}
        self._tabs = ipw.Tab([ipw.VBox([pages[name]]) for name in TABS], titles=TABS)
        self._tabs.observe(lambda _: self._review(self._draw), "selected_index")
        upload = ipw.FileUpload(description="Upload CSV or Excel", multiple=True)
        front = parts.slider("Model on the front, from simple (0) to complex", 0, 0, 0)
        reading = [
            self._control("dayfirst", parts.choice("Dates are", _DATES), self._read),
            self._control("decimal", parts.choice("The decimal mark is", _DECIMALS), self._read),
            *(
                self._control(
                    name,
                    parts.control(ipw.Text(description=label, continuous_update=False)),
                    self._read,
                )
                for name, label in _TYPED_OPTIONS.items()
            ),
        ]
        functions = [self._control(name, parts.checkbox(name)) for name in FUNCTIONS]
        self._arrange(
            [
                self._control("upload", upload, self._take_upload),
                self._summary.add_class("igss-summary"),
                self._columns,
                ipw.HTML("Functions, beyond arithmetic"),
                parts.row(*functions),
                self._starter("infer", "Infer", self._infer),
                ipw.Accordion([ipw.VBox(reading)], titles=["How the file is read"]),
            ],
            [
                self._view_control("front", front, self._show_model),
                self._equations.add_class("igss-equations"),
                self._tabs,
                self._link,
            ],
        )
        self._react(partial(self._take, data))

    def load(self, data: Any) -> None:
        """Take a table or a path, or a list of them, as if uploaded."""
        self._react(partial(self._take, data))
        _ = self.result

    def _take(self, data: Any) -> None:
        with self._quietly():
            for name in _READING:
                self.controls[name].value = ""
        self._example = data is None
        data = example_data("predators_and_prey") if data is None else data
        self._files = list(data) if isinstance(data, list | tuple) else [data]
        self._read(keep_roles=False)

    def _take_upload(self) -> None:
        if files := self.controls["upload"].value:
            self._take([Upload(file["name"], bytes(file["content"])) for file in files])

    def _read(self, keep_roles: bool = True) -> None:
        self._forget_model()
        before, self._tables = self._tables, []
        if not keep_roles:
            self._set_roles({})
        options = {name: value for name, value in self._values(*_READING).items() if value != ""}
        self._tables = [read_source(file, options) for file in self._files]
        if not self._tables:
            raise InputError("No table was given. Upload a file.")
        sources = [_EXAMPLE] if self._example else source_code(self._files)
        listed = ", ".join(parts.call("igsslab.read_table", s, **options) for s in sources)
        self._data_code = f"tables = [{listed}]"
        if not (keep_roles and before and list(before[0]) == list(self._tables[0])):
            self._set_roles(first_roles(self._tables[0]))
        self._check()

    def _set_roles(self, roles: dict[str, str]) -> None:
        for name in [name for name in self.controls if " " in name]:
            del self.controls[name]
        self._columns.reset(roles)

    def _check(self) -> None:
        if not self._tables:
            return self._read()
        self._forget_model()
        given: dict[str, Any] = {"run": None, "inputs": ()} | self._columns.arguments()
        self._data = data = read_runs(self._tables, **given, constants={})
        self._columns.offer_links(data.variables, data.stocks)
        rows, gaps = sum(map(len, data.runs)), sum(run.isna().sum().sum() for run in data.runs)
        names = ", ".join(Path(f).name for f in self._files if not isinstance(f, pd.DataFrame))
        counts = f"{len(data.runs)} run(s), {rows:,} rows, {gaps:,} missing values."
        lines = [f"{names or 'Your table'}: {counts}", *data.reading, *data.notes]
        self._summary.value = parts.paragraphs([" ".join(lines)])
        self._draw()
        return self._publish(self._tables, self._data_code, "result = tables")

    def _forget_model(self) -> None:
        """Whatever was shown belongs to other inputs now."""
        self._withdraw()
        self.model = self._system = None
        self._equations.value = self._link.value = self._summary.value = ""
        self._checks.value = parts.paragraphs(["Press Infer first."])
        self.controls["front"].layout.display = "none"
        for picture in self._pictures.values():
            picture.layout.display = "none"

    def _infer(self) -> None:
        self._check()
        options = self._columns.arguments() | self._columns.demands()
        if functions := [name for name in FUNCTIONS if self.controls[name].value]:
            options["functions"] = [*ARITHMETIC, *functions]
        options["seed"], tables = self._seed, self._tables
        search = parts.call("igsslab.infer_dynamics", "tables", **options)
        self._search_code = self._data_code, f"result = {search}"
        self._start(
            lambda watch: infer_dynamics(tables, **options, progress=watch),
            self._show_leader,
            self._show_system,
            *self._search_code,
        )

    def _show_leader(self, so_far: Partial) -> None:
        if so_far.best is not None:
            self._equations.value = parts.preformatted(f"The best so far:\n{so_far.best!r}")

    def _show_system(self, system: Dynamics) -> None:
        self._system, front = system, self.controls["front"]
        with self._quietly():
            front.max, front.layout.display = len(system.front) - 1, "flex"
            front.value = int(system.front["chosen"].argmax())
            if TABS[self._tabs.selected_index] == "Links":
                self._tabs.selected_index = 0
        checks = system.checks.reset_index().replace({"passed": {True: "yes", False: "no"}})
        tables = map(parts.table_html, (checks, system.constants.reset_index()))
        self._checks.value = parts.paragraphs(["Of the chosen model:"]) + "".join(tables)
        self._show_model()

    def _show_model(self) -> None:
        if (system := self._system) is None:
            return
        at = self.controls["front"].value
        entry = system.front.iloc[at]
        self.model = model = entry["model"]
        verdict = f"{entry['constants']} constant(s), error {entry['error']:.2g} SDs."
        notes = ["This is the chosen model.", *system.notes] if entry["chosen"] else []
        self._equations.value = parts.preformatted(repr(model)) + parts.paragraphs(
            [" ".join([verdict, *notes])]
        )
        self._draw()
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", UserWarning)
            model.to_xmile(path := Path(folder, "model.xmile"))
            link = parts.download("Download this model as XMILE", path.name, path.read_bytes())
        self._link.value = link + parts.paragraphs([str(each.message) for each in said])
        self._publish(system, *self._search_code, f"model = result.front['model'][{at}]")

    def _draw(self) -> None:
        """Only the tab in view, which keeps the slider quick."""
        tab = TABS[self._tabs.selected_index or 0]
        if tab == TABS[0] and self._tables:
            self._pictures[tab].value = self._fit_picture()
        elif tab in _DIAGRAMS and self.model:
            self._pictures[tab].value = _DIAGRAMS[tab](self.model.diagram()).picture()
        else:
            return
        self._pictures[tab].layout.display = "block"

    def _fit_picture(self) -> bytes:
        data, system = self._data, self._system
        if (count := len(data.variables) + bool(system)) != self._figure_panels:
            self._figure, self._figure_panels = LiveFigure(count, min(count, 2), 1.9), count
        with self._figure.drawing() as panels:
            for index, run in enumerate(data.runs):
                path = pd.DataFrame()
                if system and self.model:  # a model holds its own start in the first run only
                    start = system.simulated[index].iloc[0] if index else None
                    path = self.model.simulate(run.index, start, inputs=run[data.inputs])
                for axes, name in zip(panels, data.variables, strict=False):
                    axes.plot(run[name], "o", color=BLUE, ms=2, label="Observed")
                    if name in path:
                        axes.plot(path[name], color=INK, lw=1, label="Model")
            for axes, name in zip(panels, data.variables, strict=False):
                low, high = (f(run[name].agg(f.__name__) for run in data.runs) for f in (min, max))
                axes.set_ylim(low - 0.15 * (high - low), high + 0.15 * (high - low))
                heading(axes, cut(name, 32), cut(data.time, 32), "")
            if system:
                sizes, errors = (
                    system.front["constants"],
                    np.log10(system.front["error"].clip(1e-7, 10)),
                )
                at = self.controls["front"].value
                panels[-1].plot(sizes, errors, "o-", color="#999999")
                panels[-1].plot(sizes[at], errors[at], "*", color=RED, ms=11, label="Model shown")
                panels[-1].xaxis.get_major_locator().set_params(integer=True)
                heading(panels[-1], "The front", "Fitted constants", "log10 of error (SDs)")
        return self._figure.png
