"""A clock that stands still while kernels compile, so that compiling counts against no limit.

Each thread has its own, which only its own kernels stop. A thread that helps with another's tasks uses
that one's clock meanwhile.
"""

import contextlib
import os
import threading
import time
from collections.abc import Iterator


class Clock:
    def __init__(self) -> None:
        # The seconds stood still so far, and when the present stop began. One tuple, so readers need no lock.
        self._state: tuple[float, float | None] = (0.0, None)
        self._stops = 0
        self._guard = threading.Lock()

    def now(self) -> float:
        """Seconds since some fixed moment."""
        stood, stopped_at = self._state
        return (time.monotonic() if stopped_at is None else stopped_at) - stood

    @contextlib.contextmanager
    def stopped(self) -> Iterator[None]:
        """Stops may nest and overlap. The clock runs again when the last has ended."""
        self._count_stops(1)
        try:
            yield
        finally:
            self._count_stops(-1)

    def _count_stops(self, change: int) -> None:
        with self._guard:
            self._stops += change
            stood, stopped_at = self._state
            moment = time.monotonic()
            stood += 0 if stopped_at is None else moment - stopped_at
            self._state = (stood, moment if self._stops else None)


class _Local(threading.local):
    def __init__(self) -> None:
        self.clock = Clock()


_local = _Local()


def current() -> Clock:
    return _local.clock


def use(clock: Clock) -> None:
    """Makes it this thread's clock."""
    _local.clock = clock


def now() -> float:
    """The time on this thread's clock."""
    return _local.clock.now()


# A helper that does not live on in the child may have stopped the old one.
os.register_at_fork(after_in_child=lambda: use(Clock()))
