"""Some of the rows of a column, and the place of each among them."""

import bisect

import numpy as np

from gstore.storage.columns.caching import CachedNumbers
from gstore.storage.columns.layout import Numbers
from gstore.structures.cache import Cache, fits
from gstore.vectors.base import Index

_COST_OF_SEARCH = 32  # In entries of a table of places.
_NO_ROWS = np.empty(0, np.int64)


class RowSet:
    """At least one row. They are distinct and rising, and stored or given as an array."""

    def __init__(self, rows: Numbers | np.ndarray) -> None:
        self._rows = rows if isinstance(rows, np.ndarray) else CachedNumbers(rows)
        self.size: int = rows.size
        ends = rows[[0, -1]].tolist() if isinstance(rows, np.ndarray) else map(rows.get, (0, self.size - 1))
        self.first, self.last = ends
        self._cache = Cache()
        self._spent = 0

    def rows(self) -> np.ndarray:
        return self._rows if isinstance(self._rows, np.ndarray) else self._rows.whole()

    def take(self, places: np.ndarray) -> np.ndarray:
        return self._rows.take(places)

    def at(self, place: int) -> int:
        return self._rows.item(place) if isinstance(self._rows, np.ndarray) else self._rows.get(place)

    def place(self, row: int) -> int:
        """-1 for a row that is not in the set."""
        if not self.first <= row <= self.last:
            return -1
        return place if self.at(place := self._count_below(row)) == row else -1

    def _count_below(self, row: int) -> int:
        if self.last - self.first < self.size or not self.first < row <= self.last:
            return min(max(row - self.first, 0), self.size)
        rows = self._rows if isinstance(self._rows, np.ndarray) else self._rows.decoded()
        if rows is None:
            return bisect.bisect_left(range(self.size), row, key=self.at)
        return bisect.bisect_left(rows.data, row)

    def locate(self, rows: Index) -> tuple[np.ndarray, Index]:
        """Which of `rows` are in the set, rising, and their places in it."""
        return self.within(rows.start, rows.stop) if isinstance(rows, slice) else self.among(rows)

    def within(self, start: int, stop: int) -> tuple[np.ndarray, slice]:
        places = slice(self._count_below(start), self._count_below(stop))
        if places.start == places.stop:
            return _NO_ROWS, places
        members = self._rows[places] if isinstance(self._rows, np.ndarray) else self._rows.take(places)
        return members - start, places

    def among(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.last - self.first < self.size:
            hits = ((rows >= self.first) & (rows <= self.last)).nonzero()[0]
            return hits, rows[hits] - self.first
        if (table := self._cache["places"]) is None:
            self._spent += _COST_OF_SEARCH * len(rows)
            if self._spent <= self.last or not fits(4 * self.last) or self.size >= 2**31:
                return self._search(rows)
            table, self._spent = np.zeros(self.last + 2, np.int32), 0
            table[self.rows()] = np.arange(1, self.size + 1)
            self._cache.put("places", table)
        places = table.take(rows, mode="clip")
        hits = (places > 0).nonzero()[0]
        return hits, places[hits] - 1

    def _search(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self._rows, np.ndarray) or fits(self._rows.nbytes) or 256 * len(rows) > self.size:
            members = self.rows()
            places = members.searchsorted(rows.astype(members.dtype, copy=False))
            hits = (members.take(places, mode="clip") == rows).nonzero()[0]
        else:
            places = np.array(list(map(self.place, rows.tolist())), np.int64)
            hits = (places >= 0).nonzero()[0]
        return hits, places[hits]
