"""The file in which a run's evaluations outlast it. docs/reference/run_format.md describes it."""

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
APPLICATION = int.from_bytes(b"igss")  # marks an SQLite file as ours
# Both are rules of thumb, in seconds.
SYNC_EVERY = 2.0  # between flushes to the disk, and so the most that a power cut can cost
LOCK_WAIT = 30.0  # for another program to let go of the file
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
    """Return the error to raise for a journal that cannot be trusted."""
    return InputError(
        f"The journal in {folder} is damaged ({cause}). It was left as it is. Restore it from a "
        "copy, or choose another folder."
    )


def has_journal(folder: Path) -> bool:
    """Return whether a folder holds a journal, or the log that a killed run left of one."""
    return any((folder / name).exists() for name in (FILE, f"{FILE}-wal"))


def file_uri(path: PurePath) -> str:
    """Return a URI for SQLite, which refuses what `Path.as_uri` makes of a Windows network path."""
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
    """Reads a journal, which a writer may be adding to. Each row is checked as it is read.

    Attributes:
        values: The packed values of the table `run`, by name.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # Only a writable connection can undo a write that was cut short.
        mode = "mode=rw" if (folder / f"{FILE}-journal").exists() else "mode=ro"
        # If the writer's process has copied the folder, it has lost SQLite's locks. A reader would
        # then think that it is alone, and reset the memory that both share, which crashes the
        # writer. So that memory is opened read-only.
        if (folder / f"{FILE}-shm").exists():
            mode += "&readonly_shm=1"
        with self._reading():
            try:
                self._connect(mode, "NORMAL")
            except sqlite3.OperationalError as error:
                if not _is_one_of(error, _WAL_ERRORS):
                    raise
                # This is a killed run's write-ahead log, copied to a network disk that cannot share
                # memory. An exclusive connection can read the log without shared memory.
                self._connect("mode=rw", "EXCLUSIVE")
        try:
            with self._reading():
                self._check_format()
                self.values: dict[str, bytes] = dict(self._rows("run"))
            if "problem" not in self.values:
                raise damaged(folder, "it does not say what was run")
        except BaseException:
            self.close()
            raise

    def check_structure(self) -> None:
        """Raise if SQLite finds damage anywhere in the file."""
        with self._reading():
            (finding,) = self._db.execute("PRAGMA integrity_check(1)").fetchone()
        if finding != "ok":
            raise damaged(self._folder, " ".join(finding.split()))

    def count(self) -> int:
        """Return the number of stored evaluations."""
        with self._reading():
            return self._db.execute("SELECT count(*) FROM evaluations").fetchone()[0]

    def entries(self) -> Iterator[Entry]:
        """Yield the stored evaluations, in the order of their numbers."""
        with self._reading():
            yield from map(Entry._make, self._rows("evaluations"))

    def close(self) -> None:
        """Close the file."""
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

    def _check_format(self) -> None:
        self._db.execute("BEGIN")  # from here on, what a writer adds is not seen
        (application,) = self._db.execute("PRAGMA application_id").fetchone()
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if application != APPLICATION or version < 1:
            raise damaged(self._folder, "it is empty, or not an igsslab journal")
        if version > FORMAT:
            raise InputError(
                f"The run in {self._folder} has the newer format {version}, and this igsslab reads "
                f"up to format {FORMAT}. Upgrade igsslab."
            )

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

    An existing journal is opened only by the first write, so a refused call leaves it untouched.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._db = sqlite3.connect("", check_same_thread=False)  # a stand-in, until `_open`
        self._is_open = False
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

    def create(self, header: bytes) -> None:
        """Create a journal with this packed header. It appears whole or not at all."""
        with self._writing():
            draft = self.folder / f"{FILE}.new"
            draft.unlink(missing_ok=True)
            self._connect(draft, "journal_mode = OFF")
            self._db.executescript(f"BEGIN; {_SCHEMA}")
            row = ("problem", header)
            self._db.execute("INSERT INTO run VALUES (?, ?, ?)", (*row, _checksum(row)))
            self._db.execute("COMMIT")
            self._db.close()
            draft.replace(self.folder / FILE)
            self._open()

    def put(self, name: str, value: bytes) -> None:
        """Store a packed value in the table `run`, in place of any with that name."""
        self._insert("REPLACE INTO run VALUES (?, ?, ?)", (name, value))

    def add(self, entry: Entry) -> None:
        """Store a finished evaluation."""
        self._insert("INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?)", entry)
        if time.monotonic() - self._synced > SYNC_EVERY:
            with self._writing():
                self._db.execute("PRAGMA wal_checkpoint")
            self._synced = time.monotonic()

    def drop_evaluations(self) -> None:
        """Delete all evaluations, and shrink the file."""
        with self._writing():
            self._db.executescript("DELETE FROM evaluations; VACUUM")

    def close(self, discard: bool = False) -> None:
        """Merge the log into the file and release the lock. With `discard`, delete the journal."""
        with contextlib.suppress(sqlite3.Error):  # with a reader or a full disk, the log stays
            self._db.executescript("PRAGMA busy_timeout = 0; PRAGMA journal_mode = DELETE")
        self._db.close()
        if discard:
            for name in (f"{FILE}-wal", f"{FILE}-shm", FILE):
                (self.folder / name).unlink(missing_ok=True)
        self._lock.close()
        if discard:
            with contextlib.suppress(OSError):
                (self.folder / LOCK).unlink()

    def _open(self) -> None:
        if on_a_network(self.folder.resolve()) or not self._connect_with_wal():
            # Exclusive for a moment, so that leaving WAL mode needs no shared memory.
            self._connect(self.folder / FILE, "locking_mode = EXCLUSIVE", "journal_mode = DELETE")
            self._connect(self.folder / FILE)
        self._is_open = True

    def _connect_with_wal(self) -> bool:
        """Return whether that worked. SQLite may accept the mode, and fail at the next read."""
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
            if not self._is_open:
                self._open()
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
