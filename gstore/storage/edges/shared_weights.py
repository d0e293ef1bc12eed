"""A weight column in which the sources of a block share the weight of each center.

The segment is an ordinary column of the weights that are left, with one more part that says which sources
agree with their blocks. Reading it takes a pass over the layer, so it is unpacked on first use.
"""

from typing import Any

import numpy as np

from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.storage.columns import StoredColumn, column_segment
from gstore.storage.packed import PackedInts, pack_ints
from gstore.storage.segments import Segment
from gstore.structures.cache import fits
from gstore.vectors.base import Index, Vector
from gstore.vectors.combining import take_or_null
from gstore.vectors.primitive import PrimitiveVector

AGREEMENTS = "agreements"

_BYTES_PER_ARC = 24  # Of sharing weights, and of reading them back.


def shared_segment(layer: Layer, weights: np.ndarray, budget: Budget) -> Segment | None:
    """None where too few weights repeat within blocks, or there are too many to unpack."""
    from gstore.layer.weights import share

    shared = share(layer, weights, budget) if budget.fits(_BYTES_PER_ARC * len(weights)) else None
    return shared and column_segment(
        PrimitiveVector.of(shared.weights), budget, {AGREEMENTS: pack_ints(shared.agreements)}
    )


class SharedColumn(StoredColumn):
    """It cannot be read in place. So if the cache has no space for it, it stays unpacked all the same."""

    def __init__(self, segment: Segment, layer: Layer) -> None:
        super().__init__(segment)
        self.size = layer.arcs
        self._layer = layer
        self._agreements = PackedInts(segment.parts()[AGREEMENTS])
        self._stored = StoredColumn(segment)
        self._unpacked = segment.cache
        self._oversized: Vector | None = None

    def get(self, row: int) -> Any:
        return self.whole().item(row) if row < self.size else None

    def take(self, rows: Index, bound: int | None = None) -> Vector:
        if isinstance(rows, slice):
            if rows.stop <= self.size:
                return self.whole().take(rows)
            rows = np.arange(rows.start, rows.stop)
        return take_or_null(self.whole(), np.where(rows < self.size, rows, -1))

    def whole(self) -> Vector:
        if column := self._oversized or self._unpacked["arcs"]:
            return column
        from gstore.layer.weights import slots_of

        column = self._stored.whole().take(slots_of(self._layer, self._agreements.whole(), Budget()))
        self._oversized = None if fits(column.nbytes) else column
        return self._unpacked.put("arcs", column)
