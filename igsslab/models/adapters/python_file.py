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
    """
    location, _, name = str(reference).strip().rpartition(":")
    if not (location and name.isidentifier()):
        raise InputError(f"Name a model as file.py:function, not {reference!r}.")
    if not (path := Path(location).expanduser().resolve()).is_file():
        raise InputError(f"There is no file {location} in {Path.cwd()}. Check the path.")
    # Under a name of its own, so that a model.py or a random.py hides no other module.
    loader = SourceFileLoader(f"_igsslab_model_{path.stem.replace('.', '_')}", str(path))
    spec = importlib.util.spec_from_loader(loader.name, loader)
    assert spec is not None
    module = sys.modules[loader.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    try:
        exec(loader.source_to_code(path.read_bytes(), path), vars(module))  # never stale bytecode
    except (Exception, SystemExit) as error:
        raise ModelError(
            f"{location} failed on loading: {type(error).__name__}: {error}"
        ) from error
    cloudpickle.register_pickle_by_value(module)  # workers cannot import that name
    offered = [key for key, value in vars(module).items() if callable(value)]
    return getattr(module, one_of("function", name, offered))
