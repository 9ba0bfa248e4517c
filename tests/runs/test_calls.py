import os
import subprocess
import sys

import psutil

from igsslab.runs.workers.calls import on_all_cores

BUSY = """
import os, time
from igsslab.runs.workers.calls import on_all_cores
on_all_cores(lambda: (os.write(1, b"%d\\n" % os.getpid()), time.sleep(100)), [{}, {}])
"""


def test_one_core_makes_the_calls_here_and_in_order(monkeypatch):
    monkeypatch.setenv("IGSSLAB_CORES", "1")
    found = on_all_cores(lambda x: (2 * x, os.getpid()), [{"x": 3}, {"x": 1}])
    assert found == [(6, os.getpid()), (2, os.getpid())]


def test_workers_end_when_their_parent_is_killed(monkeypatch):
    monkeypatch.setenv("IGSSLAB_CORES", "2")
    command = [sys.executable, "-c", BUSY]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        workers = [psutil.Process(int(parent.stdout.readline())) for _ in range(2)]
        parent.kill()
    _, left = psutil.wait_procs(workers, timeout=30)
    assert all(worker.status() == psutil.STATUS_ZOMBIE for worker in left)
