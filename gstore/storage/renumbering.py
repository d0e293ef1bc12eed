"""Numbering the nodes so that the whole file is small: topology, keys, their index and node properties.

In the order of the keys, those and their index take almost no space. With each label's nodes together, their
properties have no gaps. An order made for the edges gives up the first, and must save more than that costs.
"""

import math
from typing import NamedTuple

import numpy as np

from gstore.runtime.budget import Budget
from gstore.storage.edges.building import distinct_arcs
from gstore.storage.edges.table import EdgeTable
from gstore.storage.node_table import NodeTable, is_sparse
from gstore.storage.snapshot import Snapshot
from gstore.storage.sorting import SortedEdges
from gstore.storage.state import KEY, State
from gstore.structures.csr import CSR

_FEW_TABLES = 64
_PERMUTATION_SHARE = 0.9  # Shuffled keys take at least this share of log2(nodes) bits each.


class _Numbering:
    """The live `nodes` in a new order, the number that each old node gets, and the tables so numbered."""

    def __init__(self, old: State, nodes: np.ndarray, budget: Budget) -> None:
        self.nodes = nodes
        self.numbers = np.full(old.node_count, -1, np.int32)
        self.numbers[nodes] = np.arange(len(nodes))
        self.is_identity = len(nodes) == old.node_count and bool((nodes[1:] > nodes[:-1]).all())
        self.state = old.copy() if self.is_identity else _moved(old, self.numbers, len(nodes), budget)
        self._budget = budget

    def node_bytes(self) -> int:
        """Tables that stay in their delta are left out, since no order changes their size."""
        state, size = self.state, 0
        for family, name, table in state.tables():
            if isinstance(table, NodeTable) and table.count and not stays_sparse(state, family, name):
                if not (table.is_compact and table.is_encoded):
                    table = table.rewritten(state.is_indexed(family, name), self._budget)
                size += sum(segment.size for segment in table.segments.values())
        return size

    def applied(self, edges: SortedEdges) -> SortedEdges:
        return edges if self.is_identity else edges.renumbered(self.numbers, len(self.nodes), self._budget)


class _Start(NamedTuple):
    numbering: _Numbering
    groups: np.ndarray | None  # If labels are kept together, the place of each old node's label.


def renumbered(snapshot: Snapshot, edges: dict[str, SortedEdges], budget: Budget) -> tuple[State, np.ndarray]:
    """Numbers the live nodes, and renumbers `edges` to match.

    Gives a state whose layers are the caller's to replace, and the new number of each old node.
    """
    from gstore.compression.order import propose_order

    graphs = {name: distinct_arcs(layer, budget) for name, layer in edges.items() if len(layer.rows.items)}
    chosen, groups = _choose_start(snapshot, list(graphs.values()), budget)
    moved = {name: chosen.applied(SortedEdges(graph, {})) for name, graph in graphs.items()}
    del graphs
    keyed = table.count if (table := snapshot.state.properties.get(KEY)) else 0
    least_cost = _PERMUTATION_SHARE * keyed * math.log2(keyed + 1) / 8
    groups = None if groups is None else groups[chosen.nodes]
    if proposal := propose_order([layer.rows for layer in moved.values()], budget, least_cost, groups):
        rival = _Numbering(snapshot.state, chosen.nodes[proposal.order], budget)
        if rival.node_bytes() - chosen.node_bytes() < proposal.saving:
            chosen, moved = rival, {}
    for name, layer in edges.items():
        done = moved.pop(name, None)
        is_whole = done is not None and not layer.columns and len(done.rows.items) == len(layer.rows.items)
        edges[name] = done if done and is_whole else chosen.applied(layer)
    return chosen.state, chosen.numbers


def _choose_start(snapshot: Snapshot, graphs: list[CSR], budget: Budget) -> _Start:
    """The order of the keys, or that within each label. Neither depends on the order of the input's rows."""
    from gstore.compression.order import sampled_bytes

    old, by_key = snapshot.state, snapshot.key_order()
    groups = _label_groups(snapshot)
    ranked = groups[by_key]
    firsts = np.flatnonzero(np.diff(ranked, prepend=-1))
    if len(firsts) == np.count_nonzero(np.bincount(ranked)):  # The keys keep each label together already.
        groups[by_key] = np.cumsum(np.diff(ranked, prepend=-1) != 0)
        return _Start(_Numbering(old, by_key, budget), groups if len(firsts) > 1 else None)
    by_label = _Start(_Numbering(old, by_key[np.argsort(ranked, kind="stable")], budget), groups)
    keys = by_label.numbering.state.properties.get(KEY)
    if keys is None or not keys.holds_unique_keys:
        return by_label  # Each label has keys of its own, and their order across labels means nothing.

    def size(start: _Start) -> float:
        numbers = start.numbering.numbers
        return start.numbering.node_bytes() + sum(sampled_bytes(graph, numbers, budget) for graph in graphs)

    return min(_Start(_Numbering(old, by_key, budget), None), by_label, key=size)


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
