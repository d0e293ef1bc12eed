"""The operators for a single edge of a pattern: following it, checking it, or only counting it."""

from typing import TYPE_CHECKING

import numpy as np

from gstore.errors import LimitError
from gstore.query.execution import hops
from gstore.query.execution.operators import Batches
from gstore.query.expressions.batch import Batch, as_edges
from gstore.query.expressions.context import ExecutionContext
from gstore.query.expressions.elements import label_mask
from gstore.query.plan import nodes
from gstore.query.plan.hops import Hop
from gstore.query.plan.nodes import Labels
from gstore.structures.sorting import rising_distinct
from gstore.types.values import NodeRef
from gstore.vectors.graph import EdgeVector, NodeVector
from gstore.vectors.objects import vector_of
from gstore.vectors.primitive import integers

if TYPE_CHECKING:
    from gstore.layer.rows import Rows
    from gstore.storage.snapshot import Snapshot


def expand(node: nodes.Expand, hop: Hop, outer: Batch, batches: Batches) -> Batches:
    context, end = outer.context, node.edge.other_end(node.start)
    wanted = hops.POSITIONS if node.is_read else hops.EDGES if node.is_bound else hops.ENDS
    for batch in batches:
        if (
            batch.size == 1
            and not wanted
            and type(start := batch[node.start]) is NodeRef
            and (rows := _plain_rows(context.snapshot, hop))
        ):
            # The commonest expansion, in the fewest calls.
            if len(ends := rows.row(start.number)):
                reached = Batch(context, len(ends), batch)
                reached[end] = NodeVector(ends)
                yield from reached.pieces()
            continue
        for steps in hops.follow(context, hop, batch.nodes(node.start).numbers, wanted):
            reached = batch.take(steps.rows)
            reached[end] = NodeVector(steps.ends)
            if steps.edges is not None:
                reached[node.edge.name] = steps.edges
            yield reached


def _plain_rows(snapshot: "Snapshot", hop: Hop) -> "Rows | None":
    """The rows that have one entry for each edge of the hop, if there are such."""
    reads = hop.reads(snapshot)
    return (
        snapshot.rows(reads[0].layer, reads[0].direction)
        if len(reads) == 1 and not reads[0].parallel
        else None
    )


def expand_into(node: nodes.Expand, hop: Hop, outer: Batch, batches: Batches) -> Batches:
    context, end, edge = outer.context, node.edge.other_end(node.start), node.edge.name
    if (
        node.known
        and not node.is_bound
        and [read.parallel for read in hop.reads(context.snapshot)] == [False]
    ):
        yield from batches
        return
    for batch in batches:
        if (
            batch.size == 1
            and type(first := batch[node.start]) is NodeRef
            and type(second := batch[end]) is NodeRef
        ):
            if found := hops.between(context, hop, first.number, second.number):
                joined = batch.repeat(len(found))
                joined[edge] = found[0] if len(found) == 1 else vector_of(found)
                yield joined
            continue
        starts, ends = batch.nodes(node.start).numbers, batch.nodes(end).numbers
        for steps in hops.connect(context, hop, starts, ends, hops.EDGES if node.is_bound else hops.ENDS):
            joined = batch.take(steps.rows)
            if steps.edges is not None:
                joined[edge] = steps.edges
            yield joined


def count_edges(node: nodes.CountEdges, hop: Hop, outer: Batch, batches: Batches) -> Batches:
    context, snapshot = outer.context, outer.context.snapshot
    labels = tuple(label for label in node.labels if snapshot.count_nodes(label) < snapshot.count_nodes())
    for batch in batches:
        starts = batch.nodes(node.start).numbers
        counts = _degrees(context, hop, labels, starts)
        for slot in node.taken:
            counts = counts - _is_counted(context, hop, labels, starts, as_edges(batch[slot], batch.size))
        if node.earlier_weight is not None:
            earlier = batch.integers(node.earlier_weight)
            if (counts * np.float64(1) * earlier).max() >= 2.0**63 * (1 - 1e-9):
                raise LimitError("integer overflow: a count does not fit in 64 bits")
            counts = counts * earlier
        batch[node.weight] = integers(counts)
        if (counted := batch.where(counts > 0)) is not None:
            yield counted


def _degrees(context: ExecutionContext, hop: Hop, labels: Labels, starts: np.ndarray) -> np.ndarray:
    """The number of the hop's edges at each node whose far end has all `labels`. They are cached.

    A mark is one more than a degree, or 0 until that is known. Threads that race write the same marks.
    """
    snapshot = context.snapshot
    marks = snapshot.memo_of(
        ("degrees", hop, labels), lambda: np.zeros(snapshot.node_count, np.int64), hop.names(snapshot), labels
    )
    if not (found := marks.take(starts)).all():
        unknown = rising_distinct(starts[found == 0])
        counts = np.ones(len(unknown), np.int64)
        for rows, ends, _ in hops.follow(context, hop, unknown, hops.ENDS):
            counts += np.bincount(
                rows[label_mask(context, ends, labels)] if labels else rows, minlength=len(counts)
            )
        marks[unknown] = counts
        found = marks.take(starts)
    return found - 1


def _is_counted(
    context: ExecutionContext, hop: Hop, labels: Labels, starts: np.ndarray, edges: EdgeVector
) -> np.ndarray:
    """Whether each row's edge is among those that its node's degree counts."""
    counted = np.zeros(len(starts), np.bool_)
    for read in hop.reads(context.snapshot):
        at_start = (edges.sources if read.direction == "out" else edges.targets) == starts
        at_start = at_start if read.directed else at_start | (edges.targets == starts)
        counted |= (edges.layers == context.layer_number(read.layer)) & at_start
    if labels:
        counted &= label_mask(
            context, np.where(edges.sources == starts, edges.targets, edges.sources), labels
        )
    return counted
