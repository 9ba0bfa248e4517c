"""The notebooks that ship with the package, and their parameters."""

from __future__ import annotations

import ast
import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from igsslab.bundled import bundled
from igsslab.errors import InputError, one_of

SCALES = ("quick", "paper")
_BOOLEANS = {"true": True, "false": False}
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
            value = _BOOLEANS[text.lower()] if kind is bool else kind(text)
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(text)
        except (KeyError, ValueError):
            raise InputError(
                f"{self.name} must be {_WANTED[kind]}, like {self.default}, not {text!r}."
            ) from None
        return value


@dataclass(frozen=True)
class Notebook:
    """A shipped notebook. Its title is its first heading."""

    path: Path
    title: str
    parameters: Mapping[str, Parameter]

    @property
    def name(self) -> str:
        """What `igsslab run` calls it."""
        return self.path.stem

    @property
    def is_paper(self) -> bool:
        """Whether it reproduces one of the papers."""
        return self.path.parent.name == "papers"


def read_notebook(path: Path) -> Notebook:
    """Find a notebook's title and parameters without running any of it."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    title = "".join(cells[0]["source"]).splitlines()[0].strip("# ")
    parameters = {
        parameter.name: parameter
        for cell in cells
        if "parameters" in cell["metadata"].get("tags", ())
        for parameter in _parameters_in("".join(cell["source"]))
    }
    return Notebook(path, title, parameters)


def _parameters_in(source: str) -> Iterator[Parameter]:
    lines = source.splitlines()
    for statement in ast.parse(source).body:
        match statement:
            case ast.AnnAssign(target=ast.Name(name), value=ast.expr() as value):
                line = lines[statement.lineno - 1].encode()  # the parser's offsets count bytes
                comment = line[statement.end_col_offset :].decode().strip(" #")
                yield Parameter(name, ast.literal_eval(value), comment)


def notebook_files() -> list[Path]:
    """The paths of all shipped notebooks."""
    found = bundled("notebooks").rglob("*.ipynb")
    return sorted(path for path in found if path.parent.name != ".ipynb_checkpoints")


def catalog() -> dict[str, Notebook]:
    """All shipped notebooks, by name."""
    return {path.stem: read_notebook(path) for path in notebook_files()}
