"""The edge half of a `Writer`.

A few edges go to their layer's delta one by one, and many to a run or patch.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gstore.errors import InputError
from gstore.runtime.budget import Budget
from gstore.storage.edges import bulk
from gstore.storage.edges.incidence import Ordinals, Positions, ordinal_array
from gstore.storage.edges.merging import few_edges, is_flush_due
from gstore.storage.edges.table import EdgeTable
from gstore.storage.encoding import storable_vector
from gstore.storage.journal import DELETED_NODE, JournaledSnapshot, checked_name, storable_properties
from gstore.structures.sorting import rising_distinct
from gstore.vectors.base import Vector

_FLUSHES_PUT_OFF = 8  # Within a transaction, a delta may grow so many times as long as one that is committed.


class EdgeWriter(JournaledSnapshot):
    def create_edge(self, layer: str, source: int, target: int, properties: Mapping[str, Any] = {}) -> int:
        """Returns the edge's ordinal. A new layer is directed."""
        values = storable_properties(properties)
        source, target = self._live(source), self._live(target)
        table = self._layer_to_change(layer)
        code = table.code(source, target)
        first, ordinal, live, stored = table.pair(code)
        edges, pairs, shifted = table.totals
        totals = (edges + 1, pairs + (not live), shifted or ordinal > 0)
        self._assign("layers", layer, code, (first, ordinal + 1, live + 1, stored), totals)
        if values:
            self._assign("layers", layer, (code, ordinal), values)
        return ordinal

    def _layer_to_change(self, layer: str) -> EdgeTable:
        """A long delta is flushed first, since each read of many edges between two writes passes over it."""
        table = self.state.layers.get(layer)
        if table is None or is_flush_due(table, _FLUSHES_PUT_OFF):
            self.set_table("layers", layer, table := table.flushed() if table else EdgeTable.empty())
        return table

    def create_edges(
        self, layer: str, sources: np.ndarray, targets: np.ndarray, properties: Mapping[str, Vector] = {}
    ) -> np.ndarray:
        """Returns the edges' ordinals. Parallel ones keep their order."""
        if len(sources) <= few_edges():
            columns = {name: values.to_list() for name, values in properties.items()}
            ordinals = [
                self.create_edge(layer, *ends, {name: values[row] for name, values in columns.items()})
                for row, ends in enumerate(zip(sources.tolist(), targets.tolist(), strict=True))
            ]
            return np.array(ordinals, np.int64)
        properties = {checked_name(name): storable_vector(values) for name, values in properties.items()}
        for nodes in sources, targets:
            if nodes.min() < 0 or nodes.max() >= self.node_count or not self.is_live(nodes).all():
                raise InputError(DELETED_NODE)
        table = self.state.layers.get(layer) or EdgeTable.empty()
        table, created = bulk.with_created(table, sources, targets, properties)
        self.set_table("layers", layer, table)
        return created

    def delete_edge(self, layer: str, source: int, target: int, ordinal: int) -> int:
        """Returns 1, or 0 if the edge was deleted already."""
        if not self.has_edge_ordinal(layer, source, target, ordinal):
            return 0
        table = self._layer_to_change(layer)
        code = table.code(source, target)
        first, issued, live, stored = table.pair(code)
        edges, pairs, shifted = table.totals
        totals = (edges - 1, pairs - (live == 1), shifted)
        self._assign("layers", layer, code, (first, issued, live - 1, stored), totals)
        self._assign("layers", layer, (code, int(ordinal)), None)
        return 1

    def delete_edges(
        self,
        layer: str,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        positions: Positions = None,
    ) -> int:
        """Returns how many were deleted. Repeats, and edges that are gone already, do not count."""
        table, ordinals = self.state.layers.get(layer), ordinal_array(ordinals, len(sources))
        if table and len(sources) > few_edges():
            rows = table.has_edges(sources, targets, ordinals, positions)
            sources, targets, ordinals = sources[rows], targets[rows], ordinals[rows]
        return self._delete_edges(layer, sources, targets, ordinals) if table else 0

    def _delete_edges(
        self, layer: str, sources: np.ndarray, targets: np.ndarray, ordinals: np.ndarray
    ) -> int:
        """If they are many, the layer has them all."""
        if len(sources) <= few_edges():
            edges = zip(sources.tolist(), targets.tolist(), ordinals.tolist(), strict=True)
            return sum(self.delete_edge(layer, *edge) for edge in edges)
        table = self.state.layers[layer]
        self.set_table("layers", layer, bulk.without_edges(table, sources, targets, ordinals))
        return table.edge_count - self.edge_count(layer)

    def delete_incident_edges(self, nodes: np.ndarray, detach: bool) -> int:
        """Of all layers. Returns how many there were. Without `detach`, there must be none."""
        count, budget = 0, Budget()
        nodes = rising_distinct(nodes) if len(nodes) > 1 else nodes
        for layer, table in list(self.state.layers.items()):
            pieces = table.edges_at(nodes, budget) if table.edge_count else iter(())
            if (first := next(pieces, None)) is None:
                continue
            if not detach:
                raise InputError(
                    "a node that still has edges cannot be deleted; use DETACH DELETE to delete them too"
                )
            count += self._delete_edges(layer, *map(np.concatenate, zip(first, *pieces, strict=True)))
        return count

    def set_edge_values(
        self,
        layer: str,
        sources: np.ndarray,
        targets: np.ndarray,
        ordinals: Ordinals,
        name: str,
        values: Vector,
        positions: Positions = None,
    ) -> None:
        """A null removes the property. Of several values for one edge, the last counts."""
        if len(sources) > few_edges():
            change = checked_name(name), storable_vector(values), positions
            table = bulk.with_values(self.edge_table(layer), sources, targets, ordinals, *change)
            self.set_table("layers", layer, table)
            return
        edges = sources.tolist(), targets.tolist(), ordinal_array(ordinals, len(sources)).tolist()
        for source, target, ordinal, value in zip(*edges, values.to_list(), strict=True):
            self.set_edge_properties(layer, source, target, ordinal, {name: value})

    def set_edge_property(
        self, layer: str, source: int, target: int, ordinal: int, name: str, value: Any
    ) -> None:
        self.set_edge_properties(layer, source, target, ordinal, {name: value})

    def set_edge_properties(
        self, layer: str, source: int, target: int, ordinal: int, changes: Mapping[str, Any]
    ) -> None:
        """A null removes a property. Each call journals all of the edge's, so give its changes together."""
        self.edge_table(layer)
        table = self._layer_to_change(layer)
        code, ordinal = table.code(source, target), int(ordinal)
        if not table.has_edge(code, ordinal):
            raise InputError(bulk.DELETED_EDGE)
        values = storable_properties(table.properties(code, ordinal) | dict(changes))
        if code not in table.delta:
            self._assign("layers", layer, code, table.pair(code))
        self._assign("layers", layer, (code, ordinal), values)

    def drop_layer(self, layer: str) -> None:
        self.edge_table(layer)
        self.set_table("layers", layer, None)
