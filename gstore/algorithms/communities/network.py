"""Layers as the one undirected weighted graph that the partitioning methods read.

The topology stays in its layers and is read a row at a time. Only weights are laid out per arc.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.tally import MIXED, Blocks, Links, Tally
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget
from gstore.structures.csr import csr_from_pairs, offsets_of

# Weights are scaled to whole numbers whose total has about this many bits, so that all sums are exact.
_TOTAL_BITS = 50


class WeightedLayer(NamedTuple):
    layer: Layer
    weights: np.ndarray | None  # Finite and not negative, per arc in row order. None if all are 1.


class Network(NamedTuple):
    rows: Rows  # Symmetric. Held here because `links` reads through its handle.
    links: Links
    strengths: np.ndarray  # By node and layer. Every layer has the same total.

    def tally(self) -> Tally:
        labels = self.rows.node_count
        # It also holds the rows of groups, which can be far longer than any node's.
        row = np.empty(max(len(self.rows.scratch()), labels), np.int32)
        return Tally(row, np.empty(labels + 1, np.int32), np.zeros(labels))


def plain_network(rows: Rows, budget: Budget) -> Network:
    """Symmetric rows, with every arc of weight 1."""
    degrees = rows.degrees(budget)
    links = Links(rows.handle, offsets_of(degrees), np.empty(0, np.int32), np.empty(0))
    return Network(rows, links, degrees.astype(np.float64).reshape(-1, 1))


def network_of(layers: Sequence[WeightedLayer], node_count: int, budget: Budget, *, apart: bool) -> Network:
    """The sum of the layers, in which an arc counts for both its ends and a loop twice for its one.

    Layers that are kept `apart` are scaled to equal totals and have strengths of their own. The modularity
    of the network is then proportional to the sum of theirs.
    """
    layers = [part for part in layers if (part.layer.arcs if part.weights is None else part.weights.any())]
    rows = Rows.of([layer for layer, _ in layers], "both", node_count=node_count)
    if len(layers) <= 1 and all(
        given is None and not (layer.directed or layer.loops) for layer, given in layers
    ):
        return _simple_network(rows, [layer for layer, _ in layers], budget)
    rows = rows.unpacked(budget)
    network = plain_network(rows, budget)
    arcs, columns = int(network.links.offsets[-1]), len(layers) if apart else 1
    # Leiden holds up to four tables of the size of `strengths`.
    budget.require(8 * (2 * arcs + 4 * node_count * columns), "the weights for finding communities")
    weights, strengths = np.zeros(arcs), np.zeros((node_count, columns))
    for index, ((layer, _), values) in enumerate(zip(layers, _whole_weights(layers, apart), strict=True)):
        strength, done = strengths[:, index if apart else 0], 0
        for nodes, lists in Rows.of([layer]).unpacked(budget).batches(budget):
            sources, targets = nodes[lists.owners()], lists.items
            some = values[done : done + len(targets)]
            alone = len(layers) == 1 and not layer.directed
            weights[slice(done, done + len(some)) if alone else rows.positions(sources, targets)] += some
            np.add.at(strength, sources, some)
            if layer.directed:
                weights[rows.positions(targets, sources)] += some
            np.add.at(strength, targets, some if layer.directed else some * (sources == targets))
            done += len(some)
    return Network(rows, network.links._replace(weights=weights), strengths)


def _simple_network(rows: Rows, layers: list[Layer], budget: Budget) -> Network:
    """At most one undirected layer without weights or loops, on its blocks where it has some."""
    from gstore.algorithms.algebra.adjacency import Adjacency
    from gstore.algorithms.algebra.vectors import row_lengths

    has_blocks = any(layer.block_arcs for layer in layers)
    factors = Adjacency(layers, rows.node_count).factored_if_it_fits(budget) if has_blocks else None
    if factors is None or not factors.blocks.size:
        return plain_network(rows.unpacked(budget), budget)
    targets, degrees = factors.blocks.lists, row_lengths(factors)
    holders = csr_from_pairs(rows.node_count, targets.items, targets.owners())
    blocks = Blocks(factors.rows.lists, targets, holders, np.full(targets.size, MIXED, np.int32))
    links = Links(0, offsets_of(degrees), np.empty(0, np.int32), np.empty(0), blocks)
    return Network(rows, links, degrees.astype(np.float64).reshape(-1, 1))


def _whole_weights(layers: Sequence[WeightedLayer], apart: bool) -> list[np.ndarray]:
    """Each layer's weights, scaled and rounded up. Layers that are not `apart` keep their proportions."""
    values = [
        np.ones(layer.arcs) if weights is None else weights.astype(np.float64) for layer, weights in layers
    ]
    exponents = [math.frexp(some.max())[1] for some in values]
    totals = []
    for (layer, _), some, exponent in zip(layers, values, exponents, strict=True):
        np.ldexp(some, -(exponent if apart else max(exponents)), out=some)
        totals.append(_total_strength(layer, some))
    for some, total in zip(values, totals, strict=True):
        if apart:
            some *= 2.0**_TOTAL_BITS / (len(layers) * total)
        else:
            some *= 2.0 ** (_TOTAL_BITS - math.frexp(math.fsum(totals))[1])
        np.ceil(some, out=some)
    return values


def _total_strength(layer: Layer, weights: np.ndarray) -> float:
    """The sum of all nodes' strengths, for weights of at most 1. It adds integers, so order has no effect."""
    unit = 2.0 ** (61 - len(weights).bit_length())
    whole = np.ceil(weights * unit).astype(np.int64)
    total = int(whole.sum())
    if layer.directed:
        total *= 2
    elif layer.loops:
        nodes = np.arange(layer.node_count, dtype=np.int32)
        loops = Rows.of([layer]).positions(nodes, nodes)
        total += int(whole[loops[loops >= 0]].sum())
    return total / unit
