"""Run several notebooks, side by side where that is quicker."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from tqdm import tqdm

from igsslab.cores import CORES, core_count
from igsslab.launch.catalog import Notebook, Value
from igsslab.launch.execute import NotebookError, run_notebook
from igsslab.runs.environment import SCHEDULER, STORE


def run_notebooks(
    plan: Sequence[tuple[Notebook, Mapping[str, Value]]],
    out: Path,
    store: Path,
    scheduler: str | None,
    fresh: bool,
) -> bool:
    """Run each notebook with its parameters, and return whether all succeeded.

    At quick scale a notebook mostly compiles and draws, which uses one core, so several run at
    once. At the papers' scale they take turns, and each gets all the cores.

    Args:
        plan: Each notebook, with the parameters to set in it.
        out: The folder for the results.
        store: The folder in which the notebooks' searches are kept, to be resumed or reused.
        scheduler: The address of a Dask cluster for the searches, if any.
        fresh: Whether to forget the stored searches first.
    """
    if scheduler:
        from igsslab.runs.workers.cluster import connect

        connect(scheduler)  # to refuse a wrong address now
    quick = all(values.get("scale") != "paper" for _, values in plan)
    at_once = min(len(plan), core_count()) if quick else 1
    stop = threading.Event()

    def run(notebook: Notebook, values: Mapping[str, Value]) -> bool:
        started = time.monotonic()
        own_store = store.absolute() / notebook.name
        if fresh:
            for journal in own_store.glob("*-*/journal.sqlite*"):
                journal.unlink()
        environment = {
            STORE: str(own_store),
            SCHEDULER: scheduler or "",
            CORES: str(core_count() // at_once),
        }
        try:
            folder = run_notebook(notebook, values, out, environment, stop)
        except NotebookError as error:
            tqdm.write(f"{error}\nEarlier results are unchanged.", sys.stderr)
            return False
        tqdm.write(f"{notebook.name}: wrote {folder} in {time.monotonic() - started:.0f} s")
        return True

    with ThreadPoolExecutor(at_once) as threads:
        try:
            runs = [threads.submit(run, *each) for each in plan]
            while wait(runs, 0.2).not_done:  # short waits let Ctrl-C through on Windows
                pass
            succeeded = [each.result() for each in runs]  # raises any notebook's own error
            return all(succeeded)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            stop.set()
