"""What the user says about a file, where its contents do not show it."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class FileOptions:
    """The options of `read_table`, which describes them. None means: work it out from the file."""

    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header_line: int | None = None
