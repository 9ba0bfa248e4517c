"""Tables that reach a panel as uploads, paths or DataFrames."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from igsslab.tables.read import read_table
from igsslab.tables.time_series import index_as_column


class Upload(os.PathLike[str]):
    """A file that the browser sent. As a path, it is its name without any folders."""

    def __init__(self, name: str, content: bytes) -> None:
        self.name = Path(name).name
        self.content = content

    def __fspath__(self) -> str:
        return self.name


def read_source(file: Any, options: dict[str, Any]) -> pd.DataFrame:
    """Read an upload, path or DataFrame with `read_table`. An index of times becomes a column."""
    if isinstance(file, Upload):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, file.name)
            path.write_bytes(file.content)
            return read_source(path, options)
    return index_as_column(read_table(file, **options)).rename(columns=str)


def files_as_code(files: list[Any]) -> list[str]:
    """How code refers to each file: by its path, or for a DataFrame as the user's `data`."""
    references = []
    for index, file in enumerate(files):
        if isinstance(file, pd.DataFrame):
            references.append("data" if len(files) == 1 else f"data[{index}]")
        else:
            references.append(repr(os.fspath(file)))
    return references
