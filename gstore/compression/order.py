"""The order of nodes, which makes gaps small and runs long."""

from collections.abc import Sequence

import numpy as np

from gstore.compression.arcs import loop_arcs
from gstore.compression.cost_model import BIT, arc_costs, list_costs
from gstore.compression.sampling import cycles_over_chance
from gstore.compression.subgraph import Subgraph
from gstore.layer.format import CHUNK_SIZE
from gstore.runtime.budget import Budget
from gstore.structures.csr import CSR, csr_from_pairs

# In bits for each arc of a row. An order below the first figure, as a web crawl's is, has little left to
# gain. One from communities that stays above the second has found none to speak of.
_GOOD_ORDER, _WEAK_COMMUNITIES = 3.0, 4.5
# A new order has to be clearly better, since keys take almost no space while they rise with the numbers.
_WORTHWHILE = 0.95
_FOREST_EDGES = 1.5  # For each node.
_MORE_THAN_CHANCE = 1.4
_MOST_ARCS_TO_BISECT = 1 << 22
_BYTES_PER_ARC = 64
_SAMPLED_ROWS = 1 << 15


def order_nodes(graphs: Sequence[CSR], budget: Budget) -> np.ndarray:
    """The new number of each node, for layers over the same nodes. The given order stays where it is best."""
    node_count, arcs = graphs[0].size, sum(len(graph.items) for graph in graphs)
    given = np.arange(node_count, dtype=np.int32)
    if node_count <= CHUNK_SIZE or not budget.fits(_BYTES_PER_ARC * arcs):
        return given
    sample = np.random.default_rng(0).choice(node_count, min(node_count, _SAMPLED_ROWS), replace=False)
    sampled = np.concatenate([list_costs(graph.take(sample), sample, budget) for graph in graphs])
    if len(sampled) and sampled.mean() <= _GOOD_ORDER * BIT:
        return given

    union = _union(graphs)
    subgraph = Subgraph(union, False, budget).part(loop_arcs(union, budget), False, mutual=False)
    if not subgraph.arcs:
        return given
    graph, transposed = subgraph.graph, subgraph.transposed.graph
    directed = not all(map(np.array_equal, graph, transposed))

    if not _has_locality(subgraph if directed else Subgraph(graph, True, budget)):
        return given

    from gstore.compression.bisection import bisect_order
    from gstore.compression.chain import community_order

    def cost(order: np.ndarray) -> float:
        numbers = _numbers(order)
        rows = csr_from_pairs(node_count, numbers[graph.owners()], numbers[graph.items])
        return _mean_cost(Subgraph(rows, not directed, budget))

    orders = [given, community_order(_union([graph, transposed]) if directed else graph, budget)]
    costs = [_WORTHWHILE * _mean_cost(subgraph), cost(orders[1])]
    if arcs <= _MOST_ARCS_TO_BISECT and (directed or costs[1] > _WEAK_COMMUNITIES):
        # A node is in the out-rows of its sources and the in-rows of its targets.
        holders = _union([transposed, graph._replace(items=graph.items + node_count)]) if directed else graph
        # Nodes without arcs of their own start out together, since whole chunks of empty rows cost nothing.
        start = orders[1][np.argsort(graph.lengths()[orders[1]] == 0, kind="stable")]
        orders.append(bisect_order(holders, start, budget))
        costs.append(cost(orders[2]))
    return _numbers(orders[int(np.argmin(costs))])


def _has_locality(subgraph: Subgraph) -> bool:
    """Whether some order could put neighbours together: it is nearly a forest, or rich in short cycles."""
    edges = subgraph.arcs / (1 + subgraph.mutual)
    nodes = int(np.count_nonzero(subgraph.graph.lengths() | subgraph.transposed.graph.lengths()))
    return edges < _FOREST_EDGES * nodes or cycles_over_chance(subgraph) > _MORE_THAN_CHANCE


def _union(graphs: Sequence[CSR]) -> CSR:
    if len(graphs) == 1:
        return graphs[0]
    sources = np.concatenate([graph.owners() for graph in graphs])
    return csr_from_pairs(graphs[0].size, sources, np.concatenate([graph.items for graph in graphs]))


def _numbers(order: np.ndarray) -> np.ndarray:
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order))
    return numbers


def _mean_cost(subgraph: Subgraph) -> float:
    return arc_costs(subgraph).mean() / (2 * BIT)
