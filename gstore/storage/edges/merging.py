"""What a commit does to a layer that it has changed. Its time stays in proportion to the change.

A long delta becomes a run, and a property that is mostly patches becomes a column again. The base is built
anew only where that takes no longer than a small layer or the commit's own change would, or else, without
mining, once the runs dwarf it.
"""

from gstore.runtime.budget import Budget
from gstore.storage.columns import column_segment
from gstore.storage.edges import building
from gstore.storage.edges.base import OFFSETS, PROPERTY
from gstore.storage.edges.stored import StoredEdges
from gstore.storage.edges.table import EdgeTable
from gstore.storage.table import merge_threshold
from gstore.vectors.primitive import integers

_SMALL_LAYER = 1 << 17
_NODES_PER_EDGE = 16  # Building a base takes as long for so many nodes as for one edge.
_FEW_NAMES = 64
_ENTRIES_PER_NAME, _CELLS_PER_ENTRY = 16, 256
_BYTES_PER_VALUE = 64  # Of rewriting a column.


def few_edges() -> int:
    """Up to so many are written to the delta one by one. A run takes more steps, and a checkpoint."""
    return merge_threshold(0) // 8


def is_flush_due(table: EdgeTable, times_over: int = 1) -> bool:
    """Each property gets a segment of its own, so a delta of very many rare ones is best left as it is."""
    entries, names = len(table.delta), len(table.property_names)
    return entries > times_over * merge_threshold(0) and names <= max(
        _FEW_NAMES, entries // _ENTRIES_PER_NAME
    )


def is_worth_building(table: EdgeTable, node_count: int, rows: int) -> bool:
    """Whether a load of so many rows should compress the whole layer again.

    It takes fewer than a statement's edges would, since a graph that comes in several files should be mined.
    """
    size = _size(table, node_count)
    return rows > size // (32 if size <= _SMALL_LAYER else 16)


def _size(table: EdgeTable, node_count: int) -> int:
    return max(table.edge_count, table.stored_size) + node_count // _NODES_PER_EDGE


def rebuilt(table: EdgeTable, node_count: int, budget: Budget, mined: bool = True) -> EdgeTable:
    edges = building.sorted_edges_of(table, node_count, budget)
    return building.edge_table_of(edges, table.settings, budget, mined)


def settled(table: EdgeTable, before: EdgeTable | None, node_count: int, budget: Budget) -> EdgeTable:
    """The table to commit, where `before` is the committed one."""
    entries, earlier = table.stored.entries, before.stored.entries if before else 0
    if entries != earlier and entries > merge_threshold(0) // 2 and not _has_rare_properties(table):
        size = _size(table, node_count)
        if entries > size // 8 if size <= _SMALL_LAYER else entries - earlier > size // 2:
            return rebuilt(table, node_count, budget)
        if entries > 2 * (min(table.stored_size, table.edge_count) + node_count // _NODES_PER_EDGE):
            return rebuilt(table, node_count, budget, mined=False)
    if not table.stored.newly_patched:
        return table
    stored = _with_offsets(table.stored, budget)
    for name in stored.newly_patched:
        stored = _with_column_if_due(stored, name, budget)
    return table.over(stored)


def _has_rare_properties(table: EdgeTable) -> bool:
    """In a base, each would be a column over all edges."""
    names = len(table.property_names) - len(table.stored.base.property_names)
    entries = table.stored.entries + len(table.delta)
    return names > _FEW_NAMES and names * table.edge_count > _CELLS_PER_ENTRY * max(
        entries, table.stored_size
    )


def _with_offsets(stored: StoredEdges, budget: Budget) -> StoredEdges:
    """A large base without properties has no offsets, and needs them once its edges get values."""
    base = stored.base
    if OFFSETS in base.segments or base.size <= building.FEW_ARCS or not stored.has_base_values():
        return stored
    offsets = column_segment(integers(base.counted_offsets()), budget)
    return stored.with_base(base.segments | {OFFSETS: offsets}) if offsets else stored


def _with_column_if_due(stored: StoredEdges, name: str, budget: Budget) -> StoredEdges:
    """It is due once the patches hide about half of it. It then covers the runs' positions too."""
    column = stored.base.column(name)
    covered = max(stored.base.size, column.size if column else 0)
    hidden = sum(map(len, stored.patches(name))) - (stored.stop - covered)
    if 2 * hidden < max(stored.stop, merge_threshold(0)) or not budget.fits(_BYTES_PER_VALUE * stored.stop):
        return stored
    segments = {role: segment for role, segment in stored.base.segments.items() if role != PROPERTY + name}
    if segment := column_segment(stored.values_at(name, slice(0, stored.stop)), budget):
        segments[PROPERTY + name] = segment
    return stored.with_base(segments, [name])
