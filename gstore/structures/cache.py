"""The one cache of what is derived from data and kept between calls: decoded columns, degrees, factors.

Whatever has such values (a snapshot, table, segment or layer) owns a `Cache`, and they go when it does. All
caches of a process share one limit on their bytes, and the values that were used longest ago make way.

Eviction is second-chance FIFO, so that a hit records nothing. A new entry is *active*: its value is in the
cache's dict. Once the active entries fill half the limit, the oldest become *inactive*: out of the dict, but
still held. Looking one up makes it active again. Past the limit, the oldest inactive entries are dropped.
"""

import dataclasses
import os
import sys
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from gstore.runtime.budget import Budget

Value = TypeVar("Value")

_SHARE_OF_MEMORY = 4  # The rest of a budget is for the operation that is running.
_LEAST_LIMIT = 1 << 22
_BYTES_PER_ENTRY = 400
_SAMPLE = 32
_MISSING: Any = object()


class Cache(dict[Hashable, Any]):
    """`cache[key]` is the value, or None if there is none. Add values only through `put` and `fetch`.

    A value may go at any moment, so read it once and keep the reference while it is needed. Neither it nor
    its key may refer to the cache's owner, which would then wait for the garbage collector.
    """

    _entries: "dict[Hashable, _Entry] | None" = None  # Most caches stay empty, and are cheap to make.

    def __missing__(self, key: Hashable) -> Any:
        return self._reactivate(key, None) if self._entries else None

    def fetch(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value, which `make` gives if there is none. Racing threads may each make it."""
        value = self.get(key, _MISSING)
        if value is _MISSING and (value := self._reactivate(key, _MISSING)) is _MISSING:
            return self.put(key, make())
        return value

    def put(self, key: Hashable, value: Value, size: int | None = None) -> Value:
        """Keeps `value` if it `fits`, and returns it. `size` is in bytes; the default is its `size_of`."""
        size = _BYTES_PER_ENTRY + (size_of(value) if size is None else size)
        with _pool.guard:
            self.discard(key)
            if size <= (limit := _pool.limit()):
                if self._entries is None:
                    self._entries = {}
                entry = _Entry(weakref.ref(self), key, value)
                _pool.active.add(entry.ticket, size)
                self._entries[key], self[key] = entry, value
                _pool.shrink(limit)
        return value

    def share(self, key: Hashable, value: Value, size: int | None = None) -> Value:
        """As `put`, unless another thread has been first. Then its value is kept, and returned."""
        with _pool.guard:
            return self.put(key, value, size) if (first := self[key]) is None else first

    def discard(self, key: Hashable) -> None:
        if self._entries:
            with _pool.guard:
                self.pop(key, None)
                self._entries.pop(key, None)

    def clear(self) -> None:
        if self._entries:
            with _pool.guard:
                super().clear()
                self._entries.clear()

    def _reactivate(self, key: Hashable, default: Any) -> Any:
        if not self._entries or key not in self._entries:
            return default
        with _pool.guard:
            if (entry := self._entries.get(key)) is None:
                return default
            _pool.active.add(entry.ticket, _pool.remove(entry.ticket))
            self[key] = entry.value
            return entry.value

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy starts empty."""
        return Cache, ()


def size_of(value: Any) -> int:
    """About the bytes that a value holds: its `nbytes`, or those of its items or fields."""
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return value.nbytes + _size_of_items(value.ravel())
    if (size := getattr(value, "nbytes", None)) is not None:
        return size
    if dataclasses.is_dataclass(value):
        return sum(size_of(getattr(value, field.name)) for field in dataclasses.fields(value))
    if isinstance(value, dict):
        return sys.getsizeof(value) + _size_of_items(list(value.values()))
    return sys.getsizeof(value) + (_size_of_items(value) if isinstance(value, tuple | list) else 0)


def _size_of_items(items: Any) -> int:
    sample = items[:: len(items) // _SAMPLE + 1]
    return sum(map(size_of, sample)) * len(items) // max(len(sample), 1)


def fits(size: int) -> bool:
    """Whether a value of this size would be kept. Ask before making one that only pays if it is."""
    return _BYTES_PER_ENTRY + size <= _pool.limit()


def cached_bytes() -> int:
    """Of all caches."""
    with _pool.guard:
        _pool.forget_released()
        return _pool.active.bytes + _pool.inactive.bytes


class MemoryLimit:
    """Keeps all caches within their share of `memory`, for as long as it is referenced."""

    def __init__(self, memory: int) -> None:
        with _pool.guard:
            _pool.limits[weakref.ref(self, _pool.released_limits.append)] = _limit_for(memory)
            _pool.update_limit()
            _pool.shrink(_pool.limit())


def _limit_for(memory: int) -> int:
    return max(memory // _SHARE_OF_MEMORY, _LEAST_LIMIT)


class _Entry:
    """Only its cache holds it. The queues hold its `ticket`, which reports when the entry has gone."""

    __slots__ = ("__weakref__", "cache", "key", "ticket", "value")

    def __init__(self, cache: weakref.ref[Cache], key: Hashable, value: Any) -> None:
        self.cache, self.key, self.value = cache, key, value
        # The callback is not Python code, which would swallow a Ctrl-C and could run inside any lock.
        self.ticket = weakref.ref(self, _pool.released.append)


_Ticket = weakref.ref[_Entry]


class _Queue:
    """Entries and their sizes, oldest first."""

    def __init__(self) -> None:
        self.sizes: OrderedDict[_Ticket, int] = OrderedDict()
        self.bytes = 0

    def add(self, ticket: _Ticket, size: int) -> None:
        self.sizes[ticket] = size
        self.bytes += size

    def remove(self, ticket: _Ticket) -> int:
        size = self.sizes.pop(ticket, 0)
        self.bytes = self.bytes - size if self.sizes else 0  # Which also mends a count that Ctrl-C cut short.
        return size


class _Pool:
    def __init__(self) -> None:
        self.guard = threading.RLock()  # Of the queues and the limits, and of every change to a cache.
        self.active, self.inactive = _Queue(), _Queue()
        self.released: list[_Ticket] = []
        self.limits: dict[weakref.ref[MemoryLimit], int] = {}
        self.released_limits: list[weakref.ref[MemoryLimit]] = []
        self._limit = 0

    def limit(self) -> int:
        if self.released_limits or not self._limit:
            self.update_limit()
        return self._limit

    def update_limit(self) -> None:
        with self.guard:
            while self.released_limits:
                self.limits.pop(self.released_limits.pop(), None)
            self._limit = min(self.limits.values(), default=_limit_for(Budget().memory))

    def remove(self, ticket: _Ticket) -> int:
        return self.active.remove(ticket) + self.inactive.remove(ticket)

    def forget_released(self) -> None:
        while self.released:
            self.remove(self.released.pop())

    def shrink(self, limit: int) -> None:
        self.forget_released()
        while self.active.bytes > limit // 2 and len(self.active.sizes) > 1:
            self._deactivate_oldest()
        while self.active.bytes + self.inactive.bytes > limit and (self.inactive.sizes or self.active.sizes):
            queue = self.inactive if self.inactive.sizes else self.active
            ticket = next(iter(queue.sizes))
            if (entry := ticket()) is not None and (cache := entry.cache()) is not None:
                cache.discard(entry.key)
            queue.remove(ticket)

    def _deactivate_oldest(self) -> None:
        ticket = next(iter(self.active.sizes))
        if (entry := ticket()) is not None and (cache := entry.cache()) is not None:
            cache.pop(entry.key, None)
        self.inactive.add(ticket, self.active.remove(ticket))

    def restart_after_fork(self) -> None:
        """Another thread may have been in the middle of a change."""
        self.guard = threading.RLock()
        for queue in self.active, self.inactive:
            queue.bytes = sum(queue.sizes.values())


_pool = _Pool()
os.register_at_fork(after_in_child=_pool.restart_after_fork)
