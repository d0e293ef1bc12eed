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
from gstore.structures.bitset import has_bit, set_bit

# The words of a header. All but the capacity are addresses; RANK is 0 where rows are kept whole.
HANDLE, ENTRIES, ITEMS, USED, CAPACITY, RANK = range(6)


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
def keep_reached(
    cache: int,
    sources: np.ndarray,
    targets: np.ndarray,
    marks: np.ndarray,
    scratch: np.ndarray,
    steps: int,
    kept: np.ndarray,
) -> int:
    """Lists in `kept` the `targets` that the rows of `sources` hold. Gives up with -1 after `steps`."""
    for word in range(len(marks)):
        marks[word] = 0
    for source in sources:
        address, size, cost = fetch_row(cache, int64(source), scratch, int64(scratch.ctypes.data))
        for place in range(size):
            set_bit(marks, int64(int32s(address)[place]))
        steps -= size + cost
        if steps < 0:
            return -1
    count = 0
    for target in targets:
        kept[count] = target
        count += has_bit(marks, int64(target))
    return count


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
