"""The progress bar of a run."""

from __future__ import annotations

import math
import sys
import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # tqdm warns in a notebook that lacks ipywidgets
    from tqdm.auto import tqdm


class Progress:
    """Counts calls of the model. By default it shows only where someone is watching."""

    def __init__(self, label: str, total: int | None, show: bool | None) -> None:
        if show is None:
            show = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self._best = math.inf
        self._bar = tqdm(desc=label, total=total, unit=" runs", leave=False, disable=not show)

    def advance(self, calls: int, score: float) -> None:
        if score < self._best:
            self._best = score
            self._bar.set_postfix_str(f"best {score:.4g}", refresh=False)
        self._bar.update(calls)

    def close(self) -> None:
        self._bar.close()
