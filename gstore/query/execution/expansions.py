"""The operators for a single edge of a pattern: following it, checking it, or only counting it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gstore.columns import Column
from gstore.errors import LimitError
from gstore.query.execution.hops import Hop
from gstore.query.execution.plan import Batches
from gstore.query.expressions.batch import Batch, Run
from gstore.query.expressions.elements import label_mask
from gstore.query.expressions.ranking import rising_distinct
from gstore.query.expressions.values import NodeRef
from gstore.query.expressions.vectors import Edges, Nodes, as_edges, as_nodes, vector_of


def expand(outer: Batch, batches: Batches, *, hop: Hop, start: str, end: str, edge: str | None) -> Batches:
    for batch in batches:
        if (
            batch.size == 1
            and edge is None
            and type(node := batch[start]) is NodeRef
            and (rows := hop.plain_rows(outer.run.snapshot))
        ):
            # The commonest step of all, in the fewest calls.
            if len(ends := rows.row(node.number)):
                reached = Batch(outer.run, len(ends), batch)
                reached[end] = Nodes(ends)
                yield from reached.pieces()
            continue
        nodes = as_nodes(batch[start], batch.size).numbers
        for rows, ends, edges in hop.follow(outer.run, nodes, edge is not None):
            reached = batch.take(rows)
            reached[end] = Nodes(ends)
            if edge is not None:
                reached[edge] = edges
            yield reached


def expand_into(
    outer: Batch, batches: Batches, *, hop: Hop, start: str, end: str, edge: str | None, known: bool = False
) -> Batches:
    """Both ends are bound. If it is `known` that they are joined, there may be nothing left to do."""
    run = outer.run
    if known and edge is None and [lane.parallel for lane in hop.lanes(run.snapshot)] == [False]:
        yield from batches
        return
    for batch in batches:
        starts, ends = batch[start], batch[end]
        if batch.size == 1 and type(starts) is type(ends) is NodeRef:
            if found := hop.between(run, starts.number, ends.number):
                joined = batch.repeat(len(found))
                if edge is not None:
                    joined[edge] = found[0] if len(found) == 1 else vector_of(found)
                yield joined
            continue
        starts, ends = as_nodes(starts, batch.size).numbers, as_nodes(ends, batch.size).numbers
        for rows, _, edges in hop.connect(run, starts, ends, edge is not None, known):
            joined = batch.take(rows)
            if edge is not None:
                joined[edge] = edges
            yield joined


def count_edges(
    outer: Batch,
    batches: Batches,
    *,
    hop: Hop,
    start: str,
    labels: tuple[str, ...],
    taken: Sequence[str],
    weight: str,
    earlier_weight: str | None,
) -> Batches:
    """Gives each row the number of rows that `expand` would make of it, less those over the edges `taken`."""
    run = outer.run
    labels = tuple(label for label in labels if run.snapshot.count_nodes(label) < run.snapshot.count_nodes())
    for batch in batches:
        nodes = as_nodes(batch[start], batch.size).numbers
        counts = _degrees(run, hop, labels, nodes)
        for name in taken:
            counts = counts - _is_counted(run, hop, labels, nodes, as_edges(batch[name], batch.size))
        if earlier_weight is not None:
            earlier = batch[earlier_weight]
            earlier = earlier.values if type(earlier) is Column else earlier
            if (counts * np.float64(1) * earlier).max() >= 2.0**63 * (1 - 1e-9):
                raise LimitError("integer overflow: a count does not fit in 64 bits")
            counts = counts * earlier
        batch[weight] = Column(counts)
        if (counted := batch.where(counts > 0)) is not None:
            yield counted


def _degrees(run: Run, hop: Hop, labels: tuple[str, ...], nodes: np.ndarray) -> np.ndarray:
    """The number of the hop's edges at each node whose far end has all `labels`. The snapshot keeps them."""
    snapshot = run.snapshot
    marks = snapshot.memo(("degrees", hop, labels), lambda: np.zeros(snapshot.node_count, np.int64))
    if not (found := marks.take(nodes)).all():  # A mark is one more than a degree, or 0 until that is known.
        unknown = rising_distinct(nodes[found == 0])
        counts = np.ones(len(unknown), np.int64)
        for rows, ends, _ in hop.follow(run, unknown, False):
            counts += np.bincount(
                rows[label_mask(run, ends, labels)] if labels else rows, minlength=len(counts)
            )
        marks[unknown] = counts
        found = marks.take(nodes)
    return found - 1


def _is_counted(run: Run, hop: Hop, labels: tuple[str, ...], nodes: np.ndarray, edges: Edges) -> Any:
    """Whether each row's edge is among those that its node's degree counts."""
    sources, targets = edges.sources(), edges.targets()
    counted = np.zeros(len(nodes), np.bool_)
    for lane in hop.lanes(run.snapshot):
        at_node = (sources if lane.direction == "out" else targets) == nodes
        counted |= (edges.layers == run.layer_number(lane.layer)) & (
            at_node if lane.directed else at_node | (targets == nodes)
        )
    if labels:
        counted &= label_mask(run, np.where(sources == nodes, targets, sources), labels)
    return counted
