"""What the results of all searches share."""

from __future__ import annotations

import importlib
from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """How a search was run.

    Attributes:
        method, seed, settings: What repeats it.
        versions: Of igsslab, Python and the libraries that the result depends on.
    """

    finished: ClassVar[bool] = True

    method: str
    seed: int
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)

    def _plot(self, name: str) -> Any:
        # Plots are built on results, so this one shortcut has to look them up when called.
        return getattr(importlib.import_module("igsslab.plots"), name)(self)
