"""A few nodes and layers of the core as bitsets, with the selected clusters that reach into them.

Inside a window, nodes and layers go by their places in it. Edges are those of the core, all of them.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.communities.quasi.peeling import Core
from gstore.algorithms.communities.quasi.result_set import (
    DEGREE,
    LAYER,
    LAYERS,
    MEMBERS,
    NODE,
    Meeting,
    ResultSet,
    meet,
)
from gstore.algorithms.communities.quasi.rules import Rules
from gstore.runtime.bits import popcount, trailing_zeros
from gstore.runtime.jit import kernel
from gstore.structures.bitset import set_bit


class Places(NamedTuple):
    """Where each node and layer of the core is in the window. All are -1 between uses."""

    of_node: np.ndarray
    of_layer: np.ndarray


class Rivals(NamedTuple):
    """Selected clusters, to which a set in the window could be redundant."""

    members: np.ndarray  # By rival: a bitset.
    misses: (
        np.ndarray
    )  # By rival and layer: the most members that one is not adjacent to, or -1 if not dense.
    quality: np.ndarray


def places_for(core: Core) -> Places:
    return Places(np.full(len(core.first_slot) - 1, -1, np.int32), np.full(core.layer_count, -1, np.int32))


def words_for(nodes: int) -> int:
    return (nodes + 63) // 64


def new_rivals(count: int, nodes: int, layers: int) -> Rivals:
    return Rivals(
        np.empty((count, words_for(nodes)), np.int64), np.empty((count, layers), np.int64), np.empty(count)
    )


@kernel(inner=True)
def count_bits(bits: np.ndarray) -> int:
    count = 0
    for word in range(len(bits)):
        count += popcount(bits[word])
    return count


@kernel(inner=True)
def count_common(first: np.ndarray, second: np.ndarray) -> int:
    count = 0
    for word in range(len(first)):
        count += popcount(first[word] & second[word])
    return count


@kernel(inner=True)
def copy_words(source: np.ndarray, target: np.ndarray) -> None:
    for word in range(len(source)):
        target[word] = source[word]


@kernel(inner=True)
def clear_words(words: np.ndarray) -> None:
    for word in range(len(words)):
        words[word] = 0


@kernel(inner=True)
def list_bits(bits: np.ndarray, places: np.ndarray) -> int:
    """Writes the places of the set bits, rising, and gives their number."""
    count = 0
    for word in range(len(bits)):
        rest = bits[word]
        while rest:
            places[count] = word * 64 + trailing_zeros(rest)
            rest &= rest - 1
            count += 1
    return count


@kernel(allocates=False)
def load_window(
    core: Core,
    rules: Rules,
    results: ResultSet,
    nodes: np.ndarray,
    layers: np.ndarray,
    places: Places,
    meeting: Meeting,
    adjacency: np.ndarray,
    rivals: Rivals,
) -> int:
    """Fills `adjacency` by layer and node, and as many `rivals` as fit. Returns their number."""
    for place in range(len(nodes)):
        places.of_node[nodes[place]] = place
    for place in range(len(layers)):
        places.of_layer[layers[place]] = place
    for place in range(len(nodes)):
        for layer in range(len(layers)):
            clear_words(adjacency[layer, place])
        for slot in range(core.first_slot[nodes[place]], core.first_slot[nodes[place] + 1]):
            layer = places.of_layer[core.layer[slot]]
            if layer >= 0:
                for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
                    other = int64(places.of_node[core.node[core.arcs[arc]]])
                    if other >= 0:
                        set_bit(adjacency[layer, place], other)
    count = int64(0)
    for cluster in meeting.clusters[: meet(results, nodes, meeting)]:
        if meeting.shared[cluster] >= rules.least_shared and count < len(rivals.quality):
            count += _load_rival(results, cluster, places, rivals, count)
        meeting.shared[cluster] = 0
    for node in nodes:
        places.of_node[node] = -1
    for layer in layers:
        places.of_layer[layer] = -1
    return count


@kernel(inner=True)
def _load_rival(results: ResultSet, cluster: int, places: Places, rivals: Rivals, rival: int) -> bool:
    """Tells whether the cluster is dense in any layer of the window."""
    first, end = results.starts[cluster, MEMBERS], results.starts[cluster + 1, MEMBERS]
    clear_words(rivals.members[rival])
    for row in range(first, end):
        place = int64(places.of_node[results.members[row, NODE]])
        if place >= 0:
            set_bit(rivals.members[rival], place)
    for layer in range(rivals.misses.shape[1]):
        rivals.misses[rival, layer] = -1
    rivals.quality[rival] = results.quality[cluster]
    shares_a_layer = False
    for row in range(results.starts[cluster, LAYERS], results.starts[cluster + 1, LAYERS]):
        layer = places.of_layer[results.layers[row, LAYER]]
        if layer >= 0:
            rivals.misses[rival, layer] = end - first - 1 - results.layers[row, DEGREE]
            shares_a_layer = True
    return shares_a_layer
