"""Whatever a model starts is killed with its worker."""

import contextlib
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil

import igsslab
from igsslab.runs.workers import child_main


def assert_it_ends(pid):
    deadline = time.monotonic() + 20
    with contextlib.suppress(psutil.NoSuchProcess):
        while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < deadline
            time.sleep(0.02)


SLEEP = [sys.executable, "-c", "import time; time.sleep(60)"]


def test_a_time_limit_ends_a_program_outside_the_workers_group(tmp_path):
    def model(parameters, seed):
        if parameters["hang"]:
            program = subprocess.Popen(SLEEP, start_new_session=True)
            (tmp_path / "pid").write_text(str(program.pid))
            program.wait()
        return 1

    table = igsslab.sweep(model, {"hang": [False, True]}, time_limit=1)
    assert "time limit" in table["failure"][1]
    assert_it_ends(int((tmp_path / "pid").read_text()))


def test_children_of_children_are_killed_without_process_groups(monkeypatch):
    code = f"import subprocess; p = subprocess.Popen({SLEEP}); print(p.pid, flush=True); p.wait()"
    monkeypatch.setattr(child_main, "sys", SimpleNamespace(platform="win32"))
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) as child:
        grandchild = int(child.stdout.readline())
        child_main.kill_family(child.pid)
        assert_it_ends(grandchild)
    assert child.returncode != 0
