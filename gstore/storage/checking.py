"""The integrity check: every checksum, and then whether the parts of the graph agree with each other."""

import numpy as np

from gstore.errors import CorruptError
from gstore.runtime.budget import Budget
from gstore.storage.edges.base import OFFSETS, PROPERTY, STARTS, arc_batches
from gstore.storage.edges.table import EdgeTable
from gstore.storage.indexing import IndexedColumn, rank_values
from gstore.storage.node_table import ORDER, NodeTable
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import KEY
from gstore.structures.csr import offsets_of
from gstore.structures.pairs import pair_codes


def check(snapshot: Snapshot, path: str, budget: Budget) -> None:
    for segment in snapshot.state.segments():
        segment.content()
    live = snapshot.is_live(np.arange(snapshot.node_count, dtype=np.int32))
    for family, name, table in snapshot.state.tables():
        if isinstance(table, NodeTable):
            fault = _node_fault(snapshot, family, name, table, live, budget)
        elif isinstance(table, EdgeTable):
            fault = _topology_fault(table, live, budget) or _edge_fault(table, len(live), budget)
        if fault:
            raise CorruptError(f"{path} is damaged: in its {family}, {name!r} {fault}")


def _node_fault(
    snapshot: Snapshot, family: str, name: str, table: NodeTable, live: np.ndarray, budget: Budget
) -> str | None:
    base, patch = table.base, table.patch
    if max(base.column.size - 1 if base else -1, patch.nodes.last if patch else -1, *table.delta) >= len(
        live
    ):
        return "has values for nodes that do not exist"
    nodes = table.nodes()
    if len(nodes) != table.count or table.values_of(nodes, budget).has_nulls():
        return "has a wrong count"
    if family != "marks" and not live[nodes].all():
        return "has a value for a deleted node"
    if snapshot.state.is_indexed(family, name):
        if base and ORDER not in table.segments:
            return "has no index"
        for stored in filter(None, [base, patch.values if patch else None]):
            if not np.array_equal(stored.index().rows(), IndexedColumn(stored.column).index().rows()):
                return "does not agree with its index"
    if (family, name) == ("properties", KEY) and table.holds_unique_keys:
        is_unique = rank_values(table.values_of(nodes, budget), budget).is_unique
        return None if is_unique else "has repeated keys that it takes for unique"
    return None


def _topology_fault(table: EdgeTable, live: np.ndarray, budget: Budget) -> str | None:
    """The two directions are compared by a sum of hashes, so that neither has to be held."""
    layer = table.layer(len(live))
    sums = []
    for direction in ("out", "in") if layer.directed else ("out",):
        count = forward = backward = 0
        for sources, targets in arc_batches(layer, direction, budget):
            if ((targets < 0) | (targets >= len(live))).any() or not (live[sources] & live[targets]).all():
                return "has an edge at a node that does not exist"
            codes = pair_codes(sources, targets)
            if (codes[1:] <= codes[:-1]).any():
                return "has a row that is out of order"
            count += len(codes)
            forward, backward = forward + _hash_sum(codes), backward + _hash_sum(pair_codes(targets, sources))
        if count != layer.arcs:
            return "has a wrong count of arcs"
        sums.append((forward % 2**64, backward % 2**64))
    return None if sums[0][0] == sums[-1][1] else "reads differently in its two directions"


def _hash_sum(codes: np.ndarray) -> int:
    mixed = (codes ^ codes >> 31) * 0x2545F4914F6CDD1D
    return int(((mixed ^ mixed >> 29) * 0x2545F4914F6CDD1D).sum())


def _edge_fault(table: EdgeTable, node_count: int, budget: Budget) -> str | None:
    size, offsets = table.stored.layer.arcs, table.stored.column(OFFSETS)
    if offsets and not np.array_equal(offsets.integers(), offsets_of(table.stored.rows().degrees(budget))):
        return "has offsets that do not fit its rows"
    if starts := table.stored.column(STARTS):
        values = starts.integers()
        if len(values) != size + 1 or values[0] or (np.diff(values) <= 0).any():
            return "has parallel edges that do not fit its arcs"
        size = int(values[-1])
    if any(
        column.size > size
        for name in table.property_names
        if (column := table.stored.column(PROPERTY + name))
    ):
        return "has properties for edges that do not exist"
    if table.layer(node_count).edges != table.totals[1]:
        return "has a wrong count of pairs"
    count = table.totals[1]
    if starts or table.delta or table.property_names:
        count = sum(len(sources) for sources, _, _ in table.batches(node_count, budget))
    return None if count == table.edge_count else "has a wrong count of edges"
