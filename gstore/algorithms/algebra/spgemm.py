"""The kernel of every sparse product: row by row (Gustavson 1978), run once to count and once to fill.

A result's row merges the rows of the right matrix that a list of the left table names. The blocks among
their items wait in a queue, where all paths to one block add up. Then the blocks are either kept as items,
or opened from the highest level down, so that each is read once however often it was reached.

The sources of a block share most of their result. So each list may have a *lead*, its costliest entry, and
lists with the same lead come together: the lead's result is made once, and copied for each of them.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.arithmetic import plus, times
from gstore.algorithms.algebra.factored import SparseRows
from gstore.runtime.indexing import place, prefetch
from gstore.runtime.jit import kernel

# Entries read or copied in one slice.
_SLICE = 1 << 22
# How many entries of the left table ahead the right matrix's rows are fetched.
_LOOKAHEAD = 3
# Slots of the table in which a row's columns are looked up first. It stays in the fastest cache.
NEAR = 1 << 13


class Left(NamedTuple):
    """The lists in their order of work, each with its row of the result and its leading entry, or -1."""

    table: SparseRows
    order: np.ndarray
    leads: np.ndarray


class Right(NamedTuple):
    """A matrix as `Factored` describes it, and what to do with it."""

    width: int
    rows: SparseRows
    blocks: SparseRows
    levels: np.ndarray
    level_starts: np.ndarray
    opens_blocks: bool
    tropical: bool


class Scratch(NamedTuple):
    """One thread's. Between slices `near` and `found` are all zeros and the queue is empty.

    A column's *rank* is one more than its place in the row. It is kept in the column's slot of `near`, or in
    `found` if an earlier column of the row has that slot.
    """

    near: np.ndarray
    found: np.ndarray  # For a block, 1 if it is queued.
    queue: np.ndarray  # The blocks of level `l` are `queue[level_starts[l]:queue_ends[l]]`.
    queue_ends: np.ndarray
    block_factors: np.ndarray
    items: np.ndarray  # The lead's result, and while counting the rest of the row.
    values: np.ndarray
    tally: np.ndarray  # The slice's work, and whether an integer overflowed.


class _Row(NamedTuple):
    """Where a row is being written. While counting, `values` is empty."""

    items: np.ndarray
    values: np.ndarray


WORK, OVERFLOWED = range(2)


@kernel(inline=True)
def _slot(column: int) -> int:
    return place(column & (NEAR - 1))


@kernel(inline=True)
def _fetch_list(table: SparseRows, index: int, valued: bool) -> None:
    first, last = table.offsets[place(index)], table.offsets[place(index + 1)] - 1
    prefetch(table.items, first)
    prefetch(table.items, last)
    if valued and len(table.values):
        prefetch(table.values, first)
        prefetch(table.values, (first + last) >> 1)
        prefetch(table.values, last)


@kernel(inline=True)
def _fetch_ahead(items: np.ndarray, entry: int, right: Right, valued: bool) -> None:
    """Each step from an entry to its row to the row's last block misses the cache, so each starts early."""
    if entry + 3 * _LOOKAHEAD >= len(items):
        return
    if abs(items[place(entry + 3 * _LOOKAHEAD)] - items[place(entry)]) < NEAR:
        return  # In a graph with locality they are in the cache already.
    prefetch(right.rows.offsets, items[place(entry + 3 * _LOOKAHEAD)])
    _fetch_list(right.rows, items[place(entry + 2 * _LOOKAHEAD)], valued)
    end = right.rows.offsets[place(items[place(entry + _LOOKAHEAD)] + 1)]
    if right.opens_blocks and end and right.rows.items[place(end - 1)] >= right.width:
        _fetch_list(right.blocks, right.rows.items[place(end - 1)] - right.width, valued)


@kernel(inline=True)
def _merge(
    table: SparseRows, index: int, factor: Any, right: Right, scratch: Scratch, row: _Row, size: int
) -> int:
    """Adds a list times `factor` to a row that has `size` entries, and returns its new size."""
    near, found, tropical, valued = scratch.near, scratch.found, right.tropical, len(row.values) > 0
    first, last = table.offsets[place(index)], table.offsets[place(index + 1)]
    overflowed = False
    for entry in range(first, last):
        item, term = table.items[place(entry)], factor
        if valued and len(table.values):
            term, lost = times(tropical, factor, table.values[place(entry)])
            overflowed |= lost
        if item >= right.width:
            block = place(item - right.width)
            if found[place(item)] == 0:
                found[place(item)] = 1
                level = place(right.levels[block])
                scratch.queue[place(scratch.queue_ends[level])] = block
                scratch.queue_ends[level] += 1
            elif valued:
                term, lost = plus(tropical, scratch.block_factors[block], term)
                overflowed |= lost
            scratch.block_factors[block] = term
            continue
        rank = near[_slot(item)]
        if rank == 0:
            near[_slot(item)] = size + 1
        elif row.items[place(rank - 1)] != item:
            rank = found[place(item)]
            found[place(item)] = rank if rank else size + 1
        if rank == 0:
            row.items[place(size)] = item
            if valued:
                row.values[place(size)] = term
            size += 1
        elif valued:
            row.values[place(rank - 1)], lost = plus(tropical, row.values[place(rank - 1)], term)
            overflowed |= lost
    scratch.tally[WORK] += last - first + 1
    scratch.tally[OVERFLOWED] |= overflowed
    return size


@kernel(inline=True)
def _merge_entries(
    left: SparseRows,
    first: int,
    last: int,
    skipped: int,
    right: Right,
    scratch: Scratch,
    row: _Row,
    size: int,
) -> int:
    """Adds to a row what some entries of the left table give, with the blocks that they reach."""
    one = left.values.dtype.type(0 if right.tropical else 1)
    for entry in range(first, last):
        _fetch_ahead(left.items, entry, right, len(row.values) > 0)
        if entry != skipped:
            factor = left.values[place(entry)] if len(left.values) else one
            size = _merge(right.rows, left.items[place(entry)], factor, right, scratch, row, size)
    for level in range(len(scratch.queue_ends) - 1, -1, -1):
        for waiting in range(right.level_starts[level], scratch.queue_ends[level]):
            block = scratch.queue[place(waiting)]
            scratch.found[place(right.width + block)] = 0
            factor = scratch.block_factors[place(block)]
            if right.opens_blocks:
                size = _merge(right.blocks, block, factor, right, scratch, row, size)
                continue
            row.items[place(size)] = right.width + block
            if len(row.values):
                row.values[place(size)] = factor
            size += 1
        scratch.queue_ends[level] = right.level_starts[level]
    return size


@kernel(inner=True)
def _forget(near: np.ndarray, found: np.ndarray, items: np.ndarray, start: int, stop: int) -> None:
    for at in range(start, stop):
        item = items[place(at)]
        if near[_slot(item)] == at + 1:
            near[_slot(item)] = 0
        else:
            found[place(item)] = 0


@kernel(inner=True)
def _same_entry(table: SparseRows, first: int, second: int) -> bool:
    if first < 0 or second < 0:
        return first == second
    return table.items[first] == table.items[second] and (
        len(table.values) == 0 or table.values[first] == table.values[second]
    )


@kernel(allocates=False)
def merge_rows(left: Left, right: Right, start: int, stop: int, scratch: Scratch, result: SparseRows) -> int:
    """Works on the lists from `start` to `stop` for one slice, and returns where to go on.

    If the result has no items yet, each row's length is put in its `offsets`, one place on.
    """
    table, counting = left.table, len(result.items) == 0
    led = _Row(scratch.items, result.values if counting else scratch.values)
    lead, shared = int64(-1), int64(0)
    scratch.tally[WORK] = 0
    while start < stop and scratch.tally[WORK] < _SLICE:
        index = left.order[start]
        prefetch(result.offsets, left.order[min(start + _LOOKAHEAD, stop - 1)])
        if not _same_entry(table, lead, left.leads[start]):
            _forget(scratch.near, scratch.found, led.items, int64(0), shared)
            lead, shared = left.leads[start], int64(0)
            if lead >= 0:
                shared = _merge_entries(table, lead, lead + 1, int64(-1), right, scratch, led, shared)
        row = led
        if not counting:
            begin, end = result.offsets[index], result.offsets[index + 1]
            row = _Row(result.items[begin:end], result.values[begin:end])
            for rank in range(shared):
                row.items[place(rank)], row.values[place(rank)] = (
                    led.items[place(rank)],
                    led.values[place(rank)],
                )
        first, last = table.offsets[start], table.offsets[start + 1]
        size = _merge_entries(table, first, last, left.leads[start], right, scratch, row, shared)
        _forget(scratch.near, scratch.found, row.items, shared, size)
        if counting:
            result.offsets[index + 1] = size
        scratch.tally[WORK] += shared + 1
        start += 1
    _forget(scratch.near, scratch.found, led.items, int64(0), shared)
    return start
