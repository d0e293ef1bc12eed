"""A patch: values of one property for some edges, by their positions. A null removes the property."""

import functools
from typing import Any

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.columns import StoredColumn, column_segment
from gstore.storage.edges.runs import order_of
from gstore.storage.encoding import stored_values
from gstore.storage.packed import PackedInts, pack_ints
from gstore.storage.segments import Segment
from gstore.structures.sorted_keys import SortedKeys, sorted_keys
from gstore.vectors.base import Index, Vector
from gstore.vectors.combining import concatenate
from gstore.vectors.primitive import null_vector

_POSITIONS = "patched"
_FEW_POSITIONS = 1 << 10


class Patch:
    """`positions` rise, and there is at least one."""

    def __init__(self, positions: np.ndarray, values: Vector | StoredColumn) -> None:
        self.positions, self.values = positions, values
        self.first, self.last = int(positions[0]), int(positions[-1])

    def __len__(self) -> int:
        return len(self.positions)

    @staticmethod
    def of(positions: np.ndarray, values: Vector) -> "Patch":
        """Of several values for one position, the last counts."""
        if (positions[1:] <= positions[:-1]).any():
            order = order_of(positions)
            order = order[np.diff(positions[order], append=-1) != 0]
            positions, values = positions[order], values.take(order)
        return Patch(np.array(positions), values.compacted())

    @staticmethod
    def read(segment: Segment) -> "Patch":
        positions = PackedInts(segment.parts()[_POSITIONS]).whole()
        return Patch(positions, StoredColumn(segment) if segment.header else null_vector(len(positions)))

    def segment(self) -> Segment:
        """A column with one more part. Nulls alone make no column, and then have an empty header."""
        parts = {_POSITIONS: pack_ints(self.positions)}
        return column_segment(self._whole(), Budget(), parts) or Segment.of({}, parts)

    def _whole(self) -> Vector:
        return self.values.take(slice(0, len(self)))

    def followed_by(self, newer: "Patch") -> "Patch":
        values = concatenate([self._whole(), newer._whole()])
        return Patch.of(np.concatenate([self.positions, newer.positions]), values)

    def place_of(self, position: int) -> int | None:
        if not self.first <= position <= self.last:
            return None
        place = int(self.positions.searchsorted(position))
        return place if self.positions.item(place) == position else None

    def get(self, place: int) -> Any:
        if isinstance(self.values, Vector):
            return stored_values(self.values.take(slice(place, place + 1)))[0]
        return self.values.get(place)

    def matches(self, positions: Index) -> tuple[np.ndarray, Index]:
        """The rows of `positions` that this patch has, and the places of their values."""
        if isinstance(positions, slice):
            places = slice(*self.positions.searchsorted([positions.start, positions.stop]).tolist())
            return self.positions[places] - positions.start, places
        rows = ((positions >= self.first) & (positions <= self.last)).nonzero()[0]
        positions = positions[rows]
        if self.last - self.first == len(self) - 1:
            return rows, positions - self.first
        if len(rows) <= _FEW_POSITIONS:
            found = self.positions.searchsorted(positions)
            is_found = self.positions[found] == positions
            return rows[is_found], found[is_found]
        from gstore.storage.edges.kernels import find_keys

        hits, found = np.empty((2, len(rows)), np.int64)
        count = find_keys(self._keys, positions, hits, found)
        return rows[hits[:count]], found[:count]

    @functools.cached_property
    def _keys(self) -> SortedKeys:
        return sorted_keys(self.positions)
