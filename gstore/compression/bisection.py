"""Improving an order by recursive bisection (Dhulipala et al. 2016), for graphs without clear communities.

Each span of the order is split in two, and nodes change sides so that every list that holds them lies mostly
on one side. Within a side, nodes keep the order that they had.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.csr import CSR

SMALLEST_SPAN = 16
_MOST_ROUNDS = 12
# A move must gain this many more bits with each round, or nodes would swap back and forth.
_COOLING = 0.15
_TASKS_PER_LEVEL = 16


class _Scratch(NamedTuple):
    counts: np.ndarray  # For each list, its nodes on either side.
    savings: np.ndarray  # The bits that a list saves by its k-th node on one side.
    leanings: np.ndarray
    spare_leanings: np.ndarray
    spare_nodes: np.ndarray


@kernel(inner=True)
def _count(holders: CSR, nodes: np.ndarray, counts: np.ndarray, change: int) -> None:
    for place in range(len(nodes)):
        side = int64(place >= len(nodes) // 2)
        for at in range(holders.offsets[nodes[place]], holders.offsets[nodes[place] + 1]):
            counts[holders.items[at], side] += change


@kernel(inner=True)
def _select(values: np.ndarray, rank: int) -> float:
    """The value of a given rank, by Hoare's selection."""
    low, high = 0, len(values) - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = (left if right < rank else low), (right if rank < left else high)
    return values[rank]


@kernel(inner=True)
def _swap_round(holders: CSR, nodes: np.ndarray, reluctance: float, scratch: _Scratch) -> int:
    """Puts the half of `nodes` that leans most to the right there, and gives the number that came over."""
    counts, savings, leanings, spare_leanings, spare_nodes = scratch
    size, half = len(nodes), len(nodes) // 2
    _count(holders, nodes, counts, int64(1))
    for place in range(size):
        side = int64(place >= half)
        gain = -reluctance
        for at in range(holders.offsets[nodes[place]], holders.offsets[nodes[place] + 1]):
            gain += (
                savings[counts[holders.items[at], 1 - side] + 1] - savings[counts[holders.items[at], side]]
            )
        leanings[place] = spare_leanings[place] = -gain if side else gain
        spare_nodes[place] = nodes[place]
    _count(holders, nodes, counts, int64(-1))

    median, ties_left = _select(spare_leanings[:size], half), half
    for place in range(size):
        ties_left -= leanings[place] < median
    left, right, moved = 0, half, 0
    for place in range(size):
        if leanings[place] < median or (leanings[place] == median and ties_left > 0):
            ties_left -= leanings[place] == median
            nodes[left], left = spare_nodes[place], left + 1
        else:
            nodes[right], right, moved = spare_nodes[place], right + 1, moved + (place < half)
    return moved


@kernel(allocates=False)
def _bisect_spans(holders: CSR, order: np.ndarray, bounds: np.ndarray, scratch: _Scratch) -> None:
    for span in range(len(bounds) - 1):
        for rounds in range(_MOST_ROUNDS):
            if not _swap_round(holders, order[bounds[span] : bounds[span + 1]], rounds * _COOLING, scratch):
                break


def bisect_order(holders: CSR, order: np.ndarray, budget: Budget) -> np.ndarray:
    """A better order than `order`, where `holders` gives for each node the lists that it is in."""
    order, size = order.copy(), len(order)
    lengths = np.arange(size + 2)
    savings = np.diff(lengths * np.log2(lengths + 1), prepend=0)

    def new_scratch() -> _Scratch:
        counts = np.zeros((holders.items.max() + 1, 2), np.int32)
        return _Scratch(counts, savings, np.empty(size), np.empty(size), np.empty(size, np.int32))

    def job(some_bounds: np.ndarray, worker: Worker) -> Iterator[None]:
        yield _bisect_spans(holders, order, some_bounds, worker.scratch(new_scratch))

    bounds = np.array([0, size])
    while bounds[1] >= SMALLEST_SPAN:
        step = max(len(bounds) // _TASKS_PER_LEVEL, 1)
        tasks = [bounds[first : first + step + 1] for first in range(0, len(bounds) - 1, step)]
        list(run_tasks(job, tasks, budget, "ordering nodes"))
        bounds = np.sort(np.concatenate([bounds, bounds[:-1] + np.diff(bounds) // 2]))
    return order
