"""The file in which a run's evaluations outlast it. docs/run_format.md describes it."""

from __future__ import annotations

import contextlib
import errno
import json
import sqlite3
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from igsslab.errors import InputError
from igsslab.runs.lock import LOCK, try_lock

FILE = "journal.sqlite"
FORMAT = 1
APPLICATION = int.from_bytes(b"igss")
SYNC_EVERY = 2.0  # seconds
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


class Reader:
    """A journal that has been checked from end to end. It may be in use by a writer."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # Only a writable connection can undo a write that was cut short.
        mode = "rw" if (folder / f"{FILE}-journal").exists() else "ro"
        with self._reading():
            self._db = sqlite3.connect(
                f"{(folder / FILE).resolve().as_uri()}?mode={mode}", uri=True
            )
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

    def _check(self) -> None:
        self._db.execute("PRAGMA trusted_schema = OFF")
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
            name = getattr(error, "sqlite_errorname", "")
            blocked = ("BUSY", "READONLY", "CANTOPEN", "FULL", "IOERR_SHM")
            if name.removeprefix("SQLITE_").startswith(blocked) and (self._folder / FILE).exists():
                raise OSError(
                    f"Cannot open the journal in {self._folder} ({error}). Check that the disk has "
                    "space, and that you may write there."
                ) from None
            raise damaged(self._folder, error) from None


class Writer:
    """Holds the folder's lock. Once a write returns, it survives the death of this process.

    Surviving a power cut takes a flush to the disk, which is too slow to follow every quick
    evaluation. So that waits until `SYNC_EVERY` seconds have passed since the last.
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
                self._connect(draft, "OFF")
                self._db.executescript(f"BEGIN; {_SCHEMA}")
                self.put("problem", problem)
                self._db.execute("COMMIT")
                self._db.close()
                draft.replace(self.folder / FILE)
            self._connect(self.folder / FILE, "WAL")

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
        return [Entry(*row[:-1]) for row in self._db.execute(query, (numbers.start, numbers.stop))]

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

    def _connect(self, path: Path, mode: str) -> None:
        self._db.close()
        self._db = sqlite3.connect(path, timeout=30, isolation_level=None, check_same_thread=False)
        self._db.executescript(f"PRAGMA synchronous = NORMAL; PRAGMA journal_mode = {mode}")

    def _insert(self, statement: str, row: tuple[Any, ...]) -> None:
        with self._writing():
            self._db.execute(statement, (*row, _checksum(row)))

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(
                errno.ENOSPC if error.sqlite_errorcode == sqlite3.SQLITE_FULL else errno.EIO,
                f"Cannot write to {self.folder} ({error}). The disk may be full, or read-only. "
                "What was finished is safe: free some space, and repeat the call to resume",
            ) from None
