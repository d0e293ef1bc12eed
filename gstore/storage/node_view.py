"""The nodes of one state of the graph, with their labels and properties: the first half of a `Snapshot`.

Where nodes are given as a slice, it has both ends, and is the range of those numbers.
"""

import copy
from collections.abc import Iterable
from typing import Any

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.runtime.collector import collector_paused
from gstore.storage.columns.layout import ranges, size_of
from gstore.storage.encoding import sort_key, storable, thaw
from gstore.storage.node_table import NodeTable
from gstore.storage.sorted_index import Matches
from gstore.storage.state import DELETED, KEY, State
from gstore.structures.cache import Cache
from gstore.values import Node
from gstore.vectors.base import Index, Vector
from gstore.vectors.nested import ListVector

NO_TABLE = NodeTable.empty()

_FEW = 8


class NodeView:
    """`cache` holds what is derived from the whole state, and is replaced when anything changes."""

    state: State
    cache: Cache

    @property
    def node_count(self) -> int:
        """The bound on node numbers. Deleted nodes count, and have empty rows."""
        return self.state.node_count

    @property
    def labels(self) -> list[str]:
        return sorted(label for label, table in self.state.labels.items() if table.count)

    @property
    def node_property_names(self) -> list[str]:
        return sorted(name for name, table in self.state.properties.items() if table.count)

    @property
    def _deleted(self) -> NodeTable:
        return self.state.marks.get(DELETED, NO_TABLE)

    def count_nodes(self, label: str | None = None) -> int:
        if label is None:
            return self.node_count - self._deleted.count
        return self.state.labels.get(label, NO_TABLE).count

    def nodes(self, labels: Iterable[str] = ()) -> np.ndarray:
        """The live nodes that have all `labels`, rising."""
        labels = sorted(labels, key=self.count_nodes)
        if not labels:
            return self.cache.fetch("nodes", self._live_nodes)
        nodes = self.state.labels.get(labels[0], NO_TABLE).nodes()
        for label in labels[1:]:
            nodes = nodes[self.has_label(nodes, label)]
        return nodes

    def _live_nodes(self) -> np.ndarray:
        everyone = np.arange(self.node_count, dtype=np.int32)
        return everyone[self.is_live(slice(0, self.node_count))] if self._deleted.count else everyone

    def is_live(self, nodes: Index) -> np.ndarray:
        deleted = self._deleted
        return ~deleted.has(nodes, self.node_count) if deleted.count else np.ones(size_of(nodes), np.bool_)

    def has_node(self, node: int) -> bool:
        return 0 <= node < self.node_count and self._deleted.get(node) is None

    def has_label(self, nodes: Index, label: str) -> np.ndarray:
        table = self.state.labels.get(label, NO_TABLE)
        if table.count in (0, self.node_count):
            return np.full(size_of(nodes), table.count > 0)
        return table.has(nodes, self.node_count)

    def labels_of(self, node: int) -> list[str]:
        return sorted(label for label, table in self.state.labels.items() if table.get(int(node)))

    def node_value(self, node: int, name: str) -> Any:
        value = self.state.properties.get(name, NO_TABLE).get(int(node))
        return thaw(value) if type(value) is tuple else value

    def node_values(self, nodes: Index, name: str) -> Vector:
        """Its buffers may be views of the cache, but never of the file."""
        return self.state.properties.get(name, NO_TABLE).take(nodes, self.state.node_count)

    def node_properties(self, node: int) -> dict[str, Any]:
        values = ((name, table.get(int(node))) for name, table in self.state.properties.items())
        return {name: thaw(value) for name, value in values if value is not None}

    def node(self, node: int) -> Node:
        return Node(self.labels_of(node), self.node_properties(node), int(node), self.state.numbering)

    def nodes_at(self, nodes: np.ndarray) -> list[Node]:
        """`node` for many nodes, a column at a time."""
        if len(nodes) <= _FEW:
            return list(map(self.node, nodes.tolist()))
        with collector_paused():
            return self._nodes_by_columns(nodes)

    def _nodes_by_columns(self, nodes: np.ndarray) -> list[Node]:
        finder = _RowFinder(nodes, self.node_count)
        properties: list[dict[str, Any]] = [{} for _ in range(len(nodes))]
        for name, table in self.state.properties.items():
            if len(rows := finder.rows_in(table)):
                is_all = len(rows) == len(nodes)
                values = _own_values(table.take(nodes if is_all else nodes[rows], self.node_count))
                holders = properties if is_all else map(properties.__getitem__, rows.tolist())
                for holder, value in zip(holders, values, strict=True):
                    holder[name] = value
        found, numbering = [], self.state.numbering
        for labels, held, number in zip(self._label_sets(finder), properties, nodes.tolist(), strict=True):
            found.append(node := Node.__new__(Node))  # Its own constructor would sort and copy again.
            node.labels, node.properties, node.identity, node._numbering = labels, held, number, numbering
        return found

    def _label_sets(self, finder: "_RowFinder") -> list[tuple[str, ...]]:
        sets: list[tuple[str, ...]] = [()]
        codes = np.zeros(len(finder.nodes), np.int64)
        for label in self.labels:
            rows = finder.rows_in(self.state.labels[label])
            before, places = np.unique(codes[rows], return_inverse=True)
            codes[rows] = places + len(sets)
            sets += [(*sets[code], label) for code in before.tolist()]
        return list(map(sets.__getitem__, codes.tolist()))

    def nodes_with_key(self, key: Any) -> list[int]:
        """The nodes whose "id" equals `key`, rising."""
        place = place_of(key)
        return [] if place is None else self.state.properties.get(KEY, NO_TABLE).equal(place)

    def find_nodes(self, name: str, values: Vector, budget: Budget | None = None) -> Matches:
        """Each pair of a row of `values` and a node whose property equals it, by row and then by node."""
        return self.state.properties.get(name, NO_TABLE).find(values, budget)


class _RowFinder:
    """Tells which rows of some nodes have a value in a table. A sparse table costs only what it holds."""

    def __init__(self, nodes: np.ndarray, node_count: int) -> None:
        self.nodes = nodes
        self._node_count = node_count
        self._sorted: tuple[np.ndarray, np.ndarray] | None = None

    def rows_in(self, table: NodeTable) -> np.ndarray:
        if table.count == self._node_count:
            return np.arange(len(self.nodes))
        if _FEW * table.count >= len(self.nodes):
            return np.flatnonzero(table.has(self.nodes, self._node_count))
        if self._sorted is None:
            self._sorted = (order := np.argsort(self.nodes)), self.nodes[order]
        (order, rising), held = self._sorted, table.nodes()
        return order[ranges(rising.searchsorted(held), rising.searchsorted(held, "right"))[1]]


def _own_values(vector: Vector) -> list[Any]:
    """No two share a list, which users may change."""
    if isinstance(vector, ListVector) and vector.items.type not in (None, vector.type):
        return ListVector.of_offsets(*vector.flattened()).to_list()
    values = vector.to_list()
    if vector.type is None or isinstance(vector, ListVector):
        return [copy.deepcopy(value) if type(value) is list else value for value in values]
    return values


def place_of(value: Any) -> tuple[int, Any] | None:
    """The sort key of a value that comes from a query. One that cannot be stored equals no stored one."""
    try:
        return sort_key(value) or (None if isinstance(value, tuple | list) else sort_key(storable(value)))
    except InputError:
        return None
