"""Run several notebooks side by side, so that no core is idle."""

from __future__ import annotations

import sys
import tempfile
import threading
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

from tqdm import tqdm

from igsslab.cores import CORES, SHARE, core_count
from igsslab.launch.catalog import Notebook, Value, catalog
from igsslab.launch.cleanup import drop_unusable, forget
from igsslab.launch.execute import NotebookError, run_notebook
from igsslab.launch.shares import CoreShares
from igsslab.runs.environment import SCHEDULER, STORE

Plan = Sequence[tuple[Notebook, Mapping[str, Value]]]

# The order of starting, from the times that benchmarks/whole_run.py gives. At quick scale it is the
# longest first. At paper scale the second longest goes last: it makes the best use of the cores
# that come free, and the two that time themselves keep one share from start to end.
START_ORDER = {
    "quick": ("rule_discovery", "pso_calibration", "dynamics_inference", "agent_abstraction"),
    "paper": ("pso_calibration", "agent_abstraction", "dynamics_inference", "rule_discovery"),
}


def run_notebooks(plan: Plan, out: Path, store: Path, scheduler: str | None, fresh: bool) -> bool:
    """Run each notebook with its parameters, and return whether all succeeded.

    Much of a notebook, such as compiling and drawing, can use only one core. So as many run at once
    as there are cores, and those still running take over the cores of those that end.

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
    plan = _in_order_of_starting(plan)
    names = [notebook.name for notebook, _ in plan]
    cores = core_count()
    stop = threading.Event()

    def run(notebook: Notebook, values: Mapping[str, Value]) -> bool:
        started = time.monotonic()
        own_store = store.absolute() / notebook.name
        environment = {
            STORE: str(own_store),
            SCHEDULER: scheduler or "",
            CORES: "",  # the user's setting is for all the notebooks together
            SHARE: str(shares.file(notebook.name)),
        }
        try:
            if fresh:
                forget(own_store)
            folder = run_notebook(notebook, values, out, environment, stop)
        except NotebookError as error:
            tqdm.write(f"{error}\nEarlier results are unchanged.", sys.stderr)
            return False
        finally:
            shares.release(notebook.name)
        tqdm.write(f"{notebook.name}: wrote {folder} in {time.monotonic() - started:.0f} s")
        return True

    with (
        tempfile.TemporaryDirectory(prefix="igsslab-") as temporary,
        ThreadPoolExecutor(cores) as threads,
    ):
        shares = CoreShares(names, cores, Path(temporary))
        try:
            runs = [threads.submit(run, *each) for each in plan]
            while wait(runs, 0.2).not_done:  # short waits let Ctrl-C through on Windows
                pass
            # `result` raises any notebook's own error.
            failed = [name for name, each in zip(names, runs, strict=True) if not each.result()]
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
            stop.set()
    if len(failed) < len(names):
        _tidy(store, failed)
    return not failed


def _in_order_of_starting(plan: Plan) -> Plan:
    is_paper_scale = any(values.get("scale") == "paper" for _, values in plan)
    order = START_ORDER["paper" if is_paper_scale else "quick"]
    positions = {name: position for position, name in enumerate(order)}
    return sorted(plan, key=lambda each: positions.get(each[0].name, len(order)))


def _tidy(store: Path, failed: Sequence[str]) -> None:
    # Whoever goes back to an earlier version because a notebook fails will want its old runs.
    if sizes := drop_unusable(store, catalog(), spared=failed):
        runs = "1 stored run" if len(sizes) == 1 else f"{len(sizes):,} stored runs"
        size = tqdm.format_sizeof(sum(sizes), "B")
        print(f"Freed {size} in {store}: {runs} that no notebook can use any more.")
