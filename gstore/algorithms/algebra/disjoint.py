"""Exact factors of some layers: their block graph, with blocks split so that each arc is held exactly once.

Stored blocks may overlap, and know neither the diagonal nor weights. The result is one level deep, and does
not depend on the number of threads.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gstore.algorithms.algebra.block_splitting import (
    SLICE,
    Pieces,
    Weighing,
    number_pieces,
    split_rows,
    split_weighted_rows,
)
from gstore.algorithms.algebra.factored import INTEGER, Factored, Semiring, SparseRows, TooLargeError
from gstore.layer.block_graph import BlockGraph, SpanBuffers
from gstore.layer.rows import Rows
from gstore.layer.streaming import join_batches
from gstore.runtime.budget import Budget, format_size
from gstore.runtime.tasks import Worker, run_tasks
from gstore.structures.csr import CSR, offsets_of

# Weighted rows are split on one thread, which only repays blocks that hold this share of the arcs.
_WORTH_WEIGHING = 0.4
_NO_LOOPS = np.empty(0, np.bool_)


def disjoint_factors(graph: BlockGraph, loops: bool, budget: Budget) -> Factored:
    """The matrix with a one for each arc."""
    width = graph.node_count
    loop_mask = _NO_LOOPS
    if loops and any(layer.loops for layer, _ in graph.layers):
        loop_mask = functools.reduce(np.logical_or, (layer.loop_mask(width) for layer, _ in graph.layers))
    elif graph.vertex_count == width:
        return Factored.flat(width, SparseRows.of(graph.unpacked(budget)))
    split = _Splitting(graph, budget, split_rows, loop_mask, width * graph.overlapping, weighted=False)
    return split.factors(graph.tasks(0, width), np.empty(0, INTEGER))


def weighted_factors(graph: BlockGraph, weights: np.ndarray, semiring: Semiring, budget: Budget) -> Factored:
    """The matrix of one layer, with a weight for each arc in row order."""
    ((layer, _),), width = graph.layers, graph.node_count
    rows = Rows(graph.layers, node_count=width)
    if layer.block_arcs <= _WORTH_WEIGHING * layer.arcs:
        budget.require(8 * width + 4 * layer.arcs, "unpacking the layer's rows")
        is_plain = graph.vertex_count == width and not layer.loops
        lists = graph.unpacked(budget) if is_plain else rows.gather(np.arange(width, dtype=np.int32), budget)
        return Factored.flat(width, SparseRows(*lists, weights))
    split = _Splitting(graph, budget, split_weighted_rows, None, width, weighted=True)
    slots, one = len(split.pieces.lengths), int(np.array(semiring.one, weights.dtype).view(INTEGER))
    by_target, is_set = np.empty(slots, INTEGER), np.zeros(slots, np.bool_)
    split.setting = Weighing(
        rows.handle, rows.scratch(), weights.view(INTEGER), np.zeros(1, INTEGER), by_target, is_set, one
    )
    return split.factors([(0, width)], by_target.view(weights.dtype))


class _Splitting:
    """One pass of a kernel of `block_splitting` over all nodes.

    `setting` is that kernel's fourth argument.
    """

    def __init__(
        self,
        graph: BlockGraph,
        budget: Budget,
        kernel: Callable[..., int],
        setting: Any,
        marks: int,
        weighted: bool,
    ) -> None:
        self._graph, self._budget, self._kernel, self.setting = graph, budget, kernel, setting
        self._marks, self._weighted = marks, weighted
        targets = graph.blocks(budget)
        slots = len(targets.items)
        self.pieces = Pieces(graph.node_count, targets, np.empty(slots, np.int32), np.zeros(slots, np.int32))

    def factors(self, tasks: list[tuple[int, int]], weights_by_target: np.ndarray) -> Factored:
        width, (_, targets, starts, lengths) = self._graph.node_count, self.pieces
        values = [np.empty(0, INTEGER)]
        rows = join_batches(self._batches(tasks, values), width, self._graph.entries * 5 // 4 + width)
        slots = np.flatnonzero(lengths)
        starts, lengths, numbers = starts[slots], lengths[slots], starts
        numbers[slots] = width + np.arange(len(slots))
        if len(slots):
            number_pieces(rows.items, width, numbers)
        offsets = offsets_of(lengths)
        entries = np.repeat(starts - offsets[:-1], lengths) + np.arange(offsets[-1])
        weights = weights_by_target[entries] if self._weighted else weights_by_target
        return Factored(
            width,
            SparseRows(*rows, np.concatenate(values).view(weights.dtype)),
            SparseRows(offsets, targets.items[entries], weights),
            np.zeros(len(slots), np.int32),
        )

    def _batches(self, tasks: list[tuple[int, int]], values: list[np.ndarray]) -> Iterator[CSR]:
        size = 0
        for batch in run_tasks(self._split_span, tasks, self._budget, "factoring", ordered=True):
            size += batch.items.nbytes + batch.values.nbytes
            if not self._budget.fits(size):
                raise TooLargeError(
                    f"the layer's blocks are over the memory budget of {format_size(self._budget.memory)}"
                )
            values.append(batch.values)
            yield batch.lists

    def _split_span(self, span: tuple[int, int], worker: Worker) -> Iterator[SparseRows]:
        buffers, marks, ends, items, values = worker.scratch(self._new_scratch)
        out = SparseRows(ends, items, values)
        for first, (offsets, listed) in self._graph.read_span(span, buffers):
            done = 0
            while done < len(offsets) - 1:
                count = self._kernel(
                    self.pieces, first + done, CSR(offsets[done:], listed), self.setting, marks, out
                )
                end, done = out.offsets[count], done + count
                yield SparseRows(ends[: count + 1].copy(), items[:end].copy(), values[:end].copy())

    def _new_scratch(self) -> tuple[SpanBuffers, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        capacity = SLICE + self._graph.node_count + 1
        marks, items = np.zeros(self._marks, np.int32), np.empty(capacity, np.int32)
        ends = np.empty(self._graph.node_count + 1, np.int64)
        ends[0] = 0
        return self._graph.span_buffers(), marks, ends, items, np.empty(capacity * self._weighted, INTEGER)
