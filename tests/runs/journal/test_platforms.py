"""Copies of live runs, network file systems, and what Windows does differently."""

import contextlib
import errno
import os
import shutil
import sqlite3
import subprocess
import sys
from pathlib import Path, PurePosixPath, PureWindowsPath
from types import SimpleNamespace

import psutil
import pytest

import igsslab
from igsslab.runs.journal import database as journal
from igsslab.runs.journal.file_systems import on_a_network
from igsslab.runs.journal.lock import try_lock
from tests.runs.jobs import assert_same, calibrate, decay

posix_only = pytest.mark.skipif(os.name != "posix", reason="forks, or makes links")


def python(code, *arguments):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)


def at_call(number, action):
    """A model that does something once, in the middle of a run."""
    calls = []

    def model(parameters, seed):
        calls.append(seed)
        if len(calls) == number:
            action()
        return decay(parameters, seed)

    model.fingerprint = "decay"
    return model


def test_copying_a_live_run_keeps_other_writers_out(tmp_path):
    folder, said = tmp_path / "run", []
    second_writer = (
        "import sys, pathlib, igsslab.runs.journal.database as j\n"
        "j.Writer(pathlib.Path(sys.argv[1]))"
    )

    def copy():
        shutil.copytree(folder, tmp_path / "copy")
        said.append(python(second_writer, folder).stderr)

    fit = calibrate(at_call(30, copy), run_dir=folder)
    assert "another run is writing" in said[0]
    assert igsslab.load(tmp_path / "copy").calls == 29
    assert_same(calibrate(at_call(0, None), run_dir=tmp_path / "copy").history, fit.history)


def test_a_reader_leaves_the_memory_of_a_copied_run_alone(tmp_path):
    folder, seen = tmp_path / "run", []
    reader = "import sys, igsslab; print(igsslab.load(sys.argv[1]).calls)"

    def copy_and_read():
        shutil.copytree(folder, tmp_path / "copy")
        memory = folder / "journal.sqlite-shm"
        before = memory.read_bytes()
        seen.extend([python(reader, folder).stdout.strip(), memory.read_bytes() == before])

    calibrate(at_call(30, copy_and_read), run_dir=folder)
    assert seen == ["29", True]


FORKING = """
import os, pathlib, sys, time
from igsslab.runs.journal.lock import try_lock
folder = pathlib.Path(sys.argv[1])
lock = try_lock(folder)
if os.fork() == 0:
    print(os.getpid(), try_lock(folder), flush=True)
    os.closerange(1, 3)
    time.sleep(60)
else:
    sys.stdin.read()
os._exit(0)
"""


@posix_only
def test_a_forked_worker_neither_frees_the_lock_nor_keeps_it(tmp_path):
    command, pipe = [sys.executable, "-c", FORKING, tmp_path], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as parent:
        worker, its_lock = parent.stdout.readline().split()
    try:
        assert its_lock == "None"
        lock = try_lock(tmp_path)
        assert lock
        lock.close()
    finally:
        psutil.Process(int(worker)).kill()


def mount(monkeypatch, mounts):
    listed = [SimpleNamespace(mountpoint=str(at), fstype=kind) for at, kind in mounts.items()]
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: listed)


def test_the_nearest_mount_decides_what_is_a_network(monkeypatch):
    mount(monkeypatch, {"/": "ext4", "/home": "nfs4", "/home/ssd": "xfs", "/work": "lustre"})
    for path in ("/home/me/run", "/work"):
        assert on_a_network(PurePosixPath(path))
    for path in ("/home/ssd/run", "/homework"):
        assert not on_a_network(PurePosixPath(path))
    assert on_a_network(PureWindowsPath(r"\\server\share\run"))
    assert not on_a_network(PureWindowsPath(r"C:\run"))


def refuse_shared_memory(folder):
    """SQLite follows no link to this file, so it fails as it does on such a file system."""
    folder.mkdir(exist_ok=True)
    (folder / "journal.sqlite-shm").unlink(missing_ok=True)
    (folder / "journal.sqlite-shm").symlink_to(folder / "absent" / "file")


@posix_only
@pytest.mark.parametrize("disk", ["local", "nfs", "no shared memory"])
def test_wal_is_used_only_where_it_works(disk, tmp_path, monkeypatch):
    mount(monkeypatch, {tmp_path.resolve(): disk})
    if disk == "no shared memory":
        refuse_shared_memory(tmp_path)
    seen = []

    def look():
        seen.extend([(tmp_path / "journal.sqlite-wal").exists(), igsslab.load(tmp_path).calls])

    fit = calibrate(at_call(30, look), run_dir=tmp_path)
    assert seen == [disk == "local", 29]
    assert_same(fit.history, calibrate().history)
    assert_same(igsslab.load(tmp_path), fit)


@posix_only
@pytest.mark.parametrize("disk", ["nfs", "no shared memory"])
def test_a_log_that_is_brought_to_a_network_resumes(disk, tmp_path, monkeypatch):
    folder, moved = tmp_path / "run", tmp_path / "moved"
    fit = calibrate(at_call(30, lambda: shutil.copytree(folder, moved)), run_dir=folder)
    assert (moved / "journal.sqlite-wal").stat().st_size
    mount(monkeypatch, {moved.resolve(): disk})
    if disk == "no shared memory":
        refuse_shared_memory(moved)
    assert igsslab.load(moved).calls == 29
    assert_same(calibrate(at_call(0, None), run_dir=moved).history, fit.history)


def test_a_locked_journal_is_not_blamed_on_the_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "LOCK_WAIT", 0.01)
    with contextlib.ExitStack() as others:

        def lock():
            other = sqlite3.connect(tmp_path / "journal.sqlite")
            others.enter_context(contextlib.closing(other)).execute("BEGIN EXCLUSIVE")

        with pytest.raises(OSError, match=r"Cannot lock the journal.*Another program"):
            calibrate(at_call(30, lock), run_dir=tmp_path)
    assert_same(calibrate(at_call(0, None), run_dir=tmp_path).history, calibrate().history)
    with contextlib.ExitStack() as others:
        lock()
        with pytest.raises(OSError, match="Cannot lock the journal"):
            igsslab.load(tmp_path)


@posix_only
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_is_named(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.fcntl", refuse)
    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.raises(OSError, match="locking turned off"):
        calibrate(run_dir=tmp_path)


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (r"\\server\share\a #1\j", "file:////server/share/a%20%231/j"),
        (r"C:\100%\größe\j", "file:///C:/100%25/gr%C3%B6%C3%9Fe/j"),
    ],
)
def test_windows_paths_make_uris_with_no_host(path, uri):
    assert journal.file_uri(PureWindowsPath(path)) == uri


@posix_only
def test_sqlite_opens_the_uri_of_a_unc_path(tmp_path):
    calibrate(run_dir=tmp_path)
    unc = PureWindowsPath(f"/{tmp_path}/journal.sqlite")  # here, two slashes mean the same as one
    assert unc.drive.startswith("\\\\")
    with contextlib.closing(sqlite3.connect(journal.file_uri(unc), uri=True)) as database:
        assert database.execute("PRAGMA user_version").fetchone() == (1,)
