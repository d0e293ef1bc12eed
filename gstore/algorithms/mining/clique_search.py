"""Kernels of the Bron-Kerbosch search with Tomita's pivot, on bitsets.

Each maximal clique is found once, from its *root*: its first node in an order that leaves every node few
later neighbours. The root's later neighbours are the candidates, and are numbered from 0 as vertices.
Its earlier neighbours are outsiders: a clique that one of them extends is not maximal. The stack is
explicit, so the search can pause anywhere.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.layer.reader import read_row
from gstore.runtime.bits import popcount, trailing_zeros
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

# The bitsets of one level: the clique so far, the vertices that may join it, those whose cliques are
# listed already, and those still to branch on.
SETS = 4
_CHOSEN, _OPEN, _SPENT, _BRANCHES = range(SETS)
_SLICE_WORK = 1 << 22

CURSOR = np.dtype(
    [
        ("next_root", np.int64),
        ("stop_root", np.int64),
        ("level", np.int64),  # -1 between roots.
        ("words", np.int64),  # In each of this root's bitsets.
        ("work", np.int64),
        ("cliques", np.int64),  # Written in this slice.
    ]
)


class Graph(NamedTuple):
    handle: int
    later: CSR  # Each node's later neighbours, or no items at all: then whole rows are read.
    ranks: np.ndarray
    min_size: int


class CliqueSearch(NamedTuple):
    cursor: np.ndarray
    root_row: np.ndarray
    row: np.ndarray
    vertex_of: np.ndarray  # For each node, its vertex, or -1.
    members: np.ndarray  # For each vertex, its node. It has one spare entry.
    neighbors: np.ndarray  # For each vertex and then each outsider, the bitset of its adjacent vertices.
    outsiders: np.ndarray  # Those adjacent to all of a level's clique come first,
    outsider_counts: np.ndarray  # and this is how many they are.
    sets: np.ndarray  # [level, set, word]


@kernel(allocates=False)
def later_neighbors(
    handle: int, row: np.ndarray, ranks: np.ndarray, first: int, offsets: np.ndarray, items: np.ndarray
) -> None:
    """Lists them for the nodes from `first` on. `items` has one spare entry."""
    filled = 0
    for index in range(len(offsets) - 1):
        for nth in range(read_row(handle, first + index, row)):
            items[filled] = row[nth]
            filled += ranks[row[nth]] > ranks[first + index]
        offsets[index + 1] = filled


@kernel(inner=True)
def _adjacent_vertices(handle: int, later: CSR, node: int, vertex_of: np.ndarray, row: np.ndarray) -> int:
    """Writes to `row` the vertices among a node's later neighbours, or among all, and counts them."""
    if len(later.items):
        items, start, stop = later.items, later.offsets[node], later.offsets[node + 1]
    else:
        items, start, stop = row, 0, read_row(handle, node, row)
    count = 0
    for at in range(start, stop):
        vertex = row[count] = vertex_of[items[at]]
        count += vertex >= 0
    return count


@kernel(inner=True)
def _open_root(graph: Graph, search: CliqueSearch, root: int) -> bool:
    """Sets up level 0, and says whether the root may have a maximal clique."""
    handle, later, ranks = graph.handle, graph.later, graph.ranks
    earlier, row, members, neighbors = search.root_row, search.row, search.members, search.neighbors
    cursor, vertex_of = search.cursor[0], search.vertex_of
    degree, rank = read_row(handle, root, earlier), ranks[root]
    size = 0
    for nth in range(degree):
        members[size] = earlier[nth - size] = earlier[nth]
        size += ranks[members[size]] > rank
    cursor.work += (degree + 1) * (size + 16)
    if size + 1 < graph.min_size:
        return False
    words = cursor.words = (size + 63) >> 6
    for number in range(size):
        vertex_of[members[number]] = number

    promising = True
    outsiders = 0
    for nth in range(degree - size):
        adjacent = _adjacent_vertices(handle, later, int64(earlier[nth]), vertex_of, row)
        if adjacent == size:
            promising = False
            break
        number = search.outsiders[outsiders] = size + outsiders
        for word in range(words):
            neighbors[number * words + word] = 0
        for at in range(adjacent):
            neighbors[number * words + (row[at] >> 6)] |= 1 << (row[at] & 63)
        outsiders += adjacent > 0
    if promising:
        search.outsider_counts[0] = outsiders
        for word in range(size * words):
            neighbors[word] = 0
        for word in range(words):
            search.sets[0, _CHOSEN, word] = search.sets[0, _SPENT, word] = search.sets[0, _OPEN, word] = 0
        for number in range(size):
            search.sets[0, _OPEN, number >> 6] |= 1 << (number & 63)
            for at in range(_adjacent_vertices(handle, later, int64(members[number]), vertex_of, row)):
                neighbors[number * words + (row[at] >> 6)] |= 1 << (row[at] & 63)
                neighbors[row[at] * words + (number >> 6)] |= 1 << (number & 63)
    for number in range(size):
        vertex_of[members[number]] = -1
    return promising


@kernel(inner=True)
def _open_neighbors(search: CliqueSearch, level: int, number: int) -> int:
    words = search.cursor[0].words
    count = 0
    for word in range(words):
        count += popcount(search.neighbors[number * words + word] & search.sets[level, _OPEN, word])
    return count


@kernel(inner=True)
def _choose_branches(graph: Graph, search: CliqueSearch, level: int) -> bool:
    """Branches on the open vertices that the best pivot is not adjacent to.

    Returns True, and leaves no branch, where the chosen and the open vertices together are a maximal clique.
    """
    sets, cursor = search.sets, search.cursor[0]
    words = cursor.words
    size = 0
    for word in range(words):
        size += popcount(sets[level, _OPEN, word])
        sets[level, _BRANCHES, word] = 0
    cursor.work += (size + search.outsider_counts[level] + 8) * words
    if 1 + level + size < graph.min_size:
        return False
    pivot, most, complete = 0, -1, True
    for nth in range(search.outsider_counts[level]):
        count = _open_neighbors(search, level, search.outsiders[nth])
        if count > most:
            pivot, most = search.outsiders[nth], count
    for word in range(words):
        rest = sets[level, _OPEN, word] | sets[level, _SPENT, word]
        while rest != 0 and most < size:
            bit = trailing_zeros(rest)
            rest &= rest - 1
            count = _open_neighbors(search, level, word * 64 + bit)
            if count > most:
                pivot, most = word * 64 + bit, count
            if count < size - 1 and sets[level, _OPEN, word] >> bit & 1:
                complete = False
    if most == size:
        return False
    if not complete:
        for word in range(words):
            sets[level, _BRANCHES, word] = sets[level, _OPEN, word] & ~search.neighbors[pivot * words + word]
    return complete


@kernel(inner=True)
def _descend(search: CliqueSearch, level: int) -> bool:
    """Sets up the next level for this one's next branch, if it has one."""
    sets, neighbors, outsiders, words = (
        search.sets,
        search.neighbors,
        search.outsiders,
        search.cursor[0].words,
    )
    home = 0
    while home < words and sets[level, _BRANCHES, home] == 0:
        home += 1
    if home == words:
        return False
    place = trailing_zeros(sets[level, _BRANCHES, home])
    vertex, bit = home * 64 + place, 1 << place
    for word in range(words):
        sets[level + 1, _CHOSEN, word] = sets[level, _CHOSEN, word]
        sets[level + 1, _OPEN, word] = sets[level, _OPEN, word] & neighbors[vertex * words + word]
        sets[level + 1, _SPENT, word] = sets[level, _SPENT, word] & neighbors[vertex * words + word]
    sets[level + 1, _CHOSEN, home] |= bit
    sets[level, _BRANCHES, home] ^= bit
    sets[level, _OPEN, home] ^= bit
    sets[level, _SPENT, home] |= bit
    kept = 0
    for nth in range(search.outsider_counts[level]):
        if neighbors[outsiders[nth] * words + home] & bit:
            outsiders[kept], outsiders[nth] = outsiders[nth], outsiders[kept]
            kept += 1
    search.outsider_counts[level + 1] = kept
    search.cursor[0].work += search.outsider_counts[level]
    return True


@kernel(inner=True)
def _write_clique(search: CliqueSearch, level: int, offsets: np.ndarray, items: np.ndarray) -> None:
    cursor = search.cursor[0]
    first = filled = offsets[cursor.cliques]
    for word in range(cursor.words):
        rest = search.sets[level, _CHOSEN, word] | search.sets[level, _OPEN, word]
        while rest != 0:
            items[filled] = search.members[word * 64 + trailing_zeros(rest)]
            filled += 1
            rest &= rest - 1
    cursor.cliques += 1
    offsets[cursor.cliques] = filled + 1
    root = cursor.next_root - 1
    while filled > first and items[filled - 1] > root:
        items[filled] = items[filled - 1]
        filled -= 1
    items[filled] = root


@kernel(allocates=False)
def list_cliques(graph: Graph, search: CliqueSearch, offsets: np.ndarray, items: np.ndarray) -> bool:
    """Searches for one slice or until the output is full, and says whether there is more to do."""
    cursor = search.cursor[0]
    cursor.work = cursor.cliques = 0
    capacity = len(items) - len(search.members)
    while (
        cursor.work < _SLICE_WORK
        and cursor.cliques + 1 < len(offsets)
        and offsets[cursor.cliques] <= capacity
    ):
        if cursor.level >= 0:
            if not _descend(search, cursor.level):
                cursor.level -= 1
                continue
        elif cursor.next_root == cursor.stop_root:
            return False
        else:
            cursor.next_root += 1
            if not _open_root(graph, search, cursor.next_root - 1):
                continue
        cursor.level += 1
        if _choose_branches(graph, search, cursor.level):
            _write_clique(search, cursor.level, offsets, items)
    return True
