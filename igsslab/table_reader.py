"""How a model that prints a table gets it read.

`models` and `tables` do not import each other. `igsslab/__init__.py`, which sits above both, sets
`read_table`.
"""

from collections.abc import Callable
from typing import Any

read_table: Callable[..., Any]  # igsslab.read_table
