"""What every search and sweep does around its own work: resume, store, and survive an interrupt."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, cast

from igsslab.errors import InputError, ModelError
from igsslab.methods import stored_types
from igsslab.methods.result import Result
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.run_folder import RunDir, RunFolder, as_folder, read_run
from igsslab.runs.partial import Partial
from igsslab.runs.runner import Runner, Watcher
from igsslab.runs.warn import warn
from igsslab.runs.workers.pool import Workers

Answer = TypeVar("Answer")

_interrupted: list[Partial] = []


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments that all jobs share. docs/long_runs.md describes them."""

    seed: int | None
    run_dir: RunDir
    workers: Workers
    time_limit: float | None
    progress: Watcher


def run_search(
    problem: RunDescription,
    work: Callable[[Runner], Answer],
    options: Options,
    budget: int | None = None,
) -> Answer:
    """Do the work, or as much of it as the run's folder lacks."""
    shared = dict(vars(options))
    ledger = RunFolder.open(shared.pop("run_dir"), problem, options.seed, stored_types)
    if ledger and ledger.result is not None:
        for caution in ledger.cautions:
            warn(caution)
        return cast(Answer, _stamped(ledger.result, ledger.header, ledger.cautions))
    runner, futile = None, False
    try:
        with Runner(problem, budget=budget, ledger=ledger, **shared) as runner:
            answer = _stamped(work(runner), runner.header, runner.cautions)
        if ledger:
            # A sweep's evaluations are its result, and may be too large to store twice.
            ledger.finish(None if problem.kind == "sweep" else answer)
        return cast(Answer, answer)
    except KeyboardInterrupt as interrupt:
        if runner:
            _interrupted[:] = [runner.so_far()]
            resuming = f" The same call resumes it from {ledger.folder}." if ledger else ""
            interrupt.add_note(f"{_interrupted[0]}\nigsslab.interrupted() returns it.{resuming}")
        raise
    except (InputError, ModelError):
        # A new folder with nothing but failures would only stand in the way of the mended call.
        futile = bool(ledger and ledger.is_new and not (runner and runner.anything_worked))
        raise
    finally:
        if ledger:
            try:
                with contextlib.suppress(OSError):
                    ledger.note_changes()
            finally:
                ledger.close(discard=futile)


def _stamped(
    answer: Any, header: dict[str, Any], cautions: tuple[str, ...], finished: bool = True
) -> Any:
    stamp = {name: header[name] for name in ("seed", "settings", "versions")}
    if isinstance(answer, Result):
        return dataclasses.replace(answer, **stamp, cautions=cautions)
    answer.attrs |= stamp | {"finished": finished, "notes": list(cautions)}
    return answer


def load(run_dir: RunDir) -> Any:
    """Open a stored run, without its model and without executing anything in it.

    Returns what the call returned, or a `Partial` if it has not finished. A sweep gives its table
    as far as it came, with `attrs["finished"]` saying which.
    """
    result, partial, finished = read_run(as_folder(run_dir), stored_types)
    if partial.kind == "sweep":
        return _stamped(partial.history, vars(partial), partial.cautions, finished)
    return partial if result is None else _stamped(result, vars(partial), partial.cautions)


def interrupted() -> Partial:
    """The search or sweep that was last interrupted in this process, with its best so far."""
    if not _interrupted:
        raise InputError("No run has been interrupted in this process. Try igsslab.load(run_dir).")
    return _interrupted[0]
