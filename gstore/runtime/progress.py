"""Word of how far long work has come, for whoever started it."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

# Gets the activity, the units done, and their total if that is known.
Listener = Callable[[str, int, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("progress", default=None)


@contextlib.contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Sends the progress of this thread's work to `listener`."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report(activity: str, done: int, total: int | None) -> None:
    if listener := _listener.get():
        listener(activity, done, total)
