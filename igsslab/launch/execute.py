"""Run one notebook with papermill, and publish its files only if it succeeds."""

from __future__ import annotations

import logging
import shutil
import tempfile
import threading
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

import nbformat
import papermill
from jupyter_core.utils import ensure_event_loop
from nbclient.exceptions import DeadKernelError
from papermill.translators import PythonTranslator

from igsslab.launch.catalog import Notebook, Value
from igsslab.launch.cell_progress import CellProgress
from igsslab.launch.kernel import ThisPython
from igsslab.runs.environment import STATUS
from igsslab.runs.journal.lock import LOCK, try_lock

CAUSE_LINES = 6  # of an error's message that the terminal shows


class NotebookError(Exception):
    """A notebook failed. The message is the cause in a few lines."""


@contextmanager
def _staging(out: Path, name: str) -> Iterator[Path]:
    """A folder for one attempt. Those of attempts that were killed are cleared away."""
    for lock_file in out.glob(f".{name}-*/{LOCK}"):
        if lock := try_lock(lock_file.parent):
            lock.close()
            shutil.rmtree(lock_file.parent, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=f".{name}-", dir=out) as temporary:
        lock = try_lock(Path(temporary))
        try:
            yield Path(temporary)
        finally:
            if lock:
                lock.close()


def run_notebook(
    notebook: Notebook,
    values: Mapping[str, Value],
    out: Path,
    environment: Mapping[str, str],
    stop: threading.Event,
) -> Path:
    """Run a notebook with these parameters and environment variables, and return OUT/NAME/.

    A failure leaves that folder as it was, and writes OUT/NAME.failed.ipynb. Setting `stop` ends
    the run.
    """
    folder = out / notebook.name
    failed = out / f"{notebook.name}.failed.ipynb"
    out.mkdir(parents=True, exist_ok=True)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file. Move it, or choose another --out.")
    with _staging(out, notebook.name) as attempt:
        staging = attempt / "files"
        staging.mkdir()
        executed = staging / notebook.path.name
        given = {**values, "out": str(staging)} if "out" in notebook.parameters else dict(values)
        status = attempt.absolute() / "status"
        kernel = ThisPython.set_up({**environment, STATUS: str(status)}, stop)
        cause = _execute(notebook, given, executed, kernel, CellProgress(notebook.name, status))
        if stop.is_set():
            raise KeyboardInterrupt
        _replace_paths(executed, folder)
        if cause:
            executed.replace(failed)
            raise NotebookError(f"{cause}\nThe full traceback is in {failed}.")
        # File by file, so that whatever else the user keeps in the folder stays.
        for file in [path for path in staging.rglob("*") if path.is_file()]:
            destination = folder / file.relative_to(staging)
            destination.parent.mkdir(parents=True, exist_ok=True)
            file.replace(destination)
    failed.unlink(missing_ok=True)
    return folder


def _execute(
    notebook: Notebook,
    values: Mapping[str, Value],
    executed: Path,
    kernel: type[ThisPython],
    progress: CellProgress,
) -> str | None:
    """Return the cause of a failure, if any."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # we report failures ourselves
    try:
        with progress.ticking(), closing(ensure_event_loop()):  # this thread's own loop
            result = papermill.execute_notebook(
                _literal(notebook.path),
                _literal(executed),
                dict(values),
                kernel_name="python3",
                progress_bar=False,
                # Saving checks and writes all the figures so far, so it is left until the end.
                request_save_on_cell_execute=False,
                kernel_manager_class=kernel,
                on_notebook_start=progress.on_notebook_start,
                on_cell_start=progress.on_cell_start,
            )
    except papermill.PapermillExecutionError as error:
        cause = "\n".join(f"{error.ename}: {error.evalue}".splitlines()[:CAUSE_LINES])
    except DeadKernelError:
        nbformat.write(progress.notebook, executed)  # which papermill does for other failures
        cause = "Its Python process died, perhaps for lack of memory."
    else:
        # papermill passes over an interrupt and a clean sys.exit(), with later cells not run.
        if all(cell.metadata.papermill.status == "completed" for cell in result.cells):
            return None
        cause = "It stopped before its last cell."
    return f"{notebook.name} failed in '{progress.section}':\n{cause}"


def _literal(path: Path) -> str:
    """papermill reads braces in a path as fields to fill in."""
    return str(path).replace("{", "{{").replace("}", "}}")


def _replace_paths(executed: Path, folder: Path) -> None:
    """Replace the temporary and installation paths in the executed notebook by its final ones."""
    stored = nbformat.read(executed, as_version=4)
    run = stored.metadata.papermill
    run.input_path = run.output_path = executed.name
    if "out" in run.parameters:
        run.parameters["out"] = folder.as_posix()
        for cell in stored.cells:
            if "injected-parameters" in cell.metadata.tags:
                cell.source = PythonTranslator.codify(run.parameters)
    nbformat.write(stored, executed)
