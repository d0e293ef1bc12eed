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

# The columns of `Ledger.starts`, `.members` and `.layers`.
MEMBERS, LAYERS = range(2)
NODE, CLUSTER, NEXT = range(3)
LAYER, EDGES, DEGREE = range(3)


class Ledger(NamedTuple):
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
def meet(ledger: Ledger, nodes: np.ndarray, meeting: Meeting) -> int:
    """Lists the clusters that have any of `nodes`, and gives their number."""
    count = 0
    for node in nodes:
        row = ledger.first_row[node]
        while row >= 0:
            cluster = ledger.members[row, CLUSTER]
            meeting.clusters[count] = cluster
            count += meeting.shared[cluster] == 0
            meeting.shared[cluster] += 1
            row = ledger.members[row, NEXT]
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
            high = end
            while arc < high:
                middle = (arc + high) >> 1
                if core.arcs[middle] < core.first_slot[members[second]]:
                    arc = middle + 1
                else:
                    high = middle
            adjacent[first, second] = arc < end and core.node[core.arcs[arc]] == members[second]
            degree += adjacent[first, second]
        if degree < least:
            return 0, 0
        arcs, lowest = arcs + degree, min(lowest, degree)
    return arcs // 2, lowest


@kernel(inner=True)
def _draft(core: Core, rules: Rules, ledger: Ledger, members: np.ndarray, measures: Measures) -> bool:
    """Writes the set after the last cluster, without counting it yet, and tells whether it is a cluster."""
    if not rules.min_size <= len(members) < len(rules.least_degree):
        return False
    new = ledger.size[0]
    start, least = ledger.starts[new, LAYERS], rules.least_degree[len(members)]
    dense = score = 0
    for slot in range(core.first_slot[members[0]], core.first_slot[members[0] + 1]):
        layer = int64(core.layer[slot])
        edges, degree = _measure_layer(core, members, layer, measures.adjacent[dense], least)
        if edges:
            row = ledger.layers[start + dense]
            row[LAYER], row[EDGES], row[DEGREE] = layer, edges, degree
            dense, score = dense + 1, score + degree
    for place in range(len(members)):
        ledger.members[ledger.starts[new, MEMBERS] + place, NODE] = members[place]
    ledger.starts[new + 1, MEMBERS] = ledger.starts[new, MEMBERS] + len(members)
    ledger.starts[new + 1, LAYERS] = start + dense
    ledger.quality[new] = quality_of(score, len(members))
    return dense >= rules.min_layers


@kernel(inner=True)
def _outranks(ledger: Ledger, old: int, new: int) -> bool:
    """Whether `old` comes first in the answer, or is the same set."""
    if ledger.quality[old] != ledger.quality[new]:
        return ledger.quality[old] > ledger.quality[new]
    row = ledger.starts[new, MEMBERS]
    for old_row in range(ledger.starts[old, MEMBERS], ledger.starts[old + 1, MEMBERS]):
        if row == ledger.starts[new + 1, MEMBERS]:
            return False
        if ledger.members[old_row, NODE] != ledger.members[row, NODE]:
            return ledger.members[old_row, NODE] < ledger.members[row, NODE]
        row += 1
    return True


@kernel(inner=True)
def _repeats(rules: Rules, ledger: Ledger, old: int, worse: int, measures: Measures) -> bool:
    """Whether the `worse` one of the draft and the cluster `old` is redundant to the other."""
    new = ledger.size[0]
    common = 0
    for row in range(ledger.starts[old, MEMBERS], ledger.starts[old + 1, MEMBERS]):
        measures.places[common] = measures.place[ledger.members[row, NODE]]
        common += measures.places[common] >= 0
    first, layers = (
        ledger.starts[worse, LAYERS],
        ledger.starts[worse + 1, LAYERS] - ledger.starts[worse, LAYERS],
    )
    for index in range(layers):
        measures.shared[index], measures.edges[index] = 0, ledger.layers[first + index, EDGES]
    for new_row in range(ledger.starts[new, LAYERS], ledger.starts[new + 1, LAYERS]):
        for old_row in range(ledger.starts[old, LAYERS], ledger.starts[old + 1, LAYERS]):
            if ledger.layers[old_row, LAYER] == ledger.layers[new_row, LAYER]:
                adjacent = measures.adjacent[new_row - ledger.starts[new, LAYERS]]
                index = (new_row if worse == new else old_row) - first
                for one in range(common):
                    for other in range(one):
                        measures.shared[index] += adjacent[measures.places[one], measures.places[other]]
    return is_redundant(rules, measures.shared, measures.edges, layers)


@kernel(inner=True)
def _evict(ledger: Ledger, cluster: int) -> None:
    ledger.quality[cluster] = 0
    for row in range(ledger.starts[cluster, MEMBERS], ledger.starts[cluster + 1, MEMBERS]):
        node = ledger.members[row, NODE]
        before = ledger.first_row[node]
        if before == row:
            ledger.first_row[node] = ledger.members[row, NEXT]
        else:
            while ledger.members[before, NEXT] != row:
                before = ledger.members[before, NEXT]
            ledger.members[before, NEXT] = ledger.members[row, NEXT]


@kernel(allocates=False)
def offer(
    core: Core, rules: Rules, ledger: Ledger, sets: CSR, start: int, meeting: Meeting, measures: Measures
) -> int:
    """Takes in each set from `start` on that is a cluster and not redundant, and evicts what it makes so.

    The ledger must have room for all. Returns the next set to offer, after a slice of work.
    """
    work = 0
    while start < len(sets.offsets) - 1 and work < SLICE_WORK:
        members = sets.items[sets.offsets[start] : sets.offsets[start + 1]]
        start += 1
        if not _draft(core, rules, ledger, members, measures):
            continue
        new, met, close = ledger.size[0], meet(ledger, members, meeting), 0
        for old in meeting.clusters[:met]:
            meeting.clusters[close] = old
            close += meeting.shared[old] >= rules.least_shared
            meeting.shared[old] = 0
        work += met + (close + 16) * len(members) ** 2
        for place in range(len(members)):
            measures.place[members[place]] = place
        for old in meeting.clusters[:close]:
            if _outranks(ledger, old, new) and _repeats(rules, ledger, old, new, measures):
                break
        else:
            for old in meeting.clusters[:close]:
                if not _outranks(ledger, old, new) and _repeats(rules, ledger, old, old, measures):
                    _evict(ledger, old)
            for row in range(ledger.starts[new, MEMBERS], ledger.starts[new + 1, MEMBERS]):
                node = ledger.members[row, NODE]
                ledger.members[row, CLUSTER], ledger.members[row, NEXT] = new, ledger.first_row[node]
                ledger.first_row[node] = row
            ledger.size[0] += 1
        for node in members:
            measures.place[node] = -1
    return start
