"""A clock that stands still while kernels compile, so that compiling counts against no limit."""

import time

# The seconds stood still so far, and when the present stop began. One tuple, so that readers need no lock.
_state: tuple[float, float | None] = (0.0, None)


def now() -> float:
    """Seconds since some fixed moment."""
    stood, stopped_at = _state
    return (time.monotonic() if stopped_at is None else stopped_at) - stood


def stop() -> None:
    global _state
    _state = (_state[0], time.monotonic())


def resume() -> None:
    global _state
    stood, stopped_at = _state
    if stopped_at is not None:
        _state = (stood + time.monotonic() - stopped_at, None)
