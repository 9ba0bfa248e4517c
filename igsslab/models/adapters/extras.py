"""Import the libraries that are installed only on request."""

from __future__ import annotations

import importlib
import sys
import warnings
from types import ModuleType

# By the name of its module: each library's own name, and the extra of igsslab that brings it.
_EXTRAS = {
    "pysd": ("PySD", "pysd"),
    "roadrunner": ("libRoadRunner", "sbml"),
    "mesa": ("Mesa", "mesa"),
}


def import_extra(module: str) -> ModuleType:
    """Return the module, or raise an ImportError with the command that installs it."""
    library, extra = _EXTRAS[module]
    try:
        if sys.modules.get(module):
            return importlib.import_module(module)
        with warnings.catch_warnings():
            # PySD's own imports are deprecated, which is nothing that a user can mend.
            warnings.simplefilter("ignore", DeprecationWarning)
            return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This model needs {library} ({error}). Install it with: pip install {library.lower()}"
            f'\nor, with the version that igsslab asks for: pip install "igsslab[{extra}]"'
        ) from error
