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
    """Return whether all succeeded.

    A quick run mostly compiles and draws, on one core, so quick runs share the cores out. Runs at
    the papers' scale take turns, with all the cores.
    """
    if scheduler:
        from igsslab.runs.workers.cluster import connect

        connect(scheduler)  # to refuse a wrong address now
    quick = all(values.get("scale") != "paper" for _, values in plan)
    lanes, stop = min(len(plan), core_count()) if quick else 1, threading.Event()

    def run(notebook: Notebook, values: Mapping[str, Value]) -> bool:
        started, own_store = time.monotonic(), store.absolute() / notebook.name
        for journal in own_store.glob("*-*/journal.sqlite*") if fresh else ():
            journal.unlink()
        environment = {
            STORE: str(own_store),
            SCHEDULER: scheduler or "",
            CORES: str(core_count() // lanes),
        }
        try:
            folder = run_notebook(notebook, values, out, environment, stop)
        except NotebookError as error:
            tqdm.write(f"{error}\nEarlier results are unchanged.", sys.stderr)
            return False
        tqdm.write(f"{notebook.name}: wrote {folder} in {time.monotonic() - started:.0f} s")
        return True

    with ThreadPoolExecutor(lanes) as threads:
        try:
            runs = [threads.submit(run, *each) for each in plan]
            while wait(runs, 0.2).not_done:
                pass
            return all(each.result() for each in sorted(runs, key=lambda r: not r.exception()))
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            stop.set()
