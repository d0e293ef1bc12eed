"""Hash tables that number distinct keys from 0, in the order in which they first come.

One thread at a time may insert. Any number may find, while none inserts.
"""

import functools
import math
from types import ModuleType

import numpy as np

from gstore.errors import LimitError
from gstore.runtime.budget import Budget
from gstore.structures.byte_strings import ByteStrings, read_only

_MOST_KEYS = 1 << 30
_FIRST_CAPACITY = 1 << 11
_SLOTS_PER_STEP = 1 << 22  # Between two looks at the time limit.
# Direct addressing is used while it takes no more slots than this, and few for each row that has come.
_MOST_DIRECT_SLOTS, _DIRECT_SLOTS_PER_ROW = 1 << 24, 64
_PURPOSE = "telling these rows apart"
_NO_ROWS = np.empty(0, np.int64)
_NO_DIRECT_SLOTS = np.empty(0, np.int32)


@functools.cache
def _kernels() -> ModuleType:
    """Imported on first use, so that a query that groups nothing need not import numba."""
    from gstore.structures import hash_kernels

    return hash_kernels


def _next_capacity(count: int, rows_left: int) -> int:
    """A power of two. It leaps where many rows are still to come, since growing moves every key."""
    if count >= _MOST_KEYS:
        raise LimitError(f"a query can tell at most {_MOST_KEYS:,} rows apart")
    wanted = max(count + 1, min(count + rows_left, 16 * max(count, _FIRST_CAPACITY // 16)), 64)
    return min(1 << (wanted - 1).bit_length() + (count < 1 << 20 and count > 0), _MOST_KEYS)


def _larger_slots(slots: np.ndarray, capacity: int, budget: Budget) -> np.ndarray:
    """A table that is at most half full with `capacity` keys."""
    larger = np.zeros(2 * capacity, np.int64)
    for start in range(0, len(slots), _SLOTS_PER_STEP):
        budget.check()
        _kernels().move_slots(slots[start : start + _SLOTS_PER_STEP], larger)
    return larger


class WordHashTable:
    """A key is `width` int64 words, and keys are passed as the columns of an array.

    While the words stay within small ranges, as node numbers and dictionary codes do, the table addresses its
    slots directly and hashes nothing.
    """

    def __init__(self, budget: Budget, width: int) -> None:
        self.count = 0
        self._budget = budget
        self._keys = np.empty((0, width), np.int64)
        self._ranges: np.ndarray | None = np.zeros((width, 2), np.int64)  # None once keys are hashed.
        self._slots = _NO_DIRECT_SLOTS
        self._rows_seen = 0

    def keys(self) -> np.ndarray:
        """As columns, by their numbers."""
        return self._keys[: self.count].T

    def find(self, words: np.ndarray) -> np.ndarray:
        """The number of each key, or -1."""
        numbers = np.full(words.shape[1], -1, np.int64)
        if self.count:
            self._number(words, np.array([0, self.count, 0]), numbers, _NO_ROWS)
        return numbers

    def insert(self, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of each key, and the places of the keys that were new."""
        size = words.shape[1]
        numbers, new = np.empty(size, np.int64), np.empty(size, np.int64)
        state, done, added = np.array([0, self.count, 0]), 0, 0
        self._rows_seen += size
        while done < size:
            if self.count == len(self._keys):
                self._grow(size - done)
            if not len(self._slots):
                self._widen_ranges(words)
            self._number(words, state, numbers, new)
            done, self.count, added = state.tolist()
            if done < size and self.count < len(self._keys):
                self._widen_ranges(words)
        return numbers, new[:added]

    def _number(self, words: np.ndarray, state: np.ndarray, numbers: np.ndarray, new: np.ndarray) -> None:
        words, kernels = read_only(np.ascontiguousarray(words, np.int64)), _kernels()
        if self._ranges is not None:
            kernels.number_directly(words, self._ranges, self._slots, self._keys, state, numbers, new)
        else:
            kernels.hash_words(words, hashes := np.empty(len(numbers), np.int64))
            kernels.number_words(words, hashes, self._slots, self._keys, state, numbers, new)

    def _grow(self, rows_left: int) -> None:
        capacity, old = _next_capacity(self.count, rows_left), self._keys
        self._budget.require(capacity * (8 * old.shape[1] + 16) + old.nbytes, _PURPOSE)
        self._keys = np.empty((capacity, old.shape[1]), np.int64)
        self._keys[: len(old)] = old
        if self._ranges is None:
            self._slots = _larger_slots(self._slots, capacity, self._budget)

    def _widen_ranges(self, words: np.ndarray) -> None:
        """Makes room for `words`, by hashing from now on if their ranges are too wide."""
        known = self.keys().copy()
        lows, highs = words.min(axis=1).tolist(), words.max(axis=1).tolist()
        if self.count:
            assert self._ranges is not None
            for word, (low, size) in enumerate(self._ranges.tolist()):
                # A range that has to grow doubles, so that rising keys do not move the table again and again.
                lows[word] = low if lows[word] >= low else max(min(lows[word], low - size), -(2**63))
                high = low + size - 1
                highs[word] = high if highs[word] <= high else min(max(highs[word], high + size), 2**63 - 1)
        sizes = [high - low + 1 for low, high in zip(lows, highs, strict=True)]
        most = min(_DIRECT_SLOTS_PER_ROW * (self._rows_seen + 64), _MOST_DIRECT_SLOTS)
        if (slot_count := math.prod(sizes)) <= most and self._budget.fits(16 * slot_count):
            self._ranges, self._slots = np.array([lows, sizes]).T.copy(), np.zeros(slot_count, np.int32)
        else:
            self._ranges, self._slots = None, np.zeros(2 * len(self._keys), np.int64)
        if self.count:
            scratch = np.empty((2, self.count), np.int64)
            self._number(known, np.zeros(3, np.int64), *scratch)


class StringHashTable:
    """It keeps its own copy of each key."""

    def __init__(self, budget: Budget) -> None:
        self.count = 0
        self._budget = budget
        self._offsets = np.zeros(1, np.int64)
        self._data = np.empty(0, np.uint8)
        self._slots = _NO_ROWS

    def keys(self) -> ByteStrings:
        """By their numbers."""
        return ByteStrings.of(self._offsets[: self.count + 1], self._data)

    def find(self, strings: ByteStrings) -> np.ndarray:
        """The number of each key, or -1."""
        numbers = np.full(strings.size, -1, np.int64)
        if self.count:
            self._number(strings, _hashes(strings), np.array([0, self.count, 0]), numbers, _NO_ROWS)
        return numbers

    def insert(self, strings: ByteStrings) -> tuple[np.ndarray, np.ndarray]:
        """The number of each key, and the places of the keys that were new."""
        numbers, new, hashes = (
            np.empty(strings.size, np.int64),
            np.empty(strings.size, np.int64),
            _hashes(strings),
        )
        used = self._offsets.item(self.count)
        if (needed := used + strings.offsets.item(-1) - strings.offsets.item(0)) > len(self._data):
            self._budget.require(2 * needed + 24 * self.count, _PURPOSE)
            self._data, held = np.empty(2 * needed, np.uint8), self._data[:used]
            self._data[:used] = held
        state, done, added = np.array([0, self.count, 0]), 0, 0
        while done < strings.size:
            if self.count == len(self._offsets) - 1:
                capacity = _next_capacity(self.count, strings.size - done)
                self._budget.require(24 * capacity + needed, _PURPOSE)
                self._offsets, old = np.empty(capacity + 1, np.int64), self._offsets
                self._offsets[: len(old)] = old
                self._slots = _larger_slots(self._slots, capacity, self._budget)
            self._number(strings, hashes, state, numbers, new)
            done, self.count, added = state.tolist()
        return numbers, new[:added]

    def _number(
        self,
        strings: ByteStrings,
        hashes: np.ndarray,
        state: np.ndarray,
        numbers: np.ndarray,
        new: np.ndarray,
    ) -> None:
        _kernels().number_strings(
            *strings, hashes, self._slots, self._offsets, self._data, state, numbers, new
        )


def _hashes(strings: ByteStrings) -> np.ndarray:
    _kernels().hash_strings(*strings, hashes := np.empty(strings.size, np.int64))
    return hashes
