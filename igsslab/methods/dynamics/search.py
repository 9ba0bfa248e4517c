"""Find the equations behind time series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from igsslab.errors import InputError, one_of, positive, whole_number
from igsslab.methods.dynamics.constraints import LinkConstraints, link_names, read_constraints
from igsslab.methods.dynamics.data import Data, read_runs
from igsslab.methods.dynamics.ensemble.search import EnsembleSearch
from igsslab.methods.dynamics.ensemble.settings import Ensemble
from igsslab.methods.dynamics.result import Dynamics
from igsslab.methods.dynamics.sparse.summary import describe_search
from igsslab.methods.dynamics.sparse.terms import ARITHMETIC, FUNCTIONS
from igsslab.methods.dynamics.stages import Stages, default_names
from igsslab.methods.run_search import Options, run_search
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.workers.pool import Workers
from igsslab.tables.read import TableSource

MOST_STEPS_A_ROW = 64  # a rule of thumb: so many Euler steps are as good as a smooth curve
MOST_HIDDEN = 3  # a rule of thumb: data can seldom tell more apart
_OPERATORS = {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{DIVISION SIGN}": "/"}


def infer_dynamics(
    data: TableSource | Sequence[TableSource],
    time: str | None = None,
    *,
    run: str | None = None,
    stocks: Sequence[str] | None = None,
    inputs: Sequence[str] = (),
    flows: Sequence[str] = (),
    hidden: int | Sequence[str] | None = None,
    constants: Mapping[str, float] | None = None,
    functions: Sequence[str] = ARITHMETIC,
    require: Iterable[tuple[str, str]] = (),
    forbid: Iterable[tuple[str, str]] = (),
    signs: Mapping[tuple[str, str], Any] | None = None,
    method: str | Ensemble = "sparse",
    euler_step: float | None = None,
    seed: int | None = None,
    run_dir: RunDir = None,
    workers: Workers = None,
    time_limit: float | None = None,
    progress: Watcher = None,
) -> Dynamics:
    """Infer a stock-and-flow model, test it, and say what the data leave open.

    Args:
        data: A table with a row per time, or a list of them for several runs of one system.
        time: The column of times. By default one that holds dates or periods, or has a name such
            as "time".
        run: A column that tells several runs in one table apart. One named like `run` is found.
        stocks: The series to explain. By default all columns of numbers that change.
        inputs: Columns that act on the system from outside.
        flows: Columns that are a flow, or a multiple of one, such as new cases a week.
        hidden: The stocks that were not observed: how many, or their names. By default one and
            then two are tried, if the observed stocks cannot explain the data. 0 forbids them.
        constants: Known values, such as `{"N": 10_000}`. A constant column is one too.
        functions: From + - * /, "exp", "log", "sin", "cos" and "power". A list with none of the
            four operators adds to them.
        require: Links `(a, b)` that the model must have: a appears in the rate of change of b.
        forbid: Links that the model may not have.
        signs: Required links with their polarity, like `{("price", "demand"): "-"}`.
        method: "sparse", or the paper's: "ensemble" or an `Ensemble(...)`.
        euler_step: Say that the system advances in Euler steps of this length. By default the
            sparse method finds out, and the ensemble takes one step a row.
        seed: Fixes the ensemble's result, and the search for hidden stocks and evolved terms.
        run_dir: A folder in which to store the run. The same call then resumes it.
        workers: How many cores to use, or a cluster, as in `calibrate`.
        time_limit: The seconds allowed for one call, as in `calibrate`. A call is the fit of one
            model, or in the ensemble the search for one stock's equation.
        progress: Whether to show progress, or a function to report it to, as in `calibrate`.

    Returns:
        The chosen model, with its equations, its checks and the forms that rival it. Its rates are
        per unit of the time column.

    Example:
        >>> import numpy as np
        >>> import pandas as pd
        >>> time = np.arange(20.0)
        >>> table = pd.DataFrame({"time": time, "x": 100 * np.exp(-0.25 * time)})
        >>> system = infer_dynamics(table, workers=1, progress=False)
        >>> system.model
        d(x)/dt = -0.25*x
    """
    if not isinstance(method, Ensemble):
        one_of("method", method, ("sparse", "ensemble"))
    runs = read_runs(data, time, run, stocks, inputs, constants or {}, flows)
    inference = _Inference(
        data=runs,
        constraints=read_constraints(runs, require, forbid, signs or {}),
        functions=_allowed_functions(functions),
        euler_step=_checked_euler_step(euler_step, runs),
        ensemble=_ensemble_settings(method),
        hidden=_hidden_names(hidden, runs),
    )
    description = RunDescription(
        "infer_dynamics", inference.settings(), {"the data": (runs.runs, runs.notes)}
    )
    options = Options(seed, run_dir, workers, time_limit, progress)
    # A stored result may have read the same numbers from a file that was laid out differently.
    return _with_reading(run_search(description, inference.run, options), runs)


@dataclass(frozen=True, eq=False)
class _Inference:
    """The checked arguments of one call. Without an `ensemble`, the sparse method is used."""

    data: Data
    constraints: LinkConstraints
    functions: set[str]
    euler_step: float | None
    ensemble: Ensemble | None
    hidden: tuple[str, ...] | None

    def __post_init__(self) -> None:
        data = self.data
        if self.ensemble and (self.hidden or data.flows or data.lacking or not data.seen.all()):
            raise InputError(
                "The ensemble needs every stock to be observed in every run. For hidden stocks, "
                "flows, or runs with different columns, use the default method."
            )
        has_constraints = self.constraints.required or self.constraints.forbidden
        if self.ensemble and (has_constraints or self.functions != set(ARITHMETIC)):
            raise InputError(
                "The ensemble uses + - * / only, and takes its links as Ensemble(diagram=...). "
                "Leave out functions, require, forbid and signs, or use the default method."
            )

    def settings(self) -> dict[str, Any]:
        """The arguments as plain values, by which a stored run knows its call."""
        data = self.data
        required = self.constraints.required
        return {
            "stocks": data.stocks,
            "inputs": data.inputs,
            "constants": dict(data.constants),
            "functions": sorted(self.functions),
            "require": sorted((*link_names(data, link), sign) for link, sign in required.items()),
            "forbid": sorted(link_names(data, link) for link in self.constraints.forbidden),
            "method": "ensemble" if self.ensemble else "sparse",
            "ensemble": asdict(self.ensemble) if self.ensemble else None,
            "euler_step": self.euler_step,
            "hidden": None if self.hidden is None else list(self.hidden),
            "flows": list(data.flows),
        }

    def run(self, runner: Runner) -> Dynamics:
        """Search by the chosen method."""
        runner.share(self.data)
        if self.ensemble:
            step = self.euler_step or self.data.interval
            result = EnsembleSearch(self.data, self.ensemble, step, runner).run()
        else:
            stages = Stages(
                self.data, self.functions, self.constraints, self.euler_step, self.hidden, runner
            )
            result = describe_search(stages.run(), runner.seed)
        return _with_reading(result, self.data)


def _ensemble_settings(method: str | Ensemble) -> Ensemble | None:
    if isinstance(method, Ensemble):
        return method
    return Ensemble() if method == "ensemble" else None


def _hidden_names(hidden: int | Sequence[str] | None, data: Data) -> tuple[str, ...] | None:
    """The names of the hidden stocks that the user asks for, or None to find out."""
    if hidden is None:
        return None
    taken = {*data.variables, *data.constants, data.time}
    names = [hidden] if isinstance(hidden, str) else hidden
    if not isinstance(names, Iterable):
        return default_names(whole_number("hidden", names, least=0, most=MOST_HIDDEN), taken)
    whole_number("the number of hidden stocks", len(names), least=0, most=MOST_HIDDEN)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"hidden must be a number, or a list of names, not {hidden!r}.")
        if name in taken:
            raise InputError(
                f"The hidden stock {name!r} has a name that is in use. Choose another."
            )
        taken.add(name)
    return tuple(names)


def _allowed_functions(functions: Sequence[str]) -> set[str]:
    """The user's functions, with the four operators added if none of those is named."""
    names = [functions] if isinstance(functions, str) else functions
    allowed = {
        one_of("function", _OPERATORS.get(name, name), ARITHMETIC + FUNCTIONS) for name in names
    }
    if allowed.isdisjoint(ARITHMETIC):
        allowed.update(ARITHMETIC)
    return allowed


def _checked_euler_step(euler_step: float | None, data: Data) -> float | None:
    if euler_step is None:
        return None
    if data.interval > MOST_STEPS_A_ROW * positive("euler_step", euler_step):
        raise InputError(f"euler_step makes over {MOST_STEPS_A_ROW} steps a row. Leave it out.")
    return float(euler_step)


def _with_reading(result: Dynamics, data: Data) -> Dynamics:
    """The result, with its account of what was read replaced by that of these data."""
    notes = [note for note in result.notes if note not in result.reading]
    return replace(result, reading=data.reading, notes=[*notes, *data.reading_notes])
