"""A sorted index: the rows of a column by rising value, searched by bisection.

Values that compare with each other form a run, and the runs follow one another. Rows of equal value rise.
A value that equals nothing, such as NaN, is left out.
"""

import bisect
import itertools
import operator
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gstore.columns import Column
from gstore.storage.boxed_columns import StoredColumn, nulls_of
from gstore.storage.encoding import TEXTS, SortKey, sort_key
from gstore.storage.packed import PackedInts, pack_ints
from gstore.storage.segments import Segment
from gstore.structures.cache import fits

# A search in place takes as long as unpacking this many rows; see `StoredColumn`.
_COST_OF_SEARCH = 2000
_BYTES_PER_ROW = 20  # Of an unpacked index, beside its values: its row, and a table of at most four slots.

Runs = list[tuple[int, int, int]]


def sort_rows(column: Column) -> tuple[np.ndarray, Runs, bool]:
    """The rows in order, the runs as (kind, start, stop), and whether no value comes twice."""
    rows = np.flatnonzero(~nulls_of(column))
    values = column.values[rows]
    if values.dtype != object:
        rows, values = rows[values == values], values[values == values]
        ranking = np.argsort(values, kind="stable")
        values = values[ranking]
        runs = [(key[0], 0, len(rows)) for key in map(sort_key, values[:1].tolist()) if key]
        return rows[ranking], runs, not (values[1:] == values[:-1]).any()
    keys = values.tolist()
    is_text = set(map(type, keys)) == {str}
    if not is_text:
        keys = list(map(sort_key, keys))
        rows, keys = rows[[key is not None for key in keys]], list(filter(None, keys))
    places = sorted(range(len(keys)), key=keys.__getitem__)
    keys = list(map(keys.__getitem__, places))
    runs = [(TEXTS, 0, len(keys))] if is_text else []
    for kind, run in itertools.groupby(() if is_text else keys, operator.itemgetter(0)):
        start = runs[-1][2] if runs else 0
        runs.append((kind, start, start + len(list(run))))
    return rows[np.array(places, np.int64)], runs, not any(map(operator.eq, keys, keys[1:]))


def index_segment(column: Column) -> Segment:
    rows, runs, unique = sort_rows(column)
    return Segment.of({"runs": runs, "unique": unique}, {"rows": pack_ints(rows)})


class _ValuesInPlace:
    def __init__(self, rows: PackedInts, column: StoredColumn) -> None:
        self._rows = rows
        self._column = column

    def __getitem__(self, place: int) -> Any:
        return _place_in_run(self._column.get(self._rows.get(place)))


def _place_in_run(value: Any) -> Any:
    return key[1] if type(value) is tuple and (key := sort_key(value)) else value


class _Searchable(NamedTuple):
    """`table` has the row of each int from `table_start` on, or -1, where ints fill much of their range."""

    rows: np.ndarray | None  # None while they are read in place.
    values: Any
    table: Sequence[int] | None = None
    table_start: int = 0


class SortedIndex:
    def __init__(self, segment: Segment, column: StoredColumn) -> None:
        self._source = segment.source
        self._cache = segment.cache
        self._runs = {kind: (start, stop) for kind, start, stop in segment.header["runs"]}
        self._column = column
        self._packed = PackedInts(segment.parts()["rows"])
        self._in_place = _Searchable(None, _ValuesInPlace(self._packed, column))
        self._is_unique = segment.header["unique"]
        self._spent = 0

    def rows(self) -> np.ndarray:
        return self._cache.fetch("rows", lambda: self._packed.whole().astype(np.int32))

    def equal(self, key: SortKey) -> list[int]:
        kind, value = key
        rows, values, table, table_start = self._cache["unpacked"] or self._charge()
        if table is not None and type(value) is int:
            place = value - table_start
            return [row] if 0 <= place < len(table) and (row := table[place]) >= 0 else []
        start, stop = self._runs.get(kind, (0, 0))
        start = bisect.bisect_left(values, value, start, stop)
        if start == stop or values[start] != value:
            return []
        if start + 1 == stop or values[start + 1] != value:
            return [self._packed.get(start) if rows is None else rows.item(start)]
        return self._span(rows, start, bisect.bisect_right(values, value, start, stop)).tolist()

    def between(self, kind: int, low: Any, high: Any, include_low: bool, include_high: bool) -> np.ndarray:
        """The rows of one run that lie between two places in it. None leaves an end open."""
        rows, values, _, _ = self._cache["unpacked"] or self._charge()
        start, stop = self._runs.get(kind, (0, 0))
        if low is not None:
            start = (bisect.bisect_left if include_low else bisect.bisect_right)(values, low, start, stop)
        if high is not None:
            stop = (bisect.bisect_right if include_high else bisect.bisect_left)(values, high, start, stop)
        return self._span(rows, start, stop)

    def _span(self, rows: np.ndarray | None, start: int, stop: int) -> np.ndarray:
        return self._packed.span(start, stop).astype(np.int32) if rows is None else rows[start:stop]

    def _charge(self) -> _Searchable:
        """Counts a search in place, and unpacks the index once that has cost as much."""
        self._spent += _COST_OF_SEARCH
        if self._spent > self._packed.size:
            self._spent = 0
            if fits(size := self._column.unpacked_bytes + _BYTES_PER_ROW * self._packed.size):
                return self._cache.put("unpacked", self._unpack(), size)
        return self._in_place

    def _unpack(self) -> _Searchable:
        rows = self.rows()
        values = self._column.whole().values[rows]
        if values.dtype == object:
            return _Searchable(
                rows, list(map(_place_in_run, values) if self._column.kind == "mixed" else values)
            )
        is_int_key = self._is_unique and values.dtype == np.int64
        if not (is_int_key and int(values[-1]) - int(values[0]) < 4 * len(values)):
            return _Searchable(rows, values.data)
        table = np.full(values[-1] - values[0] + 1, -1, np.int32)
        table[values - values[0]] = rows
        return _Searchable(rows, values.data, table.data, int(values[0]))
