"""Sorting the values of a column, without numba where they are few."""

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.string_arrays import list_of
from gstore.structures.sorting import SortedRows, SortKey, sort_rows
from gstore.vectors.base import Vector
from gstore.vectors.strings import DictionaryVector, StringVector

FEW_STRINGS = 1 << 13
_FEW_NUMBERS = 1 << 16


def sort_values(vector: Vector, budget: Budget) -> SortedRows:
    """A stable sort of numbers, times, text or bytes, none of which is null."""
    if isinstance(vector, DictionaryVector):
        keys = vector.codes
        if not vector.dictionary.is_sorted:
            keys = sort_values(vector.dictionary.entries, budget).ranks().take(keys)
    elif isinstance(vector, StringVector):
        if len(vector) > FEW_STRINGS:
            return sort_rows([SortKey(vector.strings)], len(vector), budget)
        items = list_of(vector.strings)
        ranks = {item: rank for rank, item in enumerate(sorted(set(items)))}
        keys = np.array([ranks[item] for item in items], np.int64)
    else:
        (key,) = vector.sort_keys(budget)
        assert isinstance(key.values, np.ndarray)
        keys = key.values
    if not (keys[1:] < keys[:-1]).any():
        order = np.arange(len(keys))
    elif len(keys) <= _FEW_NUMBERS:
        keys = keys[order := np.argsort(keys, kind="stable")]
    else:
        return sort_rows([SortKey(keys)], len(keys), budget)
    return SortedRows(order, np.append(False, keys[1:] == keys[:-1])[: len(keys)])
