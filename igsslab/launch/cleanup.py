"""Remove runs from the store. What cannot be shown to be the store's own is left alone."""

from __future__ import annotations

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path

from igsslab.errors import InputError
from igsslab.runs.journal.database import FILE, Reader
from igsslab.runs.journal.lock import LOCK, try_lock
from igsslab.runs.journal.store import KEEP, ORIGIN, is_outdated, kind_in_name

JOURNAL_FILES = tuple(FILE + ending for ending in ("-wal", "-shm", "-journal", ".new", ""))
ENTRY_FILES = (*JOURNAL_FILES, LOCK, ORIGIN)


def forget(notebook_store: Path) -> None:
    """Remove the runs that a notebook might otherwise reuse."""
    for entry in _entries(notebook_store):
        if (entry / ORIGIN).exists():
            _remove(entry)


def drop_unusable(store: Path, notebooks: Collection[str], spared: Collection[str]) -> list[int]:
    """Remove the runs that no notebook can use any more, and return the size of each in bytes.

    Args:
        store: The folder that has a folder of entries for each notebook.
        notebooks: The names of the notebooks that exist.
        spared: The names of those whose entries all stay.
    """

    def is_unusable(entry: Path) -> bool:
        if not (entry / ORIGIN).exists():  # so it is not of this version, whose entries have one
            return _has_a_stores_journal(entry)
        return is_outdated(entry) or entry.parent.name not in notebooks

    sizes = []
    for folder in _subfolders(store):
        if folder.name in spared:
            continue
        for entry in _entries(folder):
            # A file that is damaged or out of reach proves nothing, so its folder stays.
            with contextlib.suppress(OSError, InputError, LookupError, TypeError, ValueError):
                if _holds_only_our_files(entry) and is_unusable(entry):
                    size = sum(file.stat().st_size for file in entry.iterdir())
                    if _remove(entry):
                        sizes.append(size)
                        folder.rmdir()  # which fails unless that was its last entry
    return sizes


def _subfolders(folder: Path) -> list[Path]:
    try:
        return [path for path in folder.iterdir() if path.is_dir() and not path.is_symlink()]
    except OSError:
        return []


def _entries(notebook_store: Path) -> Iterator[Path]:
    for folder in _subfolders(notebook_store):
        if kind_in_name(folder):
            yield folder


def _holds_only_our_files(entry: Path) -> bool:
    return all(file.name in ENTRY_FILES and not file.is_symlink() for file in entry.iterdir())


def _has_a_stores_journal(entry: Path) -> bool:
    """Return whether the journal is of the kind in the folder's name, and as a store keeps it."""
    from igsslab.runs.journal.codec import unpack  # late, because it loads pandas

    with contextlib.closing(Reader(entry)) as reader:
        values = reader.values
        has_result = "result" in values and unpack(values["finished"])["exact"]
        if has_result and reader.count():  # only a user's own run_dir keeps the evaluations too
            return False
        return unpack(values["problem"])["kind"] == kind_in_name(entry)


def _remove(entry: Path) -> bool:
    """Delete an entry, and return True, unless a run is writing to it or it is the user's own."""
    if (entry / KEEP).exists() or not (lock := try_lock(entry)):
        return False
    with contextlib.closing(lock):
        for name in JOURNAL_FILES:
            (entry / name).unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # it stays if there are other files in it
        (entry / LOCK).unlink()  # Windows cannot delete the file while it is locked
        (entry / ORIGIN).unlink(missing_ok=True)
        entry.rmdir()
    return True
