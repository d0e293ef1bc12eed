"""Procedures that measure nodes or the whole graph. Nodes come in key order."""

from collections.abc import Iterator, Sequence

import numpy as np

from gstore.algorithms.algebra.factored import Semiring
from gstore.errors import InputError
from gstore.layer.layer import Layer
from gstore.query.procedures.algebra import in_batches, layers_matrix
from gstore.query.procedures.options import flag, integer, layer_names, node, nodes, number, text
from gstore.query.procedures.registry import NODE, VALUE, Batches, Call, procedure

_TOLERANCE = 1e-10
_STATISTICS = ("nodes", "edges", "max_degree", "degeneracy", "triangles", "clustering", "transitivity")

Names = Sequence[str] | None


@procedure(
    yields={"node": NODE, "score": VALUE},
    damping=number(0.85, least=0, most=1),
    iterations=integer(None, least=0),
    tolerance=number(None, least=0),
    weight=text(),
    sources=nodes(),
    layer=layer_names(),
)
def pagerank(
    call: Call,
    *,
    damping: float,
    iterations: int | None,
    tolerance: float | None,
    weight: str | None,
    sources: np.ndarray | None,
    layer: Names,
) -> Batches:
    """Each node's PageRank, personalised if sources are given."""
    from gstore.algorithms.pagerank import rank

    if tolerance is None:
        tolerance = _TOLERANCE if iterations is None else 0.0
    if iterations is None and (damping == 1 or tolerance == 0):
        raise InputError("pagerank with a damping of 1 or a tolerance of 0 might never end: give iterations")
    if sources is not None and not len(sources):
        raise InputError("the option 'sources' of pagerank must hold at least one node")
    restarts = np.zeros(call.snapshot.node_count, np.bool_)
    if sources is None and call.snapshot.count_nodes() == len(restarts):
        restarts.fill(True)
    else:
        restarts[call.snapshot.nodes() if sources is None else sources] = True
    if restarts.any():
        matrix = layers_matrix(call.snapshot, layer, weight, nonnegative=True)
        yield from _by_key(call, rank(matrix, restarts, damping, iterations, tolerance, call.budget))


@procedure(yields={"node": NODE, "component": VALUE}, strong=flag(), layer=layer_names())
def components(call: Call, *, strong: bool, layer: Names) -> Batches:
    """Each node's weak or strong component, numbered from 0 in the order of their lowest keys."""
    from gstore.algorithms.components import numbered_in_order, strong_components, weak_components
    from gstore.layer.block_graph import BlockGraph

    graph = BlockGraph.of(_layers(call, layer), "out", call.snapshot.node_count)
    labels = (strong_components if strong else weak_components)(graph, call.budget)
    order = call.snapshot.key_order()
    yield from in_batches(order, numbered_in_order(labels, order))


@procedure(yields={"node": NODE, "distance": VALUE}, source=node(), weight=text(), layer=layer_names())
def distances(call: Call, *, source: int, weight: str | None, layer: Names) -> Batches:
    """The distance, in hops or by weight, to each node that the source reaches."""
    from gstore.algorithms.distances import shortest_distances
    from gstore.algorithms.traversal import Traversal

    count = call.snapshot.node_count
    if weight is None:
        by_node = Traversal.of(_layers(call, layer), "out", count).hops_by_node(source, call.budget)
    else:
        matrix = layers_matrix(call.snapshot, layer, weight, Semiring.MIN_PLUS, nonnegative=True)
        by_node = shortest_distances(matrix.factored(call.budget), source, call.budget)
    for batch, lengths in _by_key(call, by_node):
        reached = ~np.signbit(lengths) if lengths.dtype.kind == "f" else lengths >= 0
        if reached.all():
            yield [batch, lengths]
        elif reached.any():
            yield [batch[reached], lengths[reached]]


@procedure(yields={"node": NODE, "triangles": VALUE, "clustering": VALUE}, layer=layer_names())
def triangles(call: Call, *, layer: Names) -> Batches:
    """The triangles at each node, and its local clustering coefficient."""
    from gstore.algorithms.triangles import count_triangles

    counted = count_triangles(_layers(call, layer), call.snapshot.node_count, call.budget, directed=True)
    yield from _by_key(call, counted.triangles, counted.clustering)


@procedure(yields={"node": NODE, "core": VALUE}, layer=layer_names())
def cores(call: Call, *, layer: Names) -> Batches:
    """Each node's core number: the largest k for which it lies in a subgraph of least degree k."""
    from gstore.algorithms.statistics import core_numbers

    yield from _by_key(call, core_numbers(_layers(call, layer), call.snapshot.node_count, call.budget))


@procedure(yields=dict.fromkeys(_STATISTICS, VALUE), layer=layer_names())
def statistics(call: Call, *, layer: Names) -> Batches:
    """One row that describes the graph, taken as simple and undirected."""
    from gstore.algorithms.statistics import summarize

    summary = summarize(_layers(call, layer), call.snapshot.node_count, call.budget)
    yield [np.array([value]) for value in (call.snapshot.count_nodes(), *summary)]


def _layers(call: Call, names: Names) -> list[Layer]:
    return list(call.snapshot.layers(names).values())


def _by_key(call: Call, *by_node: np.ndarray) -> Iterator[list[np.ndarray]]:
    for (batch,) in in_batches(call.snapshot.key_order()):
        yield [batch, *(values.take(batch) for values in by_node)]
