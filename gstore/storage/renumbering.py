"""Numbering the nodes so that the whole file is small: topology, keys, their index and properties.

In the order of the keys, those and their index take almost no space. With each label's nodes together, their
properties have no gaps. An order made for the edges gives up the first, and must save more than that costs.
"""

import math
from typing import NamedTuple

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.edges.building import distinct_arcs
from gstore.storage.edges.table import EdgeTable
from gstore.storage.estimates import committed_node_bytes, edge_column_bytes, node_column_bytes
from gstore.storage.node_table import NodeTable, is_sparse
from gstore.storage.snapshot import Snapshot
from gstore.storage.sorting import SortedEdges
from gstore.storage.state import KEY, State
from gstore.structures.csr import CSR

_FEW_TABLES = 64
_PERMUTATION_SHARE = 0.9  # Shuffled keys take at least this share of log2(nodes) bits each.


def renumbered(
    snapshot: Snapshot, edges: dict[str, SortedEdges], budget: Budget, compacting: bool = False
) -> tuple[State, np.ndarray]:
    """Numbers the live nodes, and renumbers `edges` to match.

    Gives a state whose layers are the caller's to replace, and the new number of each old node.
    """
    from gstore.compression.order import propose_order

    old = snapshot.state
    # Unless the file is written anew, node columns that move leave their old space unused.
    costs = _Costs(snapshot, edges, 0 if compacting else committed_node_bytes(snapshot))
    graphs = {name: distinct_arcs(layer, budget) for name, layer in edges.items() if len(layer.rows.items)}
    labels = _label_groups(snapshot)
    nodes = _choose_start(snapshot, labels, list(graphs.values()), costs, budget)
    numbers = _numbers(nodes, old)
    moved = {name: _moved_edges(SortedEdges(graphs.pop(name), {}), numbers, budget) for name in list(graphs)}

    least_cost = _PERMUTATION_SHARE * _permutation_bytes(snapshot) + costs.of_moving * _is_identity(numbers)
    proposal = propose_order(
        [layer.rows for layer in moved.values()], budget, least_cost, _runs(labels[nodes])
    )
    if proposal and costs.of(nodes[proposal.order]) - costs.of(nodes) < proposal.saving:
        numbers, moved = _numbers(nodes[proposal.order], old), {}

    for name, layer in edges.items():
        done = moved.pop(name, None)
        is_whole = done is not None and not layer.columns and len(done.rows.items) == len(layer.rows.items)
        edges[name] = done if done and is_whole else _moved_edges(layer, numbers, budget)
    return old.copy() if _is_identity(numbers) else _moved(old, numbers, len(nodes), budget), numbers


class _Costs(NamedTuple):
    """The bytes that an order of the live nodes takes beside the topology. Only differences mean anything."""

    snapshot: Snapshot
    edges: dict[str, SortedEdges]
    of_moving: int

    def of(self, nodes: np.ndarray) -> float:
        size = node_column_bytes(self.snapshot, nodes)
        size += sum(edge_column_bytes(layer, nodes) for layer in self.edges.values())
        return size + self.of_moving * (not _is_identity(_numbers(nodes, self.snapshot.state)))


def _choose_start(
    snapshot: Snapshot, labels: np.ndarray, graphs: list[CSR], costs: _Costs, budget: Budget
) -> np.ndarray:
    """The order of the keys, that within each label, or the one in the file. The input's rows have no say."""
    from gstore.compression.order import sampled_bytes

    by_key, keys = snapshot.key_order(), snapshot.state.properties.get(KEY)
    starts = [by_key]
    if _runs(labels[by_key]) is None:
        by_label = by_key[np.argsort(labels[by_key], kind="stable")]
        # Where labels have keys of their own, the order of those across labels means nothing.
        starts = [by_key, by_label] if keys and keys.holds_unique_keys else [by_label]
    present = np.arange(snapshot.node_count, dtype=np.int32)
    if costs.of_moving and len(by_key) == len(present):
        if costs.of_moving > _permutation_bytes(snapshot) + sum(
            sampled_bytes(g, None, budget) for g in graphs
        ):
            return present  # Moving would waste more than the keys and the whole topology take.
        starts = [present, *(start for start in starts if not np.array_equal(start, present))]

    def size(nodes: np.ndarray) -> float:
        numbers = _numbers(nodes, snapshot.state)
        return costs.of(nodes) + sum(sampled_bytes(graph, numbers, budget) for graph in graphs)

    return min(starts, key=size) if len(starts) > 1 else starts[0]


def _permutation_bytes(snapshot: Snapshot) -> float:
    keyed = table.count if (table := snapshot.state.properties.get(KEY)) else 0
    return keyed * math.log2(keyed + 1) / 8


def _runs(values: np.ndarray) -> np.ndarray | None:
    """The number of each value's run of equal ones. None if some value has several runs."""
    opens = np.diff(values, prepend=-1) != 0
    return np.cumsum(opens) if np.count_nonzero(opens) == np.count_nonzero(np.bincount(values)) else None


def _numbers(nodes: np.ndarray, old: State) -> np.ndarray:
    numbers = np.full(old.node_count, -1, np.int32)
    numbers[nodes] = np.arange(len(nodes), dtype=np.int32)
    return numbers


def _is_identity(numbers: np.ndarray) -> bool:
    return np.array_equal(numbers, np.arange(len(numbers), dtype=np.int32))


def _moved_edges(edges: SortedEdges, numbers: np.ndarray, budget: Budget) -> SortedEdges:
    return edges if _is_identity(numbers) else edges.renumbered(numbers, int(numbers.max()) + 1, budget)


def _label_groups(snapshot: Snapshot) -> np.ndarray:
    """For each node, the first node that has the same commonest label, or like it has none.

    So labels that were loaded one after another stay where they are.
    """
    labels = snapshot.state.labels
    commonest = np.zeros(snapshot.node_count, np.int32)
    for rank, name in enumerate(sorted(labels, key=lambda name: (labels[name].count, name)), 1):
        commonest[labels[name].nodes()] = rank
    firsts = np.full(len(labels) + 1, snapshot.node_count, np.int32)
    np.minimum.at(firsts, commonest, np.arange(snapshot.node_count, dtype=np.int32))
    return firsts[commonest]


def _moved(old: State, numbers: np.ndarray, node_count: int, budget: Budget) -> State:
    """The node tables under new numbers, and empty layers."""
    state = State(node_count, indexes=old.indexes)
    for family, name, table in old.tables():
        if isinstance(table, EdgeTable):
            state.layers[name] = EdgeTable.empty(
                table.directed, table.settings["codec"], table.settings["options"]
            )
        elif isinstance(table, NodeTable) and table.count and family != "marks":
            if stays_sparse(old, family, name):
                table = NodeTable.sparse(numbers[table.nodes()], table.take(table.nodes(), old.node_count))
            else:
                table = table.rewritten(old.is_indexed(family, name), budget, numbers)
            state.family(family)[name] = table
    return state


def stays_sparse(state: State, family: str, name: str) -> bool:
    """Whether a table is one of many small ones, which are kept in their deltas."""
    tables = state.family(family)
    return len(tables) > _FEW_TABLES and name != KEY and is_sparse(tables[name].count, state.node_count)
