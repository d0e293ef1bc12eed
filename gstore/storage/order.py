"""An index: the rows of a column by rising value, searched by bisection.

Values that compare with each other form a run, and the runs follow one another. Rows of equal value rise.
A value that equals nothing, such as NaN, is left out.
"""

import bisect
import itertools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.storage.columns import StoredColumn, nulls_of
from gstore.storage.encoding import TEXTS, SortKey, sort_key
from gstore.storage.packed import PackedInts, pack_ints
from gstore.storage.segments import Segment

# A search in place takes as long as unpacking this many rows; see `StoredColumn`.
_COST_OF_SEARCH = 2000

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


def order_segment(column: Column) -> Segment:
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


class Order:
    def __init__(self, segment: Segment, column: StoredColumn) -> None:
        self._source = segment.source
        self._runs = {kind: (start, stop) for kind, start, stop in segment.header["runs"]}
        self._column = column
        self._packed = PackedInts(segment.parts()["rows"])
        self._in_place = _ValuesInPlace(self._packed, column)
        self._rows: np.ndarray | None = None
        self._values: Sequence[Any] | None = None
        self._is_unique = segment.header["unique"]
        self._table: Sequence[int] | None = None  # The row of each int, where they fill much of their range.
        self._table_start = 0
        self._spent = 0

    def rows(self) -> np.ndarray:
        if self._rows is None:
            self._rows = self._packed.whole().astype(np.int32)
        return self._rows

    def equal(self, key: SortKey) -> list[int]:
        kind, value = key
        if self._table is not None and type(value) is int:
            place = value - self._table_start
            return [row] if 0 <= place < len(self._table) and (row := self._table[place]) >= 0 else []
        values = self._values or self._searchable()
        start, stop = self._runs.get(kind, (0, 0))
        start = bisect.bisect_left(values, value, start, stop)
        if start == stop or values[start] != value:
            return []
        if start + 1 == stop or values[start + 1] != value:
            return [self._packed.get(start) if self._rows is None else self._rows.item(start)]
        return self._span(start, bisect.bisect_right(values, value, start, stop)).tolist()

    def between(self, kind: int, low: Any, high: Any, include_low: bool, include_high: bool) -> np.ndarray:
        """The rows of one run that lie between two places in it. None leaves an end open."""
        values = self._values or self._searchable()
        start, stop = self._runs.get(kind, (0, 0))
        if low is not None:
            start = (bisect.bisect_left if include_low else bisect.bisect_right)(values, low, start, stop)
        if high is not None:
            stop = (bisect.bisect_right if include_high else bisect.bisect_left)(values, high, start, stop)
        return self._span(start, stop)

    def _span(self, start: int, stop: int) -> np.ndarray:
        return (
            self._packed.span(start, stop).astype(np.int32) if self._rows is None else self._rows[start:stop]
        )

    def _searchable(self) -> Any:
        self._spent += _COST_OF_SEARCH
        if self._spent <= self._packed.size:
            return self._in_place
        values = self._column.whole().values[self.rows()]
        if values.dtype != object:
            self._values = values.data
            if (
                self._is_unique
                and values.dtype == np.int64
                and int(values[-1]) - int(values[0]) < 4 * len(values)
            ):
                table = np.full(values[-1] - values[0] + 1, -1, np.int32)
                table[values - values[0]] = self.rows()
                self._table_start, self._table = int(values[0]), table.data
        else:
            self._values = list(map(_place_in_run, values) if self._column.kind == "mixed" else values)
        return self._values
