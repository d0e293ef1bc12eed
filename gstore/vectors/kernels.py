"""Kernels over the arrays of vectors, for what NumPy does slowly or while holding the GIL."""

import numpy as np

from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel


@kernel(allocates=False)
def find_least(ranks: np.ndarray, groups: np.ndarray, best: np.ndarray) -> None:
    """Sets `best`, which starts as -1, to the first row of each group that has its least rank."""
    for row in range(len(groups)):
        holder = best[place(groups[row])]
        if holder < 0 or ranks[row] < ranks[place(holder)]:
            best[place(groups[row])] = row


@kernel(allocates=False)
def add_by_group(sums: np.ndarray, groups: np.ndarray, amounts: np.ndarray) -> None:
    for row in range(len(groups)):
        sums[place(groups[row])] += amounts[row]


@kernel(allocates=False)
def count_by_group(counts: np.ndarray, groups: np.ndarray) -> None:
    for row in range(len(groups)):
        counts[place(groups[row])] += 1


@kernel(allocates=False)
def fill_owners(offsets: np.ndarray, first: int, owners: np.ndarray) -> None:
    """For each item of some lists, the number of its list, counted from `first`. `owners` starts as zeros.

    It marks where lists start and sums the marks, since a loop over each short list mispredicts its end.
    """
    for index in range(1, len(offsets) - 1):
        if offsets[index] - offsets[0] < len(owners):
            owners[place(offsets[index] - offsets[0])] += 1
    for item in range(len(owners)):
        first += owners[item]
        owners[item] = first
