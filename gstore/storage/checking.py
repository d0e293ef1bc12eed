"""The integrity check: every checksum, and then whether the parts of the graph agree with each other."""

import numpy as np

from gstore.errors import CorruptError
from gstore.runtime.budget import Budget
from gstore.storage.edges.checking import layer_fault
from gstore.storage.edges.table import EdgeTable
from gstore.storage.indexing import IndexedColumn, rank_values
from gstore.storage.node_table import ORDER, NodeTable
from gstore.storage.snapshot import Snapshot
from gstore.storage.state import KEY


def check(snapshot: Snapshot, path: str, budget: Budget) -> None:
    for segment in snapshot.state.segments():
        segment.content()
    live = snapshot.is_live(np.arange(snapshot.node_count, dtype=np.int32))
    for family, name, table in snapshot.state.tables():
        if isinstance(table, NodeTable):
            fault = _node_fault(snapshot, family, name, table, live, budget)
        elif isinstance(table, EdgeTable):
            fault = layer_fault(table, live, budget)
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
