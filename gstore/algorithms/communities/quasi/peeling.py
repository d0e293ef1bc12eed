"""The pruned core of a multiplex, and the peeling that prunes it further.

A *slot* is one node in one layer, and arcs join slots of the same layer. Peeling drops the slots that have
too few neighbours for any cluster, and the nodes that are left in too few layers, until neither remains.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.communities.quasi.rules import Rules
from gstore.runtime.jit import kernel

SLICE_WORK = 1 << 22


class Core(NamedTuple):
    """Nodes are numbered by rising key. Slots are sorted by node and then by layer, and so are arcs."""

    first_slot: np.ndarray  # By node, with an end.
    node: np.ndarray  # By slot.
    layer: np.ndarray  # By slot.
    first_arc: np.ndarray  # By slot, with an end.
    arcs: np.ndarray  # The slots that they lead to.
    position: np.ndarray  # By slot: its node's place in the degeneracy order.
    layer_count: int


class Peeling(NamedTuple):
    """Some slots of a core. Outside `slots`, nothing is alive."""

    slots: np.ndarray
    alive: np.ndarray  # By slot.
    degree: np.ndarray  # By slot: its neighbours that are alive or still in `dropped`.
    dropped: np.ndarray  # A stack of slots whose neighbours have yet to learn of it.


@kernel(inner=True)
def _check_node(core: Core, rules: Rules, peeling: Peeling, node: int, score: int, dropped: int) -> int:
    """Drops the node's slots that cannot serve a cluster of `score`. Returns the height of the stack."""
    least = rules.least_degree[rules.min_size]
    layers = degrees = 0
    for slot in range(core.first_slot[node], core.first_slot[node + 1]):
        if peeling.alive[slot] and peeling.degree[slot] >= least:
            layers += 1
            degrees += peeling.degree[slot]
    hopeless = layers < rules.min_layers or degrees < score
    for slot in range(core.first_slot[node], core.first_slot[node + 1]):
        if peeling.alive[slot] and (hopeless or peeling.degree[slot] < least):
            peeling.alive[slot] = False
            peeling.dropped[dropped] = slot
            dropped += 1
    return dropped


@kernel(allocates=False)
def peel(core: Core, rules: Rules, peeling: Peeling, count: int, score: int) -> int:
    """Peels the first `count` slots for clusters of at least `score`. Returns how many are left, in front."""
    least = rules.least_degree[rules.min_size]
    dropped = int64(0)
    for slot in peeling.slots[:count]:
        peeling.degree[slot] = core.first_arc[slot + 1] - core.first_arc[slot]
    # Most nodes are in too few layers, and go before their arcs are read.
    for slot in peeling.slots[:count]:
        _check_node(core, rules, peeling, int64(core.node[slot]), score, dropped)
    for slot in peeling.slots[:count]:
        if peeling.alive[slot]:
            degree = 0
            for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
                degree += peeling.alive[core.arcs[arc]]
            peeling.degree[slot] = degree
    for slot in peeling.slots[:count]:
        if peeling.alive[slot]:
            dropped = _check_node(core, rules, peeling, int64(core.node[slot]), score, dropped)
    while dropped:
        dropped -= 1
        slot = peeling.dropped[dropped]
        for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
            other = core.arcs[arc]
            if peeling.alive[other]:
                peeling.degree[other] -= 1
                if peeling.degree[other] < max(least, score):
                    dropped = _check_node(core, rules, peeling, int64(core.node[other]), score, dropped)
    left = 0
    for slot in peeling.slots[:count]:
        peeling.slots[left] = slot
        left += peeling.alive[slot]
    return left


@kernel(inner=True)
def _reach_later(core: Core, peeling: Peeling, slot: int, position: int, count: int) -> int:
    """Adds the slot's neighbours that come after `position` to the `count` slots that are alive."""
    for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
        other = core.arcs[arc]
        if core.position[other] > position and not peeling.alive[other]:
            peeling.alive[other] = True
            peeling.slots[count] = other
            count += 1
    return count


@kernel(inner=True)
def _degree_sum(core: Core, peeling: Peeling, node: int) -> int:
    total = 0
    for slot in range(core.first_slot[node], core.first_slot[node + 1]):
        total += peeling.degree[slot] * peeling.alive[slot]
    return total


@kernel(allocates=False)
def survey(
    core: Core, rules: Rules, peeling: Peeling, roots: np.ndarray, score: int, most: np.ndarray
) -> tuple[int, int]:
    """Looks for a root that may be the first member, in degeneracy order, of a cluster of at least `score`.

    All members are within two hops of it in each dense layer, because gamma is at least a half. `most` gets
    a bound on the score for each root seen. Returns their number and, if the last may be such a root, how
    many slots are left around it. The caller must then put those back to not alive.
    """
    least = rules.least_degree[rules.min_size]
    work = 0
    for index in range(len(roots)):
        root = int64(roots[index])
        count = int64(0)
        for own in range(core.first_slot[root], core.first_slot[root + 1]):
            position = int64(core.position[own])
            peeling.alive[own] = True
            peeling.slots[count] = own
            start = count + 1
            count = _reach_later(core, peeling, own, position, start)
            if count - start >= least:
                for neighbor in peeling.slots[start:count]:
                    count = _reach_later(core, peeling, int64(neighbor), position, count)
        work += count * (1 + len(core.arcs) // len(core.node))
        count = peel(core, rules, peeling, count, int64(0))
        most[index] = _degree_sum(core, peeling, root)
        if 0 < most[index] >= score:
            count = peel(core, rules, peeling, count, score)
            if _degree_sum(core, peeling, root):
                return index + 1, count
            most[index] = score - 1
        for slot in peeling.slots[:count]:
            peeling.alive[slot] = False
        if work > SLICE_WORK:
            return index + 1, 0
    return len(roots), 0
