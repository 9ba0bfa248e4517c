"""What the results of all jobs share."""

from __future__ import annotations

import html
import importlib
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """How a job was run. Every result also has `notes`, in sentences, and `plot()`.

    Attributes:
        method, seed, settings: What repeats it.
        versions: Of igsslab, Python and the libraries that the result depends on.
        cautions: Sentences on what the run noticed about the model. They are among the `notes`.
    """

    finished: ClassVar[bool] = True

    method: str
    seed: int
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    def _plot(self, name: str, *arguments: Any) -> Any:
        # Plots are built on results, so this one shortcut has to look them up when called.
        return getattr(importlib.import_module("igsslab.plots"), name)(self, *arguments)


def as_html(*parts: str | pd.DataFrame) -> str:
    """Sentences and tables, with users' text kept as text."""
    return "".join(
        f"<p>{html.escape(part)}</p>"
        if isinstance(part, str)
        else part.to_html(index=any(part.index.names), float_format="{:.4g}".format)
        for part in parts
    )
