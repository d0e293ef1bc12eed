"""The solver: a depth-first search over a matrix of candidates, one bitset for each pattern node.

This is Tondato's G-Matrix (2014), which reduces the matrix by bitwise AND at every assignment. It goes on
with the smallest domain, and prunes by counting for all-different (McCreesh and Prosser, 2015).

A level holds the pattern nodes that are still open, and their domains. The first is the one being branched
on, and its domain is what it has not tried yet. A level that takes its last value is overwritten in place.
Once a node has tried a value, its twins need not, so twins are found in one arrangement only.

The whole state lies in the arrays of `SolverState`, so a search stops after a number of steps and resumes.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.runtime.bits import popcount, scramble, trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s

# The words of `SolverState.status`. A SEED of 0 takes values in order; any other draws them, favouring early
# ones more strongly the higher BIAS is.
DEPTH, FOUND, SEED, BIAS = range(4)

_PLACE_BITS = 10
_NOT_URGENT = 1 << 62


class Model(NamedTuple):
    """When pattern node a takes t, node b keeps the candidates in the bitset `allowed[t, kinds[a, b]]`."""

    allowed: np.ndarray
    kinds: np.ndarray
    twins: np.ndarray  # Equal for nodes that can trade places, and -1 for the others.
    weights: np.ndarray  # The node with the least product of spare candidates and weight is next.
    injective: bool


class SolverState(NamedTuple):
    """Level d has `counts[d]` open nodes, from `starts[d]` on in `nodes` and `domains`."""

    nodes: np.ndarray
    domains: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    image: np.ndarray
    status: np.ndarray
    scratch: np.ndarray


class _Level(NamedTuple):
    """The addresses of a level's nodes and domains, and the number of each."""

    nodes: int
    domains: int
    size: int


@kernel(inner=True)
def _address(array: np.ndarray) -> int:
    return int64(array.ctypes.data)


@kernel(inner=True)
def _urgency(size: int, weight: int, place: int) -> int:
    """Lowest for the node to branch on. Its place is in the low bits, and a forced node has no others."""
    return (size - 1) * weight << _PLACE_BITS | place


@kernel(inline=True)
def _choose_value(bitset: int, size: int, status: np.ndarray) -> int:
    skip = 0
    if status[SEED] and size > 1:
        skip = size
        for _ in range(status[BIAS]):
            status[SEED] = scramble(status[SEED]) | 1
            skip = min(skip, (status[SEED] >> 32) * size >> 31)
    word = 0
    while skip >= popcount(int64s(bitset)[word]):
        skip -= popcount(int64s(bitset)[word])
        word += 1
    rest = int64s(bitset)[word]
    for _ in range(skip):
        rest &= rest - 1
    return (word << 6) + trailing_zeros(rest)


@kernel(inline=True)
def _reduce(level: _Level, child: _Level, allowed: int, kinds: int, weights: int, words: int) -> int:
    """Gives `child` what the level's other nodes keep under the bitsets, one for each kind, at `allowed`.

    Returns the lowest urgency, or -1 if a node keeps nothing.
    """
    before, after, masks = int64s(level.domains), int64s(child.domains), int64s(allowed)
    best = _NOT_URGENT
    for place in range(child.size):
        node = int32s(level.nodes)[place + 1]
        kind, size = int32s(kinds)[node], 0
        for word in range(words):
            after[place * words + word] = kept = (
                before[(place + 1) * words + word] & masks[kind * words + word]
            )
            size += popcount(kept)
        if size == 0:
            return -1
        int32s(child.nodes)[place] = node
        best = min(best, _urgency(size, int64(int32s(weights)[node]), place))
    return best


@kernel(inline=True)
def _all_different(level: _Level, best: int, weights: int, scratch: int, words: int) -> int:
    """Counts candidates from the smallest domain up. Returns the lowest urgency, or -1 if they are too few.

    When some nodes have just as many candidates among them as they number, no other node can take those.
    """
    count, domains = level.size, int64s(level.domains)
    union, taken = int64s(scratch), int64s(scratch + 8 * words)
    following, firsts = int64s(scratch + 16 * words), int64s(scratch + 16 * words + 8 * count)
    for size in range(count + 1):
        firsts[size] = -1
    for place in range(count):
        size = 0
        for word in range(words):
            size += popcount(domains[place * words + word])
        following[place], firsts[min(size, count)] = firsts[min(size, count)], place
    for word in range(words):
        union[word] = taken[word] = 0
    members, tight = 0, False
    for bucket in range(1, count + 1):
        place = firsts[bucket]
        while place >= 0:
            size = united = 0
            for word in range(words):
                domains[place * words + word] = kept = domains[place * words + word] & ~taken[word]
                union[word] |= kept
                size += popcount(kept)
                united += popcount(union[word])
            members += 1
            if size == 0 or united < members:
                return -1
            if tight:
                best = min(best, _urgency(size, int64(int32s(weights)[int32s(level.nodes)[place]]), place))
            if united == members:
                tight = True
                for word in range(words):
                    taken[word] = union[word]
            elif united >= count and not tight:
                return best
            place = following[place]
    return best


@kernel(inline=True)
def _bring_to_front(level: _Level, place: int, words: int) -> None:
    nodes, domains = int32s(level.nodes), int64s(level.domains)
    nodes[0], nodes[place] = nodes[place], nodes[0]
    for word in range(words):
        domains[word], domains[place * words + word] = domains[place * words + word], domains[word]


@kernel(inner=True)
def _search(
    model: Model, search: SolverState, output: np.ndarray, counting: bool, steps: int, words: int
) -> None:
    status, weights = search.status, _address(model.weights)
    depth, found = status[DEPTH], 0
    while depth >= 0 and steps > 0 and (counting or found < len(output)):
        start, count = search.starts[depth], search.counts[depth]
        level = _Level(
            _address(search.nodes) + 4 * start, _address(search.domains) + 8 * words * start, count
        )
        nodes, domains, size = int32s(level.nodes), int64s(level.domains), 0
        for word in range(words):
            size += popcount(domains[word])
        if size == 0 or (counting and count == 1):
            found += size
            depth -= 1
            continue
        node, value = nodes[0], _choose_value(level.domains, size, status)
        search.image[node] = value
        steps -= count * (words + 2) + 16
        for place in range(count if model.twins[node] >= 0 else 1):
            if model.twins[nodes[place]] == model.twins[node]:
                domains[place * words + (value >> 6)] &= ~(1 << (value & 63))
        if count == 1:
            for column in range(len(search.image)):
                output[found, column] = search.image[column]
            found += 1
            continue

        skipped = 0 if size == 1 else count
        depth -= size == 1
        child = _Level(level.nodes + 4 * skipped, level.domains + 8 * words * skipped, count - 1)
        allowed = _address(model.allowed) + value * model.allowed.strides[0]
        best = _reduce(
            level, child, allowed, _address(model.kinds) + node * model.kinds.strides[0], weights, words
        )
        if model.injective and best >> _PLACE_BITS > 0:  # Forced nodes are assigned first, which is cheaper.
            best = _all_different(child, best, weights, _address(search.scratch), words)
        if best >= 0:
            _bring_to_front(child, best & ((1 << _PLACE_BITS) - 1), words)
            depth += 1
            search.starts[depth], search.counts[depth] = start + skipped, child.size
    status[DEPTH], status[FOUND] = depth, found


@kernel(allocates=False)
def advance(model: Model, search: SolverState, output: np.ndarray, counting: bool, steps: int) -> None:
    """Searches until the steps are spent, `output` is full, or the depth is -1."""
    words = model.allowed.shape[2]
    if words == 1:  # The literal compiles a second search, without the loops over words.
        _search(model, search, output, counting, steps, 1)
    else:
        _search(model, search, output, counting, steps, words)


@kernel(allocates=False)
def mark_shared_neighbours(
    adjacency: np.ndarray, first: int, stop: int, thresholds: np.ndarray, shared: np.ndarray
) -> None:
    """Sets bit v of `shared[i, u]` where u and v have at least `thresholds[i]` neighbours in common."""
    words = adjacency.shape[1]
    for node in range(first, stop):
        reached = shared[0, node]  # The first threshold is 1.
        for word in range(words):
            rest = adjacency[node, word]
            while rest:
                neighbour = (word << 6) + trailing_zeros(rest)
                for other in range(words):
                    reached[other] |= adjacency[neighbour, other]
                rest &= rest - 1
        reached[node >> 6] &= ~(1 << (node & 63))
        for word in range(words):
            rest = reached[word]
            while rest:
                far, common = (word << 6) + trailing_zeros(rest), 0
                for other in range(words):
                    common += popcount(adjacency[node, other] & adjacency[far, other])
                level = 1
                while level < len(thresholds) and common >= thresholds[level]:
                    shared[level, node, word] |= rest & -rest
                    level += 1
                rest &= rest - 1
