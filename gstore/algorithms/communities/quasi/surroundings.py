"""Picks the window in which local search works from a seed: the layers and nodes most tied to it.

Chance has a part in every choice, so that the same seed leads to other windows when it comes again.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.communities.quasi.peeling import Core
from gstore.runtime.bits import scramble
from gstore.runtime.jit import kernel

_TOP_MARK = 1023


class Counters(NamedTuple):
    """Working space. All counts are zero between uses."""

    by_node: np.ndarray
    by_slot: np.ndarray
    by_layer: np.ndarray
    by_mark: np.ndarray
    nodes: np.ndarray  # Those that have a count, with one spare place, as is `slots`.
    slots: np.ndarray
    dice: np.ndarray  # One number: the state of the random generator.


def counters_for(core: Core) -> Counters:
    nodes, slots = len(core.first_slot) - 1, len(core.node)
    sizes = nodes, slots, core.layer_count, _TOP_MARK + 1, nodes + 1, slots + 1
    return Counters._make([*(np.zeros(size, np.int32) for size in sizes), np.zeros(1, np.int64)])


@kernel(inner=True)
def roll(dice: np.ndarray) -> int:
    """A random number of 63 bits."""
    dice[0] += 1
    return scramble(dice[0])


@kernel(inner=True)
def _count_neighbors(core: Core, slot: int, counts: np.ndarray, step: int) -> None:
    for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
        counts[core.node[core.arcs[arc]]] += step


@kernel(inner=True)
def choose_layers(core: Core, seed: np.ndarray, counters: Counters, layers: np.ndarray) -> int:
    """Fills `layers` with those of the seed's first node, most promising first, and gives their number.

    A layer is promising where that node's neighbours are in the seed, or recur in other layers.
    """
    first, end = core.first_slot[seed[0]], core.first_slot[seed[0] + 1]
    count, company = min(end - first, len(layers)), counters.by_node
    for node in seed:
        company[node] += 8 * (end - first)
    for slot in range(first, end):
        _count_neighbors(core, slot, company, int64(1))
    for place in range(count):
        best, best_promise = first, -1.0
        for slot in range(first, end):
            if not counters.by_layer[core.layer[slot]]:
                promise = 0.0
                for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
                    promise += company[core.node[core.arcs[arc]]] - 0.9
                promise *= (roll(counters.dice) & 255) + (8 if len(seed) == 1 else 256)
                if promise > best_promise:
                    best, best_promise = slot, promise
        layers[place] = core.layer[best]
        counters.by_layer[layers[place]] = 1
        _count_neighbors(core, best, company, int64(4))
    for slot in range(first, end):
        counters.by_layer[core.layer[slot]] = 0
        for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
            company[core.node[core.arcs[arc]]] = 0
    for node in seed:
        company[node] = 0
    return count


@kernel(inner=True)
def _mark_neighbors(core: Core, inner: np.ndarray, layers: np.ndarray, counters: Counters) -> int:
    """Gives each neighbour of the `inner` nodes a mark in `by_node`, and lists them. Returns their number.

    A mark grows with the root of the links in each layer, so that links in all layers beat many in one.
    """
    slots = nodes = 0
    for layer in layers:
        counters.by_layer[layer] = 1
    for node in inner:
        for slot in range(core.first_slot[node], core.first_slot[node + 1]):
            if counters.by_layer[core.layer[slot]]:
                for arc in range(core.first_arc[slot], core.first_arc[slot + 1]):
                    counters.slots[slots] = core.arcs[arc]
                    slots += counters.by_slot[core.arcs[arc]] == 0
                    counters.by_slot[core.arcs[arc]] += 1
    for layer in layers:
        counters.by_layer[layer] = 0
    scale = (_TOP_MARK // 2) / (len(layers) * np.sqrt(len(inner)))
    for slot in counters.slots[:slots]:
        counters.nodes[nodes] = core.node[slot]
        nodes += counters.by_node[core.node[slot]] == 0
        counters.by_node[core.node[slot]] += 1 + int(scale * np.sqrt(counters.by_slot[slot]))
        counters.by_slot[slot] = 0
    return nodes


@kernel(inner=True)
def widen(core: Core, nodes: np.ndarray, count: int, layers: np.ndarray, counters: Counters) -> int:
    """Fills `nodes`, after the first `count`, with those most linked to them. Returns the new count."""
    marked, marks = _mark_neighbors(core, nodes[:count], layers, counters), counters.by_node
    for node in nodes[:count]:
        marks[node] = 0
    for node in counters.nodes[:marked]:
        marks[node] = min(marks[node] * (224 + (roll(counters.dice) & 127)) >> 8, _TOP_MARK)
        counters.by_mark[marks[node]] += 1
    bar, spare = _TOP_MARK, len(nodes) - count
    while bar > 1 and counters.by_mark[bar] <= spare:
        bar, spare = bar - 1, spare - counters.by_mark[bar]
    for node in counters.nodes[:marked]:
        mark = marks[node]
        if mark > bar or (mark == bar and spare > 0):
            nodes[count] = node
            count, spare = count + 1, spare - (mark == bar)
        marks[node] = counters.by_mark[mark] = 0
    return count
