"""The base of a layer: its compressed topology and its columns, as they were last built.

Arcs are numbered in row order, and an undirected one only under its lower node. Edges have positions in the
same order, with parallel ones side by side. Each property is a column over the positions. Two more columns
lead to them, each only where it is needed:

    starts     each arc's first position, if some edges are parallel
    offsets    each node's first arc, if there is another column and the layer is too large to count them

Format 1 numbered an undirected edge under both of its nodes. Those under the higher node are never read.
"""

import bisect
import functools
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gstore.layer.layer import Layer, empty_layer
from gstore.runtime.budget import Budget
from gstore.storage.columns import StoredColumn
from gstore.storage.edges.incidence import (
    BY_EITHER,
    BY_SOURCE,
    BY_TARGET,
    IncidentEdges,
    cuts,
    position_array,
    ranks_within,
)
from gstore.storage.edges.shared_weights import AGREEMENTS, SharedColumn, format_1_slots, slots_of
from gstore.storage.packed import PackedInts
from gstore.storage.segments import Segment
from gstore.structures.cache import Cache, fits
from gstore.structures.csr import CSR, empty_csr, offsets_of
from gstore.vectors.base import Index

if TYPE_CHECKING:
    from gstore.layer.rows import Rows

TOPOLOGY, STARTS, OFFSETS, PROPERTY = "topology", "starts", "offsets", "property:"
ONCE = "edges once"  # The setting that tells format 2's numbering of undirected edges from that of format 1.

_LONG_ROW = 128
_FEW_PAIRS = 256
_NO_STOPS, _NOT_TRANSPOSED = np.empty(0, np.int64), (np.empty(0, np.int64), np.empty(0, np.int32))

# Work that a cached array would spare is counted in the time it takes to read one arc. The array is made once
# that work has cost about as much as making it does, and so never by a single scan of the rows.
_COST_OF_SEARCH, _COST_OF_CALL, _COST_OF_TRANSPOSING, _COST_OF_UNPACKING = 20, 2000, 2, 1.5


def rows_of(layer: Layer, direction: str = "out") -> "Rows":
    from gstore.layer.rows import Rows

    return Rows.of([layer], direction)


def _open_layer(segment: Segment) -> Layer:
    return Layer(segment.header, segment.parts(), segment.source)


class BaseEdges:
    """All its positions are below `size`."""

    def __init__(self, segments: dict[str, Segment], settings: Mapping[str, Any]) -> None:
        self.segments, self.settings = segments, settings
        self.directed: bool = settings["directed"]
        self._has_twins = not (self.directed or settings.get(ONCE))
        self.size: int = settings["edges"] * (2 if self._has_twins else 1)
        self.has_parallel_edges = STARTS in segments
        self.property_names = [role[len(PROPERTY) :] for role in segments if role.startswith(PROPERTY)]
        self._cache = segments[TOPOLOGY].cache if TOPOLOGY in segments else Cache()
        self._spent: Counter[str] = Counter()

    @functools.cached_property
    def stamp(self) -> int:
        return hash(frozenset(segment.description for segment in self.segments.values()))

    @functools.cached_property
    def layer(self) -> Layer:
        segment = self.segments.get(TOPOLOGY)
        return segment.opened(_open_layer) if segment else empty_layer(self.directed)

    def rows(self, direction: str = "out") -> "Rows":
        direction = direction if self.directed else "out"
        return self._cache[direction] or self._cache.put(direction, rows_of(self.layer, direction))

    def column(self, name: str) -> StoredColumn | SharedColumn | None:
        """Of a property."""
        if (segment := self.segments.get(PROPERTY + name)) is None:
            return None
        if AGREEMENTS not in segment.places:
            return segment.opened(StoredColumn)
        return segment.opened(self._open_shared)

    def _open_shared(self, segment: Segment) -> SharedColumn:
        # The column must not refer to its own segment, so it gets a base without properties.
        segments = {role: kept for role, kept in self.segments.items() if not role.startswith(PROPERTY)}
        bare, agreements = BaseEdges(segments, self.settings), PackedInts(segment.parts()[AGREEMENTS])
        if not self.settings.get(ONCE):
            return SharedColumn(
                segment, bare.layer.arcs, lambda: format_1_slots(bare.layer, agreements.whole())
            )
        return SharedColumn(
            segment,
            self.size,
            lambda: slots_of(bare.layer, bare.first_edges(), bare.size, agreements.whole()),
        )

    def integers(self, role: str) -> StoredColumn | None:
        """The starts or the offsets."""
        segment = self.segments.get(role)
        return segment.opened(StoredColumn) if segment else None

    # The numbers of arcs

    def _numbered_rows(self) -> Iterator[CSR]:
        nodes = np.arange(self.layer.node_count, dtype=np.int32)
        for some, rows in self.rows().pieces(nodes):
            yield rows if self.directed or self._has_twins else _upper(some, rows)

    def counted_offsets(self) -> np.ndarray:
        """What the column of offsets holds, or would."""
        lengths = (rows.lengths() for rows in self._numbered_rows())
        return self._cache.fetch("offsets", lambda: offsets_of(np.concatenate([_NO_STOPS, *lengths])))

    def _stop(self, node: int) -> int:
        """The number after that of a node's last arc."""
        node, offsets = min(node + 1, self.layer.node_count), self.integers(OFFSETS)
        return offsets.get(node) if offsets else self.counted_offsets().item(node)

    def _stops(self, nodes: np.ndarray) -> np.ndarray:
        if len(nodes) == 1:
            return np.array([self._stop(nodes.item())])
        nodes, offsets = np.minimum(nodes + 1, self.layer.node_count), self.integers(OFFSETS)
        return offsets.integers(nodes) if offsets else self.counted_offsets()[nodes]

    def _transposed(self, searches: int) -> tuple[np.ndarray, np.ndarray] | None:
        """For each node, the numbers of the arcs into it, once searching for them has cost as much."""
        if (transposed := self._cache["transposed"]) is not None:
            return transposed
        layer = self.layer
        if not self._is_due("transposed", _COST_OF_CALL + _COST_OF_SEARCH * searches, _COST_OF_TRANSPOSING):
            return None
        if layer.arcs >= 2**31 or not fits(8 * (layer.arcs + layer.node_count)):
            return None
        from gstore.storage.edges.kernels import sort_by_target

        targets = np.concatenate([rows.items for rows in self._numbered_rows()])
        transposed = np.zeros(layer.node_count + 1, np.int64), np.empty_like(targets)
        sort_by_target(targets, *transposed)
        return self._cache.put("transposed", transposed)

    def _is_due(self, name: str, cost: int, passes: float) -> bool:
        self._spent[name] += cost
        if is_due := self._spent[name] > passes * (self.layer.arcs + self.layer.node_count):
            self._spent[name] = 0
        return is_due

    # One pair at a time

    def _from_end(self, source: int, target: int) -> int:
        """How far `target` is from the end of the row of `source`, or 0 if it is not there."""
        if max(source, target) >= self.layer.node_count:
            return 0
        row = self._cache[source]
        if row is None and len(row := self.rows().row(source)) >= _LONG_ROW:
            # A write goes through a hub's edges one by one, and must not decode its row for each.
            self._cache.put(source, row)
        place = bisect.bisect_left(row.data, target)
        return len(row) - place if place < len(row) and row[place] == target else 0

    def count(self, source: int, target: int) -> int:
        if self.has_parallel_edges:
            return len(self.positions(source, target))
        return int(self._from_end(source, target) > 0)

    def positions(self, source: int, target: int) -> range:
        """Of a pair's edges."""
        if not (from_end := self._from_end(source, target)):
            return range(0)
        arc, starts = self._stop(source) - from_end, self.integers(STARTS)
        return range(starts.get(arc), starts.get(arc + 1)) if starts else range(arc, arc + 1)

    # Many pairs at a time

    def _arcs(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """The number of each pair's arc, or -1."""
        if not self.directed:
            sources, targets = np.minimum(sources, targets), np.maximum(sources, targets)
        places, lengths = self.rows().search(sources, targets)
        if len(sources) <= _FEW_PAIRS:  # These may be hubs, whose rows take long to search.
            self._spent["transposed"] += int(lengths.sum())
        return np.where(places < 0, -1, self._stops(sources) - lengths + places)

    def spans(self, sources: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair, the position of its first edge, and how many it has."""
        if not (self.size and len(sources)):
            return np.zeros(len(sources), np.int64), np.zeros(len(sources), np.int64)
        arcs = self._arcs(sources, targets)
        found, arcs = arcs >= 0, np.maximum(arcs, 0)
        if (starts := self.integers(STARTS)) is None:
            return arcs, found.astype(np.int64)
        first = starts.integers(arcs)
        return first, (starts.integers(arcs + 1) - first) * found

    def counts(self, sources: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """How many edges each pair has."""
        if not self.size:
            return np.zeros(len(sources), np.int64)
        if is_grouped_by_target(sources, targets):
            found = self.rows("in").contains(targets, sources)
        else:
            found = self.rows().contains(sources, targets)
        counts = found.astype(np.int64)
        if self.has_parallel_edges:
            counts[found] = self.spans(sources[found], targets[found])[1]
        return counts

    # The edges at nodes

    def incident(
        self, way: str, nodes: np.ndarray, budget: Budget, with_positions: bool
    ) -> Iterator[IncidentEdges]:
        for some, rows in self._read(way, nodes, budget):
            if not len(rows.items):
                yield IncidentEdges(*rows, 0, slice(0, 0) if with_positions else None)
            elif starts := self.integers(STARTS):
                yield from _parallel_edges(rows, self._all_numbers(way, some, rows), starts, with_positions)
            else:
                yield IncidentEdges(*rows, 0, self._numbers(way, some, rows) if with_positions else None)

    def first_edges(self) -> Iterator[tuple[np.ndarray, CSR, np.ndarray]]:
        """All nodes and their rows, a piece at a time, with the position of each arc's first edge."""
        way, starts = BY_SOURCE if self.directed else BY_EITHER, self.integers(STARTS)
        for nodes, rows in self.rows().pieces(np.arange(self.layer.node_count, dtype=np.int32)):
            arcs = position_array(self._all_numbers(way, nodes, rows), len(rows.items))
            yield nodes, rows, np.array(starts.integers(arcs)) if starts and len(arcs) else arcs

    def _read(self, way: str, nodes: np.ndarray, budget: Budget) -> Iterator[tuple[np.ndarray, CSR]]:
        if not self.size:
            yield nodes, empty_csr(len(nodes))
            return
        direction, is_half = "in" if way == BY_TARGET else "out", way == BY_SOURCE and not self.directed
        if len(nodes) == 1 and not is_half:
            row = self.rows(direction).row(nodes.item())
            yield nodes, CSR(np.array([0, len(row)]), row)
            return
        for some, rows in self.rows(direction).pieces(nodes):
            budget.check()
            if self._is_due(direction, len(some) + len(rows.items), _COST_OF_UNPACKING):
                self._unpack(direction, budget)
            yield some, _upper(some, rows) if is_half else rows

    def _unpack(self, direction: str, budget: Budget) -> None:
        """Puts the plain encoding in the place of the packed rows, for as long as the cache keeps it."""
        packed = self.rows(direction)
        size = packed.unpacked_bytes
        # The layer's cache counts the same bytes, and there should be space for the columns too.
        if fits(4 * size) and (plain := packed.unpacked(Budget(1, budget.memory))) is not packed:
            self._cache.put(direction, plain, size + plain.nbytes)

    def _numbers(self, way: str, nodes: np.ndarray, rows: CSR) -> Index | None:
        """Of the arcs of some rows. It is None, or has negative ones, where they would take a search."""
        size, transposed = len(rows.items), None
        if way != BY_SOURCE and (transposed := self._transposed(size)) is None and way == BY_TARGET:
            return None
        if way == BY_SOURCE and len(nodes) == 1:
            stop = self._stop(nodes.item())
            return slice(stop - size, stop)
        stops = _NO_STOPS if way == BY_TARGET else self._stops(nodes)
        if way == BY_SOURCE and ((firsts := stops - rows.offsets[1:]) == firsts[0]).all():
            return slice(firsts.item(0), firsts.item(0) + size)
        from gstore.storage.edges.kernels import number_arcs

        numbers = np.empty(size, np.int64)
        number_arcs(
            nodes, (rows.offsets, rows.items), stops, transposed or _NOT_TRANSPOSED, self.directed, numbers
        )
        return numbers

    def _all_numbers(self, way: str, nodes: np.ndarray, rows: CSR) -> Index:
        numbers = self._numbers(way, nodes, rows)
        if isinstance(numbers, slice):
            return numbers
        numbers = position_array(numbers, len(rows.items))
        if len(unknown := (numbers < 0).nonzero()[0]):
            numbers[unknown] = self._arcs(rows.items[unknown], np.repeat(nodes, rows.lengths())[unknown])
        return numbers


def _parallel_edges(
    rows: CSR, arcs: Index, starts: StoredColumn, with_positions: bool
) -> Iterator[IncidentEdges]:
    """The edges of some rows, given the numbers of their arcs."""
    firsts: Index
    if isinstance(arcs, slice):
        firsts = slice(starts.get(arcs.start), starts.get(arcs.stop))
        if firsts.stop - firsts.start == len(rows.items):
            yield IncidentEdges(*rows, 0, firsts if with_positions else None)
            return
        before = starts.integers(np.arange(arcs.start, arcs.stop + 1)) - firsts.start
    else:
        firsts = starts.integers(arcs)
        before = offsets_of(starts.integers(arcs + 1) - firsts)
        if before[-1] == len(rows.items):
            yield IncidentEdges(*rows, 0, firsts if with_positions else None)
            return
    offsets = before[rows.offsets]
    for first, stop in cuts(offsets):
        some = slice(rows.offsets[first], rows.offsets[stop])
        bounds, low = before[some.start : some.stop + 1], int(offsets[first])
        counts, ordinals = np.diff(bounds), ranks_within(bounds - low)
        positions: Index | None = None
        if with_positions and isinstance(firsts, slice):
            positions = slice(firsts.start + low, firsts.start + low + len(ordinals))
        elif with_positions and isinstance(firsts, np.ndarray):
            positions = np.repeat(firsts[some], counts) + ordinals
        yield IncidentEdges(
            offsets[first : stop + 1] - low, np.repeat(rows.items[some], counts), ordinals, positions
        )


def _upper(nodes: np.ndarray, rows: CSR) -> CSR:
    """The items that are not below their row's node."""
    return rows.where(rows.items >= np.repeat(nodes, rows.lengths()))


def is_grouped_by_target(sources: np.ndarray, targets: np.ndarray) -> bool:
    """Whether it takes far fewer rows to look up some pairs under their targets."""
    return len(sources) > _FEW_PAIRS and 2 * _stretches(targets) < _stretches(sources)


def _stretches(nodes: np.ndarray) -> int:
    return 1 + int(np.count_nonzero(nodes[1:] != nodes[:-1]))
