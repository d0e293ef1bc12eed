"""Pausing Python's garbage collector."""

import contextlib
import gc
import os
import threading
from collections.abc import Iterator

_pausing: set[int] = set()  # The threads that have switched the garbage collector off.


@contextlib.contextmanager
def collector_paused() -> Iterator[None]:
    """For making many containers in one go, which would set off collections that cost more than they do.

    Only a thread that finds the collector on switches it off, and that thread switches it on again.
    """
    if not gc.isenabled():
        yield
        return
    try:
        _pausing.add(threading.get_ident())
        gc.disable()
        yield
    finally:
        gc.enable()
        _pausing.discard(threading.get_ident())


def _resume_collector() -> None:
    """The thread that would have done so does not live on in a forked child."""
    if _pausing:
        _pausing.clear()
        gc.enable()


os.register_at_fork(after_in_child=_resume_collector)
