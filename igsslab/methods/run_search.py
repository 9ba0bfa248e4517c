"""What every search and sweep does around its own work: resume, store, and survive an interrupt."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from igsslab.errors import InputError, ModelError
from igsslab.methods import stored_types
from igsslab.methods.result import Result
from igsslab.runs.journal.comparison import listing
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.repeats import worth_repeating
from igsslab.runs.journal.run_folder import OtherPathError, RunDir, RunFolder, as_folder, read_run
from igsslab.runs.partial import Partial
from igsslab.runs.runner import ResultConfirmed, Runner, Watcher
from igsslab.runs.warn import warn
from igsslab.runs.workers.pool import Workers

Answer = TypeVar("Answer")

_last_interrupted: Partial | None = None


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments that all jobs share. docs/how-to/long_runs.md describes them."""

    seed: int | None
    run_dir: RunDir
    workers: Workers
    time_limit: float | None
    progress: Watcher


def run_search(
    description: RunDescription,
    search: Callable[[Runner], Answer],
    options: Options,
    budget: int | None = None,
) -> Answer:
    """Run a search, or as much of it as its folder lacks.

    Args:
        description: The call, by which a stored run is recognised.
        search: Does the job's own work through the runner, and returns a `Result` or a table.
        options: As the user gave them.
        budget: The most calls of the model, or None for no limit.

    Returns:
        What `search` returns, with the run's seed, settings, versions and cautions added.
    """
    folder = RunFolder.open(options.run_dir, description, options.seed, stored_types)

    def new_runner(progress: Watcher) -> Runner:
        return Runner(
            description,
            seed=options.seed,
            budget=budget,
            workers=options.workers,
            time_limit=options.time_limit,
            progress=progress,
            folder=folder,
        )

    runner = None
    discard = False
    try:
        if folder and folder.unchecked:
            _warn_of_unchecked_parts(folder)
        if folder and folder.result is not None:
            if worth_repeating(folder):
                _confirm_result(search, new_runner(progress=False))
            for caution in folder.cautions:
                warn(caution)
            return cast(Answer, _with_run_details(folder.result, folder.header, folder.cautions))
        with new_runner(options.progress) as runner:
            answer = _with_run_details(search(runner), runner.header, runner.cautions)
        if folder:
            # A sweep's evaluations are its result, and may be too large to store twice.
            folder.finish(None if description.kind == "sweep" else answer)
        return cast(Answer, answer)
    except KeyboardInterrupt as interrupt:
        if runner:
            _keep_interrupted_run(interrupt, runner.so_far(), folder)
        raise
    except (InputError, ModelError):
        # A new folder with nothing but failures would only stand in the way of the mended call.
        nothing_worked = runner is None or not runner.anything_worked
        discard = folder is not None and folder.is_new and nothing_worked
        raise
    finally:
        if folder:
            try:
                with contextlib.suppress(OSError, InputError):  # a full disk, or another writer
                    folder.save_changing_parts()
            finally:
                folder.close(discard)


def _confirm_result(search: Callable[[Runner], Any], runner: Runner) -> None:
    """Replay the start of a finished search, so that the runner repeats a few evaluations."""
    # With other versions the search may take another path. Its stored result is valid all the same.
    with contextlib.suppress(ResultConfirmed, OtherPathError), runner:
        search(runner)


def _warn_of_unchecked_parts(folder: RunFolder) -> None:
    warn(
        f"Parts of the model cannot be compared with the run in {folder.path}: "
        f"{listing(folder.unchecked)}.{folder.other_versions()} Only repeating a few of its "
        "evaluations can check them. If you have edited them, choose another run_dir."
    )


def _keep_interrupted_run(
    interrupt: KeyboardInterrupt, so_far: Partial, folder: RunFolder | None
) -> None:
    global _last_interrupted
    _last_interrupted = so_far
    resuming = f" The same call resumes it from {folder.path}." if folder else ""
    interrupt.add_note(f"{so_far}\nigsslab.interrupted() returns it.{resuming}")


def _with_run_details(
    answer: Any, header: Mapping[str, Any], cautions: tuple[str, ...], finished: bool = True
) -> Any:
    """Add how the run was made to a result's fields, or to a table's `attrs`."""
    details = {name: header[name] for name in ("seed", "settings", "versions")}
    if isinstance(answer, Result):
        return dataclasses.replace(answer, **details, cautions=cautions)
    answer.attrs |= details | {"finished": finished, "notes": list(cautions)}
    return answer


def load(run_dir: RunDir) -> Any:
    """Open a stored run, without its model and without executing anything in it.

    Args:
        run_dir: The folder that was given to the search or sweep. Its run may still be going.

    Returns:
        What the call returned, or a `Partial` if it has not finished. A sweep gives its table as
        far as it came, and `attrs["finished"]` says whether that is all of it.
    """
    result, partial, is_finished = read_run(as_folder(run_dir), stored_types)
    if partial.kind == "sweep":
        return _with_run_details(partial.history, vars(partial), partial.cautions, is_finished)
    if result is None:
        return partial
    return _with_run_details(result, vars(partial), partial.cautions)


def interrupted() -> Partial:
    """Get back the search or sweep that was last interrupted in this process.

    Returns:
        A `Partial`, with the best answer so far and the history. This needs no `run_dir`.
    """
    if _last_interrupted is None:
        raise InputError("No run has been interrupted in this process. Try igsslab.load(run_dir).")
    return _last_interrupted
