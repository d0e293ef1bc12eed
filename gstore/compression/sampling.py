"""What a sample of the arcs says about a graph, so that searches run only where they can pay.

Each test reads a bounded part of the graph, and its sample is the same on every run.
"""

import math

import numpy as np
from numba import int64

from gstore.compression.subgraph import Subgraph
from gstore.runtime.bits import scramble
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR
from gstore.structures.search import find, gallop

MOSTLY_MUTUAL = 0.75  # From this share on, mutual arcs are always stored apart, and so only once.

_SAMPLED_ARCS = 2048
_ARCS_PER_SAMPLED_ARC = 32
_FEWEST_SAMPLED_ARCS = 512
# Two rows are similar if they share so many of at most `_COMPARED` items. No smaller block repays its lists.
_SHARED, _COMPARED = 4, 64
_ROWS_TRIED = 8
# Stars and bitmaps need at least so many items of a row within so many nodes.
_CROWD, _CROWD_WIDTH = 4, 48
_BALLS = 128
_FAN_OUT = 8


def _sample(subgraph: Subgraph) -> tuple[np.ndarray, np.ndarray]:
    """The sources and targets of some arcs, of which the subgraph has at least one."""
    count = min(max(subgraph.arcs // _ARCS_PER_SAMPLED_ARC, _FEWEST_SAMPLED_ARCS), _SAMPLED_ARCS)
    arcs = np.sort(np.random.default_rng(0).integers(subgraph.arcs, size=count))
    sources = np.searchsorted(subgraph.graph.offsets, arcs, "right") - 1
    return sources, subgraph.graph.items[arcs].astype(np.int64)


@kernel(inner=True)
def _are_similar(graph: CSR, one: int, other: int) -> bool:
    """A row counts as holding its own node, so that the members of a clique have the same rows."""
    offsets, items = graph
    if offsets[one + 1] - offsets[one] > offsets[other + 1] - offsets[other]:
        one, other = other, one
    at, stop, shared = offsets[other], offsets[other + 1], 0
    for place in range(offsets[one], offsets[one + 1], (offsets[one + 1] - offsets[one]) // _COMPARED + 1):
        at = gallop(items, at, stop, items[place])
        shared += 2 * (items[place] == other) + (at < stop and items[at] == items[place])
        if shared >= _SHARED:
            return True
    return False


@kernel(allocates=False)
def _flag_similar(
    graph: CSR, transposed: CSR, ends: tuple[np.ndarray, np.ndarray], flags: np.ndarray
) -> None:
    """Flags each arc whose source has a row similar to that of another source of its target."""
    for arc in range(len(flags)):
        source, target = ends[0][arc], ends[1][arc]
        first = transposed.offsets[target]
        count = transposed.offsets[target + 1] - first
        tries = min(count, _ROWS_TRIED)
        for turn in range(tries):
            if not flags[arc]:
                other = int64(
                    transposed.items[first + (scramble(arc) % count + turn * count // tries) % count]
                )
                flags[arc] = other != source and _are_similar(graph, source, other)


def share_in_similar_rows(subgraph: Subgraph) -> float:
    """About the most that cliques and bicliques could cover, as a share of the arcs."""
    if not subgraph.arcs:
        return 0.0
    graph, transposed = subgraph.graph, subgraph.transposed.graph
    sources, targets = _sample(subgraph)
    flags = np.zeros(len(sources), np.bool_)
    _flag_similar(graph, transposed, (sources, targets), flags)
    _flag_similar(transposed, graph, (targets, sources), flags)
    return float(flags.mean())


def share_of_mutual(subgraph: Subgraph) -> float:
    """The share of the arcs that have an arc back."""
    sources, targets = _sample(subgraph)
    return _count_arcs(subgraph.graph, targets, sources) / len(sources)


@kernel(allocates=False)
def _count_arcs(graph: CSR, sources: np.ndarray, targets: np.ndarray) -> int:
    count = 0
    for pair in range(len(sources)):
        first, stop = graph.offsets[sources[pair]], graph.offsets[sources[pair] + 1]
        count += find(graph.items, first, stop, targets[pair]) >= 0
    return count


def share_in_crowds(subgraph: Subgraph) -> float:
    """The share of the arcs that lie close to several others, in their row or in their column."""
    count = min(subgraph.arcs, _SAMPLED_ARCS)
    shares = []
    for offsets, items in (subgraph.graph, subgraph.transposed.graph):
        firsts = np.random.default_rng(0).integers(subgraph.arcs, size=count)
        firsts = firsts[firsts + _CROWD <= offsets[np.searchsorted(offsets, firsts, "right")]]
        shares.append(np.count_nonzero(items[firsts + _CROWD - 1] - items[firsts] < _CROWD_WIDTH) / count)
    return max(shares)


@kernel(allocates=False)
def _grow_ball(
    ways: tuple[CSR, CSR], way_count: int, root: int, ball: np.ndarray, parents: np.ndarray
) -> tuple[int, float]:
    """Searches breadth first along a few arcs of each node, until `ball` is full or the nodes run out.

    Gives the arcs that closed a cycle, and as many as would if all arcs were rewired at random. `parents`
    is -1 for every node, before and after.
    """
    ball[0], parents[root] = root, root
    size, done, closed, expected = 1, 0, 0, 0.0
    into_ball = out_of_ball = 0  # The arcs that end and start at its nodes.
    while done < size < len(ball) - 2 * _FAN_OUT:
        node, done = int64(ball[done]), done + 1
        for way in range(way_count):
            offsets, items = ways[way]
            degree = offsets[node + 1] - offsets[node]
            tries = min(degree, _FAN_OUT)
            for turn in range(tries):
                place = (scramble(root << 32 | node) % degree + turn * degree // tries) % degree
                other = items[offsets[node] + place]
                if other == node or other == parents[node] or parents[other] == node:
                    continue
                expected += (out_of_ball if way else into_ball) / len(items)
                if parents[other] >= 0:
                    closed += 1
                    continue
                ball[size], parents[other], size = other, node, size + 1
                out_of_ball += ways[0].offsets[other + 1] - ways[0].offsets[other]
                into_ball += ways[1].offsets[other + 1] - ways[1].offsets[other]
    for place in range(size):
        parents[ball[place]] = -1
    return closed, expected


def cycles_over_chance(subgraph: Subgraph) -> float:
    """How many times as many short cycles the graph has as a random one with its degrees.

    Communities, lattices and blocks all show as such cycles. A ball of the square root of the nodes is the
    smallest in which chance closes some.
    """
    ways = subgraph.graph, subgraph.transposed.graph
    parents = np.full(subgraph.graph.size, -1, np.int32)
    ball = np.empty(2 * math.isqrt(len(parents)) + 4 * _FAN_OUT, np.int32)
    roots = np.random.default_rng(0).choice(_sample(subgraph)[0], _BALLS).tolist()
    closed, expected = np.sum(
        [_grow_ball(ways, 2 - subgraph.mutual, root, ball, parents) for root in roots], axis=0
    )
    return closed / (expected + 1)
