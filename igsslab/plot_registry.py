"""The functions that draw a result's `plot()`, by the name of the figure.

The plotting code imports the result classes, so those classes cannot import it in turn. They look
their figure up here instead. `igsslab/__init__.py`, which sits above both, fills the registry.
"""

from collections.abc import Callable
from typing import Any

PLOT_FUNCTIONS: dict[str, Callable[..., Any]] = {}
