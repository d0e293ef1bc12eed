"""The bounds of the exact search. Each is sound for the clusters of one given size and least score.

A subtree has members, and in each active layer candidates and a *cap*: a bound on the least degree that any
of its clusters has there. If a wanted cluster lies in the subtree, then each of its dense layers is active,
and has its other nodes as candidates. The caps' sum is MiMAG's quality bound, for a fixed size.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.communities.quasi.rules import Rules, is_redundant
from gstore.algorithms.communities.quasi.window import Rivals, count_bits, count_common, list_bits
from gstore.runtime.bits import popcount
from gstore.runtime.jit import kernel
from gstore.structures.bitset import clear_bit, has_bit, set_bit


class Subtree(NamedTuple):
    members: np.ndarray
    member_bits: np.ndarray
    left: int  # How many nodes are still to be added.
    candidates: np.ndarray  # By layer: a bitset.
    caps: np.ndarray  # By layer. 0 if it is not active.


class Scratch(NamedTuple):
    nodes: np.ndarray
    lacks: np.ndarray  # By place in `members`: the neighbours that it still needs.
    gains: np.ndarray  # By place in `nodes`.
    histogram: np.ndarray  # Zeros between uses.
    bits: np.ndarray
    shared: np.ndarray  # By layer, as are the rest.
    edges: np.ndarray
    optional: np.ndarray


@kernel(inner=True)
def sum_caps(caps: np.ndarray) -> tuple[int, int]:
    """The number of active layers, and the bound on the score."""
    active = total = 0
    for layer in range(len(caps)):
        active += caps[layer] > 0
        total += caps[layer]
    return active, total


@kernel(inner=True)
def demands(rules: Rules, subtree: Subtree, score: int, layer: int) -> tuple[int, bool]:
    """The degree that members need in a layer, and whether the subtree cannot do without that layer."""
    active, total = sum_caps(subtree.caps)
    short = score - (total - subtree.caps[layer])
    least = rules.least_degree[len(subtree.members) + subtree.left]
    return max(least, short), short > 0 or active <= rules.min_layers or subtree.left == 0


@kernel(inner=True)
def _largest_sum(histogram: np.ndarray, top: int, count: int) -> tuple[int, int]:
    """The sum of the `count` largest of the values counted up to `top`, and the least of them. Clears all."""
    total = last = 0
    for value in range(top, -1, -1):
        taken = min(count, histogram[value])
        if taken:
            total, last, count = total + taken * value, value, count - taken
        histogram[value] = 0
    return total, last


@kernel(inner=True)
def _bound_members(rows: np.ndarray, subtree: Subtree, layer: int, degree: int, scratch: Scratch) -> int:
    """Caps the layer by what each member can still reach, and gives the total that they lack, or -1.

    A member that lacks as many neighbours as there are places left must be adjacent to all who come.
    """
    candidates = subtree.candidates[layer]
    for word in range(len(candidates)):
        scratch.bits[word] = 0
    total = 0
    for place in range(len(subtree.members)):
        member = subtree.members[place]
        row = rows[member]
        inside = count_common(row, subtree.member_bits)
        reach = inside + min(count_common(row, candidates), subtree.left)
        if reach < degree:
            return -1
        subtree.caps[layer] = min(subtree.caps[layer], reach)
        lack = scratch.lacks[place] = degree - inside
        if lack > 0:
            total += lack
            set_bit(scratch.bits, member)
        if lack == subtree.left:
            for word in range(len(candidates)):
                candidates[word] &= row[word]
    return total


@kernel(inner=True)
def _can_join(
    rows: np.ndarray, subtree: Subtree, layer: int, degree: int, node: int, scratch: Scratch
) -> bool:
    """Whether the node can get its degree, and can do so together with each member.

    Two nodes that lack more between them than there are places left need common neighbours. For a pair that
    is not adjacent, this includes the rule that members are within two hops.
    """
    row, candidates, others = rows[node], subtree.candidates[layer], subtree.left - 1
    lack = degree - count_common(row, subtree.member_bits)
    if lack <= 0:
        return True
    if lack > others or lack > count_common(row, candidates):
        return False
    for place in range(len(subtree.members)):
        member = subtree.members[place]
        needed = lack + scratch.lacks[place] - has_bit(row, member) - others
        if needed > 0:
            for word in range(len(row)):
                needed -= popcount(row[word] & rows[member, word] & candidates[word])
            if needed > 0:
                return False
    return True


@kernel(inner=True)
def _prune_layer(rows: np.ndarray, subtree: Subtree, layer: int, degree: int, scratch: Scratch) -> bool:
    """One pass over a layer's members and candidates. Tells whether the layer stays active."""
    lacking = _bound_members(rows, subtree, layer, degree, scratch)
    if lacking < 0 or subtree.left == 0:
        return lacking >= 0
    candidates = subtree.candidates[layer]
    kept = 0
    for node in scratch.nodes[: list_bits(candidates, scratch.nodes)]:
        if _can_join(rows, subtree, layer, degree, node, scratch):
            scratch.nodes[kept] = node
            scratch.gains[kept] = count_common(rows[node], scratch.bits)
            scratch.histogram[scratch.gains[kept]] += 1
            kept += 1
        else:
            clear_bit(candidates, node)
    # Those who come must make up all that the members lack.
    most, weakest = _largest_sum(scratch.histogram, len(subtree.members), subtree.left)
    for place in range(kept):
        if most - weakest + scratch.gains[place] < lacking:
            clear_bit(candidates, scratch.nodes[place])
    return kept >= subtree.left and most >= lacking


@kernel(inner=True)
def _prune_across_layers(rules: Rules, subtree: Subtree, score: int) -> None:
    """Drops the candidates whose layers are too few, or have too little score between them."""
    candidates, caps = subtree.candidates, subtree.caps
    settled = sum_caps(caps)[0] == rules.min_layers
    for word in range(candidates.shape[1]):
        in_all, in_any = -1, 0
        for layer in range(len(caps)):
            if caps[layer]:
                in_all &= candidates[layer, word]
                in_any |= candidates[layer, word]
        kept, doubtful = in_all, 0 if settled else in_any & ~in_all
        while doubtful:
            bit = doubtful & -doubtful
            doubtful ^= bit
            active = total = 0
            for layer in range(len(caps)):
                if caps[layer] and candidates[layer, word] & bit:
                    active, total = active + 1, total + caps[layer]
            if active >= rules.min_layers and total >= score:
                kept |= bit
        for layer in range(len(caps)):
            candidates[layer, word] &= kept


@kernel(inner=True)
def _freedom(subtree: Subtree) -> int:
    """A number that falls with every change that pruning makes."""
    total = 0
    for layer in range(len(subtree.caps)):
        if subtree.caps[layer]:
            total += subtree.caps[layer] + count_bits(subtree.candidates[layer])
    return total


@kernel(inner=True)
def prune(adjacency: np.ndarray, rules: Rules, subtree: Subtree, score: int, scratch: Scratch) -> bool:
    """Applies the bounds until they change nothing. Tells whether the subtree may still hold a cluster."""
    caps, before = subtree.caps, _freedom(subtree)
    while True:
        for layer in range(len(caps)):
            if caps[layer]:
                degree = demands(rules, subtree, score, layer)[0]
                if not _prune_layer(adjacency[layer], subtree, layer, degree, scratch):
                    caps[layer] = 0
            active, total = sum_caps(caps)
            if active < rules.min_layers or total < score:
                return False
        _prune_across_layers(rules, subtree, score)
        freedom = _freedom(subtree)
        if freedom == before or subtree.left == 0:
            return True
        before = freedom


@kernel(inner=True)
def _least_overlap(
    rows: np.ndarray,
    subtree: Subtree,
    layer: int,
    degree: int,
    rival: np.ndarray,
    misses: int,
    scratch: Scratch,
) -> tuple[int, int]:
    """A fraction that is at most the share of a cluster's edges inside `rival`, and exact for a full set."""
    size, candidates = len(subtree.members) + subtree.left, subtree.candidates[layer]
    inside_ends = all_ends = 0
    for member in subtree.members:
        all_ends += count_common(rows[member], subtree.member_bits)
        if has_bit(rival, member):
            for word in range(len(rival)):
                inside_ends += popcount(rows[member, word] & subtree.member_bits[word] & rival[word])
    strangers = 0
    for node in scratch.nodes[: list_bits(candidates, scratch.nodes) if subtree.left else 0]:
        # The edges outside the rival that it can bring. One between newcomers counts for the stranger.
        edges = count_common(rows[node], subtree.member_bits)
        if has_bit(rival, node):
            for word in range(len(rival)):
                edges -= popcount(rows[node, word] & subtree.member_bits[word] & rival[word])
        else:
            edges += min(count_common(rows[node], candidates), subtree.left - 1)
            strangers += 1
        scratch.histogram[edges] += 1
    outside = (all_ends - inside_ends) // 2 + _largest_sum(scratch.histogram, size, subtree.left)[0]
    common = count_common(rival, subtree.member_bits) + max(subtree.left - strangers, 0)
    outside = min(outside, (size * (size - 1) - common * (common - 1)) // 2)
    inside = max(
        inside_ends // 2, (size * degree + 1) // 2 - outside, (common * (common - 1 - misses) + 1) // 2
    )
    return inside, inside + outside


@kernel(inner=True)
def _choose_worst_layers(rules: Rules, scratch: Scratch, active: int) -> int:
    """Moves to the front the layers with which a cluster would overlap least, and gives their number."""
    shared, edges, optional = scratch.shared, scratch.edges, scratch.optional
    for chosen in range(active):
        worst = chosen
        for other in range(chosen + 1, active):
            overlaps_less = shared[other] * edges[worst] < shared[worst] * edges[other]
            if optional[worst] and (overlaps_less or not optional[other]):
                worst = other
        share = shared[worst] / edges[worst]
        if chosen >= rules.min_layers and optional[worst] and share > rules.overlap:
            return chosen
        shared[chosen], shared[worst] = shared[worst], shared[chosen]
        edges[chosen], edges[worst] = edges[worst], edges[chosen]
        optional[chosen], optional[worst] = optional[worst], optional[chosen]
    return active


@kernel(inner=True)
def all_redundant(
    adjacency: np.ndarray, rules: Rules, subtree: Subtree, score: int, rivals: Rivals, scratch: Scratch
) -> bool:
    """MiMAG's redundancy bound: whether one rival makes every cluster of the subtree redundant."""
    size = len(subtree.members) + subtree.left
    for rival in range(len(rivals.quality)):
        bits = rivals.members[rival]
        strangers = subtree.left
        for layer in range(len(subtree.caps)):
            if subtree.caps[layer]:
                candidates = subtree.candidates[layer]
                strangers = min(strangers, count_bits(candidates) - count_common(candidates, bits))
        common = count_common(bits, subtree.member_bits) + subtree.left - strangers
        if common * (common - 1) + 1 < rules.overlap * size * rules.least_degree[size]:
            continue
        active = int64(0)
        for layer in range(len(subtree.caps)):
            if subtree.caps[layer]:
                degree, required = demands(rules, subtree, score, layer)
                shared, edges, misses = 0, 1, rivals.misses[rival, layer]
                if misses >= 0:
                    shared, edges = _least_overlap(
                        adjacency[layer], subtree, layer, degree, bits, misses, scratch
                    )
                scratch.shared[active], scratch.edges[active], scratch.optional[active] = (
                    shared,
                    edges,
                    not required,
                )
                active += 1
        if is_redundant(rules, scratch.shared, scratch.edges, _choose_worst_layers(rules, scratch, active)):
            return True
    return False
