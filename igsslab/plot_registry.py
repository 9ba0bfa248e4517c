"""How a result's `plot()` finds the function that draws it.

The plotting code imports the result classes, so those classes cannot import it in turn.
`igsslab/__init__.py`, which sits above both, sets `find_plot`.
"""

from collections.abc import Callable
from typing import Any

find_plot: Callable[[str], Callable[..., Any]]  # from a function's name in igsslab.plots
