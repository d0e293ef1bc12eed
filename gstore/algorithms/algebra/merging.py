"""The kernels of every sparse product: row by row (Gustavson 1978), first counted and then filled.

A result's row merges the rows of the right matrix that a list of the left table names. The blocks among
their items wait in a queue, where all paths to one block add up. Then the blocks are either kept as items,
or opened from the highest level down, so that each is read once for the row however often it was reached.

Scratch space is never cleared between rows: `seen` holds ticks of a clock that only rises, and an item
belongs to the present row if its tick is later than the row's start.
"""

from typing import Any, NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import place, plus, times
from gstore.algorithms.algebra.factored import Table
from gstore.runtime.jit import kernel

# Entries read in one slice.
_SLICE = 1 << 22


class Operand(NamedTuple):
    """The right matrix, as `Factored` describes it, and what to do with it."""

    width: int
    rows: Table
    blocks: Table
    levels: np.ndarray
    level_starts: np.ndarray
    opens_blocks: bool


class Pattern(NamedTuple):
    """An Operand's items without their values, so that counting is compiled once for both types."""

    width: int
    row_offsets: np.ndarray
    row_items: np.ndarray
    block_offsets: np.ndarray
    block_items: np.ndarray
    levels: np.ndarray
    level_starts: np.ndarray
    opens_blocks: bool


class Queue(NamedTuple):
    """The blocks that a row has reached: those of level `l` are `waiting[level_starts[l]:ends[l]]`."""

    seen: np.ndarray  # int32 for each column and block.
    clock: np.ndarray  # One int64.
    waiting: np.ndarray
    ends: np.ndarray


@kernel(inner=True)
def _enqueue(queue: Queue, levels: np.ndarray, block: int) -> None:
    level = place(levels[place(block)])
    queue.waiting[place(queue.ends[level])] = block
    queue.ends[level] += 1


@kernel(inner=True)
def _count_new(items: np.ndarray, start: int, stop: int, right: Pattern, queue: Queue, tick: int) -> int:
    """Marks a list's items, and counts the columns that are new to the row."""
    seen, width = queue.seen, right.width
    count = 0
    for entry in range(start, stop):
        item = items[place(entry)]
        new = seen[place(item)] != tick
        seen[place(item)] = tick
        if item < width:
            count += new
        elif new:
            _enqueue(queue, right.levels, item - width)
    return count


@kernel
def count_rows(
    offsets: np.ndarray,
    items: np.ndarray,
    right: Pattern,
    start: int,
    stop: int,
    queue: Queue,
    counts: np.ndarray,
) -> int:
    """Sets the lengths of the result's rows for one slice, and returns the row at which to go on."""
    work, row = 0, start
    while row < stop and work < _SLICE:
        queue.clock[0] += 1
        tick, count = queue.clock[0], 0
        for entry in range(offsets[row], offsets[row + 1]):
            first, last = right.row_offsets[place(items[entry])], right.row_offsets[place(items[entry] + 1)]
            count += _count_new(right.row_items, first, last, right, queue, tick)
            work += last - first + 1
        for level in range(len(queue.ends) - 1, -1, -1):
            for block in queue.waiting[right.level_starts[level] : queue.ends[level]]:
                if right.opens_blocks:
                    first, last = right.block_offsets[place(block)], right.block_offsets[place(block + 1)]
                    count += _count_new(right.block_items, first, last, right, queue, tick)
                    work += last - first
                else:
                    count += 1
            queue.ends[level] = right.level_starts[level]
        counts[row] = count
        row += 1
    return row


class Sums(NamedTuple):
    """Where a row's terms add up: columns in the result itself, and blocks in `of_blocks`."""

    result: Table
    of_blocks: np.ndarray
    tropical: bool


@kernel(inner=True)
def _merge(
    table: Table, index: int, factor: Any, right: Operand, queue: Queue, sums: Sums, begin: int, end: int
) -> tuple[int, bool]:
    """Adds a list times `factor` to the row that lies from `begin` to `end`, and returns its new end.

    A column's tick also says where in the row it lies.
    """
    seen, width, tropical = queue.seen, right.width, sums.tropical
    items, values = sums.result.items, sums.result.values
    first_tick = queue.clock[0] + 1
    overflowed = False
    for entry in range(table.offsets[place(index)], table.offsets[place(index + 1)]):
        item, term = table.items[place(entry)], factor
        if len(table.values):
            term, lost = times(tropical, factor, table.values[place(entry)])
            overflowed |= lost
        age = seen[place(item)] - first_tick
        if item >= width:
            if age < 0:
                seen[place(item)] = first_tick
                _enqueue(queue, right.levels, item - width)
            else:
                term, lost = plus(tropical, sums.of_blocks[place(item - width)], term)
                overflowed |= lost
            sums.of_blocks[place(item - width)] = term
        elif age < 0:
            seen[place(item)] = first_tick + end - begin
            items[place(end)], values[place(end)] = item, term
            end += 1
        else:
            values[place(begin + age)], lost = plus(tropical, values[place(begin + age)], term)
            overflowed |= lost
    return end, overflowed


@kernel
def fill_rows(left: Table, right: Operand, start: int, stop: int, queue: Queue, sums: Sums) -> int:
    """Writes the result's rows for one slice, and returns the row at which to go on, or -1 on overflow."""
    result = sums.result
    one = result.values.dtype.type(0 if sums.tropical else 1)
    work, row = 0, start
    while row < stop and work < _SLICE:
        begin = end = result.offsets[row]
        overflowed = False
        for entry in range(left.offsets[row], left.offsets[row + 1]):
            index = np.int64(left.items[entry])
            factor = left.values[entry] if len(left.values) else one
            end, lost = _merge(right.rows, index, factor, right, queue, sums, begin, end)
            overflowed |= lost
            work += right.rows.offsets[place(index + 1)] - right.rows.offsets[place(index)] + 1
        for level in range(len(queue.ends) - 1, -1, -1):
            for waiting in range(right.level_starts[level], queue.ends[level]):
                block = np.int64(queue.waiting[waiting])
                if right.opens_blocks:
                    end, lost = _merge(
                        right.blocks, block, sums.of_blocks[block], right, queue, sums, begin, end
                    )
                    overflowed |= lost
                    work += right.blocks.offsets[block + 1] - right.blocks.offsets[block]
                else:
                    result.items[end], result.values[end] = right.width + block, sums.of_blocks[block]
                    end += 1
            queue.ends[level] = right.level_starts[level]
        if overflowed:
            return -1
        queue.clock[0] += end - begin + 1
        row += 1
    return row
