"""One value per node: a property, a label (true or null), or the mark of deleted nodes.

An entry maps a node to its value, or to None where that was removed. The totals are the number of values,
and whether the table may hold anything but unique keys, which matters for the property "id" alone.
"""

import bisect
import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.storage.boxed_columns import (
    StoredColumn,
    column_bytes,
    column_segment,
    null_column,
    nulls_of,
    overlay,
)
from gstore.storage.edges.arc_delta import matches
from gstore.storage.encoding import NUMBERS, TEXTS, SortKey, sort_key
from gstore.storage.segments import Segment
from gstore.storage.sorted_index import SortedIndex, index_segment, sort_rows
from gstore.storage.table import ABSENT, Table, merge_threshold
from gstore.structures.cache import fits

_COST_OF_OVERLAY = 600
_NO_VALUES = null_column(0)


def is_sparse(count: int, node_count: int) -> bool:
    """Whether so few values are better kept in a delta than in a column over all nodes."""
    return count <= min(merge_threshold(0), node_count // 32)


class NodeTable(Table):
    def __init__(
        self, settings: dict[str, Any], segments: dict[str, Segment], totals: tuple[int, ...]
    ) -> None:
        super().__init__(settings, segments, totals)
        self._stored = segments.get("values")
        self._stored_size: int = self._stored.header["rows"] if self._stored else 0
        self._index_segment = segments.get("order")
        self._index: SortedIndex | None = None
        self._spent = 0  # On overlaying the delta since it last changed.

    @staticmethod
    def empty() -> "NodeTable":
        return NodeTable({}, {}, (0, False))

    @staticmethod
    def of(column: Column, indexed: bool) -> "NodeTable":
        values = column_segment(column)
        if values is None:
            return NodeTable.empty()
        segments = {"values": values} | ({"order": index_segment(column)} if indexed else {})
        are_keys = indexed and segments["order"].header["unique"] and values.header["kind"] in ("int", "text")
        return NodeTable({}, segments, (values.header["count"], not are_keys))

    @staticmethod
    def sparse(nodes: np.ndarray, values: Column) -> "NodeTable":
        """The values of a few distinct nodes, all in the delta, which costs nothing for the other nodes."""
        table = NodeTable.empty()
        table.replay(dict(zip(nodes.tolist(), values.to_list(), strict=True)), (len(nodes), True))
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
        return self._stored_size

    @property
    def stored_kind(self) -> str | None:
        return self._stored.header["kind"] if self._stored else None

    def get(self, node: int) -> Any:
        value = self.delta.get(node, ABSENT)
        if value is not ABSENT:
            return value
        return (
            self._stored.opened(StoredColumn).get(node) if self._stored and node < self._stored_size else None
        )

    def take(self, nodes: np.ndarray, node_count: int) -> Column:
        """A table that is read often between two changes has its delta applied once, as in `StoredColumn`."""
        if self._stored and not self.delta and self._stored_size == node_count:
            return self._stored.opened(StoredColumn).take(nodes, node_count)
        whole = self.cache["whole"]
        if whole is None or len(whole.values) < node_count:
            self._spent += _COST_OF_OVERLAY + len(nodes)
            is_due = self._spent > 2 * (node_count + _COST_OF_OVERLAY) and (self._stored or self.delta)
            if not (is_due and fits(self._unpacked_bytes(node_count))):
                return self._overlaid(nodes, node_count)
            whole, self._spent = self.whole(node_count), 0
            self.cache.put("whole", whole, self._unpacked_bytes(node_count))
        return whole.take(nodes)

    def _unpacked_bytes(self, node_count: int) -> int:
        stored = self._stored.opened(StoredColumn).unpacked_bytes if self._stored else 0
        return stored + 9 * (node_count - self._stored_size)

    def _forget_derived(self) -> None:
        self.cache.clear()
        self._spent = 0

    def unpacked(self, node_count: int) -> Column | None:
        """All values, if reading has been busy enough to have them at hand."""
        if self._stored and not self.delta and self._stored_size == node_count:
            return self._stored.opened(StoredColumn).unpacked
        whole = self.cache["whole"]
        return whole if whole is not None and len(whole) >= node_count else None

    def _overlaid(self, nodes: np.ndarray, node_count: int) -> Column:
        if self._stored is None:
            column = null_column(len(nodes))
        else:
            column = self._stored.opened(StoredColumn).take(nodes, node_count)
        if not self.delta:
            return column
        rows, values = self._changed_among(nodes)
        return overlay(column, rows, values) if len(rows) else column

    def _changed_among(self, nodes: np.ndarray) -> tuple[np.ndarray, Column]:
        """Costs in proportion to `nodes`, however many changes there are and however recent."""
        delta, by_node = self.delta, self.cache["sorted"]
        if len(nodes) <= max(0 if by_node else len(delta), 64):
            asked = nodes.tolist()
            rows = [row for row, node in enumerate(asked) if node in delta]
            if not rows:
                return nodes[:0], _NO_VALUES
            return np.array(rows), Column.of([delta[asked[row]] for row in rows])
        if by_node is None:
            changed = sorted(delta)
            by_node = np.array(changed, np.int32), Column.of([delta[node] for node in changed])
            self.cache.put("sorted", by_node, by_node[0].nbytes + column_bytes(by_node[1]))
        changed_nodes, values = by_node
        if len(nodes) > len(changed_nodes):
            hits = np.flatnonzero(np.isin(nodes, changed_nodes))
            return hits, values.take(np.searchsorted(changed_nodes, nodes[hits]))
        hits, places = matches(nodes, changed_nodes)
        return hits, values.take(places)

    def whole(self, node_count: int) -> Column:
        return self._overlaid(np.arange(node_count, dtype=np.int32), node_count)

    def has(self, nodes: np.ndarray, node_count: int) -> np.ndarray:
        """Which of `nodes` have a value."""
        return ~nulls_of(self.take(nodes, node_count))

    def nodes(self) -> np.ndarray:
        """The nodes that have a value, rising."""
        if self.delta and (nodes := self.cache["nodes"]) is not None:
            return nodes
        nodes = self._stored.opened(StoredColumn).filled_rows() if self._stored else np.empty(0, np.int32)
        if not self.delta:
            return nodes
        added = [node for node, value in self.delta.items() if value is not None]
        return self.cache.put("nodes", self._with_changed(nodes, added))

    def _with_changed(self, stored: np.ndarray, changed: list[int]) -> np.ndarray:
        """Those of the `stored` nodes that have no entry, and the `changed` ones, rising."""
        unchanged = np.delete(stored, self._changed_among(stored)[0])
        return np.sort(np.concatenate([unchanged, np.array(changed, np.int32)]))

    def index(self) -> SortedIndex | None:
        """The index of the stored values. A table that has none in the file makes one in memory."""
        stored = self._stored
        if stored is None:
            return None
        if self._index_segment is None:
            self._index_segment = index_segment(stored.opened(StoredColumn).whole())
        self._index = self._index_segment.opened(
            lambda segment: SortedIndex(segment, stored.opened(StoredColumn))
        )
        return self._index

    def equal(self, key: SortKey) -> list[int]:
        """The nodes whose value has this sort key, rising."""
        index = self._index or self.index()
        nodes = index.equal(key) if index else []
        if not (delta := self.delta):
            return nodes
        hinted = self.hinted(key)
        if not hinted and delta.keys().isdisjoint(nodes):
            return nodes
        changed = [node for node in hinted if sort_key(delta.get(node)) == key]
        return sorted([node for node in nodes if node not in delta] + changed)

    def holders(self, key: int | str) -> list[int]:
        return self.equal((TEXTS if type(key) is str else NUMBERS, key))

    def between(self, kind: int, low: Any, high: Any, include_low: bool, include_high: bool) -> np.ndarray:
        """As `SortedIndex.between`, with the delta, and rising."""
        index = self.index()
        nodes = index.between(kind, low, high, include_low, include_high) if index else np.empty(0, np.int32)
        if not self.delta:
            return np.sort(nodes)
        if (ranked := self.cache["ranked"]) is None:
            keys = zip(map(sort_key, self.delta.values()), self.delta, strict=True)
            ranked = self.cache.put("ranked", sorted((*key, node) for key, node in keys if key is not None))
        # A bound sorts before or after all nodes that have its value.
        first = (kind,) if low is None else (kind, low, -1 if include_low else math.inf)
        last = (kind + 1,) if high is None else (kind, high, math.inf if include_high else -1)
        changed = ranked[bisect.bisect(ranked, first) : bisect.bisect(ranked, last)]
        return self._with_changed(nodes, [node for _, _, node in changed])

    def sorted_nodes(self, node_count: int) -> np.ndarray:
        """The nodes that an index holds, in its order."""
        if not self.delta and (index := self.index()):
            return index.rows()
        return sort_rows(self.whole(node_count))[0].astype(np.int32)

    def _topics(self, key: int, entry: Any) -> Iterable[Hashable]:
        return () if (topic := sort_key(entry)) is None else (topic,)
