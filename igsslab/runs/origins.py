"""Whether code is the user's own, or a library's."""

from __future__ import annotations

import site
import sys
import sysconfig
from functools import cache
from pathlib import Path

_LIBRARY_FOLDERS = [
    Path(str(folder)).resolve()
    for folder in (
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        Path(__file__).parents[1],
    )
]


@cache
def is_library_file(file: str) -> bool:
    """Return whether a file belongs to Python, to an installed package or to igsslab."""
    path = Path(file).resolve()
    return "site-packages" in path.parts or any(map(path.is_relative_to, _LIBRARY_FOLDERS))


def is_users_module(name: str | None) -> bool:
    """Return whether a module is a notebook, a script, or a Python file that is not installed."""
    if name == "__main__" or name not in sys.modules:
        return True
    file = getattr(sys.modules[name], "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not is_library_file(file)
