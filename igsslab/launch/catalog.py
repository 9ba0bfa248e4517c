"""The notebooks that ship with the package, and their parameters."""

from __future__ import annotations

import ast
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from igsslab.bundled import bundled
from igsslab.errors import InputError, one_of

SCALES = ("quick", "paper")
_WANTED = {bool: "true or false", int: "a whole number", float: "a number"}

Value = bool | int | float | str


@dataclass(frozen=True)
class Parameter:
    """A line `name: type = default  # help` in a notebook's cell tagged "parameters"."""

    name: str
    default: Value
    help: str

    def read(self, text: str) -> Value:
        """The value typed on the command line, as the type of the default."""
        kind = type(self.default)
        if self.name == "scale":
            return one_of("scale", text, SCALES)
        try:
            value = {"true": True, "false": False}[text.lower()] if kind is bool else kind(text)
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(text)
        except (KeyError, ValueError):
            raise InputError(
                f"{self.name} must be {_WANTED[kind]}, like {self.default}, not {text!r}."
            ) from None
        return value


@dataclass(frozen=True)
class Notebook:
    path: Path
    title: str
    parameters: Mapping[str, Parameter]

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def is_paper(self) -> bool:
        return self.path.parent.name == "papers"


def read_notebook(path: Path) -> Notebook:
    """Find a notebook's title and parameters without running any of it."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    parameters = {}
    for cell in cells:
        if "parameters" in cell["metadata"].get("tags", ()):
            source = "".join(cell["source"])
            for line in ast.parse(source).body:
                match line:
                    case ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value):
                        rest = source.splitlines()[line.lineno - 1].encode()[line.end_col_offset :]
                        comment = rest.decode().strip(" #")
                        parameters[name] = Parameter(name, ast.literal_eval(value), comment)
    return Notebook(path, "".join(cells[0]["source"]).splitlines()[0].strip("# "), parameters)


def notebook_files() -> list[Path]:
    found = bundled("notebooks").rglob("*.ipynb")
    return sorted(path for path in found if path.parent.name != ".ipynb_checkpoints")


def catalog() -> dict[str, Notebook]:
    return {path.stem: read_notebook(path) for path in notebook_files()}
