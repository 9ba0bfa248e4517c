"""A lock on a folder, which ends with the process that holds it, however that ends."""

from __future__ import annotations

import contextlib
import errno
import os
import sqlite3
import struct
import sys
from pathlib import Path
from typing import Protocol

LOCK = "writer.lock"


class Lock(Protocol):
    """A lock that is held."""

    def close(self) -> None:
        """Release the lock."""


if sys.platform == "win32":

    def try_lock(folder: Path) -> Lock | None:
        """Lock a folder. Return None if it is locked already, by this process or another."""
        # On Windows, SQLite's lock belongs to its own handle, and leaves the file free to copy.
        lock = sqlite3.connect(
            folder / LOCK, timeout=0, isolation_level=None, check_same_thread=False
        )
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            lock.close()
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            return None
        return lock

else:
    import fcntl

    _held: set[_FileLock] = set()

    class _FileLock:
        """A lock that belongs to one open file.

        An ordinary POSIX lock, such as SQLite's, belongs to the process. It is dropped when any
        code there opens and closes the file, as a copy of the folder does.
        """

        def __init__(self, path: Path) -> None:
            self.file = path.open("ab", buffering=0)
            _held.add(self)

        def set(self, locked: bool) -> None:
            # Some of Linux's cluster file systems apply flock to one machine only, so there we use
            # an "open file description" lock instead.
            if sys.platform == "linux":
                kind = fcntl.F_WRLCK if locked else fcntl.F_UNLCK
                whole_file = struct.pack("hhqqi4x", kind, os.SEEK_SET, 0, 0, 0)
                fcntl.fcntl(self.file, fcntl.F_OFD_SETLK, whole_file)
            else:
                fcntl.flock(self.file, (fcntl.LOCK_EX if locked else fcntl.LOCK_UN) | fcntl.LOCK_NB)

        def close(self) -> None:
            _held.discard(self)
            if not self.file.closed:
                with self.file, contextlib.suppress(OSError):
                    self.set(False)  # a process that is just starting may still share the file

    def _leave_locks_to_the_parent() -> None:
        """Close a forked child's copies, or it would keep a killed run's folder locked."""
        while _held:
            _held.pop().file.close()

    os.register_at_fork(after_in_child=_leave_locks_to_the_parent)

    def try_lock(folder: Path) -> Lock | None:
        """Lock a folder. Return None if it is locked already, by this process or another."""
        lock = _FileLock(folder / LOCK)
        try:
            lock.set(True)
        except OSError as error:
            lock.close()
            if error.errno in (errno.EAGAIN, errno.EACCES):
                return None
            raise OSError(
                error.errno,
                f"Cannot lock {folder} ({error.strerror}). Its file system may have locking "
                "turned off, as some network ones do. Choose a folder on another disk",
            ) from None
        return lock
