"""The solver: a depth-first search over a matrix of candidates, one bitset for each pattern node.

This is Tondato's G-Matrix (2014), which reduces the matrix by bitwise AND at every assignment. It goes on
with the smallest domain, and prunes by counting for all-different (McCreesh and Prosser, 2015).

A level holds the pattern nodes that are still open, and their domains. The first is the one being branched
on, and its domain is what it has not tried yet. A level that takes its last value is overwritten in place.
Once a node has tried a value, its twins need not, so twins are found in one arrangement only.

The whole state lies in the arrays of `Search`, so a search stops after a number of steps and resumes.
"""

from typing import NamedTuple

import numpy as np

from gstore.runtime.bits import popcount, scramble, trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s

# The words of `Search.status`. A SEED of 0 takes values in order; any other draws them, favouring early
# ones more strongly the higher BIAS is.
DEPTH, FOUND, SEED, BIAS = range(4)


class Model(NamedTuple):
    """When pattern node a takes t, node b keeps the candidates in the bitset `allowed[kinds[a, b], t]`."""

    allowed: np.ndarray
    kinds: np.ndarray
    twins: np.ndarray  # Equal for nodes that can trade places, and -1 for the others.
    degrees: np.ndarray
    injective: bool


class Search(NamedTuple):
    """Level d has `counts[d]` open nodes, from `starts[d]` on in `nodes` and `domains`."""

    nodes: np.ndarray
    domains: np.ndarray
    starts: np.ndarray
    counts: np.ndarray
    image: np.ndarray
    status: np.ndarray
    sizes: np.ndarray  # The rest is scratch for the newest level.
    chains: np.ndarray
    unions: np.ndarray


@kernel(inner=True)
def _address(array: np.ndarray) -> int:
    return np.int64(array.ctypes.data)


@kernel(inner=True)
def _size(bitset: int, words: int) -> int:
    size = 0
    for word in range(words):
        size += popcount(int64s(bitset)[word])
    return size


@kernel(inner=True)
def _choose_value(bitset: int, words: int, size: int, status: np.ndarray) -> int:
    skip = 0
    if status[SEED]:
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


@kernel(inner=True)
def _reduce(model: Model, search: Search, start: int, count: int, value: int, into: int) -> bool:
    """Writes at `into` what the other nodes keep when the first takes `value`. False if one keeps nothing."""
    _, values, words = model.allowed.shape
    nodes, sizes = int32s(_address(search.nodes)), int64s(_address(search.sizes))
    kinds = int32s(_address(model.kinds) + 4 * len(model.kinds) * nodes[start])
    allowed = _address(model.allowed) + 8 * words * value
    domains = _address(search.domains)
    for place in range(count - 1):
        node = nodes[start + 1 + place]
        mask = int64s(allowed + 8 * words * values * kinds[node])
        before, after = (
            int64s(domains + 8 * words * (start + 1 + place)),
            int64s(domains + 8 * words * (into + place)),
        )
        after[0] = before[0] & mask[0]
        size = popcount(after[0])
        for word in range(1, words):
            after[word] = before[word] & mask[word]
            size += popcount(after[word])
        if size == 0:
            return False
        nodes[into + place], sizes[place] = node, size
    return True


@kernel(inner=True)
def _all_different(search: Search, start: int, count: int, words: int) -> bool:
    """Whether the nodes may still all differ, going through them from the smallest domain up.

    When some nodes have just as many candidates among them as they number, no other node can take those.
    """
    sizes, firsts = int64s(_address(search.sizes)), int64s(_address(search.chains))
    following = int64s(_address(search.chains) + 8 * (count + 1))
    union, taken = int64s(_address(search.unions)), int64s(_address(search.unions) + 8 * words)
    for size in range(count + 1):
        firsts[size] = -1
    for place in range(count):
        size = min(sizes[place], count)
        following[place], firsts[size] = firsts[size], place
    for word in range(words):
        union[word] = taken[word] = 0
    members, tight = 0, False
    for bucket in range(1, count + 1):
        place = firsts[bucket]
        while place >= 0:
            domain = int64s(_address(search.domains) + 8 * words * (start + place))
            size = united = 0
            for word in range(words):
                domain[word] &= ~taken[word]
                union[word] |= domain[word]
                size += popcount(domain[word])
                united += popcount(union[word])
            members += 1
            if size == 0 or united < members:
                return False
            if united == members:
                tight = True
                for word in range(words):
                    taken[word] = union[word]
            elif united >= count and not tight:
                return True
            sizes[place] = size
            place = following[place]
    return True


@kernel(inner=True)
def _put_narrowest_first(model: Model, search: Search, start: int, count: int) -> None:
    words = model.allowed.shape[2]
    nodes, sizes, degrees = (
        int32s(_address(search.nodes)),
        int64s(_address(search.sizes)),
        int32s(_address(model.degrees)),
    )
    best, best_score = 0, 1 << 62
    for place in range(count):
        score = (sizes[place] << 32) - degrees[nodes[start + place]]
        if score < best_score:
            best, best_score = place, score
    nodes[start], nodes[start + best] = nodes[start + best], nodes[start]
    first = int64s(_address(search.domains) + 8 * words * start)
    for word in range(words):
        first[word], first[best * words + word] = first[best * words + word], first[word]


@kernel
def advance(model: Model, search: Search, output: np.ndarray, counting: bool, steps: int) -> None:
    """Searches until the steps are spent, `output` is full, or the depth is -1."""
    words, status = model.allowed.shape[2], search.status
    depth, found = status[DEPTH], 0
    while depth >= 0 and steps > 0 and (counting or found < len(output)):
        start, count = search.starts[depth], search.counts[depth]
        untried = _address(search.domains) + 8 * words * start
        size = _size(untried, words)
        if size == 0 or (counting and count == 1):
            found += size
            depth -= 1
            continue
        node, value = search.nodes[start], _choose_value(untried, words, size, status)
        search.image[node] = value
        int64s(untried)[value >> 6] &= ~(1 << (value & 63))
        steps -= 2 * count * (words + 2) + 16
        if count == 1:
            for column in range(len(search.image)):
                output[found, column] = search.image[column]
            found += 1
            continue
        if model.twins[node] >= 0:
            for place in range(1, count):
                if model.twins[search.nodes[start + place]] == model.twins[node]:
                    int64s(untried)[place * words + (value >> 6)] &= ~(1 << (value & 63))

        depth -= size == 1
        into = start if size == 1 else start + count
        if _reduce(model, search, start, count, value, into) and (
            not model.injective or _all_different(search, into, count - 1, words)
        ):
            _put_narrowest_first(model, search, into, count - 1)
            depth += 1
            search.starts[depth], search.counts[depth] = into, count - 1
    status[DEPTH], status[FOUND] = depth, found


@kernel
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
