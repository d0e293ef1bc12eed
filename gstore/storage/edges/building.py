"""From a layer's table to its edges, and from sorted edges to a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.storage.columns import column_segment
from gstore.storage.edges.base import OFFSETS, ONCE, PROPERTY, STARTS, TOPOLOGY, BaseEdges
from gstore.storage.edges.shared_weights import likely_weights, shared_segment, words_of
from gstore.storage.edges.table import EdgeTable
from gstore.storage.segments import Segment
from gstore.storage.sorting import EdgeChunk, SortedEdges, kept_chunk, sort_edges
from gstore.storage.spool import Spool, join, join_arrays
from gstore.structures.csr import CSR, offsets_of
from gstore.vectors.base import Vector
from gstore.vectors.primitive import PrimitiveVector, integers

WEIGHT = "weight"

_PART = 1 << 20
FEW_ARCS = 1 << 17  # Counted in a few milliseconds.
_FEW_BYTES = 1 << 12


def chunks_of(
    table: EdgeTable, node_count: int, budget: Budget, spool: Spool | None = None
) -> list[EdgeChunk]:
    """The edges that a layer has now."""
    spool = spool or Spool(budget)
    return [kept_chunk(*batch, spool) for batch in table.batches(node_count, budget)]


def sorted_edges_of(table: EdgeTable, node_count: int, budget: Budget) -> SortedEdges:
    return sort_edges(chunks_of(table, node_count, budget), node_count, table.directed, budget)


def distinct_arcs(edges: SortedEdges, budget: Budget) -> CSR:
    from gstore.compression.arcs import select

    return select(edges.rows, edges.repeats(budget), budget, wanted=False)


def edge_table_of(
    edges: SortedEdges, settings: dict[str, Any], budget: Budget, mined: bool = True
) -> EdgeTable:
    """Compresses a layer with the codec that its settings name. Unless it is `mined`, it gets no blocks."""
    directed, codec, options = settings["directed"], settings["codec"], settings["options"]
    if not len(edges.rows.items):
        return EdgeTable.empty(directed, codec, options)
    from gstore.compression.codecs import compress

    arcs = distinct_arcs(edges, budget)
    has_parallel_edges = len(arcs.items) < len(edges.rows.items)
    weights = likely_weights(edges.rows.items, edges.columns) if mined else {}
    guide = words_of(next(iter(weights.values()))) if weights else None
    if guide is not None and has_parallel_edges:
        guide = guide[~edges.repeats(budget)]
    layer = compress(arcs, directed, codec if mined else "rows", budget, guide, **(options if mined else {}))
    segments, count = {TOPOLOGY: Segment.of(layer.header, layer.segments)}, layer.edges
    if edges.columns or has_parallel_edges:
        if not directed:
            edges = _under_lower_ends(edges, budget)
            arcs = distinct_arcs(edges, budget)
        count = len(edges.rows.items)
        columns = {STARTS: _starts(edges, len(arcs.items), budget)} if has_parallel_edges else {}
        columns |= {OFFSETS: arcs.offsets} if layer.arcs > FEW_ARCS else {}
        segments |= _segments({role: integers(numbers) for role, numbers in columns.items()}, budget)
    settings = settings | {"edges": count, ONCE: True}
    base = BaseEdges(segments.copy(), settings)
    segments |= _segments({PROPERTY + name: column for name, column in edges.columns.items()}, budget)
    for name in weights:
        plain, column = segments[PROPERTY + name], edges.columns[name]
        # Weights of a bit or two have too little to gain, and would lose their random access.
        if isinstance(column, PrimitiveVector) and plain.size > max(count // 4, _FEW_BYTES):
            shared = shared_segment(base.layer, base.first_edges(), column, budget) or plain
            segments[PROPERTY + name] = min(plain, shared, key=lambda segment: segment.size)
    return EdgeTable(settings, segments, (count, layer.edges, False))


def _segments(columns: Mapping[str, Vector], budget: Budget) -> dict[str, Segment]:
    return {role: segment for role, column in columns.items() if (segment := column_segment(column, budget))}


def _under_lower_ends(edges: SortedEdges, budget: Budget) -> SortedEdges:
    """Each undirected edge once. It goes a part at a time, so that what was spilled stays on disk."""
    spool, parts, lengths = Spool(budget), [], np.zeros(edges.rows.size, np.int64)
    for part in spans(len(edges.rows.items), _PART):
        sources, targets = edges.ends(slice(*part))
        rows = np.flatnonzero(sources <= targets)
        lengths[sources[0] : sources[-1] + 1] += np.bincount(
            sources[rows] - sources[0], minlength=np.ptp(sources) + 1
        )
        columns = {name: column.take(rows + part[0]) for name, column in edges.columns.items()}
        parts.append((spool.keep(targets[rows]), spool.keep_columns(columns)))
    items = join_arrays([targets for targets, _ in parts], budget)
    columns = {name: join([some[name] for _, some in parts], budget) for name in edges.columns}
    return SortedEdges(CSR(offsets_of(lengths), items), columns)


def _starts(edges: SortedEdges, arcs: int, budget: Budget) -> np.ndarray:
    """The first item of each arc, and the number of items."""
    repeats, starts, filled = edges.repeats(budget), spill.zeros(arcs + 1, np.int64, budget), 0
    for start, stop in spans(len(repeats), _PART):
        firsts = np.flatnonzero(~repeats[start:stop]) + start
        starts[filled : filled + len(firsts)] = firsts
        filled += len(firsts)
    starts[-1] = len(repeats)
    return starts
