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
from gstore.storage.changed_arcs import matches
from gstore.storage.columns import StoredColumn, column_segment, null_column, nulls_of, overlay
from gstore.storage.encoding import NUMBERS, TEXTS, SortKey, sort_key
from gstore.storage.order import Order, order_segment, sort_rows
from gstore.storage.segments import Segment
from gstore.storage.table import ABSENT, Table

_COST_OF_MERGING = 600
_NO_VALUES = null_column(0)


class NodeTable(Table):
    def __init__(
        self, settings: dict[str, Any], segments: dict[str, Segment], totals: tuple[int, ...]
    ) -> None:
        super().__init__(settings, segments, totals)
        self._stored = segments.get("values")
        self._stored_size: int = self._stored.header["rows"] if self._stored else 0
        self._order = segments.get("order")
        self._opened_order: Order | None = None

    @staticmethod
    def empty() -> "NodeTable":
        return NodeTable({}, {}, (0, False))

    @staticmethod
    def of(column: Column, ordered: bool) -> "NodeTable":
        values = column_segment(column)
        if values is None:
            return NodeTable.empty()
        segments = {"values": values} | ({"order": order_segment(column)} if ordered else {})
        are_keys = ordered and segments["order"].header["unique"] and values.header["kind"] in ("int", "text")
        return NodeTable({}, segments, (values.header["count"], not are_keys))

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
        value = self.changes.get(node, ABSENT)
        if value is not ABSENT:
            return value
        return (
            self._stored.opened(StoredColumn).get(node) if self._stored and node < self._stored_size else None
        )

    def take(self, nodes: np.ndarray, node_count: int) -> Column:
        """A table that is read often between two changes is merged with them once, as in `StoredColumn`."""
        if self._stored and not self.changes and self._stored_size == node_count:
            return self._stored.opened(StoredColumn).take(nodes, node_count)
        merged = self.memo.get("merged")
        if merged is None or len(merged.values) < node_count:
            spent = self.memo["spent"] = self.memo.get("spent", 0) + _COST_OF_MERGING + len(nodes)
            if spent <= 2 * (node_count + _COST_OF_MERGING) or (self._stored is None and not self.changes):
                return self._merge(nodes, node_count)
            merged = self.memo["merged"] = self.whole(node_count)
            self.memo["spent"] = 0
        return merged.take(nodes)

    def unpacked(self, node_count: int) -> Column | None:
        """All values, if reading has been busy enough to have them at hand."""
        if self._stored and not self.changes and self._stored_size == node_count:
            return self._stored.opened(StoredColumn).unpacked
        merged = self.memo.get("merged")
        return merged if merged is not None and len(merged) >= node_count else None

    def _merge(self, nodes: np.ndarray, node_count: int) -> Column:
        if self._stored is None:
            column = null_column(len(nodes))
        else:
            column = self._stored.opened(StoredColumn).take(nodes, node_count)
        if not self.changes:
            return column
        rows, values = self._changed_among(nodes)
        return overlay(column, rows, values) if len(rows) else column

    def _changed_among(self, nodes: np.ndarray) -> tuple[np.ndarray, Column]:
        """Costs in proportion to `nodes`, however many changes there are and however recent."""
        changes = self.changes
        if len(nodes) <= max(len(changes) if "sorted" not in self.memo else 0, 64):
            asked = nodes.tolist()
            rows = [row for row, node in enumerate(asked) if node in changes]
            if not rows:
                return nodes[:0], _NO_VALUES
            return np.array(rows), Column.of([changes[asked[row]] for row in rows])
        if "sorted" not in self.memo:
            changed = sorted(changes)
            self.memo["sorted"] = np.array(changed, np.int32), Column.of([changes[node] for node in changed])
        changed_nodes, values = self.memo["sorted"]
        if len(nodes) > len(changed_nodes):
            hits = np.flatnonzero(np.isin(nodes, changed_nodes))
            return hits, values.take(np.searchsorted(changed_nodes, nodes[hits]))
        hits, places = matches(nodes, changed_nodes)
        return hits, values.take(places)

    def whole(self, node_count: int) -> Column:
        return self._merge(np.arange(node_count, dtype=np.int32), node_count)

    def has(self, nodes: np.ndarray, node_count: int) -> np.ndarray:
        """Which of `nodes` have a value."""
        return ~nulls_of(self.take(nodes, node_count))

    def nodes(self) -> np.ndarray:
        """The nodes that have a value, rising."""
        if "nodes" not in self.memo:
            nodes = self._stored.opened(StoredColumn).filled_rows() if self._stored else np.empty(0, np.int32)
            if self.changes:
                added = [node for node, value in self.changes.items() if value is not None]
                nodes = self._with_changed(nodes, added)
            self.memo["nodes"] = nodes
        return self.memo["nodes"]

    def _with_changed(self, stored: np.ndarray, changed: list[int]) -> np.ndarray:
        """Those of the `stored` nodes that have no entry, and the `changed` ones, rising."""
        unchanged = np.delete(stored, self._changed_among(stored)[0])
        return np.sort(np.concatenate([unchanged, np.array(changed, np.int32)]))

    def order(self) -> Order | None:
        """The order of the stored values. A table that has none in the file makes one in memory."""
        stored = self._stored
        if stored is None:
            return None
        if self._order is None:
            self._order = order_segment(stored.opened(StoredColumn).whole())
        self._opened_order = self._order.opened(lambda segment: Order(segment, stored.opened(StoredColumn)))
        return self._opened_order

    def equal(self, key: SortKey) -> list[int]:
        """The nodes whose value has this sort key, rising."""
        order = self._opened_order or self.order()
        nodes = order.equal(key) if order else []
        if not (changes := self.changes):
            return nodes
        hinted = self.hinted(key)
        if not hinted and changes.keys().isdisjoint(nodes):
            return nodes
        changed = [node for node in hinted if sort_key(changes.get(node)) == key]
        return sorted([node for node in nodes if node not in changes] + changed)

    def holders(self, key: int | str) -> list[int]:
        return self.equal((TEXTS if type(key) is str else NUMBERS, key))

    def between(self, kind: int, low: Any, high: Any, include_low: bool, include_high: bool) -> np.ndarray:
        """As `Order.between`, with the pending changes, and rising."""
        order = self.order()
        nodes = order.between(kind, low, high, include_low, include_high) if order else np.empty(0, np.int32)
        if not self.changes:
            return np.sort(nodes)
        if "ranked" not in self.memo:
            keys = zip(map(sort_key, self.changes.values()), self.changes, strict=True)
            self.memo["ranked"] = sorted((*key, node) for key, node in keys if key is not None)
        # A bound sorts before or after all nodes that have its value.
        first = (kind,) if low is None else (kind, low, -1 if include_low else math.inf)
        last = (kind + 1,) if high is None else (kind, high, math.inf if include_high else -1)
        ranked = self.memo["ranked"]
        changed = ranked[bisect.bisect(ranked, first) : bisect.bisect(ranked, last)]
        return self._with_changed(nodes, [node for _, _, node in changed])

    def sorted_nodes(self, node_count: int) -> np.ndarray:
        """The nodes that an index holds, in its order."""
        if not self.changes and (order := self.order()):
            return order.rows()
        return sort_rows(self.whole(node_count))[0].astype(np.int32)

    def _topics(self, key: int, entry: Any) -> Iterable[Hashable]:
        return () if (topic := sort_key(entry)) is None else (topic,)
