"""Tables that reach a panel as uploads, paths or DataFrames."""

from __future__ import annotations

import os
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from igsslab.tables.read import read_table


class Upload(os.PathLike[str]):
    def __init__(self, name: str, content: bytes) -> None:
        self.name, self.content = Path(name).name, content

    def __fspath__(self) -> str:
        return self.name


def read_source(file: Any, options: dict[str, Any]) -> pd.DataFrame:
    if not isinstance(file, Upload):
        return read_table(file, **options)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, file.name)).write_bytes(file.content)
        return read_table(path, **options)


def source_code(file: Any) -> str:
    return "table" if isinstance(file, pd.DataFrame) else repr(os.fspath(file))
