"""The nodes of one state of the graph, with their labels and properties: the first half of a `Snapshot`."""

import functools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError
from gstore.storage.encoding import sort_key, storable, thaw, thaw_column
from gstore.storage.node_table import NodeTable
from gstore.storage.state import DELETED, KEY, State
from gstore.structures.cache import Cache
from gstore.values import Node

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
            everyone = functools.partial(np.arange, self.node_count, dtype=np.int32)
            return self.cache.fetch("nodes", lambda: np.delete(everyone(), self._deleted.nodes()))
        nodes = self.state.labels.get(labels[0], NO_TABLE).nodes()
        for label in labels[1:]:
            nodes = nodes[self.has_label(nodes, label)]
        return nodes

    def is_live(self, nodes: np.ndarray) -> np.ndarray:
        deleted = self._deleted
        return ~deleted.has(nodes, self.node_count) if deleted.count else np.ones(len(nodes), np.bool_)

    def has_node(self, node: int) -> bool:
        return 0 <= node < self.node_count and self._deleted.get(node) is None

    def has_label(self, nodes: np.ndarray, label: str) -> np.ndarray:
        table = self.state.labels.get(label, NO_TABLE)
        if table.count in (0, self.node_count):
            return np.full(len(nodes), table.count > 0)
        return table.has(nodes, self.node_count)

    def labels_of(self, node: int) -> list[str]:
        return sorted(label for label, table in self.state.labels.items() if table.get(int(node)))

    def node_value(self, node: int, name: str) -> Any:
        return thaw(self.state.properties.get(name, NO_TABLE).get(int(node)))

    def node_values(self, nodes: np.ndarray, name: str) -> Column:
        return self._values(self.state.properties.get(name, NO_TABLE), nodes)

    def _values(self, table: NodeTable, nodes: np.ndarray) -> Column:
        column = table.take(nodes, self.node_count)
        return thaw_column(column) if table.delta or table.stored_kind == "mixed" else column

    def node_properties(self, node: int) -> dict[str, Any]:
        values = ((name, table.get(int(node))) for name, table in self.state.properties.items())
        return {name: thaw(value) for name, value in values if value is not None}

    def node(self, node: int) -> Node:
        return Node(self.labels_of(node), self.node_properties(node), int(node), self.state.numbering)

    def nodes_at(self, nodes: np.ndarray) -> list[Node]:
        """`node` for many nodes, a column at a time."""
        if len(nodes) <= _FEW:
            return list(map(self.node, nodes.tolist()))
        found = [Node((), {}, node, self.state.numbering) for node in nodes.tolist()]
        ranking = np.argsort(nodes, kind="stable")
        rising = nodes[ranking]
        for label in self.labels:
            for row, _ in self._cells(self.state.labels[label], nodes, ranking, rising):
                found[row].labels += (label,)
        for name, table in self.state.properties.items():
            for row, value in self._cells(table, nodes, ranking, rising):
                found[row].properties[name] = value
        return found

    def _cells(
        self, table: NodeTable, nodes: np.ndarray, ranking: np.ndarray, rising: np.ndarray
    ) -> Iterator[tuple[int, Any]]:
        """Each row of `nodes` that has a value, and that value. A sparse table costs only what it holds."""
        rows: Iterable[int] = range(len(nodes))
        if _FEW * table.count < len(nodes):
            held = table.nodes()
            starts, stops = rising.searchsorted(held), rising.searchsorted(held, "right")
            counts = stops - starts
            chosen = ranking[np.repeat(stops - counts.cumsum(), counts) + np.arange(counts.sum())]
            rows, nodes = chosen.tolist(), nodes[chosen]
        values = self._values(table, nodes).to_list() if len(nodes) else []
        return (cell for cell in zip(rows, values, strict=True) if cell[1] is not None)

    def nodes_with_key(self, key: Any) -> list[int]:
        """The nodes whose "id" equals `key`, rising."""
        place = place_of(key)
        return [] if place is None else self.state.properties.get(KEY, NO_TABLE).equal(place)


def place_of(value: Any) -> tuple[int, Any] | None:
    """The sort key of a value that comes from a query. One that cannot be stored equals no stored one."""
    try:
        return sort_key(value) or sort_key(storable(value))
    except InputError:
        return None
