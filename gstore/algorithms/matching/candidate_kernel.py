"""The kernel that makes a pattern's candidates arc consistent, on a bitset for each pattern node."""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.matching.row_kernels import fetch_row
from gstore.runtime.bits import popcount, trailing_zeros
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s
from gstore.structures.bitset import clear_bit, set_bit

# The columns of `Candidates.links`: a pattern node, one that it needs an arc to, and the cache of those rows.
NODE, OTHER, CACHE = range(3)
# The rows of `Candidates.counts`, by pattern node: its candidates, how few of them make it worth propagating
# from it (again), and its first link.
SIZE, WORTH_AT, FIRST_LINK = range(3)

# Propagating from one node is given up after this many steps.
_MOST_STEPS = 1 << 25


class Candidates(NamedTuple):
    links: np.ndarray  # Sorted by node, and then by cache.
    bitsets: np.ndarray  # With one spare row.
    counts: np.ndarray  # With one spare column.


@kernel(allocates=False)
def load_domains(
    candidates: Candidates, listed: np.ndarray, starts: np.ndarray, node_count: int, most: int
) -> None:
    """Fills in the bitsets and counts, given the sizes. A domain is a stretch of `listed`, or all nodes."""
    links, bitsets, counts = candidates
    link = 0
    for node in range(len(bitsets)):
        while link < len(links) and links[link, NODE] < node:
            link += 1
        counts[WORTH_AT, node], counts[FIRST_LINK, node] = most, link
        bitset, is_full = bitsets[node], counts[SIZE, node] == node_count
        for word in range(len(bitset)):
            bitset[word] = -1 if is_full else 0
        if is_full:
            bitset[node_count >> 6] = (1 << (node_count & 63)) - 1
        elif counts[SIZE, node]:
            for at in range(starts[node], starts[node] + counts[SIZE, node]):
                set_bit(bitset, int64(listed[place(at)]))


@kernel(inline=True)
def _mark_reached(
    candidates: Candidates, node: int, cache: int, least_degree: int, scratch: np.ndarray
) -> int:
    """Unites the rows of a node's candidates in the spare bitset, and drops those with too short a row."""
    own, reached, steps = candidates.bitsets[node], candidates.bitsets[-1], 0
    for word in range(len(reached)):
        reached[word] = 0
    for word in range(len(own)):
        rest = own[word]
        while rest and steps < _MOST_STEPS:
            source, rest = word << 6 | trailing_zeros(rest), rest & (rest - 1)
            address, size, cost = fetch_row(cache, source, scratch, int64(scratch.ctypes.data))
            steps += size + cost + 16
            if size < least_degree:
                clear_bit(own, source)
                candidates.counts[SIZE, node] -= 1
                continue
            for at in range(size):
                set_bit(reached, int64(int32s(address)[at]))
    return steps + len(own)


@kernel(allocates=False)
def propagate(candidates: Candidates, injective: bool, scratch: np.ndarray, steps: int) -> bool:
    """Keeps the candidates that are adjacent to some candidate of each neighbour. Tells whether it is done.

    The smallest domain propagates first, and again whenever it has lost a fifth.
    """
    links, bitsets, counts = candidates
    reached = bitsets[-1]
    while steps > 0:
        node = -1
        for other in range(len(bitsets) - 1):
            if counts[SIZE, other] <= counts[WORTH_AT, other] and (
                node < 0 or counts[SIZE, other] < counts[SIZE, node]
            ):
                node = other
        if node < 0 or counts[SIZE, node] == 0:
            return True
        first = counts[FIRST_LINK, node]
        while first < counts[FIRST_LINK, node + 1]:
            last = first
            while last < counts[FIRST_LINK, node + 1] and links[last, CACHE] == links[first, CACHE]:
                last += 1
            spent = _mark_reached(candidates, node, links[first, CACHE], (last - first) * injective, scratch)
            for link in range(first, last if spent < _MOST_STEPS else first):
                bitset, size = bitsets[links[link, OTHER]], 0
                for word in range(len(bitset)):
                    bitset[word] &= reached[word]
                    size += popcount(bitset[word])
                counts[SIZE, links[link, OTHER]] = size
            steps, first = steps - spent - (last - first) * len(reached), last
        counts[WORTH_AT, node] = counts[SIZE, node] * 4 // 5
        steps -= len(bitsets)
    return False
