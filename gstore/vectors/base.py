"""What every kind of vector can do."""

import abc
import heapq
import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np

from gstore.runtime.budget import Budget
from gstore.structures.sorting import SortKey, sort_rows
from gstore.types.logical import LogicalType
from gstore.types.ordering import order_key
from gstore.types.values import Value, paced
from gstore.vectors.key_encoder import HashKeys, KeyEncoder

if TYPE_CHECKING:
    import pyarrow as pa

# Row numbers, a mask with an entry for each row, or a slice without a step.
Index: TypeAlias = np.ndarray | slice
Concatenate: TypeAlias = Callable[[Sequence["Vector"]], "Vector"]

_KEYS_PER_RUN = 1 << 16  # No single call sorts more Python objects, so that time limits act within a second.


class Vector:
    """`type` is that of all values but the nulls, or None if they are mixed.

    `nulls` marks the null rows, or is None where there certainly are none. What the buffers hold for a null
    row is valid, but means nothing. The class has no metaclass, since that would slow `isinstance`.
    """

    __slots__ = ()

    type: LogicalType | None
    nulls: np.ndarray | None

    @abc.abstractmethod
    def __len__(self) -> int: ...

    def __bool__(self) -> bool:
        return True

    @property
    @abc.abstractmethod
    def nbytes(self) -> int:
        """About how much memory it holds."""

    @abc.abstractmethod
    def take(self, rows: Index) -> "Vector": ...

    @abc.abstractmethod
    def masked(self, nulls: np.ndarray | None) -> "Vector":
        """The same, with further rows null."""

    @abc.abstractmethod
    def to_list(self) -> list[Any]:
        """The values, with None for null. Rows may share a list or a map."""

    @abc.abstractmethod
    def to_arrow(self) -> "pa.Array":
        """With the type that Arrow would infer from the values, if any is not null."""

    @classmethod
    @abc.abstractmethod
    def join(cls, parts: Sequence[Self], concatenate: Concatenate) -> "Vector | None":
        """The rows of all parts, which have one `type`, or None if this kind cannot hold them together."""

    def item(self, row: int) -> Value:
        return self.take(slice(row, row + 1)).to_list()[0]

    def to_objects(self) -> np.ndarray:
        return np.fromiter(self.to_list(), object, len(self))

    def null_mask(self) -> np.ndarray:
        return np.zeros(len(self), np.bool_) if self.nulls is None else self.nulls

    def has_nulls(self) -> bool:
        return self.nulls is not None and bool(self.nulls.any())

    def is_all_null(self) -> bool:
        """Also true where there are no rows."""
        return not len(self) if self.nulls is None else bool(self.nulls.all())

    def blank(self, size: int) -> "Vector":
        """Nulls of this kind. It needs a row to start from."""
        return self.take(np.zeros(size, np.intp)).masked(np.ones(size, np.bool_))

    def compacted(self) -> "Vector":
        """The same values, fit to be kept for long: they keep little else alive."""
        return self

    # Sorting

    def sort_keys(self, budget: Budget, descends: bool = False) -> list[SortKey]:
        """Keys that put the rows as ORDER BY does. They compare with those of no other vector."""
        if not self.has_nulls():
            return [key._replace(descends=descends) for key in self._sort_keys(budget)]
        nulls = self.null_mask()
        present = np.flatnonzero(~nulls)
        ranks = np.zeros(len(self), np.int64)
        if len(present):
            ranks[present] = self.take(present).ranks(budget)
        return [SortKey(nulls, descends), SortKey(ranks, descends)]

    def _sort_keys(self, budget: Budget) -> list[SortKey]:
        """As `sort_keys`, where no row is null. Only the distinct values are sorted, as Python objects."""
        numbers: dict[object, int] = {}
        codes = [
            numbers.setdefault(order_key(item, budget), len(numbers))
            for item in paced(self.to_list(), budget)
        ]
        ranks = np.empty(len(numbers), np.int64)
        ranks[[numbers[key] for key in _sorted_in_runs(list(numbers), budget)]] = np.arange(len(numbers))
        return [SortKey(ranks[codes])]

    def ranks(self, budget: Budget) -> np.ndarray:
        """Integers that sort as the values do, and are equal just where those are equivalent."""
        keys = self.sort_keys(budget)
        if len(keys) == 1 and isinstance(keys[0].values, np.ndarray):
            return keys[0].values
        return sort_rows(keys, len(self), budget).ranks()

    def extreme_rows(self, groups: np.ndarray, count: int, greatest: bool, budget: Budget) -> np.ndarray:
        """For each of `count` groups the first row with its least or greatest value, or -1.

        No row is null.
        """
        ranks = self.ranks(budget)
        if count == 1:
            return np.array([ranks.argmax() if greatest else ranks.argmin()])
        from gstore.vectors.kernels import find_least

        best = np.full(count, -1)
        find_least(~ranks.astype(np.int64) if greatest else ranks.astype(np.int64), groups, best)
        return best

    # Hashing

    def hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        """A class and a word for each row, which are both equal just where values are equivalent."""
        return self._hash_keys(encoder).with_nulls(self.nulls)

    def _hash_keys(self, encoder: KeyEncoder) -> HashKeys:
        """As `hash_keys`, with anything for the null rows."""
        return encoder.objects(self.to_list())


def either(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """The union of two masks of nulls."""
    return second if first is None else first if second is None else first | second


def take_mask(nulls: np.ndarray | None, rows: Index) -> np.ndarray | None:
    return None if nulls is None else nulls[rows]


def join_masks(parts: Sequence[Vector]) -> np.ndarray | None:
    if all(part.nulls is None for part in parts):
        return None
    return np.concatenate([part.null_mask() for part in parts])


def row_numbers(rows: np.ndarray) -> np.ndarray:
    """An index that is no slice, as numbers."""
    return rows.nonzero()[0] if rows.dtype.kind == "b" else rows


def _sorted_in_runs(keys: list[Any], budget: Budget) -> list[Any]:
    if len(keys) <= _KEYS_PER_RUN:
        return sorted(keys)
    runs = []
    for start in range(0, len(keys), _KEYS_PER_RUN):
        budget.check()
        runs.append(sorted(keys[start : start + _KEYS_PER_RUN]))
    merging, merged = heapq.merge(*runs), list[Any]()
    while len(merged) < len(keys):
        budget.check()
        merged += itertools.islice(merging, _KEYS_PER_RUN)
    return merged
