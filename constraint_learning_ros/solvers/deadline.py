"""A time limit shared by all the solves behind one answer."""

import time
from collections.abc import Callable

from constraint_learning_ros.errors import TimeLimitError


class Deadline:
    """Runs out `seconds` from now. `heartbeat` is called at each look, and may raise to cancel."""

    def __init__(self, seconds: float, heartbeat: Callable[[], None] | None = None) -> None:
        self._seconds = seconds
        self._end = time.monotonic() + seconds
        self._heartbeat = heartbeat

    def remaining(self) -> float:
        """Seconds left. Raises `TimeLimitError` when there are none."""
        if self._heartbeat is not None:
            self._heartbeat()
        left = self._end - time.monotonic()
        if left <= 0:
            raise TimeLimitError(f"no answer within the time limit of {self._seconds:g} s")
        return left
