"""The group hash table: it numbers rows by the values of several vectors."""

from collections.abc import Sequence

import numpy as np

from gstore.runtime.budget import Budget
from gstore.structures.hash_table import WordHashTable
from gstore.vectors.base import Vector
from gstore.vectors.key_encoder import CLASS_BITS, HashKeys, KeyEncoder

_CLASSES_PER_WORD = 63 // CLASS_BITS


class GroupHashTable:
    """Equivalent values, such as 1 and 1.0 or two nulls, are one key. Numbers follow the first rows.

    A row's key is a word for each vector. For as long as every row has the same classes, those are kept once.
    After that they are further words of each key.
    """

    def __init__(self, budget: Budget, width: int) -> None:
        self._budget = budget
        self._encoders = [KeyEncoder(budget) for _ in range(width)]
        self._table = WordHashTable(budget, width)
        self._shared_classes: list[int] | None = None
        self._has_class_words = False

    @property
    def count(self) -> int:
        return self._table.count

    def insert(self, vectors: Sequence[Vector]) -> tuple[np.ndarray, np.ndarray]:
        """The number of each row, and the rows that were the first with theirs."""
        keys = [vector.hash_keys(encoder) for vector, encoder in zip(vectors, self._encoders, strict=True)]
        classes, words = _class_words(keys), [key.words for key in keys]
        if not self._has_class_words:
            constants = [word for word in classes if isinstance(word, int)]
            if len(constants) == len(classes) and (not self.count or constants == self._shared_classes):
                self._shared_classes = constants
                return self._table.insert(_stacked(words))
            self._add_class_words(len(classes))
        return self._table.insert(_stacked([*words, *classes]))

    def freeze(self) -> None:
        """Ends the inserting. From then on any number of threads may `find`."""
        for encoder in self._encoders:
            encoder.frozen = True

    def find(self, vectors: Sequence[Vector]) -> np.ndarray:
        """The number of each row, or -1."""
        keys = [vector.hash_keys(encoder) for vector, encoder in zip(vectors, self._encoders, strict=True)]
        classes, words = _class_words(keys), [key.words for key in keys]
        if self._has_class_words:
            return self._table.find(_stacked([*words, *classes]))
        numbers = self._table.find(_stacked(words))
        for word, shared in zip(classes, self._shared_classes or (), strict=False):
            if not isinstance(word, int) or word != shared:
                numbers = np.where(word == shared, numbers, -1)
        return numbers

    def _add_class_words(self, count: int) -> None:
        known, self._has_class_words = self._table, True
        self._table = WordHashTable(self._budget, len(self._encoders) + count)
        if known.count:
            self._table.insert(_stacked([*known.keys(), *(self._shared_classes or ())]))


def _class_words(keys: Sequence[HashKeys]) -> list[int | np.ndarray]:
    words: list[int | np.ndarray] = []
    for place, key in enumerate(keys):
        if place % _CLASSES_PER_WORD:
            words[-1] = words[-1] << CLASS_BITS | key.classes
        else:
            words.append(key.classes)
    return words


def _stacked(words: Sequence[np.ndarray | int]) -> np.ndarray:
    first = np.asarray(words[0])
    if len(words) == 1:
        return first[None, :]
    stacked = np.empty((len(words), len(first)), np.int64)
    for place, word in enumerate(words):
        stacked[place] = word
    return stacked
