"""A table: immutable segments, and the changes that are pending on top of them.

Changes are entries of a dict, each holding the present value of what it names. So the log records entries,
replaying it is `dict.update`, and undoing one is putting back the entry before it. Only a writer changes a
table, and only a copy that no snapshot shares.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

from gstore.storage.segments import Segment

ABSENT: Any = object()

_FEWEST_TO_FOLD = 1024


def fold_threshold(size: int) -> int:
    """The pending entries that a table of `size` stored rows may hold.

    A share of the size makes folding cost a constant per change. Each commit also copies the pending entries,
    and for large tables the square root balances the two costs.
    """
    return _FEWEST_TO_FOLD + min(size // 32, 48 * math.isqrt(size))


class Table:
    """`totals` are counts that are kept up with the changes; `settings` change only with the segments."""

    def __init__(
        self, settings: dict[str, Any], segments: dict[str, Segment], totals: tuple[int, ...]
    ) -> None:
        self.settings = settings
        self.segments = segments
        self.totals = totals
        self.changes: dict[Any, Any] = {}
        self.memo: dict[Hashable, Any] = {}
        self._hints: dict[Hashable, dict[int, None]] | None = None

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)
        twin.changes = self.changes.copy()
        twin.memo = {}
        return twin

    def assign(self, key: Any, entry: Any) -> None:
        """Sets one entry, or removes it if `entry` is ABSENT."""
        if entry is ABSENT:
            del self.changes[key]
        else:
            self.changes[key] = entry
            if self._hints is not None:
                self._add_hints(self._hints, key, entry)
        self.memo.clear()

    def replay(self, entries: Mapping[Any, Any], totals: tuple[int, ...]) -> None:
        self.changes.update(entries)
        self.totals = totals
        self.memo.clear()
        if self._hints is not None:
            for key, entry in entries.items():
                self._add_hints(self._hints, key, entry)

    def hinted(self, topic: Hashable) -> list[int]:
        """The keys of all entries that are about `topic`, and perhaps of some that no longer are.

        Hints are only ever added. So copies of a table share them, and undoing a change leaves them alone.
        """
        hints = self._hints
        if hints is None:
            hints = {}
            for key, entry in self.changes.items():
                self._add_hints(hints, key, entry)
            self._hints = hints
        return list(hints.get(topic, ()))

    def _add_hints(self, hints: dict[Hashable, dict[int, None]], key: Any, entry: Any) -> None:
        for topic in self._topics(key, entry):
            hints.setdefault(topic, {})[key] = None

    def _topics(self, key: Any, entry: Any) -> Iterable[Hashable]:
        raise NotImplementedError

    @property
    def stored_size(self) -> int:
        """The rows that a fold would rewrite."""
        raise NotImplementedError
