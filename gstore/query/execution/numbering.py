"""Numbering distinct keys in the order in which they first come: the basis of DISTINCT and of grouping."""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import LimitError
from gstore.query.expressions.values import EdgeRef, NodeRef, order_key
from gstore.query.expressions.vectors import VECTORS, Edges, Nodes, Texts, bytes_of
from gstore.runtime.budget import Budget

_KEYS_PER_CHECK = 1 << 20
_MOST_KEYS = 2**31 - 2
_PURPOSE = "telling these rows apart"

# A value's two words are its class and its payload. An edge adds its layer and ordinal to its class.
_INTEGER, _FLOAT, _BOOLEAN, _NODE, _OTHER, _EDGE = range(6)
_NULL = (_OTHER, 0)
_CLASSES = {"i": _INTEGER, "b": _BOOLEAN}
_NO_KEYS: np.ndarray = np.empty((0, 0), np.int64)


@functools.cache
def _kernel() -> Any:
    """Imported on first use, so that a query that groups nothing need not import numba."""
    from gstore.query.execution.numbering_kernel import number_keys

    return number_keys


class Numbering:
    """Keys are `width` int64 words. The table is at most half full."""

    def __init__(self, budget: Budget, width: int) -> None:
        self.count = 0
        self._budget = budget
        self._width = width
        self._stored = self._slots = _NO_KEYS

    def number(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of each column of `keys`, and the columns that were the first with theirs."""
        size = keys.shape[1]
        if self.count + size >= len(self._stored):
            self._grow(self.count + size)
        numbers, new = np.empty(size, np.int64), np.empty(size, np.int64)
        added = _kernel()(keys, self._stored, self._slots, self.count, numbers, new)
        self.count += added
        return numbers, new[:added]

    def _grow(self, needed: int) -> None:
        if needed > _MOST_KEYS:
            raise LimitError(f"a query can tell at most {_MOST_KEYS:,} rows apart")
        capacity, old = 1 << needed.bit_length(), self._stored[: self.count]
        self._budget.require(capacity * (8 * self._width + 8) + old.nbytes, _PURPOSE)
        self._stored = np.empty((capacity, self._width), np.int64)
        self._slots = np.zeros(2 * capacity, np.int32)
        self.count = 0
        for start in range(0, len(old), _KEYS_PER_CHECK):
            self._budget.check()
            self.number(old[start : start + _KEYS_PER_CHECK].T.copy())


class Groups:
    """Numbers rows by the values of several vectors. Equivalent values, such as 1 and 1.0, are one key."""

    def __init__(self, budget: Budget, width: int) -> None:
        self._numbering = Numbering(budget, 2 * width)
        self._coders = [_Coder(budget) for _ in range(width)]

    @property
    def count(self) -> int:
        return self._numbering.count

    def number(self, values: Sequence[Any], size: int) -> tuple[np.ndarray, np.ndarray]:
        keys = np.empty((2 * len(values), size), np.int64)
        for place, value in enumerate(values):
            keys[2 * place], keys[2 * place + 1] = self._coders[place].words(value)
        return self._numbering.number(keys)


class _Coder(dict[Any, int]):
    """Turns the values of one key into words. As a dict, it numbers those that do not fit a word.

    If the first of these come as Texts, their dictionary's numbers are taken over, counted from its null.
    """

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._dictionary: np.ndarray | None = None
        self._bytes = 0

    def __missing__(self, key: Any) -> int:
        if self:
            return self.setdefault(key, len(self))
        self.update(zip([None] if self._dictionary is None else self._dictionary[::-1], itertools.count()))
        return self[key]

    def words(self, value: Any) -> Any:
        kind = type(value)
        if kind is Nodes:
            return _with_nulls(_NODE, value.numbers, value.numbers < 0 if value.nullable else None)
        if kind is Edges:
            return _with_nulls(_edge_class(value.layers, value.ordinals), value.pairs, value.pairs < 0)
        if kind is Column and (dtype := value.values.dtype.kind) != "O":
            classes, payloads = (
                _float_words(value.values) if dtype == "f" else (_CLASSES[dtype], value.values)
            )
            return _with_nulls(classes, payloads, value.nulls)
        if kind is Texts and (
            self._dictionary is value.dictionary or (self._dictionary is None and not self)
        ):
            self._dictionary = value.dictionary
            return _OTHER, len(value.dictionary) - 1 - value.codes
        known, items = len(self), value.to_list() if kind in VECTORS else [value]
        words: Any
        if set(map(type, items)) <= {str, type(None)}:
            words = _OTHER, np.fromiter(map(self.__getitem__, items), np.int64, len(items))
        else:
            words = np.array(list(map(self._word, items))).T
        self._bytes += (len(self) - known) * (100 + 2 * bytes_of(value) // len(items))
        self._budget.require(self._bytes, _PURPOSE)
        return words

    def _word(self, value: Any) -> tuple[int, int]:
        kind = type(value)
        if kind is int or kind is bool:
            return _INTEGER if kind is int else _BOOLEAN, int(value)
        if kind is NodeRef:
            return _NODE, value.number
        if kind is EdgeRef:
            return _edge_class(value.layer, value.ordinal), value.source << 32 | value.target
        if kind is float:
            classes, payloads = _float_words(np.array([value]))
            return classes.item(), payloads.item()
        return _OTHER, self[value if value is None or kind is str else order_key(value, self._budget)]


def _edge_class(layer: Any, ordinal: Any) -> Any:
    return _EDGE + (layer << 3) + (ordinal << 32)


def _float_words(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    is_whole = (values == np.floor(values)) & (values >= -(2.0**63)) & (values < 2.0**63)
    bits = np.where(np.isnan(values), np.nan, values).view(np.int64)
    integers = np.where(is_whole, values, 0).astype(np.int64)
    return np.where(is_whole, _INTEGER, _FLOAT), np.where(is_whole, integers, bits)


def _with_nulls(classes: Any, payloads: np.ndarray, nulls: np.ndarray | None) -> tuple[Any, np.ndarray]:
    if nulls is None:
        return classes, payloads
    return np.where(nulls, _NULL[0], classes), np.where(nulls, _NULL[1], payloads)
