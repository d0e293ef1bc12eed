"""Storing a block's weights once for each center, and not once for each edge.

One bit for each membership says whether the source *agrees* with its block: whether its weight for each
center is the one that the block's previous source had. The edges that agreement links form a class of equal
weights, and only the first edge of each class stores one. Its place among the stored weights is the class's
*slot*.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gstore.layer.factors import factors
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

_NONE = -1

# Some nodes, their rows, and a number for each arc's edge. Both arcs of an undirected edge have the same.
FirstEdges = Iterable[tuple[np.ndarray, CSR, np.ndarray]]


class _Blocks(NamedTuple):
    memberships: CSR
    targets: CSR
    agreements: np.ndarray  # A bool for each membership of the layer's "out" factors.
    latest: np.ndarray  # For each target of each block: the previous source's edge, or in format 1 a slot.
    edge_to: np.ndarray  # For each target of the row at hand, its edge.


def share(
    layer: Layer, edges: FirstEdges, words: np.ndarray, nulls: np.ndarray, budget: Budget
) -> tuple[np.ndarray, np.ndarray]:
    """Which edges store their weight, and the agreements.

    Two weights are equal if their word and null are.
    """
    blocks = _blocks(layer, None, budget)
    parents = _classes(
        blocks, edges, len(words), np.require(words, None, ["C", "W"]), np.require(nulls, None, ["C", "W"])
    )
    return parents == np.arange(len(parents)), blocks.agreements


def slots_of(
    layer: Layer, edges: FirstEdges, size: int, agreements: np.ndarray, budget: Budget
) -> np.ndarray:
    """For each of `size` edges, the place of its weight among the stored ones."""
    blocks = _blocks(layer, agreements, budget)
    parents = _classes(blocks, edges, size, np.empty(0, np.int64), np.empty(0, np.bool_))
    _number_classes(parents)
    return parents


def _blocks(layer: Layer, agreements: np.ndarray | None, budget: Budget) -> _Blocks:
    _, memberships, targets, _, _ = factors(layer, "out", budget)
    agreements = np.ones(len(memberships.items), np.bool_) if agreements is None else agreements != 0
    latest = np.full(len(targets.items), _NONE, np.int64)
    return _Blocks(memberships, targets, agreements, latest, np.empty(memberships.size, np.int64))


def _classes(
    blocks: _Blocks, edges: FirstEdges, size: int, words: np.ndarray, nulls: np.ndarray
) -> np.ndarray:
    """A forest of the edges, in which each points to an earlier one of its class, or to itself."""
    parents = np.arange(size)
    for nodes, rows, numbers in edges:
        _link_agreeing(blocks, nodes, rows, numbers, words, nulls, parents)
    return parents


@kernel(inner=True)
def _agrees(blocks: _Blocks, block: int, node: int, words: np.ndarray, nulls: np.ndarray) -> bool:
    for place in range(blocks.targets.offsets[block], blocks.targets.offsets[block + 1]):
        target, earlier = blocks.targets.items[place], blocks.latest[place]
        if target != node and earlier != _NONE:
            edge = blocks.edge_to[target]
            if words[edge] != words[earlier] or nulls[edge] != nulls[earlier]:
                return False
    return True


@kernel(inner=True)
def _root(parents: np.ndarray, edge: int) -> int:
    while parents[edge] != edge:
        parents[edge] = parents[parents[edge]]
        edge = parents[edge]
    return edge


@kernel(allocates=False)
def _link_agreeing(
    blocks: _Blocks,
    nodes: np.ndarray,
    rows: CSR,
    edges: np.ndarray,
    words: np.ndarray,
    nulls: np.ndarray,
    parents: np.ndarray,
) -> None:
    """Given `words`, it first decides who agrees."""
    for row in range(len(nodes)):
        node = nodes[row]
        for arc in range(rows.offsets[row], rows.offsets[row + 1]):
            blocks.edge_to[rows.items[arc]] = edges[arc]
        for membership in range(blocks.memberships.offsets[node], blocks.memberships.offsets[node + 1]):
            block = blocks.memberships.items[membership]
            if len(words):
                blocks.agreements[membership] = _agrees(blocks, block, node, words, nulls)
            for place in range(blocks.targets.offsets[block], blocks.targets.offsets[block + 1]):
                if blocks.targets.items[place] == node:
                    continue
                edge = blocks.edge_to[blocks.targets.items[place]]
                if blocks.agreements[membership] and blocks.latest[place] != _NONE:
                    one, other = _root(parents, edge), _root(parents, blocks.latest[place])
                    parents[max(one, other)] = min(one, other)
                blocks.latest[place] = edge


@kernel(allocates=False)
def _number_classes(parents: np.ndarray) -> None:
    """Puts each edge's slot in the place of its parent, which comes earlier and so has its slot already."""
    used = 0
    for edge in range(len(parents)):
        if parents[edge] == edge:
            parents[edge], used = used, used + 1
        else:
            parents[edge] = parents[parents[edge]]


# Format 1, in which a source agrees with the first source of its block, and each arc has a weight


def format_1_slots(layer: Layer, agreements: np.ndarray, budget: Budget) -> np.ndarray:
    blocks, parts, used = _blocks(layer, agreements, budget), [], 0
    for nodes, rows in Rows.of([layer.stored]).batches(budget):
        parts.append(np.empty(len(rows.items), np.int64))
        used = _assign_slots(blocks, nodes, rows, parts[-1], used)
    return np.concatenate(parts)


@kernel(inner=True)
def _exchange_slots(blocks: _Blocks, node: int, slots: np.ndarray) -> None:
    """Wherever an agreeing block or the node's arc has a slot and the other has none, the other takes it."""
    for membership in range(blocks.memberships.offsets[node], blocks.memberships.offsets[node + 1]):
        if not blocks.agreements[membership]:
            continue
        block = blocks.memberships.items[membership]
        for place in range(blocks.targets.offsets[block], blocks.targets.offsets[block + 1]):
            if blocks.targets.items[place] != node:
                arc = blocks.edge_to[blocks.targets.items[place]]
                if slots[arc] == _NONE:
                    slots[arc] = blocks.latest[place]
                elif blocks.latest[place] == _NONE:
                    blocks.latest[place] = slots[arc]


@kernel(allocates=False)
def _assign_slots(blocks: _Blocks, nodes: np.ndarray, rows: CSR, slots: np.ndarray, used: int) -> int:
    """Fills the `slots` of some rows, and gives the number used by then."""
    for row in range(len(nodes)):
        node, arcs = nodes[row], range(rows.offsets[row], rows.offsets[row + 1])
        for arc in arcs:
            blocks.edge_to[rows.items[arc]], slots[arc] = arc, _NONE
        _exchange_slots(blocks, node, slots)
        for arc in arcs:
            if slots[arc] == _NONE:
                slots[arc], used = used, used + 1
        _exchange_slots(blocks, node, slots)
    return used
