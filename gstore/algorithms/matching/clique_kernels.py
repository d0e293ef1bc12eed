"""Kernels that count the cliques whose lowest-ranked node is one of a span of roots.

Counts go to a tally, in which `tally[p, r]` is the number of times that any r of p nodes complete a clique.
The driver sums those binomials in exact arithmetic, so nothing here can overflow.

Larger cliques are counted by pivoting (Jain and Seshadhri, 2020) on a bit matrix of the root's upward
neighbours. A clique there either holds a node that is not adjacent to the pivot, and those are branched on,
or lies among the pivot's neighbours, where the pivot is optional.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.matching.roots import END_ROOT, NEXT_ROOT
from gstore.algorithms.matching.row_kernels import fetch_row
from gstore.runtime.bits import popcount, trailing_zeros
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s, int64s

# The later words of `progress`: how far the first root has come.
MEMBERS, ROWS_BUILT, DEPTH = range(2, 5)

FRAME = np.dtype([("missing", np.int64), ("optional", np.int64), ("pivot", np.int64)])


class Upward(NamedTuple):
    """`enclosure[u]` is the most nodes above u that one stored clique with u holds."""

    cache: int
    enclosure: np.ndarray


class Space(NamedTuple):
    """One worker's arrays. `places` is zero between roots, and 1 + the place of each member meanwhile."""

    progress: np.ndarray
    tally: np.ndarray
    places: np.ndarray
    members: np.ndarray
    spare: np.ndarray
    scratch: np.ndarray
    matrix: np.ndarray
    frames: np.ndarray
    sets: np.ndarray  # Two bitsets for each frame: its candidates, and those that are still to branch on.


@kernel(allocates=False)
def count_triangles(graph: Upward, space: Space, marks: np.ndarray, steps: int) -> None:
    progress, scratch = space.progress, space.scratch
    members, spare = int64(space.members.ctypes.data), int64(space.spare.ctypes.data)
    root, triangles = progress[NEXT_ROOT], 0
    while root < progress[END_ROOT] and steps > 0:
        address, size, cost = fetch_row(graph.cache, root, scratch, members)
        steps -= cost + 8
        if size > 1 and size == graph.enclosure[root]:
            space.tally[size, 2] += 1
        elif size > 1:
            row = int32s(address)
            for place in range(size):
                marks[np.uint32(row[place])] = 1
            for place in range(size):
                far_address, far_size, cost = fetch_row(graph.cache, int64(row[place]), scratch, spare)
                for far_place in range(far_size):
                    triangles += marks[np.uint32(int32s(far_address)[far_place])]
                steps -= cost + far_size + 8
            for place in range(size):
                marks[np.uint32(row[place])] = 0
        root += 1
    progress[NEXT_ROOT] = root
    space.tally[0, 0] += triangles


@kernel(inline=True)
def _open_root(graph: Upward, space: Space, root: int, missing: int) -> int:
    """Makes the root's upward neighbours the members, unless they can be settled at once."""
    members = int64(space.members.ctypes.data)
    address, size, cost = fetch_row(graph.cache, root, space.scratch, members)
    if size >= missing and size == graph.enclosure[root]:
        space.tally[size, missing] += 1
    elif size >= missing:
        words = (size + 63) >> 6
        for word in range(size * words):
            space.matrix[word] = 0
        for word in range(words):
            space.sets[word] = 0
        for place in range(size):
            space.members[place] = int32s(address)[place]
            space.places[space.members[place]] = place + 1
            space.sets[place >> 6] |= 1 << (place & 63)
        space.progress[MEMBERS], space.progress[ROWS_BUILT], space.progress[DEPTH] = size, 0, 0
        frame = space.frames[0]
        frame.missing, frame.optional, frame.pivot = missing, 0, -1
    return cost + size + 8


@kernel(inline=True)
def _link_members(graph: Upward, space: Space, steps: int) -> int:
    """Fills in more of the matrix, and returns the steps left."""
    progress, matrix = space.progress, int64s(int64(space.matrix.ctypes.data))
    words = (progress[MEMBERS] + 63) >> 6
    while progress[ROWS_BUILT] < progress[MEMBERS] and steps > 0:
        near = progress[ROWS_BUILT]
        node = int64(space.members[near])
        address, size, cost = fetch_row(graph.cache, node, space.scratch, int64(space.spare.ctypes.data))
        for place in range(size):
            far = space.places[np.uint32(int32s(address)[place])] - 1
            if far >= 0:
                matrix[near * words + (far >> 6)] |= 1 << (far & 63)
                matrix[far * words + (near >> 6)] |= 1 << (near & 63)
        progress[ROWS_BUILT] += 1
        steps -= cost + 2 * size + 8
    return steps


@kernel(inline=True)
def _choose_pivot(frame: Any, sets: int, matrix: int, words: int, tally: np.ndarray) -> int:
    """Gives the frame a pivot and its branches, or else tallies it. Returns the steps spent."""
    candidates, branches, rows = int64s(sets), int64s(sets + 8 * words), int64s(matrix)
    size = 0
    for word in range(words):
        size += popcount(candidates[word])
        branches[word] = candidates[word]
    if size + frame.optional < frame.missing:
        return words
    arcs, universal, pivot, pivot_degree = 0, 0, -1, -1
    for word in range(words):
        rest = candidates[word]
        while rest:
            node = (word << 6) + trailing_zeros(rest)
            degree = 0
            for other in range(words):
                degree += popcount(rows[node * words + other] & candidates[other])
            if degree == size - 1:
                universal += 1
                branches[word] ^= rest & -rest
            elif degree > pivot_degree:
                pivot, pivot_degree = node, degree
            arcs += degree
            rest &= rest - 1

    # A candidate that is adjacent to all the others is optional in every clique.
    frame.optional += universal
    others = size - universal
    edges = (arcs - universal * (size - 1 + others)) >> 1
    if frame.missing == 2 or edges < 3:
        tally[frame.optional, frame.missing] += 1
        tally[frame.optional, frame.missing - 1] += others
        tally[frame.optional, frame.missing - 2] += edges
    else:
        frame.pivot = pivot
        branches[pivot >> 6] ^= 1 << (pivot & 63)
        for word in range(words):
            candidates[word] = branches[word]
            branches[word] &= ~rows[pivot * words + word]
    return size * (words + 2) + 8


@kernel(inline=True)
def _pivot(space: Space, steps: int) -> int:
    """Goes on with the search among the members, and returns the steps left."""
    words = (space.progress[MEMBERS] + 63) >> 6
    matrix, depth = int64(space.matrix.ctypes.data), space.progress[DEPTH]
    while depth >= 0 and steps > 0:
        frame, sets = space.frames[depth], int64(space.sets.ctypes.data) + 16 * words * depth
        if frame.pivot < 0:
            steps -= _choose_pivot(frame, sets, matrix, words, space.tally)
            depth -= frame.pivot < 0
            continue
        candidates, branches, narrowed = int64s(sets), int64s(sets + 8 * words), int64s(sets + 16 * words)
        word = 0
        while word < words and branches[word] == 0:
            word += 1
        if word == words:  # Only the pivot's neighbours are left.
            frame.optional, frame.pivot = frame.optional + 1, -1
            continue
        node = (word << 6) + trailing_zeros(branches[word])
        candidates[word] ^= 1 << (node & 63)
        branches[word] ^= 1 << (node & 63)
        for word in range(words):
            narrowed[word] = candidates[word] & int64s(matrix)[node * words + word]
        depth += 1
        deeper = space.frames[depth]
        deeper.missing, deeper.optional, deeper.pivot = frame.missing - 1, frame.optional, -1
    space.progress[DEPTH] = depth
    return steps


@kernel(allocates=False)
def count_larger_cliques(graph: Upward, space: Space, size: int, steps: int) -> None:
    progress = space.progress
    while progress[NEXT_ROOT] < progress[END_ROOT] and steps > 0:
        if progress[MEMBERS] == 0:
            steps -= _open_root(graph, space, progress[NEXT_ROOT], size - 1)
        if progress[MEMBERS] > 0:
            steps = _pivot(space, _link_members(graph, space, steps))
            if progress[DEPTH] >= 0:
                return
            for place in range(progress[MEMBERS]):
                space.places[space.members[place]] = 0
            progress[MEMBERS] = 0
        progress[NEXT_ROOT] += 1
