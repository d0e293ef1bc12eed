"""What a query sees: one state of the graph, which stays as it is for as long as it is referenced.

Nodes are internal numbers. An edge is (layer, source, target, ordinal), and on an undirected layer either
order of ends names it. Arrays that a snapshot returns may be shared, so nobody writes to them.
"""

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gstore.columns import Column
from gstore.errors import InputError, suggestion
from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.storage import keys
from gstore.storage.edge_table import EdgeBatch, EdgeTable
from gstore.storage.encoding import sort_key, storable, thaw, thaw_column
from gstore.storage.node_table import NodeTable
from gstore.storage.state import DELETED, KEY, State
from gstore.storage.weights import arc_weights
from gstore.structures.pairs import LOW_HALF
from gstore.values import Edge, Node

if TYPE_CHECKING:
    from gstore.layer.rows import Rows

Memo = TypeVar("Memo")

_NO_TABLE = NodeTable.empty()
_FEW = 8


class Snapshot:
    """`check_open` raises once the database has been closed."""

    def __init__(self, state: State, check_open: Callable[[], None]) -> None:
        self.state = state
        self.check_open = check_open
        self._memo: dict[Hashable, Any] = {}

    def memo(self, key: Hashable, make: Callable[[], Memo]) -> Memo:
        """What `make` gives, kept until anything changes."""
        if key not in self._memo:
            self._memo[key] = make()
        return self._memo[key]

    # Nodes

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
        return self.state.marks.get(DELETED, _NO_TABLE)

    def count_nodes(self, label: str | None = None) -> int:
        if label is None:
            return self.node_count - self._deleted.count
        return self.state.labels.get(label, _NO_TABLE).count

    def nodes(self, labels: Iterable[str] = ()) -> np.ndarray:
        """The live nodes that have all `labels`, rising."""
        labels = sorted(labels, key=self.count_nodes)
        if not labels:
            everyone = functools.partial(np.arange, self.node_count, dtype=np.int32)
            return self.memo("nodes", lambda: np.delete(everyone(), self._deleted.nodes()))
        nodes = self.state.labels.get(labels[0], _NO_TABLE).nodes()
        for label in labels[1:]:
            nodes = nodes[self.has_label(nodes, label)]
        return nodes

    def is_live(self, nodes: np.ndarray) -> np.ndarray:
        deleted = self._deleted
        return ~deleted.has(nodes, self.node_count) if deleted.count else np.ones(len(nodes), np.bool_)

    def has_node(self, node: int) -> bool:
        return 0 <= node < self.node_count and self._deleted.get(node) is None

    def has_label(self, nodes: np.ndarray, label: str) -> np.ndarray:
        table = self.state.labels.get(label, _NO_TABLE)
        if table.count in (0, self.node_count):
            return np.full(len(nodes), table.count > 0)
        return table.has(nodes, self.node_count)

    def labels_of(self, node: int) -> list[str]:
        return sorted(label for label, table in self.state.labels.items() if table.get(int(node)))

    def node_value(self, node: int, name: str) -> Any:
        return thaw(self.state.properties.get(name, _NO_TABLE).get(int(node)))

    def node_values(self, nodes: np.ndarray, name: str) -> Column:
        table = self.state.properties.get(name, _NO_TABLE)
        column = table.take(nodes, self.node_count)
        return thaw_column(column) if table.changes or table.stored_kind == "mixed" else column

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
        for label in self.labels:
            for row in np.flatnonzero(self.has_label(nodes, label)).tolist():
                found[row].labels += (label,)
        for name in self.state.properties:
            for node, value in zip(found, self.node_values(nodes, name).to_list(), strict=True):
                if value is not None:
                    node.properties[name] = value
        return found

    # Keys and indexes

    def nodes_with_key(self, key: Any) -> list[int]:
        """The nodes whose "id" equals `key`, rising."""
        place = _place_of(key)
        return [] if place is None else self.state.properties.get(KEY, _NO_TABLE).equal(place)

    def resolve(self, key: Any) -> int:
        """The one node that a key, a (label, key) or a Node names."""
        return keys.resolve(self, self.state.properties.get(KEY, _NO_TABLE), key)

    def resolve_all(self, names: Iterable[Any]) -> np.ndarray:
        return np.fromiter(
            map(self.resolve, names.tolist() if isinstance(names, np.ndarray) else names), np.int32
        )

    def keys(self, nodes: np.ndarray) -> np.ndarray:
        """Of live nodes: a new array of int64, or of objects, with a Node for a missing or shared key."""
        if (plain := self._memo.get("plain keys")) is not None:
            return plain.take(nodes)
        table = self.state.properties.get(KEY, _NO_TABLE)
        self._memo["plain keys"] = keys.plain_keys(self, table)
        return keys.keys_of(self, table, nodes)

    def key_order(self) -> np.ndarray:
        """The live nodes by rising key: an order that does not depend on how they were loaded."""
        return self.memo("key order", lambda: keys.key_order(self, self.state.properties.get(KEY, _NO_TABLE)))

    @property
    def indexes(self) -> frozenset[tuple[str, str]]:
        return self.state.indexes

    def seek(
        self,
        label: str | None,
        name: str,
        low: Any,
        high: Any,
        include_low: bool = True,
        include_high: bool = True,
    ) -> np.ndarray:
        """The nodes whose property compares with the bounds and lies between them, rising. None is open."""
        table = self.state.properties.get(name, _NO_TABLE)
        bounds = [_place_of(bound) for bound in (low, high) if bound is not None]
        places = [place for place in bounds if place is not None]
        if not bounds:
            nodes = table.nodes()
        elif len(places) < len(bounds) or places[0][0] != places[-1][0]:
            nodes = np.empty(0, np.int32)
        elif len(places) == 2 and places[0] == places[1] and include_low and include_high:
            nodes = np.array(table.equal(places[0]), np.int32)
        else:
            low, high = None if low is None else places[0][1], None if high is None else places[-1][1]
            nodes = table.between(places[0][0], low, high, include_low, include_high)
        return nodes if label is None else nodes[self.has_label(nodes, label)]

    # Layers

    @property
    def layer_names(self) -> list[str]:
        return sorted(self.state.layers)

    def edge_table(self, layer: str) -> EdgeTable:
        table = self.state.layers.get(layer) if isinstance(layer, str) else None
        if table is None:
            raise InputError(f"there is no layer {layer!r}{suggestion(layer, self.state.layers)}")
        return table

    def layer(self, name: str) -> Layer:
        """With its pending changes, over `node_count` nodes."""
        return self.edge_table(name).layer(self.node_count)

    def layers(self, names: str | Sequence[str] | None = None) -> dict[str, Layer]:
        """None is all of them."""
        return {name: self.layer(name) for name in self.chosen_layers(names)}

    def chosen_layers(self, names: Any) -> list[str]:
        if names is None:
            return self.layer_names
        names = list(names) if isinstance(names, Iterable) and not isinstance(names, str | bytes) else [names]
        for name in names:
            self.edge_table(name)
        return list(dict.fromkeys(map(str, names)))

    def rows(self, names: str | Sequence[str] | None = None, direction: str = "out") -> "Rows":
        if names is not None and type(names) is not str:
            names = tuple(self.chosen_layers(names))
        key = ("rows", names, direction)
        if (rows := self._memo.get(key)) is None:
            from gstore.layer.rows import Rows

            rows = Rows.of(list(self.layers(names).values()), direction, node_count=self.node_count)
            self._memo[key] = rows
        return rows

    # Edges

    def edge_count(self, layer: str) -> int:
        """Parallel edges each count."""
        return self.edge_table(layer).edge_count

    def has_parallel_edges(self, layer: str) -> bool:
        return self.edge_table(layer).has_parallel_edges

    def edge_property_names(self, layer: str) -> list[str]:
        return sorted(self.edge_table(layer).property_names)

    def edges(
        self, layer: str, sources: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray | None, np.ndarray]:
        """For each edge of the given arcs, its arc's row (None if they are one to one) and its ordinal."""
        return self.edge_table(layer).edges(sources, targets)

    def edges_between(self, layer: str, source: int, target: int) -> list[int]:
        """The ordinals of one pair's edges. Unlike `layer`, this costs nothing extra after a write."""
        table = self.state.layers.get(layer)
        return table.ordinals(table.code(source, target)) if table else []

    def has_edge_ordinal(self, layer: str, source: int, target: int, ordinal: int) -> bool:
        table = self.state.layers.get(layer)
        return table is not None and table.has_edge(table.code(source, target), int(ordinal))

    def edge_values(
        self, layer: str, sources: np.ndarray, targets: np.ndarray, ordinals: np.ndarray, name: str
    ) -> Column:
        return thaw_column(self.edge_table(layer).values(sources, targets, ordinals, [name])[name])

    def edge_properties(self, layer: str, source: int, target: int, ordinal: int) -> dict[str, Any]:
        table = self.edge_table(layer)
        properties = table.properties(table.code(source, target), int(ordinal))
        return {name: thaw(value) for name, value in properties.items()}

    def edge(self, layer: str, source: int, target: int, ordinal: int) -> Edge:
        code = self.edge_table(layer).code(source, target)
        identity = (layer, code >> 32, code & LOW_HALF, int(ordinal))
        ends = self.node(identity[1]), self.node(identity[2])
        return Edge(layer, *ends, self.edge_properties(*identity), identity, self.edge_origin(layer))

    def edge_origin(self, layer: str) -> tuple[int, bool]:
        """What an Edge remembers: the segments that its ordinal counts in, and whether none is parallel."""
        table = self.edge_table(layer)
        return table.stored.stamp, not table.has_parallel_edges

    def resolve_edge(self, edge: Edge) -> tuple[int, int, int]:
        """Its source, target and ordinal now. A fold renumbers parallel edges, and then properties decide."""
        source, target = self.resolve(edge.source), self.resolve(edge.target)
        if table := self.state.layers.get(edge.layer):
            ordinals, (stamp, was_alone) = table.ordinals(table.code(source, target)), edge._origin
            if stamp == table.stored.stamp:
                ordinals = [ordinal for ordinal in ordinals if ordinal == edge.identity[-1]]
            elif not (was_alone and len(ordinals) == 1):
                ordinals = [
                    ordinal
                    for ordinal in sorted(ordinals, key=edge.identity[-1].__ne__)
                    if self.edge_properties(edge.layer, source, target, ordinal) == edge.properties
                ]
            if ordinals:
                return source, target, ordinals[0]
        raise InputError(f"this edge is not in the graph; read it again if it has changed: {edge!r:.200}")

    def edge_batches(self, layer: str, budget: Budget) -> Iterator[EdgeBatch]:
        """Every edge once, with its properties, in bounded pieces. Undirected ones have source <= target."""
        for sources, targets, columns in self.edge_table(layer).batches(self.node_count, budget):
            yield sources, targets, {name: thaw_column(column) for name, column in columns.items()}

    def arc_weights(self, layer: str, name: str | None, combine: str = "sum") -> np.ndarray | None:
        """A number per arc in row order: the "sum" or "min" of a property over the arc's edges.

        With no `name` every edge weighs 1, and the answer is None where every arc does too.
        """
        table = self.edge_table(layer)
        if name is None and (combine == "min" or not table.has_parallel_edges):
            return None
        key = ("weights", name, combine)
        if key not in table.memo:
            table.memo[key] = arc_weights(table, layer, name, combine, self.node_count)
        return table.memo[key]


def _place_of(value: Any) -> tuple[int, Any] | None:
    """The sort key of a value that comes from a query. One that cannot be stored equals no stored one."""
    try:
        return sort_key(value) or sort_key(storable(value))
    except InputError:
        return None
