"""Rows laid out for many products with float vectors: sliced ELLPACK (Kreutzer and others 2014).

Rows of a sparse graph are short, so a plain product spends most of its time on mispredicting where they end.
Here the rows of each window are sorted by length, and four at a time form a *slice*, whose entries are
interleaved and padded to one length. A long row takes all four lanes of a slice by itself.
"""

from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra.factored import WINDOW, SparseRows
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel

_LANES = 4
_LONG = 33
_SAME_ROW = -1


class Slices(NamedTuple):
    rows: np.ndarray  # For each slice and lane. A spare lane repeats the row before it, with its entries.
    widths: np.ndarray
    items: np.ndarray
    values: np.ndarray  # Empty if all are 1.


def sliced(table: SparseRows, start: int, stop: int, zero: int) -> Slices:
    """The rows from `start` to `stop`, in whole windows.

    Padding is the item `zero`, which must be worth 0.
    """
    entries, windows = int(table.offsets[stop] - table.offsets[start]), (stop - start) // WINDOW + 1
    most_long = entries // _LONG
    count = (stop - start) // _LANES + windows + most_long
    capacity = entries + _LANES * (most_long + 2 * _LONG * windows)
    out = Slices(
        np.empty((count, _LANES), np.int32),
        np.empty(count, np.int32),
        np.empty(capacity, np.int32),
        np.empty(capacity if len(table.values) else 0),
    )
    count = _slice(table, start, stop, zero, np.empty(WINDOW, np.int32), np.empty(_LONG + 2, np.int64), out)
    return out._replace(rows=out.rows[:count], widths=out.widths[:count])


@kernel(inline=True)
def _sort_by_length(offsets: np.ndarray, start: int, stop: int, order: np.ndarray, firsts: np.ndarray) -> int:
    """A counting sort, in which all long rows are equal. Gives the number of short ones."""
    for length in range(len(firsts)):
        firsts[length] = 0
    for row in range(start, stop):
        firsts[place(min(offsets[place(row + 1)] - offsets[place(row)], _LONG) + 1)] += 1
    for length in range(_LONG):
        firsts[length + 1] += firsts[length]
    for row in range(start, stop):
        length = place(min(offsets[place(row + 1)] - offsets[place(row)], _LONG))
        order[place(firsts[length])] = row
        firsts[length] += 1
    return firsts[_LONG - 1]


@kernel(inline=True)
def _copy_row(table: SparseRows, row: int, zero: int, out: Slices, start: int, stop: int, step: int) -> None:
    entry, last = table.offsets[place(row)], table.offsets[place(row + 1)]
    for at in range(start, stop, step):
        out.items[place(at)] = table.items[place(entry)] if entry < last else zero
        if len(out.values):
            out.values[place(at)] = table.values[place(entry)] if entry < last else 0.0
        entry += 1


@kernel(allocates=False)
def _slice(
    table: SparseRows, start: int, stop: int, zero: int, order: np.ndarray, firsts: np.ndarray, out: Slices
) -> int:
    offsets, count, end = table.offsets, 0, 0
    for first in range(start, stop, WINDOW):
        size = min(WINDOW, stop - first)
        short = _sort_by_length(offsets, first, first + size, order, firsts)
        for at in range(0, short, _LANES):
            longest = order[min(at + _LANES, short) - 1]
            width = out.widths[count] = offsets[longest + 1] - offsets[longest]
            for lane in range(_LANES):
                row = out.rows[count, lane] = order[min(at + lane, short - 1)]
                _copy_row(table, row, zero, out, end + lane, end + _LANES * width, _LANES)
            count, end = count + 1, end + _LANES * width
        for row in order[short:size]:
            width = out.widths[count] = (offsets[row + 1] - offsets[row] + _LANES - 1) // _LANES
            out.rows[count, 0], out.rows[count, 1] = row, _SAME_ROW
            _copy_row(table, row, zero, out, end, end + _LANES * width, 1)
            count, end = count + 1, end + _LANES * width
    return count


@kernel(allocates=False)
def multiply_slices(slices: Slices, vector: np.ndarray, sums: np.ndarray) -> None:
    """Writes the product of each row with the vector to its place in `sums`."""
    (rows, widths, items, values), start = slices, 0
    for index in range(len(widths)):
        a = b = c = d = 0.0
        stop = start + _LANES * widths[index]
        if len(values):
            for at in range(start, stop, _LANES):
                a += vector[place(items[place(at)])] * values[place(at)]
                b += vector[place(items[place(at + 1)])] * values[place(at + 1)]
                c += vector[place(items[place(at + 2)])] * values[place(at + 2)]
                d += vector[place(items[place(at + 3)])] * values[place(at + 3)]
        else:
            for at in range(start, stop, _LANES):
                a += vector[place(items[place(at)])]
                b += vector[place(items[place(at + 1)])]
                c += vector[place(items[place(at + 2)])]
                d += vector[place(items[place(at + 3)])]
        if rows[index, 1] == _SAME_ROW:
            sums[place(rows[index, 0])] = (a + b) + (c + d)
        else:
            sums[place(rows[index, 0])], sums[place(rows[index, 1])] = a, b
            sums[place(rows[index, 2])], sums[place(rows[index, 3])] = c, d
        start = stop
