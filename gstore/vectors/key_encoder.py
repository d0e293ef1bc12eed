"""Turning values of any type into pairs of words, which hash tables can hold."""

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.runtime.budget import Budget
from gstore.structures.byte_strings import ByteStrings
from gstore.structures.hash_table import StringHashTable, WordHashTable
from gstore.types.logical import NULL, LogicalType
from gstore.types.ordering import order_key
from gstore.types.values import paced, size_of

# A value's class is the rank of its type, or one of these.
FRACTION, OBJECT = NULL.rank + 1, NULL.rank + 2
CLASS_BITS = OBJECT.bit_length()


class HashKeys(NamedTuple):
    """For each row a class, which may be one int for all, and a word that tells its values apart."""

    classes: int | np.ndarray
    words: np.ndarray

    def with_nulls(self, nulls: np.ndarray | None) -> "HashKeys":
        if nulls is None or not nulls.any():
            return self
        return HashKeys(np.where(nulls, NULL.rank, self.classes), np.where(nulls, 0, self.words))

    def take(self, rows: np.ndarray) -> "HashKeys":
        return HashKeys(
            self.classes if isinstance(self.classes, int) else self.classes[rows], self.words[rows]
        )


class KeyEncoder:
    """Numbers the values of one key that do not fit a word.

    Once it is `frozen`, a value that it has not seen gets -1, and any number of threads may use it.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget = budget
        self.frozen = False
        self._strings: StringHashTable | None = None
        self._adopted: ByteStrings | None = None
        self._numbered: tuple[ByteStrings, np.ndarray] | None = None
        self._tuples: dict[int, WordHashTable] = {}
        self._objects: dict[object, int] = {}
        self._object_bytes = 0
        self._guard = threading.Lock()

    def strings(self, logical: LogicalType, strings: ByteStrings) -> HashKeys:
        table = self._string_table()
        return HashKeys(logical.rank, table.find(strings) if self.frozen else table.insert(strings)[0])

    def coded_strings(
        self, logical: LogicalType, codes: np.ndarray, dictionary: ByteStrings, is_distinct: bool
    ) -> HashKeys | None:
        """None where hashing the rows themselves is cheaper than hashing the dictionary.

        If the first strings to come have a dictionary without repeats, its codes are adopted as the numbers.
        """
        if self._strings is None and self._adopted is None and is_distinct and not self.frozen:
            self._adopted = dictionary
        if dictionary is self._adopted:
            return HashKeys(logical.rank, codes)
        numbered = self._numbered
        if numbered is None or numbered[0] is not dictionary:
            if dictionary.size > 4 * len(codes):
                return None
            numbered = self._numbered = dictionary, self.strings(logical, dictionary).words
        return HashKeys(logical.rank, numbered[1].take(codes))

    def _string_table(self) -> StringHashTable:
        with self._guard:
            if self._strings is None:
                table = StringHashTable(self.budget)
                if self._adopted is not None:
                    table.insert(self._adopted)
                self._strings = table
            return self._strings

    def tuples(self, words: Sequence[np.ndarray | int], size: int) -> np.ndarray:
        """A number for each row of several words."""
        stacked = np.empty((len(words), size), np.int64)
        for place, word in enumerate(words):
            stacked[place] = word
        table = self._tuples.setdefault(len(words), WordHashTable(self.budget, len(words)))
        return table.find(stacked) if self.frozen else table.insert(stacked)[0]

    def objects(self, items: Sequence[object]) -> HashKeys:
        """For the values that no kind of vector hashes in its own way."""
        numbers, known = self._objects, len(self._objects)
        keys = (order_key(item, self.budget) for item in paced(items, self.budget))
        words = [
            numbers.get(key, -1) if self.frozen else numbers.setdefault(key, len(numbers)) for key in keys
        ]
        if len(numbers) > known:
            self._object_bytes += (len(numbers) - known) * (100 + 2 * size_of(list(items)) // len(items))
            self.budget.require(self._object_bytes, "telling these rows apart")
        return HashKeys(OBJECT, np.array(words, np.int64))
