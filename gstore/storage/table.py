"""A table: immutable segments, and a delta of the changes made since they were written.

The delta is a dict whose entries each hold the present value of what they name. So the log records entries,
replaying it is `dict.update`, and undoing one is putting back the entry before it. Only a writer changes a
table, and only a copy that no snapshot shares. A long delta is merged into new segments.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

from gstore.storage.encoding import pack
from gstore.storage.segments import Segment
from gstore.structures.cache import Cache

ABSENT: Any = object()

_FEWEST_TO_MERGE = 1024


def merge_threshold(size: int) -> int:
    """The entries that the delta of a table of `size` stored rows may hold.

    A share of the size makes merging cost a constant per change. Each commit also copies the delta,
    and for large tables the square root balances the two costs.
    """
    return _FEWEST_TO_MERGE + min(size // 32, 48 * math.isqrt(size))


class Table:
    """`totals` are counts that are kept up with the delta; `settings` change only with the segments."""

    def __init__(
        self, settings: dict[str, Any], segments: dict[str, Segment], totals: tuple[int, ...]
    ) -> None:
        self.settings = settings
        self.segments = segments
        self.totals = totals
        self.delta: dict[Any, Any] = {}
        self.cache = Cache()  # Emptied by every change.
        self._hints: dict[Hashable, dict[int, None]] | None = None

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        twin.delta = self.delta.copy()
        twin.cache = Cache()
        return twin

    def assign(self, key: Any, entry: Any) -> None:
        """Sets one entry, or removes it if `entry` is ABSENT."""
        if entry is ABSENT:
            del self.delta[key]
        else:
            self.delta[key] = entry
            if self._hints is not None:
                self._add_hints(self._hints, key, entry)
        self._forget_derived()

    def replay(self, entries: Mapping[Any, Any], totals: tuple[int, ...]) -> None:
        self.delta.update(entries)
        self.totals = totals
        self._forget_derived()
        if self._hints is not None:
            for key, entry in entries.items():
                self._add_hints(self._hints, key, entry)

    def _forget_derived(self) -> None:
        self.cache.clear()

    def hinted(self, topic: Hashable) -> list[int]:
        """The keys of all entries that are about `topic`, and perhaps of some that no longer are.

        Hints are only ever added. So copies of a table share them, and undoing a change leaves them alone.
        """
        hints = self._hints
        if hints is None:
            hints = {}
            for key, entry in self.delta.items():
                self._add_hints(hints, key, entry)
            self._hints = hints
        return list(hints.get(topic, ()))

    def _add_hints(self, hints: dict[Hashable, dict[int, None]], key: Any, entry: Any) -> None:
        for topic in self._topics(key, entry):
            hints.setdefault(topic, {})[key] = None

    def _topics(self, key: Any, entry: Any) -> Iterable[Hashable]:
        raise NotImplementedError

    @property
    def file_bytes(self) -> int:
        """Of its segments, and of its delta as a checkpoint holds that."""
        return sum(segment.size for segment in self.segments.values()) + len(pack(self.delta)) - len(pack({}))

    @property
    def stored_size(self) -> int:
        """The rows that a merge would rewrite."""
        raise NotImplementedError
