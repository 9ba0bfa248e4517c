import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.error
import urllib.request

import nbformat
import pytest

from igsslab import cli
from igsslab.launch import catalog, lab

PARAMETERS = """\
scale: str = "quick"
count: int = 1  # how many
rate: float = 0.5
loud: bool = True
then: str = "pass"
out: str = "results/toy"
"""
WORK = """\
import json, os, pathlib, sys, time
pathlib.Path(out, "values.json").write_text(json.dumps([scale, count, rate, loud, sys.executable]))
exec(then)
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A catalog of one quick notebook, and an empty working folder."""
    shipped = tmp_path / "shipped"
    (shipped / "papers").mkdir(parents=True)
    cells = [
        nbformat.v4.new_markdown_cell("# A toy"),
        nbformat.v4.new_code_cell(PARAMETERS, metadata={"tags": ["parameters"]}),
        nbformat.v4.new_code_cell(WORK),
        nbformat.v4.new_code_cell("print('done')"),
    ]
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    notebook = nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel})
    nbformat.write(notebook, shipped / "papers" / "toy.ipynb")
    for module in (catalog, lab):
        monkeypatch.setattr(module, "bundled", lambda folder: shipped)
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    return tmp_path / "work"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_list_shows_parameters(toy, capsys):
    assert cli.main(["list"]) == 0
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == "toy: A toy"
    assert "count = 1 how many" in lines


def test_run_passes_typed_values_to_this_python(toy, monkeypatch, tmp_path):
    other = tmp_path / "jupyter" / "kernels" / "python3"
    other.mkdir(parents=True)
    (other / "kernel.json").write_text(json.dumps({"argv": ["false"], "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    values = ["-p", "count", "-3", "-p", "rate", "2", "-p", "loud", "false"]
    assert cli.main(["run", "--scale", "paper", "--out", "my {é} out", *values]) == 0
    folder = toy / "my {é} out" / "toy"
    assert json.loads((folder / "values.json").read_text()) == [
        "paper",
        -3,
        2.0,
        False,
        sys.executable,
    ]
    stored = (folder / "toy.ipynb").read_text(encoding="utf-8")
    assert str(tmp_path) not in stored
    assert ".toy-" not in stored
    assert [path.name for path in folder.parent.iterdir()] == ["toy"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["toy", "tyo"], "Unknown notebook 'tyo'"),
        (["-p", "cuont", "2"], "Did you mean 'count'"),
        (["-p", "count", "2.5"], "count must be a whole number"),
        (["-p", "rate", "nan"], "rate must be a number"),
        (["-p", "loud", "maybe"], "loud must be true or false"),
        (["-p", "scale", "huge"], "Unknown scale"),
        (["-p", "count", "1", "-p", "count", "2"], "both '1' and '2'"),
        (["-p", "out", "x"], "--out"),
    ],
)
def test_bad_commands_are_refused_before_anything_runs(toy, capsys, words, message):
    assert cli.main(["run", *words]) == 2
    assert message in capsys.readouterr().err
    assert not list(toy.iterdir())


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("1 / 0", "ZeroDivisionError: division by zero"),
        ("os._exit(1)", "process died"),
        ("sys.exit()", "stopped before its last cell"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_earlier_results(toy, capsys, code, cause):
    folder = toy / "results" / "toy"
    folder.mkdir(parents=True)
    (folder / "values.json").write_text("earlier")
    before = contents(folder)
    assert cli.main(["run", "-p", "then", code]) == 1
    message = capsys.readouterr().err
    assert cause in message
    assert len(message.splitlines()) < 8
    assert contents(folder) == before
    assert sorted(path.name for path in folder.parent.iterdir()) == ["toy", "toy.failed.ipynb"]
    failed = nbformat.read(folder.with_suffix(".failed.ipynb"), 4)
    assert [cell.execution_count for cell in failed.cells if cell.source == PARAMETERS] == [1]


def test_success_keeps_the_users_files_and_clears_an_old_failure(toy):
    (toy / "results" / "toy").mkdir(parents=True)
    (toy / "results" / "toy" / "notes.txt").write_text("mine")
    (toy / "results" / "toy.failed.ipynb").touch()
    assert cli.main(["run", "toy"]) == 0
    names = sorted(path.name for path in contents(toy))
    assert names == ["notes.txt", "toy.ipynb", "values.json"]


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_leaves_only_the_stored_runs(tmp_path):
    command = [sys.executable, "-m", "igsslab", "run", "rule_discovery"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "The search" in line)
        process.send_signal(signal.SIGINT)
        message = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "Traceback" not in message
    assert {path.name for path in (tmp_path / "results").iterdir()} <= {".store"}


def test_copying_never_overwrites(toy):
    assert lab.copy_notebooks(toy) == []
    copy = toy / "papers" / "toy.ipynb"
    copy.write_text("edited")
    assert lab.copy_notebooks(toy) == [copy]
    assert copy.read_text() == "edited"


def test_lab_serves_the_notebooks_behind_a_token(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    (tmp_path / "jupyter_server_config.py").write_text("c.ServerApp.allow_root = True")
    environment = os.environ | {
        "JUPYTER_TOKEN": "for-the-test",
        "JUPYTER_CONFIG_DIR": str(tmp_path),
        "JUPYTER_RUNTIME_DIR": str(tmp_path),
    }
    command = [sys.executable, "-m", "igsslab", "lab", "mine", "--no-browser", f"--port={port}"]
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def status(query):
        address = f"http://127.0.0.1:{port}/api/contents/papers/rule_discovery.ipynb{query}"
        try:
            with opener.open(address, timeout=10) as reply:
                return reply.status
        except urllib.error.HTTPError as refusal:
            with refusal:
                return refusal.code
        except OSError:
            return None

    with subprocess.Popen(command, cwd=tmp_path, env=environment) as server:
        try:
            deadline = time.monotonic() + 60
            while status("") is None and time.monotonic() < deadline:
                time.sleep(0.2)
            assert (status(""), status("?token=for-the-test")) == (403, 200)
        finally:
            server.terminate()


COUNTING = """\
import os, pathlib
def f(p, seed):
    with open("calls", "a") as log:
        log.write("x")
    if os.path.exists("die") and pathlib.Path("calls").stat().st_size == 20:
        os._exit(1)
    return [p["a"], 2 * p["a"]]
"""


def test_run_resumes_redraws_and_never_reuses_what_is_stale(toy):
    search = (
        "import igsslab; model = igsslab.load_function('model.py:f'); "
        "fit = igsslab.calibrate(model, [3, 6], {'a': (0, 9)}, budget=50, seed=count); "
        "assert igsslab.stored(model)({'a': rate}, 0)[0] == rate"
    )

    def calls_made(*words, status=0):
        (toy / "calls").write_text("")
        assert cli.main(["run", "-p", "then", search, *words]) == status
        return (toy / "calls").stat().st_size

    (toy / "model.py").write_text(COUNTING)
    (toy / "die").touch()
    assert calls_made(status=1) == 20
    (toy / "die").unlink()
    resumed = calls_made()
    assert calls_made() == 0
    assert calls_made("-p", "rate", "2") == 1
    repeated_to_check_the_model = resumed + 19 - calls_made("--fresh")
    assert 1 <= repeated_to_check_the_model <= 3
    (toy / "model.py").write_text(COUNTING.replace("2 *", "3 *"))
    assert calls_made() > 40


def test_a_success_frees_what_is_outdated_and_a_failure_frees_nothing(toy, capsys):
    search = "import igsslab; igsslab.sweep(lambda p, seed: p['a'], {'a': [1]}, seed=count)"
    store = toy / "results" / ".store" / "toy"
    assert cli.main(["run", "-p", "then", search]) == 0
    assert "Freed" not in capsys.readouterr().out
    (current,) = store.iterdir()
    older = shutil.copytree(current, store / f"sweep-{'0' * 20}")
    (older / "origin.json").write_text('{"code": "other", "packages": []}')
    assert cli.main(["run", "-p", "then", "1 / 0"]) == 1
    assert older.exists()
    assert cli.main(["run", "-p", "then", search, "-p", "count", "2", "--scale", "paper"]) == 0
    assert "kB in results" in capsys.readouterr().out
    assert (current.exists(), older.exists(), len(list(store.iterdir()))) == (True, False, 2)


TAKING_TURNS = """\
from igsslab.cores import core_count
name = pathlib.Path(os.environ["IGSSLAB_STORE"]).name
def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.05)
seen = [core_count()]
if name == "rule_discovery":
    pathlib.Path("started").touch()
    wait_for(lambda: core_count() > 1)
else:
    wait_for(pathlib.Path("started").exists)
pathlib.Path(out, "cores").write_text(str([*seen, core_count()]))
"""


def test_the_longest_notebook_starts_first_and_takes_the_cores_that_come_free(toy, monkeypatch):
    papers = toy.parent / "shipped" / "papers"
    for name in ("another", "rule_discovery"):
        shutil.copy(papers / "toy.ipynb", papers / f"{name}.ipynb")
    monkeypatch.setenv("IGSSLAB_CORES", "2")
    names = ["toy", "another", "rule_discovery"]
    assert cli.main(["run", *names, "-p", "then", TAKING_TURNS]) == 0
    cores = [(toy / "results" / name / "cores").read_text() for name in names]
    assert cores == ["[1, 1]", "[1, 1]", "[1, 2]"]


def test_what_a_killed_run_left_is_cleared_away(toy):
    (toy / "results" / ".toy-dead").mkdir(parents=True)
    (toy / "results" / ".toy-dead" / "writer.lock").touch()
    assert cli.main(["run"]) == 0
    assert [path.name for path in (toy / "results").iterdir()] == ["toy"]
