"""A user's model, named as text so that it can be a notebook's parameter."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

import cloudpickle

from igsslab.errors import InputError, ModelError, one_of


def load_function(reference: str) -> Callable[..., Any]:
    """Run `file.py` and return its `function`, given "file.py:function".

    The file's folder joins the end of `sys.path`, so that it can import its neighbours.

    Args:
        reference: The path of a Python file, a colon, and the name of a function in that file.

    Returns:
        The function. It can be sent to worker processes.
    """
    location, _, name = str(reference).strip().rpartition(":")
    if not (location and name.isidentifier()):
        raise InputError(f"Name a model as file.py:function, not {reference!r}.")
    path = Path(location).expanduser().resolve()
    if not path.is_file():
        raise InputError(f"There is no file {location} in {Path.cwd()}. Check the path.")
    # The module's name gets a prefix, so that a user's random.py hides no other module.
    loader = SourceFileLoader(f"_igsslab_model_{path.stem.replace('.', '_')}", str(path))
    spec = importlib.util.spec_from_loader(loader.name, loader)
    assert spec is not None
    module = sys.modules[loader.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        # Compiled from the source each time, because cached bytecode can miss a quick edit.
        exec(loader.source_to_code(path.read_bytes(), path), vars(module))
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"{location} failed on loading: {type(error).__name__}: {error}"
        ) from error
    cloudpickle.register_pickle_by_value(module)  # workers could not import it by its name
    offered = [key for key, value in vars(module).items() if callable(value)]
    return getattr(module, one_of("function", name, offered))
