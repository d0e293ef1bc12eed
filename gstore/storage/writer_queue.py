"""The writers of one process, served in the order in which they came. Only the first waits for the file's
lock.

A place is taken while its thread waits, and then while its `Hold` is open. Neither ends through Python code,
so Ctrl-C cannot leave one behind. What it can prevent is the call that wakes the next writer; and nobody
makes that call for a transaction that is simply dropped. So those who wait also look now and then.
"""

import contextlib
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable
from contextvars import ContextVar
from queue import Empty, SimpleQueue
from typing import Any

from gstore.storage.locks import Hold

_SECONDS_BETWEEN_LOOKS, _SECONDS_PER_WAITER = 0.02, 0.002

_entered: ContextVar[tuple["Place", ...]] = ContextVar("entered", default=())


class Place:
    """One writer's. Its thread holds `waiting` from before it joins the queue until it has its `hold`."""

    def __init__(self) -> None:
        self.waiting = threading.Lock()
        self.hold: Callable[[], Hold | None] = lambda: None
        self.wake_ups: SimpleQueue[None] = SimpleQueue()
        self.thread: int | None = None  # The one that is inside the write, if any is.

    def is_taken(self) -> bool:
        return self.waiting.locked() or ((hold := self.hold()) is not None and not hold.closed)

    def enter(self) -> None:
        """Says that the present code runs inside this write, and so must not wait for it."""
        self.thread = threading.get_ident()
        _entered.set((*(place for place in _entered.get() if place.is_taken()), self))

    def is_entered(self) -> bool:
        """A pool's thread runs unrelated work in another context. But an event loop must never be blocked."""
        if self.thread != threading.get_ident():
            return False
        asyncio = sys.modules.get("asyncio")
        return self in _entered.get() or bool(asyncio and asyncio._get_running_loop())


class WriterQueue:
    def __init__(self, guard: Any) -> None:
        self._guard = guard
        self._places: deque[Place] = deque()
        self._served_at = 0.0

    def first(self) -> Place | None:
        """Also wakes it, if it has only now become the first."""
        with self._guard:
            places = self._places
            while places and not places[0].is_taken():
                places.popleft()
                if places:
                    places[0].wake_ups.put(None)
            return places[0] if places else None

    def wait(self, place: Place, seconds: float, for_each: bool) -> float | None:
        """Joins the queue, and waits to be its first. Gives the deadline that then holds, or None if it
        passed.

        With `for_each`, the `seconds` start anew whenever another writer is served.
        """
        start = time.monotonic()
        with self._guard:
            self._places.append(place)
        while True:
            is_first = self.first() is place
            deadline = (max(start, self._served_at) if for_each else start) + seconds
            if is_first:
                return deadline
            if (left := deadline - time.monotonic()) <= 0:
                with self._guard:
                    if self._places[0] is not place:
                        self._places.remove(place)
                        return None
            pause = _SECONDS_BETWEEN_LOOKS + _SECONDS_PER_WAITER * len(self._places)
            with contextlib.suppress(Empty):
                place.wake_ups.get(timeout=max(min(left, pause), 0))

    def serve(self, place: Place, hold: Hold) -> None:
        place.hold, self._served_at = weakref.ref(hold), time.monotonic()
