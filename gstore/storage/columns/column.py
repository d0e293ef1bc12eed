"""A whole column: choosing its layout, and reading it. Rows past its end are null."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.storage.columns.first_format import open_first_format
from gstore.storage.columns.integers import encode_plainly
from gstore.storage.columns.layout import Layout, Values, open_layout
from gstore.storage.columns.lists import Lists
from gstore.storage.columns.mixed import encode_mixed
from gstore.storage.columns.nulls import Masked, Nulls, Range, Sparse, spread
from gstore.storage.columns.primitive import encode_primitives
from gstore.storage.columns.text import encode_text, with_best_form
from gstore.storage.encoding import freeze, stored_values
from gstore.storage.packed import BLOCK
from gstore.storage.segments import Segment
from gstore.storage.spool import flatten_spilling, take_spilling
from gstore.types.logical import BOOLEAN, FLOAT
from gstore.vectors.base import Index, Vector
from gstore.vectors.nested import ListVector
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import PrimitiveVector
from gstore.vectors.strings import DictionaryVector, StringVector

MIXED = "mixed"

_BITS_PER_LISTED_ROW = 10
_USUAL_BITS = {BOOLEAN: 0, FLOAT: 32, None: 12}


def column_segment(
    vector: Vector,
    budget: Budget | None = None,
    more_parts: Mapping[str, np.ndarray] = {},
    rows: np.ndarray | None = None,
) -> Segment | None:
    """None where every row is null. With `rows`, which rise, `vector` has the values of just those."""
    budget = budget or Budget()
    rows, vector = without_nulls(rows, vector, budget)
    return (
        segment_of(_encode_rows(rows, vector, budget), rows, vector, budget, more_parts)
        if len(vector)
        else None
    )


def without_nulls(
    rows: np.ndarray | None, vector: Vector, budget: Budget
) -> tuple[np.ndarray | None, Vector]:
    """The rows that have a value, or None for all from 0 on, and their values in the vector of their type."""
    if vector.has_nulls():
        present = np.flatnonzero(~vector.null_mask())
        rows, vector = present if rows is None else rows[present], take_spilling(vector, present, budget)
    return rows, vector_of(vector.to_list()) if vector.type is None else vector


def segment_of(
    layout: Layout,
    rows: np.ndarray | None,
    vector: Vector,
    budget: Budget,
    more_parts: Mapping[str, np.ndarray] = {},
) -> Segment:
    """For the `layout` of the values from the first of `rows` to the last."""
    first, stop = _ends(rows, vector)
    header = {"kind": kind_of(vector), "rows": stop, "count": len(vector)} | (
        {"first": first} if first else {}
    )
    return layout.segment(header, more_parts, budget)


def kind_of(vector: Vector) -> str:
    return MIXED if vector.type is None else str(vector.type.stored)


def _ends(rows: np.ndarray | None, vector: Vector) -> tuple[int, int]:
    return (0, len(vector)) if rows is None else (rows.item(0), rows.item(-1) + 1)


def _encode_rows(rows: np.ndarray | None, vector: Vector, budget: Budget) -> Layout:
    first, stop = _ends(rows, vector)
    if isinstance(vector, StringVector | DictionaryVector):
        vector = with_best_form(vector, budget)
    if rows is None or stop - first == len(vector):
        return encode_values(vector, budget)
    rows = rows - first if first else rows
    if _is_sparse(rows, vector):
        return Layout(Sparse, encode_plainly(rows, budget), encode_values(vector, budget))
    present = spill.zeros(stop - first, np.bool_, budget)
    present[rows] = True
    if isinstance(vector, StringVector | ListVector):
        vector = spread(vector, rows, len(present))
    else:
        latest = np.cumsum(present, out=spill.zeros(len(present), np.int64, budget))
        vector = take_spilling(vector, np.subtract(latest, 1, out=latest), budget)
    return Layout(Masked, encode_plainly(present, budget), encode_values(vector, budget))


def _is_sparse(rows: np.ndarray, vector: Vector) -> bool:
    """Under a mask, a null takes as many bits as a value does, unless its whole block is null."""
    counts = np.diff(rows.searchsorted(np.arange(0, rows[-1] + BLOCK + 1, BLOCK, dtype=np.int64)))
    mixed = counts[(counts > 0) & (counts < BLOCK)]
    bits = _USUAL_BITS.get(vector.type, _USUAL_BITS[None])
    masked_bits = 144 * len(counts) + BLOCK * len(mixed) + bits * int((BLOCK - mixed).sum())
    return _BITS_PER_LISTED_ROW * len(rows) < masked_bits


def encode_values(vector: Vector, budget: Budget) -> Layout:
    """Nulls are not recorded, and a dictionary must be a sorted one."""
    budget.check()
    if isinstance(vector, PrimitiveVector):
        return encode_primitives(vector, budget)
    if isinstance(vector, StringVector | DictionaryVector):
        return encode_text(vector, budget)
    if not isinstance(vector, ListVector):
        return encode_mixed(stored_values(vector), budget)
    offsets, items = flatten_spilling(vector, budget)
    rows, items = without_nulls(None, items, budget)
    layout = _encode_rows(rows, items, budget) if len(items) else Layout(Nulls)
    if len(items) and rows is not None:
        layout = Layout(Range, *_ends(rows, items), layout)
    return Layout(Lists, encode_plainly(offsets, budget), layout)


class StoredColumn:
    """Reads a column in place, on any number of threads. Nothing that it returns is a view of the file."""

    def __init__(self, segment: Segment) -> None:
        self.kind: str = segment.header["kind"]
        self.size: int = segment.header["rows"]
        self.first: int = segment.header.get("first", 0)
        self._description = segment.header, segment.places, segment.contents
        self._cache = segment.cache
        self._range: Range | None = None

    def _open(self) -> Range:
        header, places, contents = self._description
        if "layout" in header:
            values = open_layout(header["layout"], contents)
        else:
            values = open_first_format(header, places, contents)
        # Threads that race to open it must end up sharing what they decode.
        self._range = vars(self).setdefault("_first_opened", Range(self.first, self.size, values))
        return self._range

    @property
    def values(self) -> Values:
        """The reader of the rows from `first` on."""
        return (self._range or self._open()).values

    def get(self, row: int) -> Any:
        """One value, in the form in which a delta holds it."""
        if not self.first <= row < self.size:
            return None
        return (self._range or self._open()).values.get(row - self.first)

    def take(self, rows: Index, bound: int | None = None) -> Vector:
        """A `bound` above all `rows` spares the search for those past the end."""
        opened = self._range or self._open()
        if bound is not None and bound <= self.size and not self.first:
            return opened.values.take(rows)
        return opened.take(rows)

    def whole(self) -> Vector:
        return self.take(slice(0, self.size))

    def integers(self, rows: Index | None = None) -> np.ndarray:
        """Of a column of ints without nulls: the int64 values of some rows within it, or of all."""
        vector = self.whole() if rows is None else self.take(rows, 0)
        assert isinstance(vector, PrimitiveVector)
        return vector.values

    def filled_rows(self) -> np.ndarray:
        """The rows that have a value, as rising int32."""
        opened = self._range or self._open()
        return self._cache.fetch("filled rows", lambda: opened.filled_rows().astype(np.int32, copy=False))

    def mask(self) -> np.ndarray:
        """For each row, whether it has a value."""
        if (mask := self._cache["mask"]) is None:
            mask, rows = np.zeros(self.size, np.bool_), self.values.filled_rows()
            mask[self.first :][slice(None) if rows is None else rows] = True
            self._cache.put("mask", mask)
        return mask


class MemoryColumn:
    """A vector that is not encoded yet, read as a stored column is. It has no rows past its end."""

    def __init__(self, vector: Vector) -> None:
        self.kind = kind_of(vector)
        self.size = len(vector)
        self._vector = vector
        self._filled_rows: np.ndarray | None = None

    def get(self, row: int) -> Any:
        return freeze(self._vector.item(row))

    def take(self, rows: Index, bound: int | None = None) -> Vector:
        return self._vector.take(rows)

    def whole(self) -> Vector:
        return self._vector

    def filled_rows(self) -> np.ndarray:
        if self._filled_rows is None:
            self._filled_rows = np.flatnonzero(~self._vector.null_mask()).astype(np.int32)
        return self._filled_rows
