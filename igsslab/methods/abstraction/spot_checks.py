"""Check a meta-agent's predicted rates against the true ones, now and then.

The published monitor watches correlations among values that the meta-agent itself produces, so it
can miss any error. Spot checks are our alternative. They work like the step-size control of an ODE
solver: the interval between checks grows while errors are small, and shrinks when they are not.
The constants are rules of thumb.
"""

from __future__ import annotations

import numpy as np

SHORTEST_INTERVAL = 2  # steps between checks
LONGEST_INTERVAL = 100
HOPELESS = 5  # an error of more than this many tolerances fails a check at any interval
SAFETY = 0.7  # the next interval is this share of the one that would just meet the tolerance...
SMALLEST_CHANGE = 0.3  # ...but one check multiplies the interval by at least this
LARGEST_CHANGE = 1.3  # and by at most this


class SpotChecks:
    """The checks of one meta-agent.

    Attributes:
        bias: What to add to each member's predicted rate. It is the true rate less the predicted
            rate at the last check.
        failed: Whether the last check found too large an error.
    """

    def __init__(self, members: int, time_step: float) -> None:
        """Start with no bias, for so many members of a network whose steps take `time_step`."""
        self.bias = np.zeros(members)
        self._time_step = time_step
        self.restart()

    def restart(self) -> None:
        """Make a check due at once, and the following one after the shortest interval."""
        self.failed = False
        self._last_step: int | None = None
        self._interval: float = SHORTEST_INTERVAL

    def is_due(self, step: int) -> bool:
        """Return whether the meta-agent is to be checked at this step."""
        return self._last_step is None or step - self._last_step >= int(self._interval)

    def record(self, step: int, rate_error: np.ndarray, allowed: np.ndarray) -> np.ndarray:
        """Take the finding of a check, and set `bias`, `failed` and the next interval.

        Args:
            step: The step of the check.
            rate_error: Each member's true rate less its predicted one, with `bias` included.
            allowed: The error that each member's value may gather between two checks.

        Returns:
            What to add to each member's value, to undo the error gathered since the last check.
        """
        if self._last_step is None:
            # No error has gathered yet, and nothing is known about how fast it will.
            correction = 0 * rate_error
            tolerances = 1.0
        else:
            # Assume that the error in the rates grew evenly from zero since the last check.
            waited = step - self._last_step
            gathered = np.abs(rate_error) * self._time_step * waited / 2
            tolerances = (gathered / allowed).max()
            # One step's error is left out, since the present step uses the true rates.
            correction = rate_error * self._time_step * (waited / 2 - 1)
            # A moderate error only shortens the interval, unless that is already the shortest.
            limit = 1 if waited <= SHORTEST_INTERVAL else HOPELESS
            self.failed = bool(tolerances > limit or np.isnan(tolerances))
        self.bias = self.bias + rate_error
        self._last_step = step
        # The gathered error grows with the square of the interval, hence the root.
        change = SAFETY / np.sqrt(tolerances + 1e-9)
        change = min(max(change, SMALLEST_CHANGE), LARGEST_CHANGE)
        self._interval = min(max(self._interval * change, SHORTEST_INTERVAL), LONGEST_INTERVAL)
        return correction
