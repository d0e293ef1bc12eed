"""The CSV file in which Neo4j's APOC exports a whole database.

    _id,_labels,name,_start,_end,_type,since
    7,:Person,Ann,,,,
    ,,,7,8,KNOWS,2020

The columns before `_start` belong to the rows of nodes, and the others to the rows of edges.
"""

from collections.abc import Iterable, Iterator

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context
from gstore.formats.tables.batching import batches_of
from gstore.formats.tables.cell_types import CellTyper, Quick, quick_numbers
from gstore.formats.tables.fields import split_chunk, whole_records
from gstore.formats.tables.keys import settle_keys
from gstore.formats.tables.roles import Roles, assign_roles
from gstore.formats.tables.rows import RowBatch, mask_of
from gstore.formats.tables.sniffer import TextTable

_TYPED_NAMES = {"_id": ":ID", "_labels": ":LABEL", "_start": ":START_ID", "_end": ":END_ID", "_type": ":TYPE"}


def is_apoc(table: TextTable) -> bool:
    names = table.rows[0][1] if table.rows else []
    return names[:2] == ["_id", "_labels"] and [x for x in names if x in _TYPED_NAMES] == list(_TYPED_NAMES)


def read_apoc(table: TextTable, context: Context) -> Iterator[GraphBatch]:
    line, header = table.rows[0]
    names, start = [_TYPED_NAMES.get(name, name) for name in header], header.index("_start")
    only_nodes, context.nodes = context.nodes, False
    node_roles = assign_roles(names[:start], start, context)
    edge_roles = assign_roles(names[start:], len(names) - start, context)
    context.nodes = only_nodes
    edges: list[RowBatch] = []  # They wait, so that each kind of row is typed by itself.

    def nodes() -> Iterator[RowBatch]:
        memory = context.counter("holding the edges of")
        for chunk in whole_records(table.chunks_from(line + 1), table.dialect, context):
            rows = split_chunk(chunk, table.dialect, len(names))
            is_edge = mask_of(rows.columns[0].is_null())
            edges.append(RowBatch(rows.columns[start:], rows.lines))
            edges[-1].keep(is_edge)
            memory.add(2 * sum(column.nbytes for column in edges[-1].columns))
            rows.columns = rows.columns[:start]
            rows.keep(~is_edge)
            yield rows

    yield from _typed(nodes(), node_roles, context)
    yield from _typed(edges, edge_roles, context)


def _typed(row_batches: Iterable[RowBatch], roles: Roles, context: Context) -> Iterator[GraphBatch]:
    def keyed(rows: RowBatch) -> tuple[RowBatch, Quick]:
        settle_keys(rows, roles.keys, context, from_text=True)
        return rows, quick_numbers(rows, roles)

    for rows in CellTyper(roles, context, ",").batches(map(keyed, row_batches)):
        yield from batches_of(rows, roles, context)
