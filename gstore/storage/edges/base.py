"""The edges in one layer's segments, without its delta.

They are numbered in row order, parallel ones side by side, and an undirected edge under both of its arcs.
Each property is a column over those numbers. Two more columns lead to them, each only where it is needed:

    starts     each arc's first edge, if some edges are parallel
    offsets    each node's first arc, if there is another column and the layer is too large to count them
"""

import bisect
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gstore.layer.layer import Layer, empty_layer
from gstore.runtime.budget import Budget
from gstore.storage.columns import StoredColumn
from gstore.storage.edges.shared_weights import AGREEMENTS, SharedColumn
from gstore.storage.segments import Segment
from gstore.structures.cache import Cache
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import ends_of, pair_codes

if TYPE_CHECKING:
    from gstore.layer.rows import Rows

TOPOLOGY, STARTS, OFFSETS, PROPERTY = "topology", "starts", "offsets", "property:"

_LONG_ROW = 128


def rows_of(layer: Layer, direction: str = "out") -> "Rows":
    from gstore.layer.rows import Rows

    return Rows.of([layer], direction)


def arc_batches(layer: Layer, direction: str, budget: Budget) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The sources and targets of all arcs in row order. A mere delta needs no pass over the nodes."""
    if not layer.segments:
        yield ends_of(layer.added if direction == "out" else np.sort(pair_codes(*ends_of(layer.added)[::-1])))
        return
    for nodes, rows in rows_of(layer, direction).batches(budget):
        yield np.repeat(nodes, rows.lengths()), rows.items


def _open_layer(segment: Segment) -> Layer:
    return Layer(segment.header, segment.parts(), segment.source)


class StoredEdges:
    def __init__(self, segments: dict[str, Segment], directed: bool) -> None:
        self._segments = segments
        self._directed = directed
        self.stamp = hash(frozenset(segment.description for segment in segments.values()))
        self.has_parallel_edges = STARTS in segments
        self.property_names = sorted(role[len(PROPERTY) :] for role in segments if role.startswith(PROPERTY))
        self._cache = segments[TOPOLOGY].cache if TOPOLOGY in segments else Cache()

    @functools.cached_property
    def layer(self) -> Layer:
        segment = self._segments.get(TOPOLOGY)
        return segment.opened(_open_layer) if segment else empty_layer(self._directed)

    def rows(self, direction: str = "out") -> "Rows":
        return self._cache[direction] or self._cache.put(direction, rows_of(self.layer, direction))

    def column(self, role: str) -> StoredColumn | None:
        segment = self._segments.get(role)
        if segment and AGREEMENTS in segment.places:
            return segment.opened(lambda shared: SharedColumn(shared, self.layer))
        return segment.opened(StoredColumn) if segment else None

    def _counted_offsets(self) -> np.ndarray:
        return self.layer.derived("first arcs", lambda: offsets_of(self.rows().degrees()))

    # One pair at a time

    def _place(self, source: int, target: int) -> int:
        """Where `target` is in the row of `source`, or -1."""
        if max(source, target) >= self.layer.node_count:
            return -1
        row = self._cache[source]
        if row is None and len(row := self.rows().row(source)) >= _LONG_ROW:
            # A write goes through a hub's edges one by one, and must not decode its row for each.
            self._cache.put(source, row)
        place = bisect.bisect_left(row.data, target)
        return place if place < len(row) and row[place] == target else -1

    def count(self, source: int, target: int) -> int:
        return (
            len(self.numbers(source, target))
            if self.has_parallel_edges
            else int(self._place(source, target) >= 0)
        )

    def numbers(self, source: int, target: int) -> range:
        """The numbers of a pair's edges."""
        if (place := self._place(source, target)) < 0:
            return range(0)
        offsets, starts = self.column(OFFSETS), self.column(STARTS)
        arc = place + (offsets.get(source) if offsets else self._counted_offsets().item(source))
        return range(starts.get(arc), starts.get(arc + 1)) if starts else range(arc, arc + 1)

    # Many pairs at a time

    def arcs(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The place of each pair in row order, or -1."""
        known = np.maximum(sources, targets) < self.layer.node_count
        if not (len(known) and known.all()):
            arcs = np.full(len(sources), -1)
            if known.any():
                arcs[known] = self.arcs(sources[known], targets[known])
            return arcs
        places, offsets = self.rows().places(sources, targets), self.column(OFFSETS)
        firsts = offsets.integers(sources) if offsets else self._counted_offsets()[sources]
        return np.where(places < 0, -1, firsts + places)

    def spans(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the number of its first edge, and how many it has."""
        arcs = self.arcs(sources, targets)
        found, arcs = arcs >= 0, np.maximum(arcs, 0)
        if (starts := self.column(STARTS)) is None:
            return arcs, found.astype(np.int64)
        first = starts.integers(arcs)
        return first, (starts.integers(arcs + 1) - first) * found
