"""Whatever a model starts is killed with its worker."""

import contextlib
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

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
        child_main.kill_process_tree(child.pid)
        assert_it_ends(grandchild)
    assert child.returncode != 0


@pytest.mark.skipif(os.name != "posix", reason="uses the shell")
def test_a_crash_is_noticed_while_a_program_of_the_model_lives_on(tmp_path):
    def model(parameters, seed):
        if parameters["crash"]:
            os.system(f"sleep 600 & echo $! > '{tmp_path}/pid'")
            os._exit(3)
        return 1

    table = igsslab.sweep(model, {"crash": [False, True]}, time_limit=60)
    assert table["failure"][1] == "The model crashed its process (exit status 3)."
    assert_it_ends(int((tmp_path / "pid").read_text()))


STUCK_KERNEL = """
import threading, igsslab
def kernel(parameters, seed):
    print("running", flush=True)
    threading.Event().wait()
kernel.releases_gil = True
igsslab.sweep(kernel, {"x": [1]})
"""


@pytest.mark.skipif(os.name != "posix", reason="sends signals")
@pytest.mark.usefixtures("interruptible")
def test_an_interrupted_script_exits_without_waiting_for_its_kernel():
    command, pipe = [sys.executable, "-c", STUCK_KERNEL], subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True) as script:
        try:
            assert script.stdout.readline() == "running\n"
            script.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in script.communicate(timeout=60)[1]
        finally:
            script.kill()


def test_a_script_needs_no_main_guard_and_leaves_no_process_behind(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "import os, igsslab\n"
        "print('started')\n"
        "table = igsslab.sweep(lambda p, seed: os.getpid(), {'x': range(4)}, workers=2)\n"
        "print(*set(table['value'].astype(int)))\n"
    )
    finished = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert finished.stderr == ""
    first_line, pids = finished.stdout.splitlines()
    assert first_line == "started"
    for pid in pids.split():
        assert_it_ends(int(pid))
