"""One call of the model in a sweep. Worker processes import this file, so it loads little."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from igsslab.errors import InputError
from igsslab.runs.evaluation import Outcome


@dataclass(frozen=True, eq=False)
class Simulation:
    """What a worker needs to run the model at any point of the design."""

    model: Callable[[dict[str, Any], int], Any]
    fixed: Mapping[str, Any]

    def run(self, row: Mapping[str, Any], seed: int) -> Outcome:
        """Run the model on a row of the design, and return its output as the outcome's details."""
        parameters = dict(row)
        del parameters["point"], parameters["replicate"]
        for name, value in parameters.items():  # copies, in case the model alters them
            if isinstance(value, list | dict | set | np.ndarray):
                parameters[name] = copy.deepcopy(value)
        try:
            output = self.model({**self.fixed, **parameters}, seed)
        except Exception as error:
            return Outcome.failed(error)
        try:
            return Outcome(0.0, _details(output))
        except InputError as mismatch:
            return Outcome(math.inf, failure=str(mismatch), unusable=True)


def _details(output: Any) -> dict[str, Any]:
    is_vector = type(output) is np.ndarray and output.ndim == 1
    if is_vector and output.size and output.dtype.kind in "iuf":
        # The usual case takes a short cut, which spares a worker half a second of imports.
        columns = {"step": np.arange(len(output)), "value": output.copy()}
        return {"columns": columns, "labels": ["step"]}
    from igsslab.runs.sweep_table import output_columns  # late, because it loads pandas

    return output_columns(output)
