"""The file in which a run's evaluations outlast it. docs/run_format.md describes it."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePath
from typing import Any, NamedTuple
from urllib.parse import quote

from igsslab.errors import InputError
from igsslab.runs.journal.file_systems import on_a_network
from igsslab.runs.journal.lock import LOCK, try_lock

FILE = "journal.sqlite"
FORMAT = 1
APPLICATION = int.from_bytes(b"igss")
SYNC_EVERY = 2.0  # seconds
LOCK_WAIT = 30.0  # seconds
_LOCK_ERRORS = (
    *("BUSY", "LOCKED", "PROTOCOL", "IOERR_LOCK", "IOERR_RDLOCK", "IOERR_UNLOCK"),
    *("IOERR_SHMLOCK", "IOERR_CHECKRESERVEDLOCK"),
)
# How a file system that cannot share memory through a file refuses the write-ahead log (WAL).
_WAL_ERRORS = ("IOERR_SHM", "IOERR_MMAP", "CANTOPEN", "PROTOCOL")
_SCHEMA = f"""
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {FORMAT};
CREATE TABLE run (name TEXT PRIMARY KEY, value BLOB NOT NULL, checksum INTEGER NOT NULL);
CREATE TABLE evaluations (
    number INTEGER PRIMARY KEY, seed INTEGER NOT NULL, calls INTEGER NOT NULL, score REAL NOT NULL,
    failure TEXT, unusable INTEGER NOT NULL, candidate BLOB NOT NULL, details BLOB NOT NULL,
    checksum INTEGER NOT NULL
);
"""


class Entry(NamedTuple):
    """A row of `evaluations`."""

    number: int
    seed: int
    calls: int
    score: float
    failure: str | None
    unusable: int
    candidate: bytes
    details: bytes


def _checksum(row: tuple[Any, ...]) -> int:
    blobs = [cell for cell in row if isinstance(cell, bytes)]
    others = [cell for cell in row if not isinstance(cell, bytes)]
    return zlib.crc32(b"".join([json.dumps(others).encode(), *blobs]))


def damaged(folder: Path, cause: object) -> InputError:
    return InputError(
        f"The journal in {folder} is damaged ({cause}). It was left as it is. Restore it from a "
        "copy, or choose another folder."
    )


def has_journal(folder: Path) -> bool:
    return any((folder / name).exists() for name in (FILE, f"{FILE}-wal"))


def file_uri(path: PurePath) -> str:
    """`Path.as_uri` makes the server of a UNC path the URI's host, which SQLite refuses."""
    text = quote(os.fsencode(path.as_posix()), safe="/:")
    return f"file://{text}" if text.startswith("/") else f"file:///{text}"


def _is_one_of(error: Exception, kinds: tuple[str, ...]) -> bool:
    return getattr(error, "sqlite_errorname", "").removeprefix("SQLITE_").startswith(kinds)


def _cannot_lock(folder: Path, error: Exception) -> OSError:
    return OSError(
        errno.ENOLCK,
        f"Cannot lock the journal in {folder} ({error}). Another program may have it open, or the "
        "file system may have locking turned off. What was finished is safe: close that program, "
        "or move the folder to another disk, and repeat the call",
    )


class Reader:
    """A journal that has been checked from end to end. It may be in use by a writer."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # Only a writable connection can undo a write that was cut short.
        mode = "mode=rw" if (folder / f"{FILE}-journal").exists() else "mode=ro"
        # A writer whose process has copied the folder has lost SQLite's own locks. A reader would
        # then think itself alone and reset the memory that they share, which crashes the writer.
        if (folder / f"{FILE}-shm").exists():
            mode += "&readonly_shm=1"
        with self._reading():
            try:
                self._connect(mode, "NORMAL")
            except sqlite3.OperationalError as error:
                if not _is_one_of(error, _WAL_ERRORS):
                    raise
                # A killed run's log, brought to a network. Reading it alone needs no shared memory.
                self._connect("mode=rw", "EXCLUSIVE")
        try:
            with self._reading():
                self._check()
                self.values: dict[str, bytes] = dict(self._rows("run"))
            if "problem" not in self.values:
                raise damaged(folder, "it does not say what was run")
        except BaseException:
            self.close()
            raise

    def entries(self) -> Iterator[Entry]:
        with self._reading():
            yield from map(Entry._make, self._rows("evaluations"))

    def close(self) -> None:
        self._db.close()

    def _connect(self, mode: str, locking: str) -> None:
        uri = f"{file_uri((self._folder / FILE).resolve())}?{mode}"
        self._db = sqlite3.connect(uri, timeout=LOCK_WAIT, uri=True)
        try:
            self._db.execute("PRAGMA trusted_schema = OFF")
            self._db.execute(f"PRAGMA locking_mode = {locking}")
            self._db.execute("PRAGMA user_version")  # the first read opens the log
        except BaseException:
            self.close()
            raise

    def _check(self) -> None:
        self._db.execute("BEGIN")  # one view of it, whatever a writer adds
        (application,), (version,) = (
            self._db.execute(f"PRAGMA {name}").fetchone()
            for name in ("application_id", "user_version")
        )
        if application != APPLICATION or version < 1:
            raise damaged(self._folder, "it is empty, or not an igsslab journal")
        if version > FORMAT:
            raise InputError(
                f"The run in {self._folder} has the newer format {version}, and this igsslab reads "
                f"up to format {FORMAT}. Upgrade igsslab."
            )
        if (finding := self._db.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise damaged(self._folder, " ".join(finding.split()))
        for _ in self._rows("evaluations"):
            pass

    def _rows(self, table: str) -> Iterator[Any]:
        for *row, checksum in self._db.execute(f"SELECT * FROM {table} ORDER BY rowid"):
            if _checksum(tuple(row)) != checksum:
                raise damaged(self._folder, f"row {row[0]!r:.30} of {table} fails its checksum")
            yield row

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if _is_one_of(error, _LOCK_ERRORS):
                raise _cannot_lock(self._folder, error) from None
            blocked = ("READONLY", "CANTOPEN", "FULL", "IOERR", "PERM")
            if _is_one_of(error, blocked) and (self._folder / FILE).exists():
                raise OSError(
                    f"Cannot open the journal in {self._folder} ({error}). Check that the disk has "
                    "space, and that you may write there."
                ) from None
            raise damaged(self._folder, error) from None


class Writer:
    """Holds the folder's lock. Once a write returns, it survives the death of this process.

    Surviving a power cut takes a flush to the disk, which is too slow to follow every quick
    evaluation. So that waits until `SYNC_EVERY` seconds have passed since the last. On a
    network there is no write-ahead log to allow that, and every write is flushed.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._db = folder, sqlite3.connect("", check_same_thread=False)
        self._synced = time.monotonic()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with self._writing():
                lock = try_lock(folder)
            if lock is None:
                raise InputError(
                    f"{folder} is in use: another run is writing to it. Wait for that, stop it, or "
                    "choose another folder. igsslab.load can read it meanwhile."
                )
        except BaseException:
            self._db.close()
            raise
        self._lock = lock

    def open(self, problem: bytes) -> None:
        """Create the journal if there is none. It appears whole or not at all."""
        with self._writing():
            if not has_journal(self.folder):
                draft = self.folder / f"{FILE}.new"
                draft.unlink(missing_ok=True)
                self._connect(draft, "journal_mode = OFF")
                self._db.executescript(f"BEGIN; {_SCHEMA}")
                self.put("problem", problem)
                self._db.execute("COMMIT")
                self._db.close()
                draft.replace(self.folder / FILE)
            if on_a_network(self.folder.resolve()) or not self._connect_with_wal():
                # Exclusive for a moment, so that leaving WAL mode needs no shared memory.
                leave_wal = "locking_mode = EXCLUSIVE", "journal_mode = DELETE"
                self._connect(self.folder / FILE, *leave_wal)
                self._connect(self.folder / FILE)

    def put(self, name: str, value: bytes) -> None:
        self._insert("REPLACE INTO run VALUES (?, ?, ?)", (name, value))

    def add(self, entry: Entry) -> None:
        self._insert("INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", entry)
        if time.monotonic() - self._synced > SYNC_EVERY:
            with self._writing():
                self._db.execute("PRAGMA wal_checkpoint")
            self._synced = time.monotonic()

    def entries(self, numbers: range) -> list[Entry]:
        query = "SELECT * FROM evaluations WHERE number >= ? AND number < ? ORDER BY number"
        with self._writing():
            rows = self._db.execute(query, (numbers.start, numbers.stop)).fetchall()
        return [Entry(*row[:-1]) for row in rows]

    def drop_evaluations(self) -> None:
        with self._writing():
            self._db.executescript("DELETE FROM evaluations; VACUUM")

    def close(self, discard: bool = False) -> None:
        with contextlib.suppress(sqlite3.Error):  # with a reader or a full disk, the log stays
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        self._db.close()
        for name in (f"{FILE}-wal", f"{FILE}-shm", FILE) if discard else ():
            (self.folder / name).unlink(missing_ok=True)
        self._lock.close()
        if discard:
            with contextlib.suppress(OSError):
                (self.folder / LOCK).unlink()

    def _connect_with_wal(self) -> bool:
        """Whether that worked. SQLite accepts the mode first, and may fail at the next read."""
        try:
            self._connect(self.folder / FILE, "journal_mode = WAL", "user_version")
        except sqlite3.OperationalError as error:
            if not _is_one_of(error, _WAL_ERRORS):
                raise
            return False
        return True

    def _connect(self, path: Path, *pragmas: str) -> None:
        self._db.close()
        self._db = sqlite3.connect(
            path, timeout=LOCK_WAIT, isolation_level=None, check_same_thread=False
        )
        for pragma in (*pragmas, "synchronous = NORMAL"):
            self._db.execute(f"PRAGMA {pragma}").fetchall()

    def _insert(self, statement: str, row: tuple[Any, ...]) -> None:
        with self._writing():
            self._db.execute(statement, (*row, _checksum(row)))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            if _is_one_of(error, _LOCK_ERRORS):
                raise _cannot_lock(self.folder, error) from None
            raise OSError(
                errno.ENOSPC if error.sqlite_errorcode == sqlite3.SQLITE_FULL else errno.EIO,
                f"Cannot write to {self.folder} ({error}). The disk may be full, or read-only. "
                "What was finished is safe: free some space, and repeat the call to resume",
            ) from None
