"""One value per node: a property, a label (true or null), or the mark of deleted nodes.

It has up to three levels, and a node's value is that of the highest level that names the node:

    base     a column over the nodes
    patch    the values of a bulk write, or of merged deltas. So those do not encode a large base anew.
    delta    an entry maps a node to its value, or to None where that was removed

A writer keeps its patch in memory, and encodes it when it commits. The totals are the number of values, and
whether the table may hold anything but unique keys, which matters for the property "id" alone.
"""

import functools
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.storage.columns import StoredColumn, column_segment
from gstore.storage.columns.column import MemoryColumn
from gstore.storage.columns.integers import encode_plainly
from gstore.storage.columns.layout import open_layout, size_of
from gstore.storage.columns.row_sets import RowSet
from gstore.storage.encoding import NUMBERS, TEXTS, SortKey, sort_key, stored_values, thawed_vector
from gstore.storage.indexing import IndexedColumn, indexed_segments, rank_values
from gstore.storage.patch import FEW_ROWS, Patch, latest, padded
from gstore.storage.segments import Segment
from gstore.storage.sorted_index import NO_MATCHES, Matches, SortedIndex, find_each
from gstore.storage.spool import join_pieces, take_spilling
from gstore.storage.table import ABSENT, Table, merge_threshold
from gstore.structures.sorting import SortedRows
from gstore.vectors.base import Index, Vector
from gstore.vectors.primitive import null_vector

VALUES, ORDER = "values", "order"
PATCH_NODES, PATCH_VALUES, PATCH_ORDER = "patch nodes", "patch values", "patch order"

_BASE_PER_PATCH = 4  # A patch that has more than this share of the base's values is merged into it.
_SMALLEST_PATCHED = 1 << 13
_PIECE = 1 << 16
_MANY_NODES = 1 << 11
_NO_NODES = np.empty(0, np.int32)


def is_sparse(count: int, node_count: int) -> bool:
    """Whether so few values are better kept in a delta than in segments of their own."""
    return count <= min(merge_threshold(0), node_count // 32)


def _range_of(mask: np.ndarray) -> range:
    """The true rows if they are consecutive, as a label's mostly are.

    Comparing is cheaper than looking up.
    """
    first, count = int(mask.argmax()), int(np.count_nonzero(mask))
    return range(first, first + count) if mask[first : first + count].all() else range(0)


def _open_column(values: Segment, order: Segment | None) -> IndexedColumn:
    return values.opened(lambda segment: IndexedColumn(StoredColumn(segment), order))


def _open_patch(segments: dict[str, Segment], nodes: Segment) -> Patch:
    rows = RowSet(open_layout(nodes.header["layout"], nodes.contents))
    if PATCH_VALUES not in segments:
        return Patch(rows, IndexedColumn(MemoryColumn(null_vector(rows.size))))
    return Patch(rows, _open_column(segments[PATCH_VALUES], segments.get(PATCH_ORDER)))


def _encoded(
    roles: tuple[str, str], rows: np.ndarray | None, values: Vector, indexed: bool, budget: Budget
) -> dict[str, Segment]:
    if indexed:
        return dict(zip(roles, indexed_segments(rows, values, budget) or (), strict=False))
    return {roles[0]: segment} if (segment := column_segment(values, budget, rows=rows)) else {}


class NodeTable(Table):
    def __init__(
        self, settings: dict[str, Any], segments: dict[str, Segment], totals: tuple[int, ...]
    ) -> None:
        super().__init__(settings, segments, totals)
        self.base = _open_column(segments[VALUES], segments.get(ORDER)) if VALUES in segments else None
        self._column = self.base.column if self.base else None
        self._has_patch = PATCH_NODES in segments
        self._patch: Patch | None = None
        self.reads = 0  # What reading has cost since the last change, which tells when to derive more.

    @staticmethod
    def empty() -> "NodeTable":
        return NodeTable({}, {}, (0, False))

    @staticmethod
    def of(nodes: np.ndarray, values: Vector, indexed: bool, budget: Budget) -> "NodeTable":
        """The values of distinct rising nodes, all in the base."""
        if not (segments := _encoded((VALUES, ORDER), nodes, values, indexed, budget)):
            return NodeTable.empty()
        header = segments[VALUES].header
        are_keys = indexed and segments[ORDER].header["unique"] and header["kind"] in ("int", "text")
        return NodeTable({}, segments, (header["count"], not are_keys))

    @staticmethod
    def sparse(nodes: np.ndarray, values: Vector) -> "NodeTable":
        """The values of a few distinct nodes, all in the delta."""
        table = NodeTable.empty()
        table.replay(dict(zip(nodes.tolist(), stored_values(values), strict=True)), (len(nodes), True))
        return table

    @property
    def count(self) -> int:
        return self.totals[0]

    @property
    def holds_unique_keys(self) -> bool:
        """True only if every value is an int or text that no other node has. False may be out of date."""
        return not self.totals[1]

    @property
    def stored_size(self) -> int:
        return self._base_count + (self.patch.nodes.size if self.patch else 0)

    @property
    def _base_count(self) -> int:
        return self.segments[VALUES].header["count"] if self.base else 0

    @property
    def patch(self) -> Patch | None:
        if self._patch is None and self._has_patch:
            self._patch = self.segments[PATCH_NODES].opened(lambda nodes: _open_patch(self.segments, nodes))
        return self._patch

    @property
    def is_encoded(self) -> bool:
        """Whether the segments and the delta hold everything."""
        return not self._has_patch or PATCH_NODES in self.segments

    @property
    def is_compact(self) -> bool:
        """Whether all values are in a base of the present format."""
        return not (self.delta or self._has_patch) and all(
            "layout" in s.header for s in self.segments.values()
        )

    def kinds(self) -> set[str]:
        """Those of its levels' columns. A kind's last value may have been replaced."""
        columns = [level.column for level in (self.base, *self._patches()) if level is not None]
        return {column.kind for column in columns if column is self._column or len(column.filled_rows())}

    def _patches(self) -> list[Patch]:
        """The levels above the base, the highest last."""
        patches = [patch] if (patch := self.patch) else []
        if self.delta and (patch := self.cache["delta"]) is None:
            changed = sorted(self.delta)
            values = thawed_vector(list(map(self.delta.__getitem__, changed)))
            patch = self.cache.share(
                "delta", Patch.of(np.array(changed, np.int32), values), 64 * len(changed) + values.nbytes
            )
        return [*patches, patch] if self.delta and patch else patches

    # Values

    def get(self, node: int) -> Any:
        value = self.delta.get(node, ABSENT)
        if value is not ABSENT:
            return value
        if self._has_patch and (patch := self.patch) and (place := patch.nodes.place(node)) >= 0:
            return patch.column.get(place)
        return None if self._column is None else self._column.get(node)

    def take(self, nodes: Index, node_count: int) -> Vector:
        if not (self.delta or self._has_patch):
            return (
                null_vector(size_of(nodes)) if self._column is None else self._column.take(nodes, node_count)
            )
        if not isinstance(nodes, slice) or size_of(nodes) <= FEW_ROWS:
            return self._patched(nodes, node_count)
        if (vector := self.cache[key := (nodes.start, nodes.stop)]) is None:
            vector = self.cache.put(key, self._patched(nodes, node_count))
        return vector

    def _patched(self, nodes: Index, node_count: int) -> Vector:
        """Costs in proportion to `nodes`, however many changes there are and however recent."""
        size, delta = size_of(nodes), self.delta
        is_large = size > FEW_ROWS and (4 * size > len(delta) or self.cache["delta"])
        asked: Sequence[int] = (
            () if is_large else range(nodes.start, nodes.stop) if isinstance(nodes, slice) else nodes.tolist()
        )
        bound = node_count if is_large else max(asked, default=0) + 1
        vector = null_vector(size) if self._column is None else self._column.take(nodes, bound)
        if is_large:
            for level in self._patches():
                vector = level.applied(vector, nodes)
            return vector
        if (patch := self.patch) and (size > FEW_ROWS or bound > patch.nodes.first):
            vector = patch.applied(vector, nodes)
        if delta.keys().isdisjoint(asked):
            return vector
        rows = [row for row, node in enumerate(asked) if node in delta]
        changes = Patch.of(np.array(rows), thawed_vector([delta[asked[row]] for row in rows]))
        return changes.applied(vector, slice(0, size))

    def values_of(self, nodes: np.ndarray, budget: Budget) -> Vector:
        """As `take`, but a large result lies on disk."""
        stored_bytes = sum(segment.size for segment in self.segments.values())
        step = min(max(len(nodes) * (budget.memory >> 8) // (stored_bytes + 1), 4 * FEW_ROWS), _PIECE)
        pieces = (nodes[slice(*span)] for span in spans(len(nodes), step))
        runs = (slice(p.item(0), p.item(-1) + 1) if (np.diff(p) == 1).all() else p for p in pieces)
        return join_pieces((self._patched(run, 2**31) for run in runs), budget)

    # Which nodes have a value

    def has(self, nodes: Index, node_count: int) -> np.ndarray:
        """For a slice it is a view, which nobody writes to."""
        if not self.count:
            return np.zeros(size_of(nodes), np.bool_)
        if (mask := self.cache["mask"]) is None or len(mask) < node_count:
            if (size := size_of(nodes)) <= 4 and not isinstance(nodes, slice):
                return np.array([self.get(node) is not None for node in nodes.tolist()], np.bool_)
            self.reads += 32 * (size + 1000)
            if self.reads < node_count:
                return ~self.take(nodes, node_count).null_mask()
            mask = self.cache.put("mask", self._mask(node_count))
        if isinstance(nodes, slice):
            return mask[nodes]
        if len(nodes) < _MANY_NODES or not (held := self.cache.fetch("range", lambda: _range_of(mask))):
            return mask.take(nodes)
        return (nodes >= held.start) & (nodes < held.stop)

    def _forget_derived(self) -> None:
        self.cache.clear()
        self.reads = 0

    def _mask(self, node_count: int) -> np.ndarray:
        mask = self._column.mask if isinstance(self._column, StoredColumn) else lambda: np.zeros(0, np.bool_)
        for patch in self._patches():
            mask = functools.partial(patch.mask, mask)
        return whole if len(whole := mask()) >= node_count else padded(whole, node_count)

    def nodes(self) -> np.ndarray:
        """The nodes that have a value, rising."""
        nodes = _NO_NODES if self._column is None else self._column.filled_rows()
        for patch in self._patches():
            nodes = patch.holders(nodes)
        return nodes

    # Searching. A level that has no index in the file makes one in memory.

    def equal(self, key: SortKey) -> list[int]:
        """The nodes whose value has this sort key, rising."""
        nodes = [] if self.base is None else self.base.index().equal(key)
        if self._has_patch and (patch := self.patch):
            if nodes and nodes[-1] >= patch.nodes.first:
                nodes = [node for node in nodes if patch.nodes.place(node) < 0]
            if places := patch.values.index().equal(key):
                nodes = sorted([*nodes, *map(patch.nodes.at, places)])
        if not (delta := self.delta):
            return nodes
        hinted = self.hinted(key)
        if not hinted and delta.keys().isdisjoint(nodes):
            return nodes
        changed = [node for node in hinted if sort_key(delta.get(node)) == key]
        return sorted([node for node in nodes if node not in delta] + changed)

    def holders(self, key: int | str) -> list[int]:
        return self.equal((TEXTS if type(key) is str else NUMBERS, key))

    def find(self, sought: Vector, budget: Budget | None = None) -> Matches:
        """Each pair of a place in `sought` and a node whose value equals it, rising."""
        if len(sought) <= 8 or (8 * len(sought) < len(self.delta) and not self.cache["delta"]):
            return find_each(self.equal, sought, budget)
        places, nodes = NO_MATCHES if self.base is None else self.base.index().find(sought, budget)
        for patch in self._patches():
            if len(hidden := patch.nodes.among(nodes)[0]):
                places, nodes = np.delete(places, hidden), np.delete(nodes, hidden)
            more_places, rows = patch.values.index().find(sought, budget)
            if len(rows):
                pairs = np.append(places << 32 | nodes, more_places << 32 | patch.nodes.take(rows))
                pairs.sort(kind="stable")
                places, nodes = pairs >> 32, pairs.astype(np.int32)
        return places, nodes

    def between(self, kind: int, low: Any, high: Any, include_low: bool, include_high: bool) -> np.ndarray:
        """As `SortedIndex.between`, on all levels, and rising."""
        search = functools.partial(
            SortedIndex.between,
            kind=kind,
            low=low,
            high=high,
            include_low=include_low,
            include_high=include_high,
        )
        nodes = _NO_NODES if self.base is None else search(self.base.index())
        for patch in self._patches():
            kept = np.delete(nodes, patch.nodes.among(nodes)[0])
            nodes = np.concatenate([kept, patch.nodes.take(search(patch.values.index()))], dtype=np.int32)
        return np.sort(nodes)

    def sorted_nodes(self, budget: Budget) -> SortedRows:
        """The nodes that an index holds, in its order."""
        if self.base and not (self.delta or self._has_patch) and (index := self.base.index()).is_unique:
            return SortedRows(index.rows(), np.zeros(index.size, np.bool_))
        order, ties = rank_values(self.values_of(nodes := self.nodes(), budget), budget).rows
        return SortedRows(nodes[order], ties)

    def _topics(self, key: int, entry: Any) -> Iterable[Hashable]:
        return () if (topic := sort_key(entry)) is None else (topic,)

    # New tables

    def patched(
        self, nodes: np.ndarray, values: Vector, totals: tuple[int, ...], budget: Budget
    ) -> "NodeTable":
        """With further values in its patch, which also takes in the delta."""
        if not totals[0]:
            return NodeTable.empty()
        nodes, values = latest(
            [*(patch.without(RowSet(nodes)) for patch in self._patches()), (nodes, values)], budget
        )
        end = 0 if self._column is None else self._column.size
        if values.has_nulls() and nodes[-1] >= end:  # Past the base there is nothing to remove.
            needed = np.flatnonzero((nodes < end) | ~values.null_mask())
            nodes, values = nodes[needed], take_spilling(values, needed, budget)
        hides_base = len(nodes) - np.count_nonzero(values.null_mask()) == totals[0]
        kept = {
            role: self.segments[role] for role in (VALUES, ORDER) if role in self.segments and not hides_base
        }
        table = NodeTable({}, kept, totals)
        if len(nodes):
            table._patch, table._has_patch = Patch.of(nodes, values, is_growing=True), True
        return table

    def merged(self, indexed: bool, budget: Budget) -> "NodeTable":
        """With everything in segments: in the patch if that is small, and else in the base."""
        changes = len(self.delta) + (self.patch.nodes.size if self.patch else 0)
        if self._base_count < max(_BASE_PER_PATCH * changes, _SMALLEST_PATCHED) or not self.count:
            return self.rewritten(indexed, budget)
        nodes, values = latest([(patch.nodes.rows(), patch.whole()) for patch in self._patches()], budget)
        segments = {role: self.segments[role] for role in (VALUES, ORDER) if role in self.segments}
        segments[PATCH_NODES] = encode_plainly(nodes, budget).segment({})
        return NodeTable(
            {}, segments | _encoded((PATCH_VALUES, PATCH_ORDER), None, values, indexed, budget), self.totals
        )

    def rewritten(self, indexed: bool, budget: Budget, numbers: np.ndarray | None = None) -> "NodeTable":
        """With everything in the base. `numbers` has a new number for each node."""
        if numbers is None and self.base is None and not self.delta and (patch := self.patch):
            return NodeTable.of(patch.nodes.rows(), patch.whole(), indexed, budget)
        nodes = self.nodes()
        values = self.values_of(nodes, budget)
        if numbers is not None:
            nodes, values = latest([(numbers[nodes], values)], budget)
        return NodeTable.of(nodes, values, indexed, budget)
