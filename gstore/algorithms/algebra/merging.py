"""The kernel of every sparse product: row by row (Gustavson 1978), run once to count and once to fill.

A result's row merges the rows of the right matrix that a list of the left table names. The blocks among
their items wait in a queue, where all paths to one block add up. Then the blocks are either kept as items,
or opened from the highest level down, so that each is read once however often it was reached.

The sources of a block share most of their result. So each list may have a *lead*, its costliest entry, and
lists with the same lead come together: the lead's result is made once, and copied for each of them.
"""

from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import place, plus, prefetch, times, wide
from gstore.algorithms.algebra.factored import Table
from gstore.runtime.jit import kernel

# Entries read or copied in one slice.
_SLICE = 1 << 22
# How many entries of the left table ahead the right matrix's rows are fetched.
_LOOKAHEAD = 4


class Left(NamedTuple):
    """The lists in their `order` of work, and the entry that leads each, or -1."""

    table: Table
    order: np.ndarray
    leads: np.ndarray


class Right(NamedTuple):
    """A matrix as `Factored` describes it, and what to do with it."""

    width: int
    rows: Table
    blocks: Table
    levels: np.ndarray
    level_starts: np.ndarray
    opens_blocks: bool
    tropical: bool


class Scratch(NamedTuple):
    """One thread's. Between slices `found` is all zeros and the queue is empty."""

    found: np.ndarray  # For a column, one more than its place in the row; for a block, 1 if it is queued.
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
def _merge(
    table: Table, index: int, factor: Any, right: Right, scratch: Scratch, row: _Row, size: int
) -> int:
    """Adds a list times `factor` to a row that has `size` entries, and returns its new size."""
    found, tropical, valued = scratch.found, right.tropical, len(row.values) > 0
    first, last = table.offsets[place(index)], table.offsets[place(index + 1)]
    overflowed = False
    for entry in range(first, last):
        item, term = table.items[place(entry)], factor
        if valued and len(table.values):
            term, lost = times(tropical, factor, table.values[place(entry)])
            overflowed |= lost
        rank = found[place(item)]
        if item >= right.width:
            block = place(item - right.width)
            if rank == 0:
                found[place(item)] = 1
                level = place(right.levels[block])
                scratch.queue[place(scratch.queue_ends[level])] = block
                scratch.queue_ends[level] += 1
                prefetch(right.blocks.items, right.blocks.offsets[block])
            elif valued:
                term, lost = plus(tropical, scratch.block_factors[block], term)
                overflowed |= lost
            scratch.block_factors[block] = term
        elif rank == 0:
            row.items[place(size)] = item
            if valued:
                row.values[place(size)] = term
            size += 1
            found[place(item)] = size
        elif valued:
            row.values[place(rank - 1)], lost = plus(tropical, row.values[place(rank - 1)], term)
            overflowed |= lost
    scratch.tally[WORK] += last - first + 1
    scratch.tally[OVERFLOWED] |= overflowed
    return size


@kernel(inline=True)
def _merge_entries(
    left: Table, first: int, last: int, skipped: int, right: Right, scratch: Scratch, row: _Row, size: int
) -> int:
    """Adds to a row what some entries of the left table give, with the blocks that they reach."""
    one = left.values.dtype.type(0 if right.tropical else 1)
    for entry in range(first, last):
        if entry + 2 * _LOOKAHEAD < len(left.items):
            prefetch(right.rows.offsets, left.items[place(entry + 2 * _LOOKAHEAD)])
            prefetch(right.rows.items, right.rows.offsets[place(left.items[place(entry + _LOOKAHEAD)])])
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
def _forget(found: np.ndarray, items: np.ndarray, start: int, stop: int) -> None:
    for rank in range(start, stop):
        found[place(items[place(rank)])] = 0


@kernel(inner=True)
def _same_entry(table: Table, first: int, second: int) -> bool:
    if first < 0 or second < 0:
        return first == second
    return table.items[first] == table.items[second] and (
        len(table.values) == 0 or table.values[first] == table.values[second]
    )


@kernel(allocates=False)
def merge_rows(left: Left, right: Right, start: int, stop: int, scratch: Scratch, result: Table) -> int:
    """Works on `left.order[start:stop]` for one slice, and returns where to go on.

    If the result has no items yet, each row's length is put in its `offsets`, one place on.
    """
    table, counting = left.table, len(result.items) == 0
    led = _Row(scratch.items, result.values if counting else scratch.values)
    lead, shared = wide(-1), wide(0)
    scratch.tally[WORK] = 0
    while start < stop and scratch.tally[WORK] < _SLICE:
        index = left.order[start]
        if not _same_entry(table, lead, left.leads[index]):
            _forget(scratch.found, led.items, wide(0), shared)
            lead, shared = left.leads[index], wide(0)
            if lead >= 0:
                shared = _merge_entries(table, lead, lead + 1, wide(-1), right, scratch, led, shared)
        row = led
        if not counting:
            begin, end = result.offsets[index], result.offsets[index + 1]
            row = _Row(result.items[begin:end], result.values[begin:end])
            for rank in range(shared):
                row.items[place(rank)], row.values[place(rank)] = (
                    led.items[place(rank)],
                    led.values[place(rank)],
                )
        first, last = table.offsets[index], table.offsets[index + 1]
        size = _merge_entries(table, first, last, left.leads[index], right, scratch, row, shared)
        _forget(scratch.found, row.items, shared, size)
        if counting:
            result.offsets[index + 1] = size
        scratch.tally[WORK] += shared + 1
        start += 1
    _forget(scratch.found, led.items, wide(0), shared)
    return start


@kernel(allocates=False)
def find_leads(offsets: np.ndarray, items: np.ndarray, costs: np.ndarray, leads: np.ndarray) -> None:
    """Sets each list's lead to its entry of highest cost, if any has a cost."""
    for index in range(len(leads)):
        highest = 0.0
        for entry in range(offsets[index], offsets[index + 1]):
            if costs[items[entry]] > highest:
                highest, leads[index] = costs[items[entry]], entry
