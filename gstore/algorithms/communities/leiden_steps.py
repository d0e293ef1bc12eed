"""The three steps of the Leiden method (Traag, Waltman and van Eck 2019) on one level of the dendrogram.

A node's *turn* is its place in the visiting order. Labels and ties derive from turns, never from node
numbers. Each kernel works from `start` until it has read about `_SLICE_ARCS` arcs, and says where it stopped.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.communities.tally import Links, Tally, add_links, note_move
from gstore.runtime.bits import scramble
from gstore.runtime.indexing import prefetch
from gstore.runtime.jit import kernel

_SLICE_ARCS = 1 << 20
_LOOKAHEAD = 4


class Level(NamedTuple):
    links: Links
    order: np.ndarray  # The node of each turn.
    strengths: np.ndarray  # By turn and layer: the weight of the node's arcs.
    penalty: float  # The resolution over the total weight of a layer.


class Partition(NamedTuple):
    label_of: np.ndarray  # By node.
    totals: np.ndarray  # By label and layer: the sum of the members' strengths.


class Moves(NamedTuple):
    unsettled: np.ndarray  # By node: whether its neighbourhood changed since its last turn.
    unused_label: np.ndarray  # One number: the first label that no node has had.
    small: float  # A tie goes to the community of larger strength, as far as strengths are below this.


class Groups(NamedTuple):
    """Connected parts of communities. A group's label is the turn of its leader, who never leaves it."""

    partition: Partition
    community: np.ndarray  # By turn.
    next_member: np.ndarray  # By turn: a chain from each leader through its group, ending in -1.


@kernel(inner=True)
def _gain(level: Level, turn: int, partition: Partition, label: int, link: float) -> float:
    """What joining `label` adds to the modularity, up to a constant factor."""
    expected = 0.0
    for layer in range(level.strengths.shape[1]):
        expected += level.strengths[turn, layer] * partition.totals[label, layer]
    return link - level.penalty * expected


@kernel(inner=True)
def _count_in(level: Level, turn: int, partition: Partition, label: int, sign: float) -> None:
    for layer in range(level.strengths.shape[1]):
        partition.totals[label, layer] += sign * level.strengths[turn, layer]


@kernel(inner=True)
def _wins_tie(turn: int, label: int, other: int) -> bool:
    """A draw that differs from node to node, so that no label is favoured all over the graph."""
    return scramble(turn << 32 | label) < scramble(turn << 32 | other)


@kernel(inner=True)
def _fetch_ahead(level: Level, turn: int, label_of: np.ndarray) -> None:
    """Turns follow the keys, so each one's node lies somewhere else in memory."""
    node = level.order[min(turn + _LOOKAHEAD, len(level.order) - 1)]
    prefetch(level.links.offsets, node)
    prefetch(label_of, node)


@kernel(allocates=False)
def move_nodes(level: Level, communities: Partition, moves: Moves, tally: Tally, start: int) -> int:
    """Moves each unsettled node to the community that gains most by it, which may be a new one."""
    offsets = level.links.offsets
    turn, work = start, 0
    while turn < len(level.order) and work < _SLICE_ARCS:
        node = int64(level.order[turn])
        if moves.unsettled[node]:
            moves.unsettled[node] = False
            _fetch_ahead(level, turn, communities.label_of)
            count = add_links(level.links, node, communities.label_of, tally, int64(0))
            own = best = int64(communities.label_of[node])
            _count_in(level, turn, communities, own, -1.0)
            best_gain = _gain(level, turn, communities, own, tally.sums[own])
            for index in range(count):
                label = int64(tally.labels[index])
                gain = _gain(level, turn, communities, label, tally.sums[label])
                tally.sums[label] = 0
                if gain == best_gain and moves.small:
                    strength, to_beat = communities.totals[label, 0], communities.totals[best, 0]
                    lead = min(strength, moves.small) - min(to_beat, moves.small)
                else:
                    lead = gain - best_gain
                if lead > 0 or (lead == 0 and best != own and _wins_tie(turn, label, best)):
                    best, best_gain = label, gain
            if best_gain < 0 and moves.unused_label[0] < len(communities.totals):
                best = moves.unused_label[0]
                moves.unused_label[0] += 1
            _count_in(level, turn, communities, best, 1.0)
            degree = offsets[node + 1] - offsets[node]
            if best != own:
                communities.label_of[node] = best
                note_move(level.links, node, tally)
                for index in range(degree):
                    neighbor = tally.row[index]
                    moves.unsettled[neighbor] |= communities.label_of[neighbor] != best
            work += degree + count * level.strengths.shape[1]
        turn += 1
    return turn


@kernel(allocates=False)
def merge_within_communities(
    level: Level, groups: Groups, tally: Tally, low: int, high: int, start: int
) -> int:
    """Lets each node that is still alone join the best neighbouring group of its own community.

    Only the communities from `low` to below `high` are handled. Others may be at the same time: a label that
    is read from them in mid-change is theirs either way, and so is passed over. Only lone nodes move, so a
    block whose targets agree stays so.
    """
    offsets = level.links.offsets
    turn, work = start, 0
    while turn < len(level.order) and work < _SLICE_ARCS:
        if low <= groups.community[turn] < high and groups.next_member[turn] < 0:
            node = int64(level.order[turn])
            _fetch_ahead(level, turn, groups.partition.label_of)
            count = add_links(level.links, node, groups.partition.label_of, tally, int64(0))
            best, best_gain = turn, 0.0
            for index in range(count):
                label = int64(tally.labels[index])
                if groups.community[label] == groups.community[turn]:
                    gain = _gain(level, turn, groups.partition, label, tally.sums[label])
                    if gain > best_gain or (gain == best_gain > 0 and _wins_tie(turn, label, best)):
                        best, best_gain = label, gain
                tally.sums[label] = 0
            if best != turn:
                groups.partition.label_of[node] = best
                _count_in(level, turn, groups.partition, best, 1.0)
                groups.next_member[turn] = groups.next_member[best]
                groups.next_member[best] = turn
            work += offsets[node + 1] - offsets[node] + count * level.strengths.shape[1]
        turn += 1
    return turn


@kernel(allocates=False)
def link_groups(
    level: Level, groups: Groups, leaders: np.ndarray, number_of: np.ndarray, tally: Tally, coarse: Links
) -> None:
    """Fills `coarse` with a row for each leader's group. `number_of` gives each node's group's number."""
    end = 0
    for row in range(len(leaders)):
        turn, count = int64(leaders[row]), int64(0)
        own = number_of[level.order[turn]]
        while turn >= 0:
            count = add_links(level.links, int64(level.order[turn]), number_of, tally, count)
            turn = groups.next_member[turn]
        for index in range(count):
            label = tally.labels[index]
            coarse.items[end] = label
            coarse.weights[end] = tally.sums[label]
            end += label != own
            tally.sums[label] = 0
        coarse.offsets[row + 1] = end
