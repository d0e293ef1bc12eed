"""The inverse of a stored permutation, at a sixteenth of the bits that storing it would take.

Following a permutation from any number leads round a cycle, and the last step before it closes is the inverse
of that number. One number in every 16 is marked, and has a shortcut back to the mark before it on its cycle.
So a look-up takes some 32 steps (Munro, Raman, Raman and Rao, 2003).
"""

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.columns.layout import Numbers

GROUP = 16

_MIXER = 0x9E3779B1


def _mark_of(group: int | np.ndarray) -> int | np.ndarray:
    """Hashed, so that no regular permutation has a long cycle without marks."""
    mixed = group * _MIXER & 0x7FFFFFFF
    return group * GROUP + (((mixed ^ mixed >> 15) * _MIXER & 0xFFFFFFFF) >> 28)


def shortcuts_of(permutation: np.ndarray, budget: Budget) -> np.ndarray:
    """For each whole group, the group of the mark before its own. All marks walk on at once."""
    groups = np.arange(len(permutation) // GROUP)
    reached = np.asarray(_mark_of(groups))
    is_marked, shortcuts = np.zeros(len(permutation), np.bool_), np.empty(len(groups), np.int64)
    is_marked[reached] = True
    while len(groups):
        budget.check()
        reached = permutation.take(reached)
        ends = is_marked.take(reached)
        shortcuts[reached[ends] // GROUP] = groups[ends]
        groups, reached = groups[~ends], reached[~ends]
    return shortcuts


class Inverse:
    """The numbers that a permutation maps to 0, 1, 2 and so on, each plus `first`."""

    def __init__(self, permutation: Numbers, shortcuts: Numbers, first: int) -> None:
        self.size = permutation.size
        self._permutation = permutation
        self._shortcuts = shortcuts
        self._first = first

    def get(self, row: int) -> int:
        follow, number, groups = self._permutation.get, row, self._shortcuts.size
        while (following := follow(number)) != row:
            if (group := number // GROUP) < groups and _mark_of(group) == number:
                following, groups = _mark_of(self._shortcuts.get(group)), 0
            number = following
        return number + self._first

    def span(self, start: int, stop: int) -> np.ndarray:
        return self.whole() if stop - start == self.size else self.take(np.arange(start, stop))

    def take(self, rows: np.ndarray) -> np.ndarray:
        if 4096 * len(rows) < self.size:
            return np.array(list(map(self.get, rows.tolist())), np.int64)
        return self.whole().take(rows)

    def whole(self) -> np.ndarray:
        inverse = np.empty(self.size, np.int32)
        inverse[self._permutation.span(0, self.size)] = np.arange(
            self._first, self._first + self.size, dtype=np.int32
        )
        return inverse
