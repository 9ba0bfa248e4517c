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

    Anywhere else, this decorator changes nothing.

    Args:
        function: It must take its seed from its arguments or globals. It must return numbers,
            text, arrays, tables or igsslab's results, alone or in lists, tuples and dicts.

    Returns:
        A function with the same arguments, which returns the stored value if there is one.

    Example:
        >>> @stored
        ... def squares(count):
        ...     return [n**2 for n in range(count)]
        >>> squares(4)
        [0, 1, 4, 9]
    """

    @functools.wraps(function)
    def look_up_or_call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        inputs = {"function": function, "arguments": (args, kwargs)}
        description = RunDescription("stored", inputs=inputs)
        folder = RunFolder.open(None, description, seed=0, types=stored_types)
        if folder is None:
            return function(*args, **kwargs)
        if folder.result is not None:
            return cast(Value, folder.result[0])
        is_stored = False
        try:
            with environment.stored_as_a_whole():
                value = function(*args, **kwargs)
            # In a list, so that a function that returns None still has a result.
            if unstorable := folder.finish([value]):
                raise InputError(
                    f"{function.__name__} returns a {unstorable[0]}, which cannot be stored. "
                    "Return its numbers or tables instead."
                )
            is_stored = True
            return value
        finally:
            folder.close(discard=not is_stored)

    return look_up_or_call
