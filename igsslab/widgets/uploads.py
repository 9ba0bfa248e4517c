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
    def __init__(self, name: str, content: bytes) -> None:
        self.name, self.content = Path(name).name, content

    def __fspath__(self) -> str:
        return self.name


def read_source(file: Any, options: dict[str, Any]) -> pd.DataFrame:
    """With the times as a column, if they were the index."""
    if isinstance(file, Upload):
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, file.name)).write_bytes(file.content)
            return read_source(path, options)
    return index_as_column(read_table(file, **options)).rename(columns=str)


def source_code(files: list[Any]) -> list[str]:
    return [
        f"data{f'[{at}]' * (len(files) > 1)}"
        if isinstance(file, pd.DataFrame)
        else repr(os.fspath(file))
        for at, file in enumerate(files)
    ]
