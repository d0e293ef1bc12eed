"""The order of nodes, which makes gaps small and runs long."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.compression.arcs import loop_arcs
from gstore.compression.cost_model import BIT, bits_as_rows, list_costs
from gstore.compression.sampling import (
    MOSTLY_MUTUAL,
    cycles_over_chance,
    share_in_similar_rows,
    share_of_mutual,
)
from gstore.compression.subgraph import Subgraph
from gstore.layer.format import CHUNK_SIZE
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, csr_from_pairs

# In bits for each arc of a row. An order below the first figure, as a web crawl's is, has little left to
# gain. One from communities that stays above the second has found none to speak of.
_GOOD_ORDER, _WEAK_COMMUNITIES = 3.0, 4.5
_LEAST_SHARE_SAVED = 0.02  # The estimates are no better than this.
_LEFT_TO_BLOCKS = 0.3  # Blocks win back about so much of what a poor order costs in similar rows.
_AFTER_BISECTION = 0.75  # It seldom leaves less of the bits that communities take.
_FOREST_EDGES = 1.5  # For each node.
_MORE_THAN_CHANCE = 1.4
_MOST_ARCS_TO_BISECT = 1 << 22
_BYTES_PER_ARC = 64
_SAMPLED_ROWS, _SAMPLED_ARCS = 1 << 15, 1 << 20


class Proposal(NamedTuple):
    order: np.ndarray  # The nodes, in their new order.
    saving: float  # About how many bytes smaller the layers become.


def propose_order(
    graphs: Sequence[CSR], budget: Budget, least_saving: float = 0, groups: np.ndarray | None = None
) -> Proposal | None:
    """A better order for layers over the same nodes, if one is found that saves more than so many bytes.

    With `groups`, a rising number for each node, the nodes of each group stay together.
    """
    arcs = sum(len(graph.items) for graph in graphs)
    if not arcs or graphs[0].size <= CHUNK_SIZE or not budget.fits(_BYTES_PER_ARC * arcs):
        return None
    if sum(sampled_bytes(graph, None, budget, _GOOD_ORDER) for graph in graphs) <= least_saving:
        return None
    union = _union(graphs)
    subgraph = Subgraph(union, False, budget).part(loop_arcs(union, budget), False, mutual=False)
    if not subgraph.arcs:
        return None
    if share_of_mutual(subgraph) >= MOSTLY_MUTUAL:
        subgraph = Subgraph(_symmetric(subgraph), True, budget)

    if _has_locality(subgraph):
        given = bits_as_rows(subgraph)
        orders = list(_local_orders(subgraph, groups, given - 8 * least_saving))
    elif _bits_saved_by_degrees(subgraph) > 8 * least_saving:
        given = bits_as_rows(subgraph)
        orders = [_costed(subgraph, _degree_order(subgraph), groups)]
    else:
        return None
    bits, order = min(orders, key=lambda costed: costed[0])
    saving = (given - bits) * (1 - _LEFT_TO_BLOCKS * share_in_similar_rows(subgraph)) / 8
    return Proposal(order, saving) if saving > max(least_saving, _LEAST_SHARE_SAVED * given / 8) else None


def sampled_bytes(graph: CSR, numbers: np.ndarray | None, budget: Budget, free_bits: float = 0) -> float:
    """About what a graph's rows take, under new `numbers` if any, beyond `free_bits` for each arc."""
    if not len(filled := np.flatnonzero(graph.lengths())):
        return 0
    count = min(len(filled), _SAMPLED_ROWS, len(filled) * _SAMPLED_ARCS // len(graph.items) + 1)
    sample = np.random.default_rng(0).choice(filled, count, replace=False)
    rows = graph.take(sample)
    if numbers is not None:
        rows, sample = csr_from_pairs(rows.size, rows.owners(), numbers[rows.items]), numbers[sample]
    bits = list_costs(rows, sample.astype(np.int64), budget).mean() / BIT
    tables = 1 if share_of_mutual(Subgraph(graph, False, budget)) >= MOSTLY_MUTUAL else 2
    return max(bits - free_bits, 0) * len(graph.items) * tables / 8


def _has_locality(subgraph: Subgraph) -> bool:
    """Whether some order could put neighbours together: it is nearly a forest, or rich in short cycles."""
    edges = subgraph.arcs / (1 + subgraph.mutual)
    nodes = int(np.count_nonzero(subgraph.graph.lengths() | subgraph.transposed.graph.lengths()))
    return edges < _FOREST_EDGES * nodes or cycles_over_chance(subgraph) > _MORE_THAN_CHANCE


def _local_orders(
    subgraph: Subgraph, groups: np.ndarray | None, most_bits: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Orders that put neighbours together, each after the bits of its rows.

    Bisection is left out where it could not get below `most_bits`.
    """
    from gstore.compression.bisection import bisect_order
    from gstore.compression.chain import community_order

    graph, budget = subgraph.graph, subgraph.budget
    bits, order = _costed(subgraph, community_order(_symmetric(subgraph), budget), groups)
    yield bits, order
    if _AFTER_BISECTION * bits > most_bits or (subgraph.mutual and bits <= _WEAK_COMMUNITIES * subgraph.arcs):
        return
    if subgraph.arcs > _MOST_ARCS_TO_BISECT:
        yield _costed(subgraph, _degree_order(subgraph), groups)
        return
    holders = graph
    if not subgraph.mutual:  # A node is in the out-rows of its sources and the in-rows of its targets.
        holders = _union([subgraph.transposed.graph, graph._replace(items=graph.items + graph.size)])
    # Nodes without arcs of their own start out together, since whole chunks of empty rows cost nothing.
    start = order[np.argsort(graph.lengths()[order] == 0, kind="stable")]
    yield _costed(subgraph, bisect_order(holders, start, budget), groups)


def _degree_order(subgraph: Subgraph) -> np.ndarray:
    """Nodes of like degrees together, so that the many arcs of a few hubs have small gaps."""
    out_class, in_class = (np.frexp(way.graph.lengths())[1] for way in (subgraph, subgraph.transposed))
    return np.argsort((out_class << 8 | in_class).astype(np.int16), kind="stable").astype(np.int32)


def _bits_saved_by_degrees(subgraph: Subgraph) -> float:
    """At most: how far the entropy of an arc's end lies below that of any node, in each table of rows."""
    bits = 0.0
    for way in [subgraph] if subgraph.mutual else [subgraph, subgraph.transposed]:
        nodes = np.bincount(way.graph.lengths())[1:]  # Of each degree.
        degrees = np.arange(1, len(nodes) + 1)
        bits += (nodes * degrees) @ np.log2(degrees * (way.graph.size / way.arcs))
    return bits


def _costed(subgraph: Subgraph, order: np.ndarray, groups: np.ndarray | None) -> tuple[float, np.ndarray]:
    if groups is not None:
        order = order[np.argsort(groups[order], kind="stable")]
    graph, numbers = subgraph.graph, np.empty_like(order)
    numbers[order] = np.arange(len(order))
    rows = csr_from_pairs(graph.size, numbers.repeat(graph.lengths()), numbers[graph.items])
    return bits_as_rows(Subgraph(rows, subgraph.mutual, subgraph.budget)), order


def _symmetric(subgraph: Subgraph) -> CSR:
    graph, transposed = subgraph.graph, subgraph.transposed.graph
    return graph if all(map(np.array_equal, graph, transposed)) else _union([graph, transposed])


def _union(graphs: Sequence[CSR]) -> CSR:
    if len(graphs) == 1:
        return graphs[0]
    sources = np.concatenate([graph.owners() for graph in graphs])
    return csr_from_pairs(graphs[0].size, sources, np.concatenate([graph.items for graph in graphs]))
