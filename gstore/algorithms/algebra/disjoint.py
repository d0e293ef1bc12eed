"""Exact factors of a layer: its stored blocks, trimmed so that they hold each arc once and nothing else.

Stored blocks may overlap, say nothing of the diagonal, and know neither pending changes nor weights. So they
serve as candidates. Each row is read as it really is, and claims those stretches of its blocks whose targets
it has, has not claimed yet, and weighs as the block's other sources do. What is left is its residual.

A stretch is cut into pieces whose length is a power of two that divides their start. The sources of a block
then share their pieces: a clique of k nodes, where each member must leave itself out, takes about k·log k
entries. Weights are compared and copied as bit patterns, so one kernel serves integers and floats.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.algorithms.algebra.arithmetic import place
from gstore.algorithms.algebra.factored import Factored, Semiring, Table, TooLargeError
from gstore.layer.factors import factors
from gstore.layer.layer import Layer
from gstore.layer.lists import Lists, concatenate, empty_lists, offsets_of
from gstore.layer.reader import read_row
from gstore.layer.rows import Rows
from gstore.runtime.bits import bit_length
from gstore.runtime.budget import Budget, format_size
from gstore.runtime.jit import kernel
from gstore.runtime.tasks import Worker, run_tasks, spans

_SHORTEST_PIECE = 4
# Targets read in one slice, and entries written.
_SLICE = 1 << 18
_TASK_ROWS = 1 << 15


class Candidates(NamedTuple):
    """The stored blocks, and what rows have made of them. The last four hold a slot for each target."""

    memberships: Lists
    targets: Lists
    piece_starts: np.ndarray  # In `targets.items`, by the piece's slot.
    piece_lengths: np.ndarray  # Zero where no row has claimed the piece.
    weights: np.ndarray  # Set by the first row to come; empty without weights.
    weighed: np.ndarray


class Reading(NamedTuple):
    """The row at hand. `unclaimed[target]` is one more than its place in `row`, or zero."""

    handle: int
    row: np.ndarray
    unclaimed: np.ndarray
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


@kernel
def _factor_rows(
    blocks: Candidates, reading: Reading, start: int, stop: int, pieces: np.ndarray, out: Table, one: int
) -> tuple[int, int]:
    """Writes one slice of rows, with their lengths in `out.offsets`. Returns the next row and the size."""
    width, weighted = len(reading.unclaimed), len(reading.weights) > 0
    node, work, end = start, 0, 0
    while node < stop and work < _SLICE:
        degree = read_row(reading.handle, node, reading.row)
        for rank in range(degree):
            reading.unclaimed[place(reading.row[rank])] = rank + 1
        begin, claimed = end, np.int64(0)
        if node < len(blocks.memberships.offsets) - 1:
            for entry in range(blocks.memberships.offsets[node], blocks.memberships.offsets[node + 1]):
                claimed = _claim_block(
                    blocks, np.int64(blocks.memberships.items[entry]), reading, pieces, claimed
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


def disjoint_factors(
    parts: Sequence[tuple[Layer, str]],
    rows: Rows,
    weights: np.ndarray | None,
    semiring: Semiring,
    budget: Budget,
) -> Factored:
    """The matrix of `rows`, which read the union of `parts`, with `weights` for its arcs in row order."""
    width = rows.node_count
    values = np.empty(0, np.int64) if weights is None else np.require(weights, requirements="CW")
    bits, one = values.view(np.int64), int(np.array(semiring.one, values.dtype).view(np.int64))
    blocks = _candidates(parts, width, len(bits) > 0, budget)
    offsets = np.zeros(width + 1, np.int64)

    def new_scratch() -> tuple[Reading, np.ndarray, Table]:
        reading = Reading(rows.handle, rows.scratch(), np.zeros(width, np.int32), bits, np.zeros(1, np.int64))
        room = _SLICE + width
        out = Table(offsets, np.empty(room, np.int32), np.empty(room if len(bits) else 0, np.int64))
        return reading, np.empty(width, np.int32), out

    def factor(task: tuple[int, int], worker: Worker) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        reading, pieces, out = worker.scratch(new_scratch)
        node, stop = task
        while node < stop:
            node, end = _factor_rows(blocks, reading, node, stop, pieces, out, one)
            yield out.items[:end].copy(), out.values[:end].copy()

    # The first source to come sets a block's weights, so weighted rows come one after another.
    tasks = [(0, width)] if len(bits) else spans(width, _TASK_ROWS)
    slices, size = [(np.empty(0, np.int32), bits[:0])], 0
    for written in run_tasks(factor, tasks, budget, "factoring", ordered=True):
        slices.append(written)
        size += written[0].nbytes + written[1].nbytes
        if not budget.fits(size):
            raise TooLargeError(
                f"the layer's blocks are over the memory budget of {format_size(budget.memory)}"
            )

    slots = np.flatnonzero(blocks.piece_lengths)
    names = np.arange(width + len(blocks.piece_lengths), dtype=np.int32)
    names[width + slots] = width + np.arange(len(slots))
    for items, _ in slices:
        items[:] = names[items]
    items, row_bits = (np.concatenate(arrays) for arrays in zip(*slices, strict=True))
    factored_rows = Table(np.cumsum(offsets, out=offsets), items, row_bits.view(values.dtype))
    return Factored(
        width, factored_rows, _pieces(blocks, slots, values.dtype), np.zeros(len(slots), np.int32)
    )


def _candidates(parts: Sequence[tuple[Layer, str]], width: int, weighted: bool, budget: Budget) -> Candidates:
    """The blocks of all parts. Where they can overlap, each row tries its largest ones first."""
    stored = [factors(layer, direction, budget) for layer, direction in parts]
    targets = concatenate([part.targets for part in stored])
    if len(stored) == 1 and not stored[0].overlapping:
        memberships = stored[0].memberships
    elif stored:
        shifts = offsets_of(np.array([part.targets.size for part in stored]))
        nodes = np.concatenate([part.memberships.owners() for part in stored])
        blocks = np.concatenate(
            [part.memberships.items + shift for part, shift in zip(stored, shifts[:-1], strict=True)]
        )
        order = np.argsort((nodes.astype(np.int64) << 32) - targets.lengths()[blocks], kind="stable")
        memberships = Lists(offsets_of(np.bincount(nodes, minlength=width)), blocks[order].astype(np.int32))
    else:
        memberships = empty_lists()
    slots = len(targets.items)
    weights, weighed = np.empty(slots * weighted, np.int64), np.zeros(slots * weighted, np.bool_)
    return Candidates(
        memberships, targets, np.empty(slots, np.int32), np.zeros(slots, np.int32), weights, weighed
    )


def _pieces(blocks: Candidates, slots: np.ndarray, dtype: np.dtype) -> Table:
    lengths = blocks.piece_lengths[slots]
    offsets = offsets_of(lengths)
    entries = np.repeat(blocks.piece_starts[slots] - offsets[:-1], lengths) + np.arange(offsets[-1])
    weights = blocks.weights[entries] if len(blocks.weights) else blocks.weights
    return Table(offsets, blocks.targets.items[entries], weights.view(dtype))
