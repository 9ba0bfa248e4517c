"""Open a model file with the library that runs its kind."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from igsslab.errors import InputError
from igsslab.models.adapters.file_model import FileModel
from igsslab.models.adapters.python_file import load_function
from igsslab.models.adapters.sbml import read_sbml
from igsslab.models.adapters.system_dynamics import read_system_dynamics

_SYSTEM_DYNAMICS = (".mdl", ".xmile", ".stmx")


def load_model(
    file: str | os.PathLike[str],
    *,
    times: Sequence[float] | None = None,
    outputs: str | Sequence[str] | None = None,
    data_files: Sequence[str | os.PathLike[str]] = (),
) -> Any:
    """Open a Vensim, Stella, XMILE, SBML or Python file as a model `(parameters, seed)`.

    A model file is a program, and loading it runs it. Open only files that you trust.

    Args:
        file: A .mdl, .xmile or .stmx file, which PySD runs; an .xml or .sbml file of SBML, which
            libRoadRunner runs; or "file.py:function".
        times: When to report, where no observations say so. By default as the file says, and for
            SBML, which does not say, at 0, 1, ..., 100.
        outputs: The variables to report. By default all, with the stocks or species first.
        data_files: The .csv or .tab files that hold a Vensim model's data variables. Files that
            the model names itself, as in GET XLS DATA, are found without this.

    Returns:
        A `FileModel`, which has `parameters` and `outputs`. For Python, the function itself.

    Example:
        >>> import igsslab
        >>> model = load_model(igsslab.example_data("word_of_mouth"))
        >>> model.parameters["Contact Rate"]
        6.0
        >>> model({"Customers": 50}, seed=1).loc[0, "Customers"].item()
        50.0
    """
    if not isinstance(file, str | os.PathLike):
        raise InputError(f"Give the path of a model file, not {file!r:.80}.")
    text = os.fspath(file).strip()
    path = Path(text).expanduser().absolute()
    if path.suffix == ".py" or re.search(r":[^\W\d]\w*$", text):
        if times is not None or outputs is not None or data_files:
            raise InputError("times, outputs and data_files are not for a Python model.")
        return load_function(text)
    if not path.is_file():
        raise InputError(f"There is no file {text} in {Path.cwd()}. Check the path.")

    if isinstance(data_files, str | os.PathLike):
        data_files = [data_files]
    suffix = path.suffix.lower()
    content = path.read_bytes()
    if suffix not in _SYSTEM_DYNAMICS and re.search(rb"<(\w+:)?sbml\b", content):
        if data_files:
            raise InputError("data_files is for Vensim models. Leave it out.")
        return FileModel(path, read_sbml(path), times, outputs)
    if suffix in _SYSTEM_DYNAMICS or (suffix == ".xml" and b"<xmile" in content):
        data_paths = tuple(Path(name).expanduser().absolute() for name in data_files)
        return FileModel(path, read_system_dynamics(path, data_paths), times, outputs)
    raise InputError(
        f"{path.name} is not a Vensim (.mdl), Stella (.stmx), XMILE (.xmile) or SBML model. Save "
        "it as one of those, or run its own program with igsslab.models.from_command."
    )
