"""Run a model that PySD has translated, so that no run leaves a trace in the next.

PySD keeps whatever values a run was given, so each run first puts back what the last one changed.
An element of an array is a parameter or an output of its own, named like "Population[north,young]".
"""

from __future__ import annotations

import contextlib
import random
import tempfile
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from igsslab.errors import InputError
from igsslab.models.adapters.extras import import_extra

ROUNDING = 1e-9  # a stock that is drained exactly may end this far below 0; a rule of thumb
_CONTROLS = ("initial_time", "final_time", "time_step", "saveper")

Labels = tuple[str, ...]  # an element's subscripts, which are none for a plain number


@dataclass(frozen=True)
class Translation:
    """A model as Python code.

    Attributes:
        path: The model's own file, from whose folder it reads any others.
        modules: The file name and code of the model, and then of each macro.
        data_files: The files that hold its data variables.
    """

    path: Path
    modules: tuple[tuple[str, str], ...]
    data_files: tuple[Path, ...]

    def load(self) -> PysdEngine:
        """Import the code, and read the model's data."""
        import_extra("pysd")
        try:
            return PysdEngine(self)
        except Exception as error:
            raise InputError(f"PySD cannot start {self.path.name}: {error}") from error


class _Element(NamedTuple):
    variable: str  # its name in the Python code
    labels: Labels


class PysdEngine:
    """A loaded PySD model. `file_model.Engine` describes its attributes."""

    def __init__(self, translation: Translation) -> None:
        self._translation = translation
        self._is_random = any(
            "random" in code or ".rvs(" in code for _, code in translation.modules
        )
        self._warned: set[str] = set()
        self._was_cut_short = False
        self._elements: dict[str, _Element] = {}
        self._defaults: dict[str, Any] = {}  # each constant's number or array, by its Python name
        self.parameters: dict[str, float] = {}
        self.settable: set[str] = set()
        with self._seeded(0), self._each_warning_once():
            self._import()
            self.outputs = self._list_variables()
        self.computed = set(self.outputs) - self.settable

        time = self._model.time
        self.start = float(time.initial_time())
        self.stop: float | None = float(time.final_time())
        self.time_unit: str | None = self._model.components.time_step.units
        named_in_model = [
            (translation.path.parent / file).resolve()
            for external in _externals(self._model)
            for file in external.files
        ]
        self.data_files = list(dict.fromkeys([*translation.data_files, *named_in_model]))

    def run(
        self,
        values: Mapping[str, float],
        seed: int,
        times: np.ndarray | None,
        outputs: tuple[str, ...],
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the times (rows,) and the outputs (rows, outputs) of one run."""
        elements = [self._elements[name] for name in outputs]
        variables = list(dict.fromkeys(element.variable for element in elements))
        with self._seeded(seed), self._each_warning_once():
            if self._was_cut_short:  # PySD would go on using the constants of that run
                self._import()
            self._was_cut_short = True
            self._set_values(values, times)
            # Flattening arrays is slower in PySD than a run, so it is done in `_as_columns`.
            frame = self._model.run(return_columns=variables, flatten_output=False)
            self._was_cut_short = False

        steps = frame.index.to_numpy(float)
        is_all_numbers = not any(element.labels for element in elements)
        if is_all_numbers and len(variables) == len(elements):
            table = frame.to_numpy(float, copy=True)
        else:
            table = _as_columns(frame, elements)
        if times is None:
            return steps, table
        # Euler's steps are part of the model, so times between them are interpolated.
        columns = [np.interp(times, steps, column, left=np.nan) for column in table.T]
        return times, np.column_stack(columns)

    def _import(self) -> None:
        translation = self._translation
        state = random.getstate()  # PySD draws a name for the module
        try:
            with tempfile.TemporaryDirectory(prefix="igsslab-") as folder:
                for name, code in translation.modules:
                    Path(folder, name).write_text(code, encoding="utf-8")
                main = Path(folder, translation.modules[0][0])
                data_files = list(translation.data_files) or None
                model = import_extra("pysd").load(main, data_files, initialize=False)
        finally:
            random.setstate(state)
        if lacking := [each.real_name for each in model._data_elements if each.data is None]:
            raise ValueError(f"{lacking[0]!r} is a data variable. Name its file with data_files=.")
        for external in _externals(model):
            external.root = translation.path.parent
        model.initialize()
        self._model = model
        self._file_controls = dict(model.components._control_vars)
        self._stocks = {
            variable: stocks
            for variable in model.namespace.values()
            if (stocks := _stocks_of(model, variable))
        }
        self._changed: set[str] = set()
        _warn_when_a_stock_overdraws(model, self._stocks)

    def _list_variables(self) -> list[str]:
        """Note every element and default. Return their names: stocks first, and constants last."""
        model = self._model
        dependencies = model.dependencies
        stocks: list[str] = []
        others: list[str] = []
        constants: list[str] = []
        for name, variable in model.namespace.items():
            if variable == "time" or model.get_args(variable):  # a lookup has no value of its own
                continue
            function = getattr(model.components, variable)
            value = function()
            is_stock = variable in self._stocks
            is_constant = function.type == "Constant" and variable not in _CONTROLS
            if is_constant:
                self._defaults[variable] = value
            # A start that is a formula is not listed, since passing it back would cut that link.
            starts_at_number = is_stock and not any(
                dependencies[stock.py_name]["initial"] for stock, _ in self._stocks[variable]
            )
            for labels, number in _numbers_in(value):
                element = f"{name}[{','.join(labels)}]" if labels else name
                self._elements[element] = _Element(variable, labels)
                if is_constant or starts_at_number:
                    self.parameters[element] = number
                if is_constant or is_stock or variable in _CONTROLS:
                    self.settable.add(element)
                if is_stock:
                    stocks.append(element)
                elif is_constant or variable in _CONTROLS:
                    constants.append(element)
                else:
                    others.append(element)
        return [*stocks, *others, *constants]

    def _set_values(self, values: Mapping[str, float], times: np.ndarray | None) -> None:
        """Give the model these values, and the file's own for all that the last run changed."""
        changes: dict[str, dict[Labels, float]] = defaultdict(dict)
        for name, value in values.items():
            variable, labels = self._elements[name]
            changes[variable][labels] = value
        touched = self._changed | changes.keys()
        self._changed = set(changes)

        controls = dict(self._file_controls)
        constants = {}
        for variable in touched:
            if variable in self._stocks:
                for stock, file_start in self._stocks[variable]:
                    stock.init_func = partial(_changed_start, file_start, changes[variable])
            elif variable in self._defaults:
                constants[variable] = _with_changes(self._defaults[variable], changes[variable])
            elif changes[variable]:
                controls[variable] = partial(float, changes[variable][()])
        self._model.set_components(constants)

        if times is not None:
            # The run is never shortened, since equations may refer to the final time.
            final_time = controls["final_time"]
            controls["final_time"] = lambda: max(final_time(), times[-1])
            controls["saveper"] = controls["time_step"]
        self._model.components._control_vars.update(controls)
        self._model.clean_caches()
        self._model.time.set_control_vars(**controls)
        if self._model.time.time_step() <= 0:
            raise InputError("The time step must be above 0.")

    @contextlib.contextmanager
    def _seeded(self, seed: int) -> Iterator[None]:
        """Seed the global generator, from which PySD draws, and then restore the user's state."""
        if not self._is_random:
            yield
            return
        state = np.random.get_state()  # noqa: NPY002
        np.random.seed(seed % 2**32)  # noqa: NPY002
        try:
            yield
        finally:
            np.random.set_state(state)  # noqa: NPY002

    @contextlib.contextmanager
    def _each_warning_once(self) -> Iterator[None]:
        """Pass on each of PySD's warnings once, rather than in every run of a search."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default")
            # Beyond its ends a lookup keeps its last value, just as in Vensim and Stella.
            warnings.filterwarnings("ignore", r"(?s).*extrapolating data")
            warnings.filterwarnings("ignore", category=DeprecationWarning)
            yield
        for warning in caught:
            if str(warning.message) not in self._warned:
                self._warned.add(str(warning.message))
                warnings.warn(warning.message, stacklevel=2)


def _externals(model: Any) -> Iterator[Any]:
    """The objects with which a model and its macros read files."""
    yield from model._external_elements
    for macro in model._macro_elements:
        yield from _externals(macro)


def _stocks_of(model: Any, variable: str) -> list[tuple[Any, Callable[[], Any]]]:
    """The integrators that make up a stock, each with the function that gives its start."""
    uses = model._dependencies.get(variable, ())
    if not all(name.startswith("_integ_") for name in uses):
        return []
    stocks = [getattr(model.components, name) for name in uses]
    return [(stock, stock.init_func) for stock in stocks]


def _warn_when_a_stock_overdraws(model: Any, stocks: Mapping[str, list[Any]]) -> None:
    """Watch the non-negative stocks that share a flow with another stock.

    When such a stock runs empty, Stella cuts its outflows. PySD only holds the stock at 0.
    """
    integrators = [(name, stock) for name, parts in stocks.items() for stock, _ in parts]
    flows = {stock: model._dependencies[stock.py_name]["step"] for _, stock in integrators}
    uses = Counter(flow for names in flows.values() for flow in names)
    for name, stock in integrators:
        shares_a_flow = any(uses[flow] > 1 for flow in flows[stock])
        if shares_a_flow and type(stock).__name__ == "NonNegativeInteg":
            stock.update = partial(_watched_update, stock.update, getattr(model.components, name))


def _watched_update(update: Callable[[Any], None], variable: Any, state: Any) -> None:
    lowest = state if isinstance(state, float) else np.min(state)
    if lowest < -ROUNDING:
        warnings.warn(
            f"{variable.name!r} ran empty. PySD holds it at 0, but unlike Stella it does not cut "
            "the outflows, so other stocks may get too much. Limit them with MIN in the model.",
            stacklevel=1,
        )
    update(state)


def _labels_in(value: Any) -> list[Labels]:
    """The subscripts of each element of a number or an xarray, in the order of its memory."""
    axes = [map(str, value.coords[name].values) for name in getattr(value, "dims", ())]
    return list(product(*axes))


def _numbers_in(value: Any) -> Iterator[tuple[Labels, float]]:
    return zip(_labels_in(value), np.asarray(value, float).ravel().tolist(), strict=True)


def _with_changes(value: Any, changes: Mapping[Labels, float]) -> Any:
    """A number or an xarray, with those of the `changes` that are to elements of it."""
    if not changes or not getattr(value, "dims", ()):
        return changes.get((), value)
    numbers = [changes.get(labels, number) for labels, number in _numbers_in(value)]
    return value.copy(data=np.reshape(numbers, value.shape))


def _changed_start(file_start: Callable[[], Any], changes: Mapping[Labels, float]) -> Any:
    return _with_changes(file_start(), changes)


def _as_columns(frame: Any, elements: list[_Element]) -> np.ndarray:
    """These elements, as (rows, elements), from a table whose cells are numbers or xarrays."""
    columns = {}
    for variable, cells in frame.items():
        arrays = cells.tolist()
        numbers = np.array([np.asarray(array, float).ravel() for array in arrays])
        for labels, column in zip(_labels_in(arrays[0]), numbers.T, strict=True):
            columns[variable, labels] = column
    picked = []
    for variable, labels in elements:
        is_plain = (variable, ()) in columns  # PySD reports an array of one element as a number
        picked.append(columns[variable, () if is_plain else labels])
    return np.column_stack(picked)
