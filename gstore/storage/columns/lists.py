"""Lists: where each starts, and a column of all their items."""

from typing import Any

from gstore.storage.columns.caching import CachedNumbers
from gstore.storage.columns.layout import Numbers, Values, encoding, ranges
from gstore.storage.columns.primitive import Primitives
from gstore.vectors.base import Index
from gstore.vectors.nested import ListVector

_SHORT = 8


@encoding("lists")
class Lists(Values):
    def __init__(self, offsets: Numbers, items: Values) -> None:
        self._offsets = CachedNumbers(offsets)
        self._items = items

    def get(self, row: int) -> tuple[Any, ...]:
        start, stop = self._offsets.get(row), self._offsets.get(row + 1)
        if stop - start > _SHORT and isinstance(self._items, Primitives):
            return tuple(self._items.take(slice(start, stop)).to_list())
        return tuple(map(self._items.get, range(start, stop)))

    def take(self, rows: Index) -> ListVector:
        if isinstance(rows, slice):
            offsets = self._offsets.take(slice(rows.start, rows.stop + 1))
            first, last = offsets.item(0), offsets.item(-1)
            return ListVector.of_offsets(offsets - first, self._items.take(slice(first, last)))
        starts, stops = self._offsets.take(rows), self._offsets.take(rows + 1)
        if (items := self._items.decoded()) is not None:
            return ListVector(starts, stops, items)
        offsets, places = ranges(starts, stops)
        return ListVector.of_offsets(offsets, self._items.take(places))
