"""A lock on a folder, which ends with the process that holds it, however that ends."""

from __future__ import annotations

import sqlite3
from pathlib import Path

LOCK = "writer.lock"


def try_lock(folder: Path) -> sqlite3.Connection | None:
    """Close the result to let go. None if the lock is held, in this process or another.

    SQLite's locks work on every system, and unlike `flock` do not pass to forked workers.
    """
    lock = sqlite3.connect(folder / LOCK, timeout=0, isolation_level=None, check_same_thread=False)
    try:
        lock.execute("PRAGMA journal_mode = OFF")
        lock.execute("BEGIN EXCLUSIVE")
    except sqlite3.Error as error:
        lock.close()
        if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
            raise
        return None
    return lock
