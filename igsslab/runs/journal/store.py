"""The entries in the store of `igsslab run`: their names, and the note on which code made them."""

from __future__ import annotations

import contextlib
import hashlib
import json
import platform
import re
import sys
from functools import cache
from pathlib import Path

ORIGIN = "origin.json"  # in each entry
KEEP = "keep"  # an empty file in a user's own run_dir whose name is like an entry's
_KEY_LENGTH = 20
_ENTRY_NAME = re.compile(rf"(\w+)-[0-9a-f]{{{_KEY_LENGTH}}}")


def entry_name(kind: str, packed_call: bytes) -> str:
    """Name an entry after everything that its result depends on, so that an edit starts anew."""
    key = hashlib.sha256(packed_call + _code_hash(_package_folders()).encode()).hexdigest()
    return f"{kind}-{key[:_KEY_LENGTH]}"


def kind_in_name(folder: Path) -> str | None:
    """Return the kind of run that a folder is named after, or None if it is no entry's name."""
    match = _ENTRY_NAME.fullmatch(folder.name)
    return match[1] if match else None


def write_origin(entry: Path) -> None:
    """Note that the store made this folder, and with which code."""
    folders = _package_folders()
    origin = {"code": _code_hash(folders), "packages": folders}
    (entry / ORIGIN).write_text(json.dumps(origin), encoding="utf-8")


def mark_as_users_own(run_dir: Path) -> None:
    """Make sure that a folder that the user named is never mistaken for an entry."""
    with contextlib.suppress(OSError):  # a folder that is read-only is safe in any case
        if kind_in_name(run_dir.resolve()):
            (run_dir / KEEP).touch()


def is_outdated(entry: Path) -> bool:
    """Return whether igsslab, Python or a package has changed since the entry's origin was noted.

    The packages are looked for where its notebook found them, which this process may not look.
    """
    origin = json.loads((entry / ORIGIN).read_text(encoding="utf-8"))
    return origin["code"] != _code_hash(tuple(origin["packages"]))


@cache
def _package_folders() -> tuple[str, ...]:
    folders = {Path(folder).absolute() for folder in sys.path}
    return tuple(sorted(str(folder) for folder in folders if any(folder.glob("*.dist-info"))))


@cache
def _code_hash(package_folders: tuple[str, ...]) -> str:
    """Return a hash of igsslab's source, and of the versions of Python and of each package."""
    sources = (path.read_bytes() for path in sorted(Path(__file__).parents[2].rglob("*.py")))
    installed = sorted(
        path.name for folder in package_folders for path in Path(folder).glob("*.dist-info")
    )
    versions = repr([platform.python_version(), *installed])
    return hashlib.sha256(b"".join(sources) + versions.encode()).hexdigest()
