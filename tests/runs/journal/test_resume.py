import contextlib
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from unittest import mock

import pytest

import igsslab
from igsslab import InputError, ModelError, Swarm
from igsslab.runs.journal import database as journal
from igsslab.runs.journal.repeats import MOST_REPEATS
from tests.runs import jobs
from tests.runs.jobs import JOBS, assert_same, calibrate, decay

posix_only = pytest.mark.skipif(os.name != "posix", reason="sends signals")


@contextlib.contextmanager
def watching_the_journal(monkeypatch, interrupt_after=None):
    written, add = [], journal.Writer.add

    def spy(writer, entry):
        if len(written) == interrupt_after:
            raise KeyboardInterrupt
        add(writer, entry)
        written.append(entry.number)

    with monkeypatch.context() as patch:
        patch.setattr(journal.Writer, "add", spy)
        yield written


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", JOBS)
def test_every_job_resumes_to_the_same_result_and_loads(name, tmp_path, monkeypatch):
    job, folder = JOBS[name], tmp_path / "a #run? 100%"
    with watching_the_journal(monkeypatch) as everything:
        whole = job(run_dir=tmp_path / "whole")
    assert_same(whole, job())
    half = len(everything) // 2
    with watching_the_journal(monkeypatch, half) as before, pytest.raises(KeyboardInterrupt):
        job(run_dir=folder)
    partial = igsslab.load(folder)
    if name == "sweep":
        assert (partial["seed"].nunique(), partial.attrs["finished"]) == (half, False)
    else:
        assert (len(partial.history), partial.finished, partial.seed) == (half, False, 1)
        assert_same(partial.history, igsslab.interrupted().history)
        assert (partial.best is None) == (name == "score")
        assert str(partial.best) == str(igsslab.interrupted().best)
    with watching_the_journal(monkeypatch) as after:
        assert_same(job(run_dir=folder), whole)
        assert_same(job(run_dir=folder), whole)
    assert sorted(before + after) == sorted(everything)
    assert_same(igsslab.load(folder), whole)


def test_a_model_that_counts_its_calls_is_still_the_same_model(tmp_path):
    calls = []

    def model(parameters, seed):
        calls.append(seed)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return decay(parameters, seed)

    with pytest.raises(KeyboardInterrupt, match="best so far"):
        calibrate(model, run_dir=tmp_path, seed=None)
    fit = calibrate(model, run_dir=tmp_path, seed=None)
    assert 1 <= len(calls) - (len(fit.history) + 1) <= MOST_REPEATS
    assert_same(fit.history, calibrate(seed=fit.seed).history)


def test_a_counter_among_settings_does_not_excuse_them(tmp_path):
    settings = {"gain": 1, "calls": 0}

    def model(parameters, seed):
        settings.update(parameters, calls=settings["calls"] + 1)
        return settings["gain"] * decay(parameters, seed)

    assert_same(calibrate(model, run_dir=tmp_path), calibrate(model, run_dir=tmp_path))
    settings["gain"] = 2
    with pytest.raises(InputError, match=r"\['gain'\] was 1, now 2"):
        calibrate(model, run_dir=tmp_path)


HANGING = """
import igsslab, os, re
def model(parameters, seed):
    os.symlink(str(os.getpid()), "child")
    re.match("(a*)*b", "a" * 99)  # never lets go of the GIL
igsslab.sweep(model, {"x": [1]}, time_limit=600)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_hung_child_dies_with_its_parent(tmp_path):
    with subprocess.Popen([sys.executable, "-c", HANGING], cwd=tmp_path) as parent:
        while not (tmp_path / "child").is_symlink() and parent.poll() is None:
            time.sleep(0.05)
        parent.kill()
    status, deadline = Path("/proc", (tmp_path / "child").readlink(), "stat"), time.monotonic() + 20
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        while status.read_text().rpartition(")")[2].split()[0] != "Z":
            assert time.monotonic() < deadline
            time.sleep(0.05)


def test_values_that_cannot_be_stored_come_back_on_the_same_call(tmp_path):
    fixed = {"helper": decay}
    for _ in range(2):
        assert calibrate(run_dir=tmp_path, fixed=fixed).parameters["helper"] is decay
    assert igsslab.load(tmp_path).parameters["helper"] == "decay"


SCRIPT = """
import os, resource, sys, time
from tests.runs.jobs import calibrate, decay
def model(parameters, seed):
    with open("calls", "a") as log:
        log.write("x")
    time.sleep(0.01)
    return decay(parameters, seed)
if size := int(sys.argv[2]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
calibrate(model, run_dir="run", workers=int(sys.argv[1]))
"""


def start(folder, workers=1, room=0):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[3])}
    command = [sys.executable, "-c", SCRIPT, str(workers), str(room)]
    return subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True)


def calls_in(folder):
    return (folder / "calls").stat().st_size if (folder / "calls").exists() else 0


@cache
def uninterrupted_history():
    return calibrate().history


def check_that_it_resumes(folder, in_flight):
    assert not igsslab.load(folder / "run").finished
    with contextlib.chdir(folder), mock.patch("sys.argv", ["-c", "1", "0"]):
        exec(SCRIPT, {"__name__": "__main__"})
    history = igsslab.load(folder / "run").history
    assert_same(history, uninterrupted_history())
    assert len(history) <= calls_in(folder) <= len(history) + in_flight + MOST_REPEATS


@posix_only
@pytest.mark.parametrize(("how", "workers"), [("SIGKILL", 1), ("SIGKILL", 2), ("SIGINT", 2)])
@pytest.mark.usefixtures("interruptible")
def test_a_killed_run_loses_only_what_was_in_flight(tmp_path, how, workers):
    with start(tmp_path, workers) as process:
        while calls_in(tmp_path) < 25 and process.poll() is None:
            time.sleep(0.005)
        process.send_signal(getattr(signal, how))
        process.communicate()
    check_that_it_resumes(tmp_path, in_flight=workers)


@posix_only
def test_a_full_disk_is_named_and_loses_nothing(tmp_path):
    with start(tmp_path, room=200_000) as process:
        assert "The disk may be full" in process.communicate()[1]
    assert calls_in(tmp_path) > 5
    check_that_it_resumes(tmp_path, in_flight=1)


def test_a_full_disk_inside_the_model_is_not_recorded_as_its_failure(tmp_path):
    def model(parameters, seed):
        raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        calibrate(model, run_dir=tmp_path)
    assert igsslab.load(tmp_path).calls == 0


@posix_only
@pytest.mark.usefixtures("interruptible")
def test_an_interrupt_does_not_wait_for_a_kernel():
    release = threading.Event()

    def kernel(parameters, seed):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        release.wait(60)
        ended.append(seed)

    kernel.releases_gil, ended = True, []
    with pytest.raises(KeyboardInterrupt):
        jobs.sweep(kernel, workers=1)
    assert ended == []
    release.set()


def scaled(factor):
    return lambda parameters, seed: factor * decay(parameters, seed)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"observed": jobs.OBSERVED + 1e-9}, "the observed data differs"),
        ({"bounds": jobs.BOUNDS | {"rate": (0.05, 2)}}, r"bounds was \{'rate': \(0.05, 1.0, 'log"),
        ({"bounds": dict(reversed(jobs.BOUNDS.items()))}, "bounds was"),
        ({"seed": 2}, "seed was 1, now 2"),
        ({"budget": 90}, "budget was 80, now 90"),
        ({"loss": "mae"}, "loss was 'rmse', now 'mae'"),
        ({"method": Swarm()}, "method was"),
        ({"fixed": {"other": 1}}, "fixed was"),
        ({"model": scaled(2)}, "factor in scaled.<lambda> was 1, now 2"),
        ({"model": decay}, "model was"),
    ],
)
def test_another_problem_is_refused_with_what_differs(tmp_path, change, message):
    calibrate(scaled(1), run_dir=tmp_path)
    before = files(tmp_path)
    with pytest.raises(InputError, match=f"different problem: .*{message}"):
        calibrate(**{"model": scaled(1), "run_dir": tmp_path} | change)
    assert files(tmp_path) == before


def test_another_job_or_station_is_refused(tmp_path, monkeypatch):
    jobs.score(run_dir=tmp_path)
    with pytest.raises(InputError, match="a run of score_rules, not of sweep"):
        jobs.sweep(run_dir=tmp_path)
    monkeypatch.setattr(jobs, "STATION", jobs.StationSim(agents=11, steps=150, width=30, height=40))
    with pytest.raises(InputError, match=r"model\.agents was 10, now 11"):
        jobs.score(run_dir=tmp_path)


def test_a_second_writer_is_refused_while_a_reader_is_not(tmp_path):
    running, release = threading.Event(), threading.Event()

    def hold(partial):
        running.set()
        release.wait(60)

    with ThreadPoolExecutor(1) as thread:
        first = thread.submit(calibrate, run_dir=tmp_path, progress=hold)
        running.wait(60)
        try:
            with pytest.raises(InputError, match="another run is writing"):
                calibrate(run_dir=tmp_path)
            assert igsslab.load(tmp_path).settings["budget"] == 80
        finally:
            release.set()
        assert_same(first.result(), calibrate())


def edit(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as database:
        database.executescript(statement)


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: path.write_bytes(b"not a database" * 100), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (lambda path: edit(path, "UPDATE evaluations SET score = 0 WHERE number = 7"), "checksum"),
        (lambda path: edit(path, "DELETE FROM run"), "damaged"),
        (lambda path: edit(path, "DROP TABLE evaluations"), "damaged"),
        (lambda path: edit(path, "PRAGMA user_version = 2"), "newer format 2.*Upgrade"),
    ],
)
def test_a_damaged_or_newer_journal_is_refused_and_kept(tmp_path, harm, message):
    calibrate(run_dir=tmp_path)
    harm(tmp_path / "journal.sqlite")
    before = files(tmp_path)
    for call in (lambda: calibrate(run_dir=tmp_path), lambda: igsslab.load(tmp_path)):
        with pytest.raises(InputError, match=message):
            call()
    assert files(tmp_path) == before


def test_a_search_that_takes_another_path_is_refused(tmp_path, monkeypatch):
    with watching_the_journal(monkeypatch, 20), pytest.raises(KeyboardInterrupt):
        calibrate(run_dir=tmp_path)
    monkeypatch.setattr("igsslab.methods.calibration.search.derive_seed", lambda *_: 5)
    with pytest.raises(InputError, match="no longer takes the path"):
        calibrate(run_dir=tmp_path)
    assert igsslab.load(tmp_path).calls == 20


def test_a_model_that_never_worked_does_not_claim_the_folder(tmp_path):
    with pytest.raises(ModelError):
        calibrate(lambda parameters, seed: 1 / 0, run_dir=tmp_path)
    assert_same(calibrate(run_dir=tmp_path), calibrate())


def test_bad_folders_are_named(tmp_path):
    with pytest.raises(InputError, match="no run in"):
        igsslab.load(tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        calibrate(run_dir=tmp_path / "file")


def test_the_bar_has_the_best_so_far_and_the_time_left(capsys):
    calibrate(progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert "of 80 calls" in last
    assert "left, best 0." in last
