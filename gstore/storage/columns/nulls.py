"""Which rows have a value: a range of them, a mask over that range, or a list."""

from typing import Any

import numpy as np

from gstore.storage.columns.caching import CachedNumbers
from gstore.storage.columns.layout import Numbers, Values, encoding, size_of
from gstore.storage.columns.row_sets import RowSet
from gstore.structures.byte_strings import ByteStrings
from gstore.vectors.base import Index, Vector
from gstore.vectors.combining import take_or_null
from gstore.vectors.nested import ListVector
from gstore.vectors.primitive import PrimitiveVector, null_vector
from gstore.vectors.strings import DictionaryVector, StringVector


def spread(values: Vector, rows: np.ndarray, size: int) -> Vector:
    """`size` rows, with `values` in some rising distinct ones, and null in the rest. No string is copied."""
    if len(rows) in (0, size):
        return values if len(rows) else null_vector(size)

    def placed(array: np.ndarray, filler: Any = 0) -> np.ndarray:
        whole = np.full(size, filler, array.dtype)
        whole[rows] = array
        return whole

    nulls = placed(values.null_mask(), True)
    if type(values) is PrimitiveVector:
        return PrimitiveVector(values.type, placed(values.values), nulls)
    if isinstance(values, DictionaryVector):
        return DictionaryVector(placed(values.codes), values.dictionary, nulls)
    if isinstance(values, ListVector):
        return ListVector(placed(values.starts), placed(values.stops), values.items, nulls)
    if isinstance(values, StringVector):
        offsets = values.strings.offsets.repeat(np.diff(rows, prepend=-1, append=size))
        return StringVector(values.type, ByteStrings.of(offsets, values.strings.data), nulls)
    return take_or_null(values, placed(np.arange(len(rows)), -1))


@encoding("nulls")
class Nulls(Values):
    def get(self, row: int) -> None:
        return None

    def take(self, rows: Index) -> Vector:
        return null_vector(size_of(rows))

    def filled_rows(self) -> np.ndarray:
        return np.empty(0, np.int32)


@encoding("range")
class Range(Values):
    """`values` are those of the rows from `first` to `stop`, such as the nodes of one label."""

    def __init__(self, first: int, stop: int, values: Values) -> None:
        self.first = first
        self.stop = stop
        self.values = values

    def get(self, row: int) -> Any:
        return self.values.get(row - self.first) if self.first <= row < self.stop else None

    def take(self, rows: Index) -> Vector:
        if isinstance(rows, slice):
            start, stop = max(rows.start, self.first), min(rows.stop, self.stop)
            if start >= stop:
                return null_vector(size_of(rows))
            values = self.values.take(slice(start - self.first, stop - self.first))
            if stop - start == size_of(rows):
                return values
            return spread(values, np.arange(start - rows.start, stop - rows.start), size_of(rows))
        inside = rows < self.stop
        if self.first:
            rows = rows - self.first
            inside &= rows >= 0
        if np.count_nonzero(inside) == len(rows):
            return self.values.take(rows)
        hits = inside.nonzero()[0]
        return spread(self.values.take(rows[hits]), hits, len(rows)) if len(hits) else null_vector(len(rows))

    def filled_rows(self) -> np.ndarray:
        if (rows := self.values.filled_rows()) is not None:
            return rows + self.first if self.first else rows
        return np.arange(self.first, self.stop, dtype=np.int32 if self.stop < 2**31 else np.int64)


class _Absent:
    def __init__(self, present: Numbers) -> None:
        self.size = present.size
        self._present = present

    def get(self, row: int) -> bool:
        return not self._present.get(row)

    def span(self, start: int, stop: int) -> np.ndarray:
        return self._present.span(start, stop) == 0

    def take(self, rows: np.ndarray) -> np.ndarray:
        return self._present.take(rows) == 0


@encoding("masked")
class Masked(Values):
    """In `values` a null is an empty string or list, or repeats the value before it to widen no block."""

    def __init__(self, present: Numbers, values: Values) -> None:
        self._nulls = CachedNumbers(_Absent(present), np.bool_)
        self._values = values

    def get(self, row: int) -> Any:
        return None if self._nulls.get(row) else self._values.get(row)

    def take(self, rows: Index) -> Vector:
        nulls = self._nulls.take(rows)
        return self._values.take(rows).masked(nulls if np.count_nonzero(nulls) else None)

    def filled_rows(self) -> np.ndarray:
        return np.flatnonzero(~self._nulls.whole())


@encoding("sparse")
class Sparse(Values):
    def __init__(self, rows: Numbers, values: Values) -> None:
        self._rows = RowSet(rows)
        self._values = values

    def get(self, row: int) -> Any:
        return None if (place := self._rows.place(row)) < 0 else self._values.get(place)

    def take(self, rows: Index) -> Vector:
        hits, places = self._rows.locate(rows)
        return (
            spread(self._values.take(places), hits, size_of(rows))
            if len(hits)
            else null_vector(size_of(rows))
        )

    def filled_rows(self) -> np.ndarray:
        return self._rows.rows()
