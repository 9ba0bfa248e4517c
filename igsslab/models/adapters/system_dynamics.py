"""Translate a Vensim, Stella or XMILE file into Python with PySD, away from the user's folder."""

from __future__ import annotations

import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

from igsslab.errors import InputError
from igsslab.models.adapters.extras import import_extra
from igsslab.models.adapters.pysd_engine import Translation

# XMILE's elements that PySD passes over in silence, which would give wrong numbers.
_IGNORED_TAGS = ("conveyor", "queue", "oven", "module")
# In a Vensim file's settings, the fourth number of line 15 is the method. 0 and 2 are Euler's.
_VENSIM_RUNGE_KUTTA = re.compile(rb"(?m)^15:\d+,\d+,\d+,[1345],")


def read_system_dynamics(path: Path, data_files: tuple[Path, ...]) -> Translation:
    """Translate the file, or say which of its constructs PySD lacks."""
    import_extra("pysd")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"(?s).*Trying to translate")  # refused below
            parsed = _parse_vensim(path) if path.suffix.lower() == ".mdl" else _parse_xmile(path)
            modules = _as_python(parsed.get_abstract_model())
    except Exception as error:
        raise InputError(f"PySD cannot read {path.name}: {_cause(error)}") from error

    code = "\n".join(text for _, text in modules)
    if lacking := set(re.findall(r"""not_implemented_function\(\s*["'](.+?)["']""", code)):
        names = ", ".join(sorted(name.upper().replace("_", " ") for name in lacking))
        raise InputError(f"{path.name} uses {names}, which PySD lacks. Write that in another way.")
    return Translation(path, modules, data_files)


def _parse_vensim(path: Path) -> Any:
    from pysd.translators.vensim.vensim_file import VensimFile

    file = VensimFile(path)
    file.parse()
    if _VENSIM_RUNGE_KUTTA.search(path.read_bytes()):
        _warn_of_euler(path, "Runge-Kutta")
    return file


def _parse_xmile(path: Path) -> Any:
    from pysd.translators.xmile.xmile_file import XmileFile

    file = XmileFile(path)
    for tag in _IGNORED_TAGS:
        for node in file.xmile_root.iterfind(f"{{*}}model/{{*}}variables//{{*}}{tag}"):
            name = node.get("name") or node.getparent().get("name")
            raise NotImplementedError(f"{name!r} is a {tag}, which PySD lacks.")
    file.parse()
    method = file.xmile_root.find("{*}sim_specs").get("method", "Euler")
    if method.lower() != "euler":
        _warn_of_euler(path, method)
    return file


def _warn_of_euler(path: Path, method: str) -> None:
    warnings.warn(
        f"{path.name} asks for {method} integration, but PySD has only Euler's method. Check that "
        "a smaller 'TIME STEP' among the parameters does not change the results.",
        stacklevel=5,
    )


def _as_python(abstract_model: Any) -> tuple[tuple[str, str], ...]:
    """The file name and code of the model, and then of each macro."""
    from pysd.builders.python.python_model_builder import ModelBuilder

    builder = ModelBuilder(abstract_model)  # it reads any subscripts from files beside the model
    with tempfile.TemporaryDirectory(prefix="igsslab-") as folder:
        for number, section in enumerate(builder.sections):
            section.path = Path(folder, f"section_{number}.py")
        builder.build_model()
        paths = [section.path for section in builder.sections]
        return tuple((path.name, path.read_text(encoding="utf-8")) for path in paths)


def _cause(error: Exception) -> str:
    """The error's message, with the whole equation if that could not be parsed."""
    message = str(error).partition("Parse tree:")[0].strip()
    if equation := getattr(error, "text", None):
        return f"it does not understand {equation!r:.300}. {message}"
    is_a_sentence = isinstance(error, ValueError | NotImplementedError | Warning)
    return message if is_a_sentence else f"{type(error).__name__}: {message}"
