"""The arrays and the kernel behind a Selection: clusters, indexed by node, none redundant to a better one.

Clusters are only appended. An evicted one keeps its number, gets quality 0, and leaves the index.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.communities.quasi.peeling import SLICE_WORK, Core
from gstore.algorithms.communities.quasi.rules import Rules, is_redundant, quality_of
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR
from gstore.structures.search import lower_bound

# The columns of `ResultSet.starts`, `.members` and `.layers`.
MEMBERS, LAYERS = range(2)
NODE, CLUSTER, NEXT = range(3)
LAYER, EDGES, DEGREE = range(3)


class ResultSet(NamedTuple):
    size: np.ndarray  # One number: how many clusters there have been.
    quality: np.ndarray  # By cluster.
    starts: np.ndarray  # By cluster, with an end: its first rows in `members` and in `layers`.
    members: np.ndarray  # Rising within a cluster. NEXT chains the rows of one node, ending in -1.
    layers: np.ndarray  # Rising within a cluster: each dense layer, its edges, and the least degree.
    first_row: np.ndarray  # By node: the start of its chain.


class Meeting(NamedTuple):
    """Working space for finding the clusters that meet some nodes."""

    clusters: np.ndarray
    shared: np.ndarray  # By cluster: the nodes in common. Whoever reads it puts it back to zero.


class Measures(NamedTuple):
    """Working space for one cluster on offer."""

    place: np.ndarray  # By node: its place among the members, or -1.
    adjacent: np.ndarray  # By dense layer and the places of two members.
    places: np.ndarray
    shared: np.ndarray  # By layer of a cluster, as is `edges`.
    edges: np.ndarray


@kernel(inner=True)
def meet(results: ResultSet, nodes: np.ndarray, meeting: Meeting) -> int:
    """Lists the clusters that have any of `nodes`, and gives their number."""
    count = 0
    for node in nodes:
        row = results.first_row[node]
        while row >= 0:
            cluster = results.members[row, CLUSTER]
            meeting.clusters[count] = cluster
            count += meeting.shared[cluster] == 0
            meeting.shared[cluster] += 1
            row = results.members[row, NEXT]
    return count


@kernel(inner=True)
def _measure_layer(
    core: Core, members: np.ndarray, layer: int, adjacent: np.ndarray, least: int
) -> tuple[int, int]:
    """Fills `adjacent`, and gives the edges and the least degree, or zeros where that is below `least`."""
    arcs, lowest = 0, len(members)
    for first in range(len(members)):
        slot = core.first_slot[members[first]]
        while slot + 1 < core.first_slot[members[first] + 1] and core.layer[slot] < layer:
            slot += 1
        if core.layer[slot] != layer:
            return 0, 0
        degree, arc, end = 0, core.first_arc[slot], core.first_arc[slot + 1]
        for second in range(len(members)):
            arc = lower_bound(core.arcs, arc, end, core.first_slot[members[second]])
            adjacent[first, second] = arc < end and core.node[core.arcs[arc]] == members[second]
            degree += adjacent[first, second]
        if degree < least:
            return 0, 0
        arcs, lowest = arcs + degree, min(lowest, degree)
    return arcs // 2, lowest


@kernel(inner=True)
def _draft(core: Core, rules: Rules, results: ResultSet, members: np.ndarray, measures: Measures) -> bool:
    """Writes the set after the last cluster, without counting it yet, and tells whether it is a cluster."""
    if not rules.min_size <= len(members) < len(rules.least_degree):
        return False
    new = results.size[0]
    start, least = results.starts[new, LAYERS], rules.least_degree[len(members)]
    dense = score = 0
    for slot in range(core.first_slot[members[0]], core.first_slot[members[0] + 1]):
        layer = int64(core.layer[slot])
        edges, degree = _measure_layer(core, members, layer, measures.adjacent[dense], least)
        if edges:
            row = results.layers[start + dense]
            row[LAYER], row[EDGES], row[DEGREE] = layer, edges, degree
            dense, score = dense + 1, score + degree
    for place in range(len(members)):
        results.members[results.starts[new, MEMBERS] + place, NODE] = members[place]
    results.starts[new + 1, MEMBERS] = results.starts[new, MEMBERS] + len(members)
    results.starts[new + 1, LAYERS] = start + dense
    results.quality[new] = quality_of(score, len(members))
    return dense >= rules.min_layers


@kernel(inner=True)
def _outranks(results: ResultSet, old: int, new: int) -> bool:
    """Whether `old` comes first in the answer, or is the same set."""
    if results.quality[old] != results.quality[new]:
        return results.quality[old] > results.quality[new]
    row = results.starts[new, MEMBERS]
    for old_row in range(results.starts[old, MEMBERS], results.starts[old + 1, MEMBERS]):
        if row == results.starts[new + 1, MEMBERS]:
            return False
        if results.members[old_row, NODE] != results.members[row, NODE]:
            return results.members[old_row, NODE] < results.members[row, NODE]
        row += 1
    return True


@kernel(inner=True)
def _repeats(rules: Rules, results: ResultSet, old: int, worse: int, measures: Measures) -> bool:
    """Whether the `worse` one of the draft and the cluster `old` is redundant to the other."""
    new = results.size[0]
    common = 0
    for row in range(results.starts[old, MEMBERS], results.starts[old + 1, MEMBERS]):
        measures.places[common] = measures.place[results.members[row, NODE]]
        common += measures.places[common] >= 0
    first, layers = (
        results.starts[worse, LAYERS],
        results.starts[worse + 1, LAYERS] - results.starts[worse, LAYERS],
    )
    for index in range(layers):
        measures.shared[index], measures.edges[index] = 0, results.layers[first + index, EDGES]
    for new_row in range(results.starts[new, LAYERS], results.starts[new + 1, LAYERS]):
        for old_row in range(results.starts[old, LAYERS], results.starts[old + 1, LAYERS]):
            if results.layers[old_row, LAYER] == results.layers[new_row, LAYER]:
                adjacent = measures.adjacent[new_row - results.starts[new, LAYERS]]
                index = (new_row if worse == new else old_row) - first
                for one in range(common):
                    for other in range(one):
                        measures.shared[index] += adjacent[measures.places[one], measures.places[other]]
    return is_redundant(rules, measures.shared, measures.edges, layers)


@kernel(inner=True)
def _evict(results: ResultSet, cluster: int) -> None:
    results.quality[cluster] = 0
    for row in range(results.starts[cluster, MEMBERS], results.starts[cluster + 1, MEMBERS]):
        node = results.members[row, NODE]
        before = results.first_row[node]
        if before == row:
            results.first_row[node] = results.members[row, NEXT]
        else:
            while results.members[before, NEXT] != row:
                before = results.members[before, NEXT]
            results.members[before, NEXT] = results.members[row, NEXT]


@kernel(allocates=False)
def offer(
    core: Core, rules: Rules, results: ResultSet, sets: CSR, start: int, meeting: Meeting, measures: Measures
) -> int:
    """Takes in each set from `start` on that is a cluster and not redundant, and evicts what it makes so.

    `results` must have room for all. Returns the next set to offer, after a slice of work.
    """
    work = 0
    while start < len(sets.offsets) - 1 and work < SLICE_WORK:
        members = sets.items[sets.offsets[start] : sets.offsets[start + 1]]
        start += 1
        if not _draft(core, rules, results, members, measures):
            continue
        new, met, close = results.size[0], meet(results, members, meeting), 0
        for old in meeting.clusters[:met]:
            meeting.clusters[close] = old
            close += meeting.shared[old] >= rules.least_shared
            meeting.shared[old] = 0
        work += met + (close + 16) * len(members) ** 2
        for place in range(len(members)):
            measures.place[members[place]] = place
        for old in meeting.clusters[:close]:
            if _outranks(results, old, new) and _repeats(rules, results, old, new, measures):
                break
        else:
            for old in meeting.clusters[:close]:
                if not _outranks(results, old, new) and _repeats(rules, results, old, old, measures):
                    _evict(results, old)
            for row in range(results.starts[new, MEMBERS], results.starts[new + 1, MEMBERS]):
                node = results.members[row, NODE]
                results.members[row, CLUSTER], results.members[row, NEXT] = new, results.first_row[node]
                results.first_row[node] = row
            results.size[0] += 1
        for node in members:
            measures.place[node] = -1
    return start
