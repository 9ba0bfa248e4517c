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
from matplotlib.axes import Axes

from igsslab.bundled import example_data
from igsslab.errors import InputError
from igsslab.methods.dynamics.data import read_runs
from igsslab.methods.dynamics.result import Dynamics
from igsslab.methods.dynamics.search import infer_dynamics
from igsslab.methods.dynamics.sparse.terms import ARITHMETIC, FUNCTIONS
from igsslab.models import StockFlow
from igsslab.plots import causal_loop_diagram, stock_flow_diagram
from igsslab.plots.equations import ERROR_LIMITS
from igsslab.plots.live import LiveFigure, heading
from igsslab.plots.sketch import cut
from igsslab.plots.style import BLUE, GREY, INK, RED
from igsslab.runs.partial import Partial
from igsslab.widgets import parts
from igsslab.widgets.columns import Columns, default_roles
from igsslab.widgets.panel import Panel
from igsslab.widgets.source_code import call_code
from igsslab.widgets.uploads import Upload, files_as_code, read_source

FIT_TAB = "Data and fit"
TABS = (FIT_TAB, "Links", "Causal loops", "Stocks and flows", "Checks")
DIAGRAMS = {"Causal loops": causal_loop_diagram, "Stocks and flows": stock_flow_diagram}
EXAMPLE = "predators_and_prey"
LONGEST_NAME = 32  # characters in the title or the label of an axes

# The arguments of `read_table` that the panel offers. A control's "" leaves its argument out.
READING_OPTIONS = ("dayfirst", "decimal", "sheet", "encoding")
DATE_ORDERS = {"as the file shows": "", "day first": True, "month first": False}
DECIMAL_MARKS = {"as the file shows": "", "a point": ".", "a comma": ","}
HIDDEN_STOCKS = {"if the data need them": "", "none": 0, "one": 1, "two": 2}


class DynamicsPanel(Panel):
    """Upload time series, say what the columns are, and infer the model behind them.

    The `result` is the list of tables, or after inferring the `Dynamics`.

    Args:
        data: A table or a path, or a list of them for several runs. By default an example.
        seed: The seed of the search.

    Attributes:
        model: The `StockFlow` that the slider has picked from the Pareto front, or None.
    """

    _error_hints: ClassVar[dict[str, str]] = {
        "stocks=": "Here, set a column to 'left out'.",
        "run=": "Here, upload them together, or set a column to 'name of the run'.",
        **{f"{name}=": "Here, that is under 'How the file is read'." for name in READING_OPTIONS},
    }

    def __init__(self, data: Any = None, seed: int = 1) -> None:
        super().__init__()
        self.model: StockFlow | None = None
        self._seed = seed
        self._system: Dynamics | None = None
        self._files: list[Any] = []
        self._tables: list[pd.DataFrame] = []
        self._is_example = False
        self._data_code = ""
        self._panels_in_figure = 0

        self._columns = Columns(partial(self._control, changed=self._check_roles))
        self._pictures = {tab: parts.picture() for tab in (FIT_TAB, *DIAGRAMS)}
        self._summary = parts.text("summary")
        self._equations = parts.text("equations")
        self._checks = parts.text("checks")
        self._link = parts.text("link")
        pages = {**self._pictures, "Links": self._columns.links, "Checks": self._checks}
        self._tabs = ipw.Tab([ipw.VBox([pages[tab]]) for tab in TABS], titles=TABS)
        self._tabs.observe(lambda _: self._redraw(self._draw), "selected_index")
        self._build()
        self._react(partial(self._load, data))

    def load(self, data: Any) -> None:
        """Replace the panel's data, as an upload does. An error is raised as well as shown.

        Args:
            data: A table or a path, or a list of them for several runs.
        """
        self._react(partial(self._load, data))
        self._raise_any_error()

    def _build(self) -> None:
        reading = {
            "dayfirst": parts.choice("Dates are", DATE_ORDERS),
            "decimal": parts.choice("The decimal mark is", DECIMAL_MARKS),
            "sheet": parts.text_box("Sheet of a workbook"),
            "encoding": parts.text_box("Encoding, like cp1251"),
        }
        for name, widget in reading.items():
            self._control(name, widget, self._read_files)
        functions = [self._control(name, parts.checkbox(name)) for name in FUNCTIONS]
        upload = ipw.FileUpload(description="Upload CSV or Excel", multiple=True)
        controls = [
            self._control("upload", upload, self._load_upload),
            self._summary,
            self._columns,
            self._control("hidden", parts.choice("Hidden stocks", HIDDEN_STOCKS)),
            ipw.HTML("Functions, beyond arithmetic"),
            parts.row(*functions),
            self._start_button("infer", "Infer", self._infer),
            ipw.Accordion([ipw.VBox(list(reading.values()))], titles=["How the file is read"]),
        ]
        front = parts.slider("Model on the front, from simple (0) to complex", 0, 0, 0)
        self._view_control("front", front, self._show_model)
        self._arrange(controls, view=[front, self._equations, self._tabs, self._link])

    def _load(self, data: Any) -> None:
        with self._without_callbacks():
            for name in READING_OPTIONS:
                self.controls[name].value = ""
        self._is_example = data is None
        if self._is_example:
            data = example_data(EXAMPLE)
        self._files = list(data) if isinstance(data, list | tuple) else [data]
        self._read_files(keep_roles=False)

    def _load_upload(self) -> None:
        files = self.controls["upload"].value
        if files:
            self._load([Upload(file["name"], bytes(file["content"])) for file in files])

    def _read_files(self, keep_roles: bool = True) -> None:
        """Read the files. With `keep_roles`, the user's roles stay if the columns are the same."""
        self._forget_model()
        earlier_columns = list(self._tables[0]) if keep_roles and self._tables else None
        self._tables = []  # so that nothing of the earlier files remains if reading fails
        if not keep_roles:
            self._set_roles({})
        chosen = self._values(*READING_OPTIONS)
        options = {name: value for name, value in chosen.items() if value != ""}
        self._tables = [read_source(file, options) for file in self._files]
        if not self._tables:
            raise InputError("No table was given. Upload a file.")

        if self._is_example:
            sources = [f"igsslab.example_data({EXAMPLE!r})"]
        else:
            sources = files_as_code(self._files)
        calls = (call_code("igsslab.read_table", source, **options) for source in sources)
        self._data_code = f"tables = [{', '.join(calls)}]"
        if list(self._tables[0]) != earlier_columns:
            self._set_roles(default_roles(self._tables[0]))
        self._check_roles()

    def _set_roles(self, roles: dict[str, str]) -> None:
        # Only the controls of a table, "role of x" and "x -> y", have spaces in their names.
        for name in [name for name in self.controls if " " in name]:
            del self.controls[name]
        self._columns.reset(roles)

    def _check_roles(self) -> None:
        """Check the tables with the chosen roles as `infer_dynamics` will, and show the data."""
        if not self._tables:
            self._read_files()  # the last reading failed, and this shows its error again
            return
        self._forget_model()
        roles: dict[str, Any] = {"run": None, "inputs": ()} | self._columns.arguments()
        self._data = read_runs(self._tables, **roles, constants={})
        if self._data.lacking:  # draw no points for a column that a run does not have
            self._data = self._data.with_lacking_unobserved()
        self._columns.offer_links(self._data.variables, self._data.stocks)
        self._summary.value = parts.paragraphs(self._describe_data())
        self._draw()
        self._set_result(self._tables, self._data_code, "result = tables")

    def _describe_data(self) -> str:
        data = self._data
        names = [Path(file).name for file in self._files if not isinstance(file, pd.DataFrame)]
        source = ", ".join(names) or "Your table"
        rows = sum(len(run) for run in data.runs)
        missing = sum(run.isna().sum().sum() for run in data.runs)
        counts = f"{source}: {len(data.runs)} run(s), {rows:,} rows, {missing:,} missing values."
        return " ".join([counts, *data.reading, *data.notes])

    def _forget_model(self) -> None:
        """Clear all that is shown, because the inputs have changed."""
        self._clear_result()
        self.model = self._system = None
        self._equations.value = self._link.value = self._summary.value = ""
        self._checks.value = parts.paragraphs("Press Infer first.")
        self.controls["front"].layout.display = "none"
        for picture in self._pictures.values():
            picture.layout.display = "none"

    def _infer(self) -> None:
        self._check_roles()
        tables = self._tables
        options = self._columns.arguments() | self._columns.constraints()
        functions = [name for name in FUNCTIONS if self.controls[name].value]
        if functions:
            options["functions"] = [*ARITHMETIC, *functions]
        if self.controls["hidden"].value != "":
            options["hidden"] = self.controls["hidden"].value
        options["seed"] = self._seed
        search = call_code("igsslab.infer_dynamics", "tables", **options)
        self._start(
            lambda progress: infer_dynamics(tables, **options, progress=progress),
            self._show_best_so_far,
            self._show_system,
            code=[self._data_code, f"result = {search}"],
        )

    def _show_best_so_far(self, so_far: Partial) -> None:
        if so_far.best is not None:
            self._equations.value = parts.preformatted(f"The best so far:\n{so_far.best!r}")

    def _show_system(self, system: Dynamics) -> None:
        self._system = system
        slider = self.controls["front"]
        with self._without_callbacks():
            slider.max = len(system.front) - 1
            slider.value = int(system.front["chosen"].argmax())
            slider.layout.display = "flex"
            if TABS[self._tabs.selected_index] == "Links":
                self._tabs.selected_index = TABS.index(FIT_TAB)
        checks = system.checks.reset_index().replace({"passed": {True: "yes", False: "no"}})
        self._checks.value = (
            parts.paragraphs("Of the chosen model:")
            + parts.table_html(checks)
            + parts.table_html(system.constants.reset_index())
        )
        self._show_model()

    def _show_model(self) -> None:
        """Show the model that the slider picks from the front."""
        system = self._system
        if system is None:
            return
        position = self.controls["front"].value
        row = system.front.iloc[position]
        self.model = row["model"]
        sentences = [f"{row['constants']} constant(s), error {row['error']:.2g} SDs."]
        if row["chosen"]:
            sentences += ["This is the chosen model.", *system.notes]
        equations = parts.preformatted(repr(self.model))
        self._equations.value = equations + parts.paragraphs(" ".join(sentences))
        self._draw()
        self._link.value = _xmile_link(row["model"])
        self._set_result(system, *self._job_code, f"model = result.front['model'][{position}]")

    def _draw(self) -> None:
        """Draw only the tab that is in view, which keeps the slider quick."""
        tab = TABS[self._tabs.selected_index or 0]
        if tab == FIT_TAB and self._tables:
            self._pictures[tab].value = self._fit_picture()
        elif tab in DIAGRAMS and self.model:
            self._pictures[tab].value = DIAGRAMS[tab](self.model.diagram()).picture()
        else:
            return
        self._pictures[tab].layout.display = "block"

    def _fit_picture(self) -> bytes:
        """A PNG with a panel for each variable and, after a search, one for the front."""
        variables = self._data.variables + (self._system.hidden if self._system else [])
        count = len(variables) + 1 if self._system else len(variables)
        if count != self._panels_in_figure:
            self._figure = LiveFigure(panels=count, columns=min(count, 2), height=1.9)
            self._panels_in_figure = count
        simulations = [self._simulate(index) for index in range(len(self._data.runs))]
        with self._figure.drawing() as panels:
            for axes, name in zip(panels, variables, strict=False):
                self._draw_variable(axes, name, simulations)
            if self._system:
                _draw_front(panels[-1], self._system.front, self.controls["front"].value)
        return self._figure.png

    def _simulate(self, index: int) -> pd.DataFrame:
        """The shown model's simulation of one run of the data. It is empty before a search."""
        if not (self._system and self.model):
            return pd.DataFrame()
        run = self._data.runs[index]
        # A model holds starting values for the first run only. Other runs take the chosen model's.
        start = (
            None if index == 0 else self._system.simulated[index].iloc[0][list(self.model.stocks)]
        )
        inputs = run[self._data.inputs]
        return self.model.simulate(run.index, start, inputs=inputs, report=self._system.flows)

    def _draw_variable(self, axes: Axes, name: str, simulations: list[pd.DataFrame]) -> None:
        if name not in self._data.variables:
            for simulated in simulations:
                axes.plot(simulated[name], "--", color=INK, lw=1)
            axes.autoscale()
            title = f"{cut(name, LONGEST_NAME)} (hidden)"
            heading(axes, title, cut(self._data.time, LONGEST_NAME), "")
            return
        for run, simulated in zip(self._data.runs, simulations, strict=True):
            axes.plot(run[name], "o", color=BLUE, ms=2, label="Observed")
            if name in simulated:
                axes.plot(simulated[name], color=INK, lw=1, label="Model")
        # The data alone set the limits, so that they stand still as the slider moves.
        observed = pd.concat(run[name] for run in self._data.runs)
        margin = 0.15 * (observed.max() - observed.min())
        axes.set_ylim(observed.min() - margin, observed.max() + margin)
        heading(axes, cut(name, LONGEST_NAME), cut(self._data.time, LONGEST_NAME), "")


def _draw_front(axes: Axes, front: pd.DataFrame, shown: int) -> None:
    constants = front["constants"]
    errors = np.log10(front["error"].clip(*ERROR_LIMITS))
    axes.plot(constants, errors, "o-", color=GREY)
    axes.plot(constants[shown], errors[shown], "*", color=RED, ms=11, label="Model shown")
    axes.xaxis.get_major_locator().set_params(integer=True)
    heading(axes, "The front", "Fitted constants", "log10 of error (SDs)")


def _xmile_link(model: StockFlow) -> str:
    """HTML with a link that downloads the model as XMILE, and any warnings of the export."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        path = Path(folder, "model.xmile")
        model.to_xmile(path)
        link = parts.download("Download this model as XMILE", path.name, path.read_bytes())
    return link + parts.paragraphs(*(str(warning.message) for warning in caught))
