"""Keep a notebook's own experiments, as `igsslab run` keeps its searches."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar, cast

from igsslab.errors import InputError
from igsslab.methods import stored_types
from igsslab.runs import environment
from igsslab.runs.journal.description import RunDescription
from igsslab.runs.journal.run_folder import RunFolder

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def stored(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Under `igsslab run`, call a function only once for the same code, globals and arguments.

    Elsewhere this changes nothing. The function must take its seed from those, and return
    numbers, text, arrays, tables or igsslab's results, alone or in lists, tuples and dicts.
    """

    @functools.wraps(function)
    def recall(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        problem = RunDescription(
            "stored", inputs={"function": function, "arguments": (args, kwargs)}
        )
        if not (ledger := RunFolder.open(None, problem, 0, stored_types)):
            return function(*args, **kwargs)
        if ledger.result is not None:
            return cast(Value, ledger.result[0])
        lost = ["result"]
        try:
            with environment.stored_as_a_whole():
                value = function(*args, **kwargs)
            if lost := ledger.finish([value]):
                raise InputError(
                    f"{function.__name__} returns a {lost[0]}, which cannot be stored. Return its "
                    "numbers or tables instead."
                )
            return value
        finally:
            ledger.close(discard=bool(lost))

    return recall
