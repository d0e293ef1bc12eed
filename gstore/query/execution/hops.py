"""One step along a pattern's edge: from many nodes to their neighbours, a row for each edge."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gstore.query.expressions.batch import BATCH_ROWS
from gstore.query.expressions.context import ExecutionContext
from gstore.query.plan.hops import Hop, LayerRead
from gstore.types.values import EdgeRef
from gstore.vectors.base import Index
from gstore.vectors.graph import EdgeVector, PerRow
from gstore.vectors.nested import owners_of

# How much of each edge is wanted besides its far end: nothing, itself, or also where its properties are.
ENDS, EDGES, POSITIONS = range(3)

_BATCHES_PER_PIECE = 4


class Steps(NamedTuple):
    """For each edge taken: the row that it starts from, the node that it leads to, and itself if wanted."""

    rows: np.ndarray
    ends: np.ndarray
    edges: EdgeVector | None

    def take(self, chosen: Index) -> "Steps":
        return Steps(
            self.rows[chosen], self.ends[chosen], None if self.edges is None else self.edges.take(chosen)
        )


def follow(context: ExecutionContext, hop: Hop, nodes: np.ndarray, wanted: int) -> Iterator[Steps]:
    """Every edge at `nodes`, by row, a bounded number at a time."""
    streams = [_read(context, read, nodes, wanted) for read in hop.reads(context.snapshot)]
    for steps, _ in streams[0] if len(streams) == 1 else _interleaved(streams, len(nodes)):
        yield from _pieces(context, steps)


def _read(
    context: ExecutionContext, read: LayerRead, nodes: np.ndarray, wanted: int
) -> Iterator[tuple[Steps, int]]:
    """With each piece, the number of nodes that have been read."""
    first = 0
    for piece in context.snapshot.incident_edges(
        read.layer, read.direction, nodes, context.budget, wanted == POSITIONS
    ):
        rows, edges = owners_of(piece.offsets, first), None
        first += len(piece.offsets) - 1
        if wanted != ENDS:
            edges = _edges(context, read, nodes.take(rows), piece.ends, piece.ordinals, piece.positions)
        steps = Steps(rows, piece.ends, edges)
        if read.skips_loops and (loops := nodes.take(rows) == piece.ends).any():
            steps = steps.take(~loops)
        yield steps, first


def _edges(
    context: ExecutionContext,
    read: LayerRead,
    starts: np.ndarray,
    ends: np.ndarray,
    ordinals: PerRow,
    positions: np.ndarray | slice | None = None,
) -> EdgeVector:
    return EdgeVector(context.layer_number(read.layer), *_as_stored(read, starts, ends), ordinals, positions)


def _as_stored(read: LayerRead, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not read.directed:
        return np.minimum(starts, ends), np.maximum(starts, ends)
    return (starts, ends) if read.direction == "out" else (ends, starts)


def _interleaved(streams: Sequence[Iterator[tuple[Steps, int]]], size: int) -> Iterator[tuple[Steps, int]]:
    """Merges by row. A row is given once every stream has read past it."""
    heads, done = [next(stream, None) for stream in streams], 0
    while done < size and streams:
        done, parts = min(head[1] for head in heads if head), []
        for place, head in enumerate(heads):
            assert head is not None
            steps, covered = head
            if covered == done:
                heads[place] = next(streams[place], None)
            else:
                cut = int(steps.rows.searchsorted(done))
                steps, heads[place] = steps.take(slice(cut)), (steps.take(slice(cut, None)), covered)
            parts.append(steps)
        yield _by_row(parts), done


def _by_row(parts: list[Steps]) -> Steps:
    parts = [part for part in parts if len(part.rows)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    edges = [part.edges for part in parts if part.edges is not None]
    rows, ends = np.concatenate([part.rows for part in parts]), np.concatenate([part.ends for part in parts])
    steps = Steps(rows, ends, EdgeVector.join(edges) if edges else None)
    return steps.take(rows.argsort(kind="stable")) if (rows[1:] < rows[:-1]).any() else steps


def _pieces(context: ExecutionContext, steps: Steps) -> Iterator[Steps]:
    most = _BATCHES_PER_PIECE * BATCH_ROWS
    for start in range(0, size := len(steps.rows), most):
        context.budget.check()
        yield steps if size <= most else steps.take(slice(start, start + most))


def connect(
    context: ExecutionContext, hop: Hop, starts: np.ndarray, ends: np.ndarray, wanted: int
) -> Iterator[Steps]:
    """Every edge from each of `starts` to its end."""
    parts = []
    for read in hop.reads(context.snapshot):
        context.budget.check()
        rows, ordinals = context.snapshot.edges_between_all(read.layer, *_as_stored(read, starts, ends))
        steps = Steps(
            rows,
            ends[rows],
            None if wanted == ENDS else _edges(context, read, starts[rows], ends[rows], ordinals),
        )
        parts.append(steps.take(starts[rows] != steps.ends) if read.skips_loops else steps)
    return _pieces(context, _by_row(parts)) if parts else iter(())


def between(context: ExecutionContext, hop: Hop, start: int, end: int) -> list[EdgeRef]:
    """`connect` for one pair. It reads no rows, and so stays quick between writes."""
    found = []
    for read in hop.reads(context.snapshot):
        if start != end or not read.skips_loops:
            is_forward = read.direction == "out" if read.directed else start <= end
            source, target = (start, end) if is_forward else (end, start)
            for ordinal in context.snapshot.edges_between(read.layer, source, target):
                found.append(EdgeRef(context.layer_number(read.layer), source, target, ordinal))
    return found
