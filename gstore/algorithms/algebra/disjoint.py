"""Exact factors of a layer: its stored blocks, trimmed so that they hold each arc once and nothing else.

Stored blocks may overlap, say nothing of the diagonal, and know neither pending changes nor weights. So they
serve as candidates, from which each row claims what is right for it. The result is one level deep, and does
not depend on the number of threads.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gstore.algorithms.algebra.block_splitting import SLICE, Candidates, Reading, claim_rows, trim_rows
from gstore.algorithms.algebra.factored import Factored, Semiring, SparseRows, TooLargeError
from gstore.layer.factors import Factors, factors
from gstore.layer.layer import Layer
from gstore.layer.rows import Rows
from gstore.runtime.budget import Budget, format_size
from gstore.runtime.tasks import Worker, run_tasks, spans
from gstore.structures.csr import CSR, concatenate, empty_csr, offsets_of

_TASK_ROWS = 1 << 15
_NO_WEIGHTS = np.empty(0, np.int64)

# Writes rows from a start towards a stop, as the kernels of `block_splitting` do.
_Writer = Callable[[int, int, SparseRows], tuple[int, int]]


def disjoint_factors(
    parts: Sequence[tuple[Layer, str]],
    width: int,
    loops: bool,
    weights: np.ndarray | None,
    semiring: Semiring,
    budget: Budget,
) -> Factored:
    """The matrix of the union of some layers' directions, with `weights` for its arcs in row order."""
    values = _NO_WEIGHTS if weights is None else np.require(weights, requirements=["C", "A", "W"])
    stored = [factors(layer, direction, budget) for layer, direction in parts]
    blocks = _candidates(stored, width, len(values) > 0)
    if len(parts) == 1 and not (len(values) or stored[0].overlapping or parts[0][0].changed):
        residual, has_loop = stored[0].residual, stored[0].loops & loops

        def new_writer() -> _Writer:
            return lambda start, stop, out: trim_rows(blocks, residual, has_loop, start, stop, out)

        tasks = spans(residual.size, _TASK_ROWS)
    else:
        rows, bits = Rows(parts, loops, width), values.view(np.int64)
        one = int(np.array(semiring.one, values.dtype).view(np.int64))

        def new_writer() -> _Writer:
            space = rows.scratch(), np.zeros(width, np.int32), np.empty(width, np.int32)
            reading = Reading(rows.handle, *space, bits, np.zeros(1, np.int64))
            return lambda start, stop, out: claim_rows(blocks, reading, start, stop, out, one)

        # The first source to come sets a block's weights, so weighted rows come one after another.
        tasks = [(0, width)] if len(values) else spans(width, _TASK_ROWS)
    del stored
    offsets, items, row_bits = _write_rows(new_writer, tasks, width, len(values) > 0, budget)
    slots = np.flatnonzero(blocks.piece_lengths)
    numbers = np.empty(len(blocks.piece_lengths), np.int32)
    numbers[slots] = width + np.arange(len(slots))
    references = np.flatnonzero(items >= width)
    items[references] = numbers[items[references] - width]
    claimed = SparseRows(offsets, items, row_bits.view(values.dtype))
    return Factored(width, claimed, _pieces(blocks, slots, values.dtype), np.zeros(len(slots), np.int32))


def _write_rows(
    new_writer: Callable[[], _Writer],
    tasks: list[tuple[int, int]],
    width: int,
    weighted: bool,
    budget: Budget,
) -> SparseRows:
    offsets, capacity = np.zeros(width + 1, np.int64), SLICE + width

    def new_scratch() -> tuple[_Writer, SparseRows]:
        return new_writer(), SparseRows(
            offsets, np.empty(capacity, np.int32), np.empty(capacity * weighted, np.int64)
        )

    def job(task: tuple[int, int], worker: Worker) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        write, out = worker.scratch(new_scratch)
        node, stop = task
        while node < stop:
            node, end = write(node, stop, out)
            yield out.items[:end].copy(), out.values[:end].copy()

    slices, size = [(np.empty(0, np.int32), _NO_WEIGHTS)], 0
    for items, values in run_tasks(job, tasks, budget, "factoring", ordered=True):
        slices.append((items, values))
        size += items.nbytes + values.nbytes
        if not budget.fits(size):
            raise TooLargeError(
                f"the layer's blocks are over the memory budget of {format_size(budget.memory)}"
            )
    items, values = (np.concatenate(arrays) for arrays in zip(*slices, strict=True))
    return SparseRows(np.cumsum(offsets, out=offsets), items, values)


def _candidates(stored: Sequence[Factors], width: int, weighted: bool) -> Candidates:
    """The blocks of all parts. Where they can overlap, each row tries its largest ones first."""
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
        memberships = CSR(offsets_of(np.bincount(nodes, minlength=width)), blocks[order].astype(np.int32))
    else:
        memberships = empty_csr()
    slots = len(targets.items)
    weights, weighed = np.empty(slots * weighted, np.int64), np.zeros(slots * weighted, np.bool_)
    return Candidates(
        memberships, targets, np.empty(slots, np.int32), np.zeros(slots, np.int32), weights, weighed
    )


def _pieces(blocks: Candidates, slots: np.ndarray, dtype: np.dtype) -> SparseRows:
    lengths = blocks.piece_lengths[slots]
    offsets = offsets_of(lengths)
    entries = np.repeat(blocks.piece_starts[slots] - offsets[:-1], lengths) + np.arange(offsets[-1])
    weights = blocks.weights[entries] if len(blocks.weights) else blocks.weights
    return SparseRows(offsets, blocks.targets.items[entries], weights.view(dtype))
