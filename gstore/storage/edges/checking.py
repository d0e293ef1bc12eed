"""Whether the parts of one layer agree with each other."""

from collections.abc import Iterable, Iterator

import numpy as np

from gstore.layer.layer import Layer
from gstore.runtime.budget import Budget
from gstore.storage.edges.base import OFFSETS, STARTS, BaseEdges, rows_of
from gstore.storage.edges.incidence import DELETED
from gstore.storage.edges.stored import StoredEdges
from gstore.storage.edges.table import EdgeTable
from gstore.structures.pairs import ends_of, pair_codes, reversed_codes


def layer_fault(table: EdgeTable, live: np.ndarray, budget: Budget) -> str | None:
    """Each step relies on what those before it have checked."""
    stored = table.stored
    return (
        _base_fault(stored.base)
        or _run_fault(stored, len(live))
        or _property_fault(stored)
        or _topology_fault(table, live, budget)
    )


def _base_fault(base: BaseEdges) -> str | None:
    offsets, starts = base.integers(OFFSETS), base.integers(STARTS)
    if offsets and not np.array_equal(offsets.integers(), base.counted_offsets()):
        return "has offsets that do not fit its rows"
    if starts:
        values = starts.integers()
        is_complete = len(values) == base.counted_offsets()[-1] + 1 and values[-1] <= base.size
        if not is_complete or values[0] or (np.diff(values) <= 0).any():
            return "has parallel edges that do not fit its arcs"
    return None


def _run_fault(stored: StoredEdges, node_count: int) -> str | None:
    start = stored.base.size
    for run in stored.runs:
        steps, (sources, targets) = np.diff(run.codes), ends_of(run.codes)
        if (steps < 0).any() or (np.diff(run.ordinals)[steps == 0] <= 0).any() or run.ordinals.min() < 0:
            return "has a run that is out of order"
        if min(sources.min(), targets.min()) < 0 or max(sources.max(), targets.max()) >= node_count:
            return "has an edge at a node that does not exist"
        positions = np.sort(run.positions[run.positions != DELETED])
        if (np.diff(positions, prepend=start - 1, append=run.stop) <= 0).any():
            return "has a run whose positions are not its own"
        start = run.stop
    return None


def _property_fault(stored: StoredEdges) -> str | None:
    for name in stored.property_names:
        column, patches = stored.base.column(name), stored.patches(name)
        if any((np.diff(patch.positions, prepend=-1) <= 0).any() for patch in patches):
            return "has a patch that is out of order"
        if (column and column.size > stored.stop) or any(patch.last >= stored.stop for patch in patches):
            return "has properties for edges that do not exist"
    return None


def _topology_fault(table: EdgeTable, live: np.ndarray, budget: Budget) -> str | None:
    """Rows in two directions and the edges are compared by sums of hashes, so that none has to be held."""
    layer = table.layer(len(live))
    sums = []
    for direction in ("out", "in") if layer.directed else ("out",):
        count = forward = backward = 0
        for sources, targets in _arcs(layer, direction, budget):
            if ((targets < 0) | (targets >= len(live))).any() or not (live[sources] & live[targets]).all():
                return "has an edge at a node that does not exist"
            codes = pair_codes(sources, targets)
            if (codes[1:] <= codes[:-1]).any():
                return "has a row that is out of order"
            count += len(codes)
            forward += _hash_sum(codes if layer.directed else codes[sources <= targets])
            backward += _hash_sum(reversed_codes(codes if layer.directed else codes[sources >= targets]))
        if count != layer.arcs:
            return "has a wrong count of arcs"
        sums.append((forward % 2**64, backward % 2**64))
    if sums[0][0] != sums[-1][1]:
        return "reads differently in its two directions"
    if layer.edges != table.totals[1]:
        return "has a wrong count of pairs"
    if not (table.delta or table.stored.entries or table.property_names or table.has_parallel_edges):
        return None
    count, total = _count_and_hash(batch[:2] for batch in table.batches(len(live), budget))
    if total != sums[0][0]:
        return "has edges that do not fit its rows"
    return None if count == table.edge_count else "has a wrong count of edges"


def _arcs(layer: Layer, direction: str, budget: Budget) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The sources and targets of all arcs in row order. A mere delta needs no pass over the nodes."""
    if not layer.segments:
        yield ends_of(layer.added if direction == "out" else np.sort(reversed_codes(layer.added)))
        return
    for nodes, rows in rows_of(layer, direction).batches(budget):
        yield np.repeat(nodes, rows.lengths()), rows.items


def _count_and_hash(edges: Iterable[tuple[np.ndarray, np.ndarray]]) -> tuple[int, int]:
    """The number of edges, and the sum of the hashes of their pairs."""
    count = total = 0
    for sources, targets in edges:
        codes = pair_codes(sources, targets)
        count, total = count + len(codes), total + _hash_sum(codes[np.diff(codes, prepend=-1) != 0])
    return count, total % 2**64


def _hash_sum(codes: np.ndarray) -> int:
    mixed = ~(codes ^ codes >> 31) * 0x2545F4914F6CDD1D
    return int(((mixed ^ mixed >> 29) * 0x2545F4914F6CDD1D).sum())
