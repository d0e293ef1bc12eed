"""A stored layer's residual rows, memberships and blocks, each as lists of their own."""

from typing import NamedTuple

import numpy as np

from gstore.layer.block_graph import BlockGraph
from gstore.layer.layer import Layer
from gstore.layer.sources import part_names
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, concatenate


class Factors(NamedTuple):
    """Row `u` is `residual.at(u)` and `targets.at(block)` for each block in `memberships.at(u)`.

    Blocks never speak of the diagonal: `u` is in its own row only where `loops[u]` is set. If the blocks are
    `overlapping`, an arc may come from several. A residual arc lies in no block.
    """

    residual: CSR
    memberships: CSR
    targets: CSR
    loops: np.ndarray
    overlapping: bool


def factor_bytes(layer: Layer, direction: str) -> int:
    """The size of `factors`, before they are made."""
    parts = [layer.header["halves"][name] for name in part_names(layer, direction)]
    return 17 * layer.stored.node_count + sum(8 * blocks + 4 * entries for _, blocks, entries in parts)


def factors(layer: Layer, direction: str, budget: Budget) -> Factors:
    """The layer's "out" or "in" rows as they are stored, without its delta."""
    node_count = layer.stored.node_count
    offsets, items = BlockGraph([(layer.stored, direction)], node_count).unpacked(budget)
    rows = CSR(offsets[: node_count + 1], items[: offsets[node_count]])
    targets = CSR(offsets[node_count:] - offsets[node_count], items[offsets[node_count] :])
    is_block = rows.items >= node_count
    residual, memberships = rows.where(~is_block), rows.where(is_block)
    memberships = memberships._replace(items=memberships.items - node_count)
    loops = layer.stored.loop_mask(node_count)
    return Factors(residual, memberships, targets, loops, layer.header["overlapping"])


def stored_cliques(layer: Layer, budget: Budget | None = None) -> CSR:
    """The maximal cliques of two nodes or more, of a layer that `holds_maximal_cliques`."""
    residual, _, cliques, _, _ = factors(layer, "out", budget or Budget())
    owners = residual.owners()
    rising = owners < residual.items
    pairs = np.column_stack([owners[rising], residual.items[rising]]).ravel()
    return concatenate([cliques, CSR(np.arange(0, len(pairs) + 1, 2), pairs)])
