"""Counts 4-cycles at their node of highest rank, from the paths of two arcs to each opposite node.

With ranks that rise with degree, this reads only the shorter row of each edge (Chiba and Nishizeki, 1985).
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.matching.roots import END_ROOT, NEXT_ROOT
from gstore.algorithms.matching.row_kernels import fetch_row
from gstore.runtime.jit import kernel
from gstore.runtime.pointers import int32s

SQUARES = 2  # The word of `progress` that the count is added to.


class Space(NamedTuple):
    """One worker's arrays. `paths` is zero between roots."""

    progress: np.ndarray
    paths: np.ndarray
    reached: np.ndarray
    spare: np.ndarray
    scratch: np.ndarray


@kernel(inner=True)
def _is_below(rank: int, top: int) -> bool:
    """A node of negative rank is left out."""
    return rank >= 0 and rank < top


@kernel(allocates=False)
def count_squares(cache: int, rank: np.ndarray, space: Space, steps: int) -> None:
    progress, paths, scratch = space.progress, space.paths, space.scratch
    root, squares = progress[NEXT_ROOT], 0
    while root < progress[END_ROOT] and steps > 0:
        top = rank[root]
        if top >= 0:
            address, size, cost = fetch_row(cache, root, scratch, int64(space.spare.ctypes.data))
            steps -= cost + size
            reached = 0
            for place in range(size):
                side = int64(int32s(address)[place])
                if not _is_below(rank[side], top):
                    continue
                far_address, far_size, cost = fetch_row(cache, side, scratch, int64(scratch.ctypes.data))
                steps -= cost + 3 * far_size + 8
                for far_place in range(far_size):
                    opposite = np.uint32(int32s(far_address)[far_place])
                    if _is_below(rank[opposite], top):
                        space.reached[reached] = opposite
                        reached += paths[opposite] == 0
                        squares += paths[opposite]
                        paths[opposite] += 1
            for place in range(reached):
                paths[space.reached[place]] = 0
        root += 1
        steps -= 8
    progress[NEXT_ROOT] = root
    progress[SQUARES] += squares
