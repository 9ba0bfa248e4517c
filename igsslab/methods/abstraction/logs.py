"""Check the logs that a user's system returns, join them, and look into them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from igsslab.errors import InputError
from igsslab.methods.abstraction.patterns import PARTNERS, RULE, STEP
from igsslab.models.delegation import Log


def checked_log(log: Any, start: int, stop: int, rules: int) -> Log:
    """Return what `advance(start, stop, orders)` gave as a `Log` of integers, or refuse it.

    It is a copy, since the system may fill the same arrays again in its next stretch.
    """
    call = f"advance({start}, {stop}, orders)"
    if not (hasattr(log, "executed") and hasattr(log, "not_executed")):
        raise InputError(f"{call} must return a Log(executed, not_executed), not {log!r:.80}.")
    executed = _integers("executed", log.executed)
    not_executed = _integers("not_executed", log.not_executed)
    if not executed.size:
        executed = executed.reshape(0, 4)
    if executed.ndim != 2 or executed.shape[1] != 4:
        raise InputError(
            f"{call} returned a Log whose executed has shape {executed.shape}. It needs a row for "
            "each execution, with 4 columns: step, agent, rule and partners."
        )
    if not_executed.shape != (stop - start, rules):
        raise InputError(
            f"{call} returned a Log whose not_executed has shape {not_executed.shape}. It needs "
            f"shape {(stop - start, rules)}: a row for each of those steps, and a column for each "
            "rule."
        )
    for name, column, allowed in (("step", STEP, range(start, stop)), ("rule", RULE, range(rules))):
        values = executed[:, column]
        if len(values) and (values.min() < allowed.start or values.max() >= allowed.stop):
            raise InputError(
                f"{call} logged executions with {name}s from {values.min()} to {values.max()}, but "
                f"its {name}s are {allowed[0]} to {allowed[-1]}. The columns of Log.executed are "
                "the step, counted from the start of the run, the agent, the rule and the partners."
            )
    return Log(executed, not_executed)


def _integers(name: str, values: Any) -> np.ndarray:
    problem = f"Log.{name} must be an array of whole numbers, with rows of equal length."
    try:
        array = np.asarray(values)
        if array.dtype == np.int64:
            return array.copy()
        with np.errstate(invalid="ignore"):  # NaN is refused below
            integers = array.astype(np.int64)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if not np.array_equal(integers, array):
        raise InputError(problem)
    return integers


def joined(logs: Sequence[Log]) -> Log:
    """One log from those of stretches that follow each other."""
    if len(logs) == 1:
        return logs[0]  # a log can be large, so it is not copied without need
    return Log(
        executed=np.concatenate([log.executed for log in logs]),
        not_executed=np.concatenate([log.not_executed for log in logs]),
    )


def executed_rules(log: Log) -> tuple[set[int], set[int]]:
    """The rules that were executed in a log, and those of them that ever had a partner."""
    rules = log.executed[:, RULE]
    with_partner = rules[log.executed[:, PARTNERS] != 0]
    return _distinct(rules), _distinct(with_partner)


def _distinct(rules: np.ndarray) -> set[int]:
    return set(np.bincount(rules).nonzero()[0].tolist())  # far quicker than sorting a long log
