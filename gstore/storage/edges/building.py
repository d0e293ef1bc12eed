"""From a layer's table to its edges, and from sorted edges to a table."""

from typing import Any

import numpy as np

from gstore.runtime import spill
from gstore.runtime.budget import Budget
from gstore.runtime.tasks import spans
from gstore.storage.columns import column_segment
from gstore.storage.edges.base import OFFSETS, PROPERTY, STARTS, TOPOLOGY
from gstore.storage.edges.shared_weights import shared_segment
from gstore.storage.edges.table import EdgeTable
from gstore.storage.segments import Segment
from gstore.storage.sorting import EdgeChunk, SortedEdges, kept_chunk
from gstore.storage.spool import Spool
from gstore.structures.csr import CSR
from gstore.types.logical import FLOAT, INTEGER
from gstore.vectors.primitive import PrimitiveVector, integers

WEIGHT = "weight"

_PART = 1 << 20
_FEW_ARCS = 1 << 17  # Counted in a few milliseconds.
_FEW_BYTES = 1 << 12


def chunks_of(
    table: EdgeTable, node_count: int, budget: Budget, spool: Spool | None = None
) -> list[EdgeChunk]:
    """The edges that a layer has now."""
    spool = spool or Spool(budget)
    return [kept_chunk(*batch, spool) for batch in table.batches(node_count, budget)]


def distinct_arcs(edges: SortedEdges, budget: Budget) -> CSR:
    from gstore.compression.arcs import select

    return select(edges.rows, edges.repeats(budget), budget, wanted=False)


def edge_table_of(edges: SortedEdges, settings: dict[str, Any], budget: Budget) -> EdgeTable:
    """Compresses a layer with the codec that its settings name."""
    directed, codec, options = settings["directed"], settings["codec"], settings["options"]
    size = len(edges.rows.items)
    if not size:
        return EdgeTable.empty(directed, codec, options)
    from gstore.compression.codecs import compress

    arcs = distinct_arcs(edges, budget)
    columns = {PROPERTY + name: column for name, column in edges.columns.items()}
    weight, weights = edges.columns.get(WEIGHT), None
    if len(arcs.items) < size:
        columns[STARTS] = integers(_starts(edges, len(arcs.items), budget))
    elif isinstance(weight, PrimitiveVector) and weight.type in (INTEGER, FLOAT) and not weight.has_nulls():
        weights = weight.values
    if columns and len(arcs.items) > _FEW_ARCS:
        columns[OFFSETS] = integers(arcs.offsets)
    layer = compress(arcs, directed, codec, budget, weights, **options)
    segments = {
        role: segment for role, column in columns.items() if (segment := column_segment(column, budget))
    }
    # Weights of a bit or two have too little to gain, and would lose their random access.
    if weights is not None and (plain := segments[PROPERTY + WEIGHT]).size > max(size // 4, _FEW_BYTES):
        shared = shared_segment(layer, weights, budget) or plain
        segments[PROPERTY + WEIGHT] = min(plain, shared, key=lambda segment: segment.size)
    segments[TOPOLOGY] = Segment.of(layer.header, layer.segments)
    count = layer.edges if STARTS not in columns else size if directed else (size + edges.count_loops()) // 2
    return EdgeTable(settings | {"edges": int(count)}, segments, (int(count), layer.edges, False))


def _starts(edges: SortedEdges, arcs: int, budget: Budget) -> np.ndarray:
    """The first item of each arc, and the number of items."""
    repeats, starts, filled = edges.repeats(budget), spill.zeros(arcs + 1, np.int64, budget), 0
    for start, stop in spans(len(repeats), _PART):
        firsts = np.flatnonzero(~repeats[start:stop]) + start
        starts[filled : filled + len(firsts)] = firsts
        filled += len(firsts)
    starts[-1] = len(repeats)
    return starts
