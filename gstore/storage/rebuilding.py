"""Turning deltas into segments: merging one table, and compacting a whole graph."""

import contextlib
from typing import Any

from gstore.errors import LimitError
from gstore.runtime.budget import Budget
from gstore.storage.edges.building import chunks_of, edge_table_of, sorted_edges_of
from gstore.storage.edges.merging import is_flush_due, rebuilt, settled
from gstore.storage.edges.table import EdgeTable
from gstore.storage.encoding import pack
from gstore.storage.node_table import NodeTable
from gstore.storage.renumbering import renumbered, stays_sparse
from gstore.storage.small_layers import (
    FEW_LAYERS,
    choose_small,
    joined,
    may_stay_uncompressed,
    uncompressed_table,
)
from gstore.storage.snapshot import Snapshot
from gstore.storage.sorting import EdgeChunk, SortedEdges, sort_edges
from gstore.storage.spool import Spool
from gstore.storage.state import State
from gstore.storage.table import merge_threshold
from gstore.storage.writer import Writer

_FEW_BYTES = 1 << 22
_BYTES_PER_SEGMENT = 256  # In the catalog.


def merge_long_deltas(writer: Writer, committed: State, budget: Budget) -> None:
    """The step before each commit, for the tables that it changes."""
    for family, name, table in writer.changed_tables():
        # A delta is as safe as a segment, so a merge that does not fit must not fail the commit.
        with contextlib.suppress(LimitError):
            if not isinstance(table, EdgeTable):
                if len(table.delta) > merge_threshold(table.stored_size):
                    merge(writer, family, name, budget)
                continue
            if is_flush_due(table):
                writer.set_table(family, name, table := table.flushed())
            if (later := settled(table, committed.layers.get(name), writer.node_count, budget)) is not table:
                writer.set_table(family, name, later)


def merge_bulky_deltas(writer: Writer, budget: Budget) -> None:
    """The step before a checkpoint. Each writes all deltas again, and each open of the file reads them."""
    for family, name, table in list(writer.state.tables()):
        if not table.delta or (size := len(pack(table.delta))) <= _FEW_BYTES:
            continue
        if isinstance(table, EdgeTable):
            if size > _BYTES_PER_SEGMENT * len(table.property_names):
                writer.set_table(family, name, table.flushed())
        elif size > sum(segment.size for segment in table.segments.values()):
            with contextlib.suppress(LimitError):
                merge(writer, family, name, budget)


def merge(writer: Writer, family: str, name: str, budget: Budget) -> None:
    """Nodes keep their numbers, so no other table is touched."""
    table = writer.state.family(family)[name]
    if isinstance(table, EdgeTable):
        table = rebuilt(table, writer.node_count, budget)
    else:
        table = table.merged(writer.state.is_indexed(family, name), budget)
    writer.set_table(family, name, table)


def compacted(snapshot: Snapshot, codec: str | None, budget: Budget) -> State:
    """The same graph with no long delta and nothing deleted, renumbered and compressed anew."""
    tables, node_count = snapshot.state.layers, snapshot.node_count
    settings = {
        name: table.settings
        | ({} if codec in (None, table.settings["codec"]) else {"codec": codec, "options": {}})
        for name, table in tables.items()
    }
    if len(tables) > FEW_LAYERS:
        state = _with_many_layers(snapshot, settings, budget)
    else:
        edges = {name: sorted_edges_of(table, node_count, budget) for name, table in tables.items()}
        state, _ = renumbered(snapshot, edges, budget, compacting=True)
        state.layers = {name: edge_table_of(edges.pop(name), settings[name], budget) for name in tables}
    for family, name, table in list(state.tables()):
        if not isinstance(table, NodeTable):
            continue
        if not table.count:
            del state.family(family)[name]
        elif not table.is_compact and (table.segments or not stays_sparse(state, family, name)):
            state.family(family)[name] = table.rewritten(state.is_indexed(family, name), budget)
    return state


def _with_many_layers(snapshot: Snapshot, settings: dict[str, dict[str, Any]], budget: Budget) -> State:
    """Sorted rows take space for every node, so only one layer has them at a time."""
    tables, node_count, spool = snapshot.state.layers, snapshot.node_count, Spool(budget)
    chunks = {name: chunks_of(table, node_count, budget, spool) for name, table in tables.items()}
    sizes = {
        name: table.edge_count for name, table in tables.items() if may_stay_uncompressed(settings[name])
    }
    small = choose_small(sizes, node_count, budget)
    large = [(chunks[name], table.directed) for name, table in tables.items() if name not in small]
    state, numbers = renumbered(snapshot, {"": union_of(large, node_count, budget)}, budget, compacting=True)
    for name, table in tables.items():
        moved = [chunk.mapped(numbers.take) for chunk in chunks.pop(name)]
        if name in small:
            state.layers[name] = uncompressed_table(*joined(moved, table.directed), table.directed)
        else:
            edges = sort_edges(moved, state.node_count, table.directed, budget)
            state.layers[name] = edge_table_of(edges, settings[name], budget)
    return state


def union_of(layers: list[tuple[list[EdgeChunk], bool]], node_count: int, budget: Budget) -> SortedEdges:
    """The arcs of some layers, each given as its chunks and whether it is directed, without properties."""

    def turned(chunk: EdgeChunk) -> EdgeChunk:
        return EdgeChunk(chunk.size, lambda rows: chunk.ends(rows)[::-1], {})

    forward = [chunk._replace(columns={}) for chunks, _ in layers for chunk in chunks]
    backward = [turned(chunk) for chunks, directed in layers if not directed for chunk in chunks]
    return sort_edges(forward + backward, node_count, True, budget)
