"""What the results of all jobs share."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any, ClassVar

import pandas as pd

from igsslab import plot_registry


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """How a job was run. Every result also has `notes`, in sentences, and `plot()`.

    Attributes:
        finished: Always True. A run that was stopped early returns a `Partial`, where it is False.
        method: The name of the search method.
        seed: The seed of the run. With the same method and settings, it repeats the result.
        settings: The job's other arguments, by name.
        versions: The versions of igsslab, Python and the libraries that the result depends on.
        cautions: Sentences on what the run noticed about the model. They are among the `notes`.
    """

    finished: ClassVar[bool] = True

    method: str
    seed: int
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    cautions: tuple[str, ...] = ()

    def _plot(self, figure: str, *arguments: Any) -> Any:
        """Draw this result with the function of `igsslab.plots` that is named `figure`."""
        return plot_registry.find_plot(figure)(self, *arguments)


def as_html(*parts: str | pd.DataFrame) -> str:
    """Join sentences and tables into HTML for Jupyter, escaping any markup in users' text."""
    return "".join(
        f"<p>{html.escape(part)}</p>"
        if isinstance(part, str)
        else part.to_html(index=any(part.index.names), float_format="{:.4g}".format)
        for part in parts
    )
