"""The threads that help with tasks. They are made on demand, and kept.

`ThreadPoolExecutor` will not do: Ctrl-C inside its `submit` can leave a lock held, which hangs every later
call. Each step here is one atomic operation, so that an interruption costs an idle thread at most.
"""

import _thread
import atexit
import os
import time
from collections.abc import Callable
from queue import SimpleQueue

_EXIT_SECONDS = 2

_Inbox = SimpleQueue[Callable[[], None]]
_idle: list[_Inbox] = []
_busy: set[_Inbox] = set()


def start(work: Callable[[], None]) -> bool:
    """Runs `work`, which must not raise, on another thread. False if there is none to be had."""
    try:
        inbox = _idle.pop()
    except IndexError:
        inbox = SimpleQueue()
        try:
            _thread.start_new_thread(_serve, (inbox,))
        except RuntimeError:  # The interpreter is exiting, or the process has all the threads that it may.
            return False
    inbox.put(work)
    return True


def _serve(inbox: _Inbox) -> None:
    while True:
        work = inbox.get()
        _busy.add(inbox)
        work()
        del work  # An idle thread must keep no data alive.
        _busy.remove(inbox)
        _idle.append(inbox)


@atexit.register
def _let_slices_end() -> None:
    """A kernel should not be running while the interpreter frees its arrays."""
    deadline = time.monotonic() + _EXIT_SECONDS
    while _busy and time.monotonic() < deadline:
        time.sleep(0.001)


os.register_at_fork(after_in_child=_idle.clear)
os.register_at_fork(after_in_child=_busy.clear)
