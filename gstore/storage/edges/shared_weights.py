"""A column of numbers in which the sources of a block share the weight of each center.

The segment is an ordinary column of the weights that are left, with one more part that says which sources
agree with their blocks. Reading it takes a pass over the layer, so it is unpacked on first use.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.storage.columns import StoredColumn, column_segment
from gstore.storage.packed import pack_ints
from gstore.storage.segments import Segment
from gstore.structures.cache import fits
from gstore.structures.csr import CSR
from gstore.types.logical import FLOAT, INTEGER
from gstore.vectors.base import Index, Vector
from gstore.vectors.combining import take_or_null
from gstore.vectors.primitive import PrimitiveVector

AGREEMENTS = "agreements"

_BYTES_PER_EDGE = 40  # Of sharing weights, and of reading them back.
_SAMPLE = 1 << 16
_NULL_WORD = np.iinfo(np.int64).min + 12345  # Any that is rare will do, since it only guides the miner.
_LEAST_LIKENESS = 0.05
# Sharing gives up random access to the column, so it has to leave out at least this share of the weights.
_WORTHWHILE = 0.2

# Some nodes, their rows, and the position of each arc's first edge.
FirstEdges = Iterable[tuple[np.ndarray, CSR, np.ndarray]]


def likely_weights(targets: np.ndarray, columns: dict[str, Vector]) -> dict[str, PrimitiveVector]:
    """The columns of numbers that follow the edges' targets, the closest first.

    In such a column, successive edges into one target are equal more often than any two edges are.
    """
    numbers = {
        name: column
        for name, column in columns.items()
        if isinstance(column, PrimitiveVector) and column.type in (INTEGER, FLOAT)
    }
    if not numbers:
        return {}
    sample = _sample_of_targets(targets)
    sample = sample[np.argsort(targets[sample], kind="stable")]
    follows = targets[sample[1:]] == targets[sample[:-1]]
    likeness = {}
    for name, column in numbers.items():
        words = words_of(column.take(sample))
        shares = np.unique(words, return_counts=True)[1] / len(words)
        equal = np.count_nonzero(follows & (words[1:] == words[:-1]))
        likeness[name] = (equal - np.count_nonzero(follows) * (shares @ shares)) / len(words)
    ranked = sorted(numbers, key=likeness.__getitem__, reverse=True)
    return {name: numbers[name] for name in ranked if likeness[name] >= _LEAST_LIKENESS}


def _sample_of_targets(targets: np.ndarray) -> np.ndarray:
    """All edges into some of the targets, or at least those that come first."""
    step = len(targets) // _SAMPLE + 1
    found = [
        np.flatnonzero(targets[at : at + _SAMPLE] % step == 0) + at for at in range(0, len(targets), _SAMPLE)
    ]
    sample = np.concatenate(found)[: 4 * _SAMPLE]
    return sample if len(sample) else np.arange(min(len(targets), _SAMPLE))


def words_of(column: PrimitiveVector) -> np.ndarray:
    """An int64 for each number, equal where the bits are."""
    words = np.ascontiguousarray(column.values).view(np.int64)
    return words if column.nulls is None else np.where(column.nulls, _NULL_WORD, words)


def shared_segment(
    layer: Layer, edges: FirstEdges, column: PrimitiveVector, budget: Budget
) -> Segment | None:
    """None where too few weights repeat within blocks, or there are too many to unpack."""
    from gstore.layer.weights import share

    if layer.block_arcs < _WORTHWHILE * layer.arcs or not budget.fits(_BYTES_PER_EDGE * len(column)):
        return None
    kept, agreements = share(layer, edges, words_of(column), column.null_mask(), budget)
    if np.count_nonzero(kept) > (1 - _WORTHWHILE) * len(column):
        return None
    return column_segment(column.take(kept), budget, {AGREEMENTS: pack_ints(agreements)})


def slots_of(layer: Layer, edges: FirstEdges, size: int, agreements: np.ndarray) -> np.ndarray:
    from gstore.layer import weights

    return weights.slots_of(layer, edges, size, agreements, Budget())


def format_1_slots(layer: Layer, agreements: np.ndarray) -> np.ndarray:
    from gstore.layer import weights

    return weights.format_1_slots(layer, agreements, Budget())


class SharedColumn:
    """It cannot be read in place. So if the cache has no space for it, it stays unpacked all the same.

    `slots` gives the row that holds each of the `size` weights.
    """

    def __init__(self, segment: Segment, size: int, slots: Callable[[], np.ndarray]) -> None:
        self.size, self._slots = size, slots
        self._stored, self._cache = StoredColumn(segment), segment.cache
        self._oversized: Vector | None = None

    def get(self, row: int) -> Any:
        return self.whole().item(row) if row < self.size else None

    def take(self, rows: Index) -> Vector:
        if isinstance(rows, slice):
            if rows.stop <= self.size:
                return self.whole().take(rows)
            rows = np.arange(rows.start, rows.stop)
        return take_or_null(self.whole(), np.where(rows < self.size, rows, -1))

    def whole(self) -> Vector:
        if column := self._oversized or self._cache["shared"]:
            return column
        column = self._stored.take(self._slots())
        self._oversized = None if fits(column.nbytes) else column
        return self._cache.put("shared", column)
