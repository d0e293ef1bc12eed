"""Adjacency lists: each line is a node and its neighbours, as `a b c`, `a;b;c` or `a: b, c`."""

import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from gstore.formats.batches import GraphBatch
from gstore.formats.context import Context, quoted
from gstore.formats.source import Source
from gstore.formats.tables.batching import keyed_edges, keyed_nodes
from gstore.formats.tables.fields import UNCLOSED, records, whole_records
from gstore.formats.tables.rows import RowBatch
from gstore.formats.tables.shapes import has_packed_lists, unpacked
from gstore.formats.tables.sniffer import TextTable, open_table
from gstore.formats.text import read_chunks

_WEIGHTED = re.compile(r"[{(].*|\w+[,:][0-9.]+")


def read_adjacency_list(source: Source, context: Context) -> Iterator[GraphBatch]:
    return read_neighbors(open_table(read_chunks(source, context), context), context)


def read_neighbors(table: TextTable, context: Context) -> Iterator[GraphBatch]:
    is_packed, first_line = has_packed_lists(table), table.first.line
    if table.rows and (context.header or (context.header is None and is_packed and _has_header(table))):
        context.note(f"line {table.rows[0][0]} was passed over as the header")
        first_line = table.rows[0][0] + 1
    for chunk in whole_records(table.chunks_from(first_line), table.dialect, context):
        heads, lines, counts = [], [], []
        neighbors: list[str] = []
        for line, row in records(chunk, table.dialect):
            if row and is_packed:
                row = unpacked(row)
            if cause := _fault(row):
                context.reject([(line, cause)])
            elif row:
                heads.append(row[0])
                lines.append(line)
                counts.append(len(listed := list(filter(None, row[1:]))))
                neighbors += listed
        keys, places = pa.array(heads, pa.string()), np.array(lines, np.int64)
        owners, is_lone = np.repeat(np.arange(len(heads)), counts), np.array(counts, np.int64) == 0
        yield from keyed_nodes(keys.filter(is_lone), places[is_lone], context)
        yield from keyed_edges(
            RowBatch([keys.take(owners), pa.array(neighbors, pa.string())], places[owners]), context
        )


def _has_header(table: TextTable) -> bool:
    """Whether the first row is two words that the others never name."""
    first, *others = (unpacked(cells) for _, cells in table.rows)
    is_named = set(first) & {key for row in others for key in row}
    return (
        len(table.rows[0][1]) == 2
        and ":" not in table.rows[0][1][0]
        and all(map(str.isidentifier, first))
        and not is_named
    )


def _fault(row: list[str] | None) -> str | None:
    if row is None:
        return UNCLOSED
    if len(row) > 1 and _WEIGHTED.fullmatch(row[1]):
        return f"{quoted(row[1])} seems to hold a weight; save the graph as a list of edges"
    return None if row[0] else "the line's own node is missing"
