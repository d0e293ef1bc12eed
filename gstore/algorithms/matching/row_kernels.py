"""Reading rows through a `RowCache`, and the passes over whole rows that prepare a search.

A cache is known by the address of its header. An entry is 0 until its row is stored, and then the row's
offset and length in one word. Threads share a cache without locks: each reserves space by an atomic add and
publishes the entry last. Two that race for one row store it twice, which only wastes space.
"""

import numpy as np
from numba import int64

from gstore.layer.reader import read_row
from gstore.runtime.atomics import fetch_and_add, load_published, publish
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s
from gstore.structures.bitset import set_bit

# The words of a header. All but the capacity are addresses; RANK is 0 where rows are kept whole.
HANDLE, ENTRIES, ITEMS, USED, CAPACITY, RANK = range(6)
# The states of nodes in `cover_short_cycles`, and a flag beside them.
CLEAR, OPEN, COVERING, _LEADS_HERE = 0, 1, 2, 4


@kernel(inner=True)
def _decode_row(cache: int, node: int, scratch: np.ndarray, spare: int) -> tuple[int, int, int]:
    header = int64s(cache)
    rank = int64s(header[RANK])
    if header[RANK] and rank[node] < 0:
        return spare, 0, 0
    size = decoded = int64(read_row(header[HANDLE], node, scratch))
    if header[RANK]:
        size = 0
        for place in range(decoded):
            scratch[size] = scratch[place]
            size += rank[scratch[size]] > rank[node]
    offset = fetch_and_add(header[USED], size)
    fits = offset + size <= header[CAPACITY]
    address = header[ITEMS] + 4 * offset if fits else spare
    for place in range(size):
        int32s(address)[place] = scratch[place]
    if fits:
        publish(header[ENTRIES] + 8 * node, offset << 32 | size)
    return address, size, 8 * decoded + 32


@kernel(inline=True)
def fetch_row(cache: int, node: int, scratch: np.ndarray, spare: int) -> tuple[int, int, int]:
    """The address and length of a rising row, and the steps spent on decoding it.

    A row that the cache has no room for is left at the address `spare`.
    """
    header = int64s(cache)
    entry = load_published(header[ENTRIES] + 8 * node)
    if entry == 0:
        return _decode_row(cache, node, scratch, spare)
    return header[ITEMS] + 4 * (entry >> 32), entry & 0xFFFFFFFF, 0


@kernel(allocates=False)
def fill_matrix(
    cache: int, nodes: np.ndarray, columns: np.ndarray, scratch: np.ndarray, matrix: np.ndarray
) -> None:
    """Sets bit `columns[v]` of `matrix[i]` for each v in the row of `nodes[i]`. A column of -1 is none."""
    for index in range(len(nodes)):
        node = int64(nodes[index])
        address, size, _ = fetch_row(cache, node, scratch, int64(scratch.ctypes.data))
        for place in range(size):
            column = int64(columns[int32s(address)[place]])
            if column >= 0:
                set_bit(matrix[index], column)


@kernel(allocates=False)
def peel_sources(
    handle: int, waiting: np.ndarray, queue: np.ndarray, ends: np.ndarray, scratch: np.ndarray, steps: int
) -> None:
    """A slice of Kahn's topological sort. `waiting` counts arcs in, and `ends` bounds the live `queue`."""
    while ends[0] < ends[1] and steps > 0:
        size = read_row(handle, int64(queue[ends[0]]), scratch)
        ends[0] += 1
        for place in range(size):
            waiting[scratch[place]] -= 1
            if waiting[scratch[place]] == 0:
                queue[ends[1]] = scratch[place]
                ends[1] += 1
        steps -= 8 * size + 32


@kernel(allocates=False)
def cover_short_cycles(
    forward: int,
    backward: int,
    nodes: np.ndarray,
    states: np.ndarray,
    scratch: np.ndarray,
    spare: np.ndarray,
    steps: int,
) -> int:
    """Settles some of `nodes` in turn, and gives how many. `forward` and `backward` are caches of the same
    arcs.

    A node becomes COVERING if it lies on a cycle of two or three OPEN nodes, and else CLEAR.
    """
    for index in range(len(nodes)):
        if steps <= 0:
            return index
        node, on_cycle = int64(nodes[index]), False
        before, count, cost = fetch_row(backward, node, scratch, int64(spare[0].ctypes.data))
        for place in range(count):
            states[int32s(before)[place]] |= _LEADS_HERE
        after, size, more = fetch_row(forward, node, scratch, int64(spare[1].ctypes.data))
        steps -= cost + more + count + size + 32
        for place in range(size if count else 0):
            middle = int64(int32s(after)[place])
            on_cycle |= states[middle] == OPEN | _LEADS_HERE
            if states[middle] == OPEN and not on_cycle:
                far, far_size, cost = fetch_row(forward, middle, scratch, int64(scratch.ctypes.data))
                for far_place in range(far_size):
                    on_cycle |= states[int32s(far)[far_place]] == OPEN | _LEADS_HERE
                steps -= cost + far_size + 16
        for place in range(count):
            states[int32s(before)[place]] &= ~_LEADS_HERE
        states[node] = COVERING if on_cycle else CLEAR
    return len(nodes)
