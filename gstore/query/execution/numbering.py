"""Numbering distinct keys in the order in which they first come: the basis of DISTINCT and of grouping."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import LimitError
from gstore.query.expressions.values import EdgeRef, NodeRef, order_key
from gstore.query.expressions.vectors import VECTORS, Edges, Nodes, bytes_of
from gstore.runtime.budget import Budget

_KEYS_PER_CHECK = 1 << 20
_MOST_KEYS = 2**31 - 2
_PURPOSE = "telling these rows apart"

# A value's two words are its class and its payload. An edge adds its layer and ordinal to its class.
_INTEGER, _FLOAT, _BOOLEAN, _NODE, _OTHER, _EDGE = range(6)
_NULL = (_OTHER, 0)


class Numbering:
    """Keys are `width` int64 words. The table is at most half full."""

    def __init__(self, budget: Budget, width: int) -> None:
        self.count = 0
        self._budget = budget
        self._stored = np.empty((0, width), np.int64)
        self._slots = np.empty(0, np.int32)

    def number(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The number of each column of `keys`, and the columns that were the first with theirs."""
        from gstore.query.execution.numbering_kernel import number_keys

        size = keys.shape[1]
        if self.count + size > len(self._stored):
            self._grow(self.count + size)
        numbers, new = np.empty(size, np.int64), np.empty(size, np.int64)
        added = number_keys(keys, self._stored, self._slots, self.count, numbers, new)
        self.count += added
        return numbers, new[:added]

    def _grow(self, needed: int) -> None:
        if needed > _MOST_KEYS:
            raise LimitError(f"a query can tell at most {_MOST_KEYS:,} rows apart")
        capacity, old = 1 << needed.bit_length(), self._stored[: self.count]
        self._budget.require(capacity * (8 * old.shape[1] + 8) + old.nbytes, _PURPOSE)
        self._stored, self._slots = (
            np.empty((capacity, old.shape[1]), np.int64),
            np.zeros(2 * capacity, np.int32),
        )
        self.count = 0
        for start in range(0, len(old), _KEYS_PER_CHECK):
            self._budget.check()
            self.number(old[start : start + _KEYS_PER_CHECK].T.copy())


class _Codes(dict[Any, int]):
    def __missing__(self, key: Any) -> int:
        code = self[key] = len(self)
        return code


class Groups:
    """Numbers rows by the values of several vectors. Equivalent values, such as 1 and 1.0, are one key."""

    def __init__(self, budget: Budget, width: int) -> None:
        self._budget = budget
        self._numbering = Numbering(budget, 2 * width)
        self._codes = _Codes({None: _NULL[1]})  # For the values that do not fit a word.
        self._bytes = 0

    @property
    def count(self) -> int:
        return self._numbering.count

    def number(self, values: Sequence[Any], size: int) -> tuple[np.ndarray, np.ndarray]:
        keys = np.empty((2 * len(values), size), np.int64)
        for place, value in enumerate(values):
            known = len(self._codes)
            keys[2 * place], keys[2 * place + 1] = (
                self._words(value) if type(value) in VECTORS else self._word(value)
            )
            if len(self._codes) > known:
                self._bytes += (len(self._codes) - known) * (100 + 2 * bytes_of(value) // size)
                self._budget.require(self._bytes, _PURPOSE)
        return self._numbering.number(keys)

    def _words(self, vector: Any) -> Any:
        if type(vector) is Nodes:
            return _with_nulls(_NODE, vector.numbers, vector.numbers < 0 if vector.nullable else None)
        if type(vector) is Edges:
            return _with_nulls(_edge_class(vector.layers, vector.ordinals), vector.pairs, vector.pairs < 0)
        kind = vector.values.dtype.kind if type(vector) is Column else "O"
        if kind in "ib":
            return _with_nulls(_INTEGER if kind == "i" else _BOOLEAN, vector.values, vector.nulls)
        if kind == "f":
            return _with_nulls(*_float_words(vector.values), vector.nulls)
        items = vector.to_list()
        if set(map(type, items)) <= {str, type(None)}:
            return _OTHER, np.fromiter(map(self._codes.__getitem__, items), np.int64, len(items))
        return np.array(list(map(self._word, items))).T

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
        if kind is list or kind is dict:
            self._budget.check()
        return _OTHER, self._codes[value if value is None or kind is str else order_key(value)]


def _edge_class(layer: Any, ordinal: Any) -> Any:
    return _EDGE + (layer << 3) + (ordinal << 32)


def _float_words(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    is_whole = (values == np.floor(values)) & (values >= -(2.0**63)) & (values < 2.0**63)
    bits = np.where(np.isnan(values), np.nan, values).view(np.int64)
    return np.where(is_whole, _INTEGER, _FLOAT), np.where(
        is_whole, np.where(is_whole, values, 0).astype(np.int64), bits
    )


def _with_nulls(classes: Any, payloads: np.ndarray, nulls: np.ndarray | None) -> tuple[Any, np.ndarray]:
    if nulls is None:
        return classes, payloads
    return np.where(nulls, _NULL[0], classes), np.where(nulls, _NULL[1], payloads)
