"""Run one notebook with papermill, and publish its files only if it succeeds."""

from __future__ import annotations

import logging
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from papermill.translators import PythonTranslator

from igsslab.launch.catalog import Notebook, Value
from igsslab.launch.cell_progress import CellProgress
from igsslab.runs import ambient
from igsslab.runs.lock import LOCK, try_lock

CAUSE_LINES = 6


class NotebookError(Exception):
    """A notebook failed. The message is the cause in a few lines."""


class _ThisPython(AsyncKernelManager):
    """Starts this interpreter, even where the user's "python3" kernel is another environment."""

    environment: Mapping[str, str] = {}

    async def start_kernel(self, **settings: Any) -> None:  # type: ignore[override]
        await super().start_kernel(**settings | {"env": {**os.environ, **self.environment}})

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
        if zmq.has("curve"):
            self.transport_encryption = "auto"  # or else the kernel prints a warning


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
    notebook: Notebook, values: Mapping[str, Value], out: Path, store: Path, scheduler: str | None
) -> Path:
    """Write OUT/NAME/ and return it. A failure leaves it as it was, beside NAME.failed.ipynb."""
    folder, failed = out / notebook.name, out / f"{notebook.name}.failed.ipynb"
    out.mkdir(parents=True, exist_ok=True)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file. Move it, or choose another --out.")
    with _staging(out, notebook.name) as attempt:
        (staging := attempt / "files").mkdir()
        executed = staging / notebook.path.name
        given = {**values, "out": str(staging)} if "out" in notebook.parameters else dict(values)
        environment = {
            ambient.STORE: str(store.absolute()),
            ambient.STATUS: str(attempt.absolute() / "status"),
            ambient.SCHEDULER: scheduler or "",
        }
        cause = _execute(notebook, given, executed, environment)
        _tidy(executed, folder)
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
    notebook: Notebook, values: Mapping[str, Value], executed: Path, environment: dict[str, str]
) -> str | None:
    """Return the cause of a failure, if any."""
    progress = CellProgress(notebook.name, Path(environment[ambient.STATUS]))
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # we report failures ourselves
    try:
        with progress.ticking():
            result = papermill.execute_notebook(
                _literal(notebook.path),
                _literal(executed),
                dict(values),
                kernel_name="python3",
                progress_bar=False,
                kernel_manager_class=type("Kernel", (_ThisPython,), {"environment": environment}),
                on_notebook_start=progress.on_notebook_start,
                on_cell_start=progress.on_cell_start,
            )
    except papermill.PapermillExecutionError as error:
        cause = "\n".join(f"{error.ename}: {error.evalue}".splitlines()[:CAUSE_LINES])
    except DeadKernelError:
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


def _tidy(executed: Path, folder: Path) -> None:
    """Make the stored notebook name its final folder, and none of the installation's."""
    stored = nbformat.read(executed, as_version=4)
    run = stored.metadata.papermill
    run.input_path = run.output_path = executed.name
    if "out" in run.parameters:
        run.parameters["out"] = folder.as_posix()
        for cell in stored.cells:
            if "injected-parameters" in cell.metadata.tags:
                cell.source = PythonTranslator.codify(run.parameters)
    nbformat.write(stored, executed)
