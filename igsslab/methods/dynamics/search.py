"""Find the equations behind time series."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from igsslab.errors import InputError, one_of, positive
from igsslab.methods.dynamics.data import read_runs
from igsslab.methods.dynamics.ensemble.equation_search import Ensemble
from igsslab.methods.dynamics.ensemble.search import EnsembleSearch
from igsslab.methods.dynamics.result import Dynamics
from igsslab.methods.dynamics.sparse.prior import Demands
from igsslab.methods.dynamics.sparse.search import SparseSearch
from igsslab.methods.dynamics.sparse.shooting import Scheme
from igsslab.methods.dynamics.sparse.summary import describe_search
from igsslab.methods.dynamics.sparse.terms import ARITHMETIC, FUNCTIONS
from igsslab.methods.run_search import Options, run_search
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.run_folder import RunDir
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.workers.pool import Workers
from igsslab.tables.read import TableSource

MOST_STEPS_A_ROW = 64
_SIGNS = {"\N{MINUS SIGN}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{DIVISION SIGN}": "/"}


def infer_dynamics(
    data: TableSource | Sequence[TableSource],
    time: str | None = None,
    *,
    run: str | None = None,
    stocks: Sequence[str] | None = None,
    inputs: Sequence[str] = (),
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
        constants: Known values, such as `{"N": 10_000}`. A constant column is one too.
        functions: From + - * /, "exp", "log", "sin", "cos" and "power". A list with none of the
            four operators adds to them.
        require, forbid: Links `(a, b)`, meaning that a appears in the rate of change of b.
        signs: Required links with their polarity, like `{("price", "demand"): "-"}`.
        method: "sparse", or the paper's: "ensemble" or an `Ensemble(...)`.
        euler_step: Say that the system advances in Euler steps of this length. By default the
            sparse method finds out, and the ensemble takes one step a row.
        seed: Fixes the ensemble's result. The sparse method draws no random numbers.
        run_dir, workers, time_limit, progress: As in `calibrate`. A call is the fit of one model.
    """
    if (
        not isinstance(method, Ensemble)
        and one_of("method", method, ("sparse", "ensemble")) == "ensemble"
    ):
        method = Ensemble()
    runs = read_runs(data, time, run, stocks, inputs, constants or {})
    demands = Demands.read(runs, require, forbid, signs or {})
    named = [functions] if isinstance(functions, str) else functions
    allowed = {one_of("function", _SIGNS.get(f, f), ARITHMETIC + FUNCTIONS) for f in named}
    allowed |= set() if allowed & set(ARITHMETIC) else set(ARITHMETIC)
    if euler_step is not None and runs.interval > MOST_STEPS_A_ROW * positive(
        "euler_step", euler_step
    ):
        raise InputError(f"euler_step makes over {MOST_STEPS_A_ROW} steps a row. Leave it out.")
    if isinstance(method, Ensemble) and (
        demands.required or demands.forbidden or allowed != set(ARITHMETIC)
    ):
        raise InputError(
            "The ensemble uses + - * / only, and takes its links as Ensemble(diagram=...). Leave "
            "out functions, require, forbid and signs, or use the default method."
        )

    def infer(runner: Runner) -> Dynamics:
        runner.share(runs)
        if isinstance(method, Ensemble):
            return EnsembleSearch(runs, method, float(euler_step or runs.interval), runner).run()
        search = SparseSearch(runs, allowed, demands, runner)
        search.run(None if euler_step is None else Scheme(True, float(euler_step)))
        return describe_search(search, runner.seed)

    def with_reading(found: Dynamics) -> Dynamics:
        # A stored result may have read the same numbers from a file that was laid out differently.
        notes = [note for note in found.notes if note not in found.reading]
        return replace(found, reading=runs.reading, notes=[*notes, *runs.reading_notes])

    def link(pair: tuple[int, int]) -> tuple[str, str]:
        return runs.variables[pair[0]], runs.stocks[pair[1]]

    settings = {
        "stocks": runs.stocks,
        "inputs": runs.inputs,
        "constants": dict(runs.constants),
        "functions": sorted(allowed),
        "require": sorted((*link(pair), sign) for pair, sign in demands.required.items()),
        "forbid": sorted(map(link, demands.forbidden)),
        "method": "ensemble" if isinstance(method, Ensemble) else method,
        "ensemble": asdict(method) if isinstance(method, Ensemble) else None,
        "euler_step": euler_step and float(euler_step),
    }
    problem = RunDescription("infer_dynamics", settings, {"the data": (runs.runs, runs.notes)})
    options = Options(seed, run_dir, workers, time_limit, progress)
    return with_reading(run_search(problem, lambda runner: with_reading(infer(runner)), options))
