"""The exact search for clusters of one size that contain one root: MiMAG's tree, walked depth first.

Each step splits a subtree into the sets with a candidate and the sets without it. Only the path to the
present subtree is kept, so memory is bounded, and the search can pause after any step.
"""

from typing import NamedTuple

import numpy as np

from gstore.algorithms.communities.quasi.pruning import (
    Scratch,
    Subtree,
    all_redundant,
    demands,
    prune,
    sum_caps,
)
from gstore.algorithms.communities.quasi.rules import Rules
from gstore.algorithms.communities.quasi.window import Rivals, count_bits, count_common, list_bits
from gstore.runtime.bits import trailing_zeros
from gstore.runtime.jit import kernel
from gstore.structures.bitset import clear_bit, has_bit, set_bit

_SLICE_WORK = 1 << 22
_WORST = 1 << 62


class Path(NamedTuple):
    """Entry `i` of `candidates` and of `caps` belongs to the subtree with `i + 1` members."""

    members: np.ndarray  # As long as the wanted size.
    member_bits: np.ndarray
    candidates: np.ndarray
    caps: np.ndarray


class Goal(NamedTuple):
    score: int  # The least that is wanted.
    most: int  # No cluster that is not redundant has more.
    # If not empty, the rising members of a cluster that ties at `score`, and is beaten only by smaller keys.
    incumbent: np.ndarray


@kernel(inner=True)
def _may_sort_before(subtree: Subtree, incumbent: np.ndarray) -> bool:
    """Whether the members, filled up with the first candidates, sort before the incumbent."""
    place, left = 0, subtree.left
    for word in range(len(subtree.member_bits)):
        rest = subtree.member_bits[word]
        for layer in range(len(subtree.caps)):
            if subtree.caps[layer]:
                rest |= subtree.candidates[layer, word]
        while rest:
            node = word * 64 + trailing_zeros(rest)
            rest &= rest - 1
            is_member = has_bit(subtree.member_bits, node)
            if is_member or left:
                if place == len(incumbent) or node != incumbent[place]:
                    return place < len(incumbent) and node < incumbent[place]
                place, left = place + 1, left - (not is_member)
    return place < len(incumbent)


@kernel(inner=True)
def _choose_candidate(
    adjacency: np.ndarray, rules: Rules, subtree: Subtree, score: int, scratch: Scratch
) -> int:
    """The node to split on, picked so that both parts fail soon.

    The tightest member can spare the fewest neighbours among the candidates, or take the fewest others.
    Of the candidates on that side of it, the one with the fewest neighbours is taken.
    """
    tightest, chosen_layer, chosen_member, side = _WORST, 0, -1, 0
    for layer in range(len(subtree.caps)):
        if subtree.caps[layer]:
            degree, required = demands(rules, subtree, score, layer)
            candidates = subtree.candidates[layer]
            count = count_bits(candidates)
            if tightest == _WORST:
                chosen_layer = layer
            for member in subtree.members:
                lack = degree - count_common(adjacency[layer, member], subtree.member_bits)
                near = count_common(adjacency[layer, member], candidates)
                if lack > 0 and count - near > subtree.left - lack:
                    by_others = count - near < near and subtree.left - lack < near - lack
                    slack = subtree.left - lack if by_others else near - lack
                    slack = slack * 64 - lack + (0 if required else _WORST >> 1)
                    if slack < tightest:
                        tightest, chosen_layer, chosen_member, side = (
                            slack,
                            layer,
                            member,
                            -1 if by_others else 0,
                        )
    rows, candidates = adjacency[chosen_layer], subtree.candidates[chosen_layer]
    for word in range(len(candidates)):
        scratch.bits[word] = candidates[word] & (
            rows[chosen_member, word] ^ side if chosen_member >= 0 else -1
        )
    fewest, chosen = _WORST, -1
    for node in scratch.nodes[: list_bits(scratch.bits, scratch.nodes)]:
        degree = 4 * count_common(rows[node], subtree.member_bits) + count_common(rows[node], candidates)
        if degree < fewest:
            fewest, chosen = degree, node
    return chosen


@kernel(inner=True)
def _descend(path: Path, depth: int, node: int) -> None:
    """Takes the node from the subtree of `depth` members, and starts the one that has it as a member."""
    for layer in range(path.caps.shape[1]):
        candidates = path.candidates[depth - 1, layer]
        path.caps[depth, layer] = path.caps[depth - 1, layer] if has_bit(candidates, node) else 0
        clear_bit(candidates, node)
        for word in range(len(candidates)):
            path.candidates[depth, layer, word] = candidates[word]
    path.members[depth] = node
    set_bit(path.member_bits, node)


@kernel(allocates=False)
def advance(
    adjacency: np.ndarray, rules: Rules, rivals: Rivals, goal: Goal, path: Path, depth: int, scratch: Scratch
) -> tuple[int, int]:
    """Goes on from the subtree of `depth` members. Returns the new depth, which is 0 at the end, and a score.

    A score above 0 is that of `path.members`: a cluster that meets the goal and is redundant to no rival.
    """
    size, work = len(path.members), 0
    while depth and work < _SLICE_WORK:
        caps = path.caps[depth - 1]
        subtree = Subtree(
            path.members[:depth], path.member_bits, size - depth, path.candidates[depth - 1], caps
        )
        score = goal.score + (len(goal.incumbent) > 0 and not _may_sort_before(subtree, goal.incumbent))
        for layer in range(len(caps)):
            if caps[layer]:
                work += (count_bits(subtree.candidates[layer]) + depth) * (len(path.member_bits) + 8) * 4
        promising = (
            score <= goal.most
            and prune(adjacency, rules, subtree, score, scratch)
            and not all_redundant(adjacency, rules, subtree, score, rivals, scratch)
        )
        if promising and depth < size:
            _descend(path, depth, _choose_candidate(adjacency, rules, subtree, score, scratch))
            depth += 1
            continue
        depth -= 1
        clear_bit(path.member_bits, path.members[depth])
        if promising:
            return depth, sum_caps(caps)[1]
    return depth, 0
