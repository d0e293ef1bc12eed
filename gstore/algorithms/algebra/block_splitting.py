"""The kernels that split a block graph's blocks, so that each row holds each of its arcs exactly once.

A row takes stretches of a block's targets. A stretch is cut into pieces whose length is a power of two that
divides their start, so that the sources of a block share their pieces: a clique of k nodes, where each member
must leave itself out, takes about k·log k entries. A piece is known by a *slot*, one of those of its block's
targets, and a row refers to it as the item `width + slot`. Shorter stretches become residual arcs.

Both kernels write one slice of rows to `out`, from its first offset on, and return how many. Weights are
compared and copied as bit patterns, so the same code serves integers and floats.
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
from gstore.structures.search import find

# Entries read in one slice. It writes at most as many, and one row more.
SLICE = 1 << 19
_SHORTEST_PIECE = 4
_NONE = -1


class Pieces(NamedTuple):
    """The blocks' targets, and the pieces that rows have taken, by slot."""

    width: int
    targets: CSR
    starts: np.ndarray  # In `targets.items`.
    lengths: np.ndarray  # Zero where no row has taken the piece.


class Weighing(NamedTuple):
    """The weights of all arcs in row order, and for each target of a block those of its first source."""

    handle: int
    row: np.ndarray
    arcs: np.ndarray
    first_arc: np.ndarray  # One int64: where the next row begins in `arcs`.
    targets: np.ndarray
    is_set: np.ndarray
    one: int


@kernel(inline=True)
def _next_piece(at: int, stop: int, size: int) -> tuple[int, int]:
    """The length and slot of the first piece of a stretch, counted within a block of `size` targets."""
    if at == 0 and stop == size:
        return size, 0
    span = at & -at
    if at == 0 or (at + span > stop and stop < size):
        span = 1 << (bit_length(stop - at) - 1)
    return min(span, stop - at), (2 * at + span) // _SHORTEST_PIECE


@kernel(inner=True)
def _write_stretch(pieces: Pieces, block: int, start: int, stop: int, out: np.ndarray, end: int) -> int:
    """Appends the targets from `start` to `stop`, which lie in one block, to the `end` items of `out`."""
    first = pieces.targets.offsets[block]
    size = pieces.targets.offsets[block + 1] - first
    while start < stop:
        length, slot = _next_piece(start - first, stop - first, size)
        if length >= _SHORTEST_PIECE:
            pieces.starts[place(first + slot)], pieces.lengths[place(first + slot)] = start, length
            out[place(end)] = pieces.width + first + slot
            end += 1
        else:
            for at in range(start, start + length):
                out[place(end)] = pieces.targets.items[place(at)]
                end += 1
        start += length
    return end


@kernel(inline=True)
def _write_all_but(
    pieces: Pieces, block: int, node: int, has_loop: bool, out: np.ndarray, end: int
) -> tuple[int, bool]:
    """Appends a whole block, less the row's own node unless it has a loop.

    Tells whether that is still to come.
    """
    first, last = pieces.targets.offsets[block], pieces.targets.offsets[block + 1]
    own = find(pieces.targets.items, first, last, node)
    if own < 0 or has_loop:
        return _write_stretch(pieces, block, first, last, out, end), has_loop and own < 0
    end = _write_stretch(pieces, block, first, own, out, end)
    return _write_stretch(pieces, block, own + 1, last, out, end), False


@kernel(inline=True)
def _largest(pieces: Pieces, items: np.ndarray, start: int, stop: int) -> int:
    largest, most = _NONE, 0
    for at in range(start, stop):
        block = items[place(at)] - pieces.width
        size = pieces.targets.offsets[place(block + 1)] - pieces.targets.offsets[place(block)]
        largest, most = (block, size) if size > most else (largest, most)
    return largest


@kernel(allocates=False)
def split_rows(
    pieces: Pieces, first_node: int, lists: CSR, loops: np.ndarray, stamps: np.ndarray, out: SparseRows
) -> int:
    """Splits the lists of the nodes from `first_node` on. `stamps` has a place for each node if blocks
    overlap.

    A row takes its largest block whole, and of the others what is new. A target's stamp is `node + 1` once
    the row has it, or `-1 - block` if the largest block has it: the next row often has the same one.
    """
    (offsets, items), targets = lists, pieces.targets
    index, end, work, stamped = 0, int64(0), 0, _NONE
    while index < len(offsets) - 1 and end + work < SLICE:
        node, start, stop = first_node + index, offsets[place(index)], offsets[place(index + 1)]
        has_loop = len(loops) > 0 and loops[place(node)]
        if not len(stamps) or start == stop or items[place(stop - 1)] < pieces.width:
            for at in range(start, stop):
                item = out.items[place(end)] = items[place(at)]
                if item < pieces.width:
                    end += 1
                else:
                    end, has_loop = _write_all_but(
                        pieces, item - pieces.width, node, has_loop, out.items, end
                    )
        else:
            blocks = stop - 1
            while blocks > start and items[place(blocks - 1)] >= pieces.width:
                blocks -= 1
            largest = _largest(pieces, items, blocks, stop)
            end, has_loop = _write_all_but(pieces, largest, node, has_loop, out.items, end)
            if largest != stamped and stop - start > 1:
                for at in range(targets.offsets[largest], targets.offsets[largest + 1]):
                    stamps[place(targets.items[place(at)])] = -1 - largest
                stamped, work = largest, work + targets.offsets[largest + 1] - targets.offsets[largest]
            if stamps[node] != -1 - stamped:
                stamps[node] = node + 1
            for entry in range(blocks, stop):
                block = items[place(entry)] - pieces.width
                if block != largest:
                    end = _write_new(pieces, block, stamps, node + 1, -1 - largest, out.items, end)
                    work += targets.offsets[block + 1] - targets.offsets[block]
            for at in range(start, blocks):
                item = out.items[place(end)] = items[place(at)]
                end += (stamps[place(item)] != node + 1) & (stamps[place(item)] != -1 - largest)
        out.items[place(end)] = node
        end += has_loop
        index += 1
        out.offsets[place(index)] = end
    return index


@kernel(inline=True)
def _write_new(
    pieces: Pieces, block: int, stamps: np.ndarray, own: int, largest: int, out: np.ndarray, end: int
) -> int:
    """Appends the stretches of a block's targets that have neither stamp, and gives them the row's `own`."""
    start, last = pieces.targets.offsets[block], pieces.targets.offsets[block + 1]
    for at in range(start, last):
        target = place(pieces.targets.items[place(at)])
        if (stamps[target] == own) | (stamps[target] == largest):
            if start < at:
                end = _write_stretch(pieces, block, start, at, out, end)
            start = at + 1
        else:
            stamps[target] = own
    return _write_stretch(pieces, block, start, last, out, end)


@kernel(inline=True)
def _agrees(pieces: Pieces, weighing: Weighing, ranks: np.ndarray, at: int) -> bool:
    """Whether the row has yet to take a block's target, and weighs it as the block's other sources do."""
    rank = ranks[place(pieces.targets.items[place(at)])]
    if rank == 0:
        return False
    weight = weighing.arcs[weighing.first_arc[0] + rank - 1]
    if not weighing.is_set[at]:
        weighing.is_set[at], weighing.targets[at] = True, weight
    return weighing.targets[at] == weight


@kernel(allocates=False)
def split_weighted_rows(
    pieces: Pieces, first_node: int, lists: CSR, weighing: Weighing, ranks: np.ndarray, out: SparseRows
) -> int:
    """Rows come one after another.

    A target's rank is one more than its place in the row, until it is taken.
    """
    (offsets, items), targets, row = lists, pieces.targets, weighing.row
    index, end, work = 0, int64(0), 0
    while index < len(offsets) - 1 and work < SLICE:
        degree = read_row(weighing.handle, first_node + index, row)
        for rank in range(degree):
            ranks[place(row[rank])] = rank + 1
        for entry in range(offsets[index], offsets[index + 1]):
            block = items[place(entry)] - pieces.width
            if block < 0:
                continue
            start, last = targets.offsets[block], targets.offsets[block + 1]
            while start < last:
                stop, begin = start, end
                while stop < last and _agrees(pieces, weighing, ranks, stop):
                    stop += 1
                if stop - start >= _SHORTEST_PIECE:
                    end = _write_stretch(pieces, block, start, stop, out.items, end)
                    for at in range(begin, end):
                        item = out.items[at]
                        is_piece = item >= pieces.width
                        out.values[at] = (
                            weighing.one
                            if is_piece
                            else weighing.arcs[weighing.first_arc[0] + ranks[item] - 1]
                        )
                    for at in range(start, stop):
                        ranks[place(targets.items[place(at)])] = 0
                start = stop + 1
        for rank in range(degree):
            out.items[place(end)], out.values[place(end)] = (
                row[rank],
                weighing.arcs[weighing.first_arc[0] + rank],
            )
            end += ranks[place(row[rank])] != 0
            ranks[place(row[rank])] = 0
        weighing.first_arc[0] += degree
        index, work = index + 1, work + degree + 1
        out.offsets[index] = end
    return index


@kernel(allocates=False)
def number_pieces(items: np.ndarray, width: int, numbers: np.ndarray) -> None:
    """Replaces each slot among the items by its piece's number."""
    for at in range(len(items)):
        number = numbers[place(max(items[at] - width, 0))]
        items[at] = number if items[at] >= width else items[at]
