"""What a query sees: one state of the graph, which stays as it is for as long as it is referenced.

Nodes are internal numbers. An edge is (layer, source, target, ordinal), and on an undirected layer either
order of ends names it. Arrays that a snapshot returns may be shared, so nobody writes to them.
"""

import functools
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from gstore.errors import InputError, suggestion
from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.storage import keys
from gstore.storage.edges.incidence import IncidentEdges, Ordinals, Positions
from gstore.storage.edges.table import EdgeBatch, EdgeTable
from gstore.storage.edges.weights import arc_weights
from gstore.storage.encoding import thaw
from gstore.storage.node_view import NO_TABLE, NodeView, place_of
from gstore.storage.state import KEY, State
from gstore.structures.cache import Cache
from gstore.structures.pairs import LOW_HALF
from gstore.structures.sorting import rising_distinct
from gstore.values import Edge
from gstore.vectors.base import Vector

if TYPE_CHECKING:
    from gstore.layer.rows import Rows

Memo = TypeVar("Memo")

_NO_NODES = np.empty(0, np.int32)
_FEW_ROWS = 256  # Read one by one in about the time that it takes to make `rows`.


class Snapshot(NodeView):
    """`check_open` raises once the database has been closed."""

    def __init__(self, state: State, check_open: Callable[[], None]) -> None:
        self.state = state
        self.cache = Cache()
        self.check_open = check_open
        self._rows_read = 0

    def memo(self, key: Hashable, make: Callable[[], Memo]) -> Memo:
        """What `make` gives, kept in this snapshot's cache."""
        return self.cache.fetch(key, make)

    def memo_of(
        self,
        key: Hashable,
        make: Callable[[], Memo],
        layers: Sequence[str] = (),
        labels: Sequence[str] = (),
        properties: Sequence[str] = (),
    ) -> Memo:
        """As `memo`, for what depends on the number of nodes and the named tables alone.

        It outlives the commits that change none of those.
        """
        state = self.state
        named = [
            *map(state.layers.get, layers),
            *map(state.labels.get, labels),
            *map(state.properties.get, properties),
        ]
        if not (tables := [table for table in named if table is not None]):
            return self.memo(key, make)
        # A change empties a table's cache, and so gives it a new version.
        versions = tuple(None if table is None else table.cache.fetch("version", object) for table in named)
        return tables[0].cache.fetch((key, self.node_count, versions), make)

    # Keys and indexes

    def resolve(self, key: Any) -> int:
        """The one node that a key, a (label, key) or a Node names."""
        return keys.resolve(self, self.state.properties.get(KEY, NO_TABLE), key)

    def resolve_all(self, names: Iterable[Any]) -> np.ndarray:
        return np.fromiter(
            map(self.resolve, names.tolist() if isinstance(names, np.ndarray) else names), np.int32
        )

    def keys(self, nodes: np.ndarray) -> np.ndarray:
        """Of live nodes: a new array of int64, or of objects, with a Node for a missing or shared key."""
        table = self.state.properties.get(KEY, NO_TABLE)
        if (listed := table.cache["keys"]) is not None and len(listed) == self.state.node_count:
            return listed.take(nodes)
        return keys.keys_of(self, table, nodes)

    def key_order(self) -> np.ndarray:
        """The live nodes by rising key: an order that does not depend on how they were loaded."""
        return self.memo("key order", lambda: keys.key_order(self, self.state.properties.get(KEY, NO_TABLE)))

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
        table = self.state.properties.get(name, NO_TABLE)
        bounds = [place_of(bound) for bound in (low, high) if bound is not None]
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
        """With its delta, over `node_count` nodes."""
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
        if (rows := self.cache[key]) is None:
            from gstore.layer.rows import Rows

            rows = Rows.of(list(self.layers(names).values()), direction, node_count=self.node_count)
            self.cache.put(key, rows)
        return rows

    def neighbors(self, names: str | Sequence[str] | None, direction: str, node: int) -> np.ndarray:
        """A row of `rows`. After a write, those are only made again once they are much in demand."""
        if names is not None and type(names) is not str:
            return self.rows(names, direction).row(node)
        if (rows := self.cache.get(("rows", names, direction))) is not None:
            return rows.row(node)
        found = []
        for table in self.state.layers.values() if names is None else (self.edge_table(names),):
            for way in ("out", "in") if direction == "both" else (direction,):
                self._rows_read += 1
                if self._rows_read > _FEW_ROWS or (row := table.row(node, way)) is None:
                    return self.rows(names, direction).row(node)
                found.append(row)
        return found[0] if len(found) == 1 else rising_distinct(np.concatenate([_NO_NODES, *found]))

    # Edges

    def incident_edges(
        self, layer: str, direction: str, nodes: np.ndarray, budget: Budget, with_positions: bool
    ) -> Iterator[IncidentEdges]:
        """The "out" or "in" edges of `nodes`, on this thread, in bounded pieces of the next whole nodes.

        On an undirected layer, both give all edges at a node. "once" gives those whose lower node it is, and
        on a directed layer is "out".
        """
        return self.edge_table(layer).incident(direction, nodes, budget, with_positions)

    def edges_between_all(
        self, layer: str, sources: np.ndarray, targets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For every edge of the given pairs, its pair's row and its ordinal, in that order."""
        table = self.state.layers.get(layer)
        return table.between(sources, targets) if table else (np.empty(0, np.int64), np.empty(0, np.int64))

    def has_edges(
        self, layer: str, sources: np.ndarray, targets: np.ndarray, ordinals: Ordinals
    ) -> np.ndarray:
        table = self.state.layers.get(layer)
        return table.has_edges(sources, targets, ordinals) if table else np.zeros(len(sources), np.bool_)

    def edge_count(self, layer: str) -> int:
        """Parallel edges each count."""
        return self.edge_table(layer).edge_count

    def has_parallel_edges(self, layer: str) -> bool:
        return self.edge_table(layer).has_parallel_edges

    def edge_property_names(self, layer: str) -> list[str]:
        return sorted(self.edge_table(layer).property_names)

    def edges_between(self, layer: str, source: int, target: int) -> list[int]:
        """The ordinals of one pair's edges. Unlike `layer`, this costs nothing extra after a write."""
        table = self.state.layers.get(layer)
        return table.ordinals(table.code(source, target)) if table else []

    def has_edge_ordinal(self, layer: str, source: int, target: int, ordinal: int) -> bool:
        table = self.state.layers.get(layer)
        return table is not None and table.has_edge(table.code(source, target), int(ordinal))

    def edge_values(
        self,
        layer: str,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        name: str,
        positions: Positions = None,
    ) -> Vector:
        """`positions`, as `incident_edges` gave them, spare a search for each edge."""
        return self.edge_table(layer).values(sources, targets, ordinals, (name,), positions)[name]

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
        return table.stored.base.stamp, not table.has_parallel_edges

    def resolve_edge(self, edge: Edge) -> tuple[int, int, int]:
        """Its source, target and ordinal now. A merge renumbers parallel edges, and properties then tell."""
        source, target = self.resolve(edge.source), self.resolve(edge.target)
        if table := self.state.layers.get(edge.layer):
            ordinals, (stamp, was_alone) = table.ordinals(table.code(source, target)), edge._origin
            if stamp == table.stored.base.stamp:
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
        return self.edge_table(layer).batches(self.node_count, budget)

    def arc_weights(self, layer: str, name: str | None, combine: str = "sum") -> np.ndarray | None:
        """A number per arc in row order: the "sum" or "min" of a property over the arc's edges.

        With no `name` every edge weighs 1, and the answer is None where every arc does too.
        """
        table = self.edge_table(layer)
        if name is None and (combine == "min" or not table.has_parallel_edges):
            return None
        make = functools.partial(arc_weights, table, layer, name, combine, self.node_count)
        return table.cache.fetch(("weights", name, combine), make)
