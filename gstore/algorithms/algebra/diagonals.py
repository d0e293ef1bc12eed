"""A copy of a matrix's rows in jagged diagonals (Saad 1989), for repeated products with vectors.

Factored rows are short, so a pass over them is mostly spent on starting and ending rows. Here the short rows
of each window are ranked by falling length. Then come all their first entries, all their second ones, and so
on: a few long loops for a thousand rows. Each row is still summed in its own order.
"""

from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import place
from gstore.algorithms.algebra.factored import WINDOW, Factored, Table
from gstore.runtime.budget import Budget
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import map_tasks

LONG_ROW = 32


class Diagonals(NamedTuple):
    """A window's diagonals start where its rows do. Its long rows are ranked last, and are not copied."""

    entries: Table
    ranked: np.ndarray  # For each rank, the row's place in its window.
    heights: np.ndarray  # For each window and length, the short rows that are at least so long.


def diagonals_of(matrix: Factored, budget: Budget) -> Diagonals:
    rows = matrix.rows
    entries = Table(rows.offsets, np.empty_like(rows.items), np.empty_like(rows.values))
    heights = np.zeros((-(-rows.size // WINDOW), LONG_ROW + 1), np.int64)
    diagonals = Diagonals(entries, np.empty(rows.size, np.uint16), heights)
    source, copy = rows.as_bits(), diagonals._replace(entries=entries.as_bits())
    map_tasks(
        lambda span: _lay_out(source, *span, copy, np.empty((2, LONG_ROW + 1), np.int64)),
        matrix.tasks(budget.threads)[-1],
        budget,
        "multiplying",
    )
    return diagonals


@kernel(allocates=False)
def _lay_out(rows: Table, start: int, stop: int, out: Diagonals, space: np.ndarray) -> None:
    next_rank, diagonal_starts = space[0], space[1]
    for first in range(start, stop, WINDOW):
        offsets, heights = rows.offsets[first : first + WINDOW + 1], out.heights[first // WINDOW]
        for row in range(len(offsets) - 1):
            heights[min(offsets[row + 1] - offsets[row], LONG_ROW)] += 1
        heights[LONG_ROW] = 0
        for length in range(LONG_ROW - 1, -1, -1):
            next_rank[length] = heights[length + 1]
            heights[length] += heights[length + 1]
        next_rank[LONG_ROW], diagonal_starts[0] = heights[0], offsets[0]
        for nth in range(1, LONG_ROW):
            diagonal_starts[nth] = diagonal_starts[nth - 1] + heights[nth]

        for row in range(len(offsets) - 1):
            length = min(offsets[row + 1] - offsets[row], LONG_ROW)
            rank = next_rank[length]
            next_rank[length] += 1
            out.ranked[place(first + rank)] = row
            for nth in range(length if length < LONG_ROW else 0):
                entry, slot = place(offsets[row] + nth), place(diagonal_starts[nth] + rank)
                out.entries.items[slot] = rows.items[entry]
                if len(rows.values):
                    out.entries.values[slot] = rows.values[entry]
