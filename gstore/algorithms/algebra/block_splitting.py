"""The kernels by which rows claim their arcs from a layer's stored blocks.

A row claims stretches of a block's targets. A stretch is cut into pieces whose length is a power of two that
divides their start, so that the sources of a block share their pieces: a clique of k nodes, where each member
must leave itself out, takes about k·log k entries. A piece is known by a *slot*, one of those of its block's
targets, and a row refers to it as the item `width + slot`.

Both kernels write one slice of rows to `out`, with each row's length in `out.offsets`, one place on. They
return the next row and the number of entries. Weights are compared and copied as bit patterns, so the same
code serves integers and floats.
"""

from typing import NamedTuple

import numpy as np
from numba import int64

from gstore.algorithms.algebra.factored import SparseRows
from gstore.layer.reader import read_row
from gstore.runtime.bits import bit_length
from gstore.runtime.indexing import place
from gstore.runtime.jit import kernel
from gstore.structures.csr import CSR

# Entries read in one slice. It writes at most as many, and one row more.
SLICE = 1 << 18
_SHORTEST_PIECE = 4


class Candidates(NamedTuple):
    """The stored blocks, and what rows have made of them. The last four hold a slot for each target."""

    memberships: CSR
    targets: CSR
    piece_starts: np.ndarray  # In `targets.items`, by the piece's slot.
    piece_lengths: np.ndarray  # Zero where no row has claimed the piece.
    weights: np.ndarray  # Set by the first row to come; empty without weights.
    weighed: np.ndarray


class Reading(NamedTuple):
    """The row at hand. `unclaimed[target]` is one more than its place in `row`, or zero."""

    handle: int
    row: np.ndarray
    unclaimed: np.ndarray
    pieces: np.ndarray
    weights: np.ndarray  # Of all arcs in row order, or empty.
    first_arc: np.ndarray  # One int64: where the row begins in `weights`.


@kernel(inline=True)
def _can_claim(blocks: Candidates, slot: int, reading: Reading) -> bool:
    rank = reading.unclaimed[place(blocks.targets.items[place(slot)])]
    if rank == 0 or len(reading.weights) == 0:
        return rank != 0
    weight = reading.weights[reading.first_arc[0] + rank - 1]
    if not blocks.weighed[slot]:
        blocks.weighed[slot], blocks.weights[slot] = True, weight
    return blocks.weights[slot] == weight


@kernel(inline=True)
def _next_piece(at: int, stop: int, size: int) -> tuple[int, int]:
    """The length and slot of the first piece of a stretch, counted within a block of `size` targets."""
    if at == 0 and stop == size:
        return size, 0
    span = at & -at
    if at == 0 or (at + span > stop and stop < size):
        span = 1 << (bit_length(stop - at) - 1)
    return min(span, stop - at), (2 * at + span) // _SHORTEST_PIECE


@kernel(inline=True)
def _claim_block(blocks: Candidates, block: int, reading: Reading, pieces: np.ndarray, count: int) -> int:
    """Appends the slots of the pieces that the row claims to the `count` in `pieces`."""
    first = blocks.targets.offsets[block]
    size = blocks.targets.offsets[block + 1] - first
    at = 0
    while at < size:
        stop = at
        while stop < size and _can_claim(blocks, first + stop, reading):
            stop += 1
        while at < stop:
            length, slot = _next_piece(at, stop, size)
            if length >= min(_SHORTEST_PIECE, size):
                blocks.piece_starts[first + slot], blocks.piece_lengths[first + slot] = first + at, length
                for target in blocks.targets.items[first + at : first + at + length]:
                    reading.unclaimed[place(target)] = 0
                pieces[count] = first + slot
                count += 1
            at += length
        at += 1
    return count


@kernel(allocates=False)
def claim_rows(
    blocks: Candidates, reading: Reading, start: int, stop: int, out: SparseRows, one: int
) -> tuple[int, int]:
    """Reads each row as it really is. It claims the targets that it has, has not claimed yet, and weighs as
    the block's other sources do. What is left is its residual.
    """
    width, weighted = len(reading.unclaimed), len(reading.weights) > 0
    node, work, end, pieces = start, 0, 0, reading.pieces
    while node < stop and work < SLICE:
        degree = read_row(reading.handle, node, reading.row)
        for rank in range(degree):
            reading.unclaimed[place(reading.row[rank])] = rank + 1
        begin, claimed = end, int64(0)
        if node < len(blocks.memberships.offsets) - 1:
            for entry in range(blocks.memberships.offsets[node], blocks.memberships.offsets[node + 1]):
                claimed = _claim_block(
                    blocks, int64(blocks.memberships.items[entry]), reading, pieces, claimed
                )
        for rank in range(degree):
            target = reading.row[rank]
            if reading.unclaimed[place(target)]:
                reading.unclaimed[place(target)] = 0
                out.items[place(end)] = target
                if weighted:
                    out.values[end] = reading.weights[reading.first_arc[0] + rank]
                end += 1
        for slot in pieces[:claimed]:
            out.items[end] = width + slot
            if weighted:
                out.values[end] = one
            end += 1
        out.offsets[node + 1] = end - begin
        reading.first_arc[0] += degree
        work += degree + 1
        node += 1
    return node, end


@kernel(inner=True)
def _find(items: np.ndarray, low: int, high: int, node: int) -> int:
    """The place of a node among rising items, or `high`."""
    missing = high
    while low < high:
        middle = (low + high) >> 1
        if items[middle] == node:
            return middle
        low, high = (middle + 1, high) if items[middle] < node else (low, middle)
    return missing


@kernel(inner=True)
def _write_stretch(
    blocks: Candidates, block: int, at: int, stop: int, width: int, out: np.ndarray, end: int
) -> int:
    first = blocks.targets.offsets[block]
    size = blocks.targets.offsets[block + 1] - first
    while at < stop:
        length, slot = _next_piece(at, stop, size)
        if length >= _SHORTEST_PIECE:
            blocks.piece_starts[first + slot], blocks.piece_lengths[first + slot] = first + at, length
            out[end] = width + first + slot
            end += 1
        else:
            for entry in range(first + at, first + at + length):
                out[end] = blocks.targets.items[entry]
                end += 1
        at += length
    return end


@kernel(allocates=False)
def trim_rows(
    blocks: Candidates, residual: CSR, loops: np.ndarray, start: int, stop: int, out: SparseRows
) -> tuple[int, int]:
    """For stored blocks that are exact but for the diagonal, in time proportional to their size.

    A row claims its blocks whole, leaving out only itself, unless it has a loop for the block to stand for.
    """
    width, node, end = len(out.offsets) - 1, start, int64(0)
    while node < stop and end < SLICE:
        begin, has_loop = end, loops[node]
        for entry in range(residual.offsets[node], residual.offsets[node + 1]):
            out.items[place(end)] = residual.items[place(entry)]
            end += 1
        for entry in range(blocks.memberships.offsets[node], blocks.memberships.offsets[node + 1]):
            block = int64(blocks.memberships.items[entry])
            first, last = blocks.targets.offsets[block], blocks.targets.offsets[block + 1]
            own = _find(blocks.targets.items, first, last, node)
            if own < last and has_loop:
                own, has_loop = last, False
            end = _write_stretch(blocks, block, int64(0), own - first, width, out.items, end)
            end = _write_stretch(blocks, block, own + 1 - first, last - first, width, out.items, end)
        if has_loop:
            out.items[end] = node
            end += 1
        out.offsets[node + 1] = end - begin
        node += 1
    return node, end
