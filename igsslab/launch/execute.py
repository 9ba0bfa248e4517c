"""Run one notebook with papermill, and publish its files only if it succeeds."""

from __future__ import annotations

import logging
import sys
import tempfile
import threading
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
from tqdm import tqdm

from igsslab.launch.catalog import Notebook, Value

CAUSE_LINES = 6


class NotebookError(Exception):
    """A notebook failed. The message is the cause in a few lines."""


class _ThisPython(AsyncKernelManager):
    """Starts this interpreter, even where the user's "python3" kernel is another environment."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
        if zmq.has("curve"):
            self.transport_encryption = "auto"  # or else the kernel prints a warning


class _CellProgress:
    """A bar over the cells, named after the section that is running."""

    def __init__(self, name: str) -> None:
        self.section = "Starting"
        layout = "{desc} {bar:20} {n_fmt}/{total_fmt} cells, {elapsed}{postfix}"
        self._bar = tqdm(desc=name, bar_format=layout, leave=False, disable=None)
        self._name = name

    def on_notebook_start(self, notebook: Any) -> None:
        self._bar.total = len(notebook.cells)

    def on_cell_start(self, cell: Any, cell_index: int) -> None:
        if cell.cell_type == "markdown" and cell.source.startswith("#"):
            self.section = cell.source.splitlines()[0].strip("# ")
            self._bar.set_postfix_str(self.section)
            if self._bar.disable:  # a log file gets lines instead of a bar
                print(f"{self._name}: {self.section}", file=sys.stderr, flush=True)
        self._bar.update(cell_index - self._bar.n)

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Keep the clock moving through long cells."""
        done = threading.Event()

        def tick() -> None:
            while not done.wait(1):
                self._bar.refresh()

        threading.Thread(target=tick, daemon=True).start()
        try:
            yield
        finally:
            done.set()
            self._bar.close()


def run_notebook(notebook: Notebook, values: Mapping[str, Value], out: Path) -> Path:
    """Write OUT/NAME/ and return it. A failure leaves it as it was, beside NAME.failed.ipynb."""
    folder, failed = out / notebook.name, out / f"{notebook.name}.failed.ipynb"
    out.mkdir(parents=True, exist_ok=True)
    if folder.exists() and not folder.is_dir():
        raise FileExistsError(f"{folder} is a file. Move it, or choose another --out.")
    with tempfile.TemporaryDirectory(prefix=f".{notebook.name}-", dir=out) as temporary:
        staging = Path(temporary)
        executed = staging / notebook.path.name
        given = {**values, "out": temporary} if "out" in notebook.parameters else dict(values)
        cause = _execute(notebook, given, executed)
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


def _execute(notebook: Notebook, values: Mapping[str, Value], executed: Path) -> str | None:
    """Return the cause of a failure, if any."""
    progress = _CellProgress(notebook.name)
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # we report failures ourselves
    try:
        with progress.ticking():
            result = papermill.execute_notebook(
                _literal(notebook.path),
                _literal(executed),
                dict(values),
                kernel_name="python3",
                progress_bar=False,
                kernel_manager_class=_ThisPython,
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
